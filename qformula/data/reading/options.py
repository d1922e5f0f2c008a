"""The keywords of `read`, checked."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from qformula.data.listing import listing
from qformula.errors import DataError, QFormulaError, check_choice


@dataclass(frozen=True)
class Options:
    """What the user has settled. `read` documents each; a default leaves it to be found."""

    encoding: str | None = None
    sep: str | None = None
    quotechar: str | None = '"'
    sheet_name: str | int | None = None
    header: int | str | None = "infer"
    names: Collection[str] | None = None
    skiprows: int | Collection[int] = 0
    decimal: str | None = None
    thousands: str | None = None
    dayfirst: bool | None = None
    date_format: Mapping[str, str] | None = None
    na_values: Any = None
    dtype: Any = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, TypeError):
                raise QFormulaError(f"unknown encoding {self.encoding!r}.") from None
        if self.decimal is not None:
            check_choice("decimal", self.decimal, ".,")
        if self.thousands is not None:
            check_choice("thousands", self.thousands, ",. '’\xa0\u202f")
        skipped = self.skiprows if _is_list(self.skiprows) else [self.skiprows]
        types = self.dtype.values() if isinstance(self.dtype, Mapping) else [self.dtype or str]
        rules = {
            "sep": (_is_mark(self.sep), 'one character, such as ";", or " " for runs of spaces'),
            "quotechar": (_is_mark(self.quotechar), "one character, or None"),
            "sheet_name": (
                isinstance(self.sheet_name, str | None) or _is_count(self.sheet_name),
                "the name of one sheet, or its position from 0",
            ),
            "header": (
                _is_count(self.header) or self.header in (None, "infer"),
                "the number of one line, counted from 0, or None",
            ),
            "names": (self.names is None or _is_list(self.names), "a list of names"),
            "skiprows": (
                all(map(_is_count, skipped)),  # type: ignore[arg-type]
                "a number of lines, or a list of lines counted from 0",
            ),
            "thousands": (
                self.thousands is None or self.thousands != self.decimal,
                "another mark than decimal",
            ),
            "dayfirst": (self.dayfirst in (None, True, False), "True or False"),
            "date_format": (
                isinstance(self.date_format, Mapping | None),
                'a dict such as {"day": "%Y%m%d"}',
            ),
            "dtype": (
                all(kind in (str, float, "str", "float") for kind in types),
                'str or float, or a dict such as {"zip": str}',
            ),
        }
        for option, (valid, expected) in rules.items():
            if not valid:
                raise QFormulaError(f"{option} must be {expected}, not {getattr(self, option)!r}.")

    def refuse_all_but(self, usable: Collection[str], kind: str) -> None:
        """Refuse an option that means nothing for this kind of file."""
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name not in usable and (_is_list(value) or value != field.default):
                raise QFormulaError(f"{field.name}= has no meaning for {kind}. Leave it out.")

    def check_columns(self, columns: Collection[str]) -> None:
        """Refuse an option for a column that the file lacks."""
        for option in ("dtype", "na_values", "date_format"):
            value = getattr(self, option)
            if isinstance(value, Mapping) and (absent := [c for c in value if c not in columns]):
                raise DataError(
                    f"{option}= names {listing(absent)}, but the columns are "
                    f"{listing(columns, 12)}."
                )

    @property
    def skipped(self) -> Collection[int]:
        """The lines to leave out, counted from 0."""
        skiprows: Any = self.skiprows
        return set(skiprows) if _is_list(skiprows) else range(skiprows)

    @property
    def decimal_mark(self) -> str | None:
        """The decimal mark, if it or the thousands mark was given."""
        return self.decimal or {",": ".", ".": ","}.get(self.thousands or "")

    def concern(self, column: str) -> bool:
        """Whether a type, a format or missing values were given for the column."""
        return bool(self.type_of(column) or self.format_of(column) or self.missing_words(column))

    def type_of(self, column: str) -> type | None:
        """`str` or `float`, if one was asked for."""
        kind = self.dtype.get(column) if isinstance(self.dtype, Mapping) else self.dtype
        return None if kind is None else str if kind in (str, "str") else float

    def format_of(self, column: str) -> str | None:
        return (self.date_format or {}).get(column)

    def missing_words(self, column: str) -> set[str]:
        """The cells that the user calls missing in a column."""
        return {str(value).strip() for value in self._missing(column)}

    def missing_numbers(self, column: str) -> list[float]:
        """Those of them that are numbers, so that -9 also matches -9.0."""
        return [
            float(value)
            for value in self._missing(column)
            if isinstance(value, Real) or str(value).lstrip("-").replace(".", "", 1).isdecimal()
        ]

    def _missing(self, column: str) -> Iterable[Any]:
        values = self.na_values
        if isinstance(values, Mapping):
            values = values.get(column)
        return [] if values is None else values if _is_list(values) else [values]


def _is_list(value: object) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str)


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0


def _is_mark(value: object) -> bool:
    return value is None or (isinstance(value, str) and len(value) == 1 and value.isascii())
