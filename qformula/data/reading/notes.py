"""What was assumed about a file, gathered for the one line that `read` prints."""

from dataclasses import dataclass, field

from qformula.data.listing import listing


@dataclass
class Notes:
    """Each assumption, with the columns that it concerns, if any."""

    row_word: str = "line"  # what the user's editor calls a row
    assumed: dict[str, list[str]] = field(default_factory=dict)

    def add(self, assumption: str, column: str | None = None) -> None:
        columns = self.assumed.setdefault(assumption, [])
        if column is not None:
            columns.append(column)

    def place(self, number: int) -> str:
        """A row as the user's editor numbers it, from 1."""
        return f"{self.row_word} {number}"

    def __str__(self) -> str:
        return "; ".join(
            f"{assumption} in {listing(columns, 3)}" if columns else assumption
            for assumption, columns in self.assumed.items()
        )
