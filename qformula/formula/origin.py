"""A place in a formula, so that even a late error can point at it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from qformula.errors import DataError, FormulaError, QFormulaError

_MARGIN = 45  # characters shown on each side of the place


@dataclass(frozen=True)
class Origin:
    """The characters ``start:stop`` of a formula."""

    formula: str
    start: int
    stop: int

    @property
    def text(self) -> str:
        return self.formula[self.start : self.stop]

    def to(self, last: "Origin") -> "Origin":
        """The stretch from here to the end of `last`."""
        return Origin(self.formula, self.start, last.stop)

    def error(
        self, cause: str, fix: str = "", kind: type[QFormulaError] = FormulaError
    ) -> QFormulaError:
        """An error that gives the cause, the formula with carets under this place, and the fix."""
        stop = min(self.stop, self.start + 2 * _MARGIN)
        first, last = max(0, self.start - _MARGIN), stop + _MARGIN
        before = ("..." if first else "") + self.formula[first : self.start]
        rest = self.formula[self.start : last] + ("..." if last < len(self.formula) else "")
        line = re.sub(r"\s", " ", before + rest)
        carets = " " * len(before) + "^" * max(1, stop - self.start)
        return kind(f"{cause}\n    {line}\n    {carets}\n{fix}".rstrip())


@contextmanager
def pointing_at(origin: Origin) -> Iterator[None]:
    """Add the formula, with carets, to an error that has none."""
    try:
        yield
    except (FormulaError, DataError) as error:
        raise origin.error(str(error), kind=type(error)) from error.__cause__
