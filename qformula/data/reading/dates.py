"""Dates in the usual spellings. Each is spelt again as ISO 8601, which pandas then reads."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qformula.errors import QFormulaError

TWO_DIGIT_YEARS = "two-digit years as 1969 to 2068"

_NAMES = "january february march april may june july august september october november december"
MONTHS = {
    spelling: str(number)
    for number, name in enumerate(_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}
_TIME = (
    r"(?:(?:T|,? +|:)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<noon>[AaPp][Mm])?"
    r" ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?"
)
_YEAR = r"(?P<year>\d{4}|\d\d)"
_NAME = rf"(?P<month>(?i:{'|'.join(MONTHS)}))\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_SPELLINGS = [
    re.compile(spelling + _TIME, re.ASCII)
    for spelling in (
        r"(?P<year>[12]\d{3})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        # 1.2.10 is more likely a version, and 10-11-12 may begin with its year.
        r"(?!\d\.\d+\.\d\d\b|\d+\.\d\.\d\d\b|\d+-\d+-\d\d\b)"
        rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark){_YEAR}",
        rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
        rf"{_NAME} {_DAY},? {_YEAR}",
    )
]
_ISO_LINES = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?\n)*+")


@dataclass(frozen=True)
class Dates:
    """Some cells, read with the day first (`readings[True]`) and with the month first.

    A cell that is no date is NaT. `habits` describes what else was assumed.
    """

    readings: dict[bool, pd.DatetimeIndex | pd.PeriodIndex]
    habits: list[str]

    @property
    def share(self) -> float:
        """The share of the cells that are dates in either order."""
        return float((self.readings[True].notna() | self.readings[False].notna()).mean())

    @property
    def dayfirst(self) -> bool | None:
        """The order in which more cells are dates, if any cell tells the two apart."""
        day, month = self.readings[True].notna(), self.readings[False].notna()
        return None if (day == month).all() else bool(day.sum() >= month.sum())

    @property
    def ambiguous(self) -> int | None:
        """The position of the first cell whose two readings differ."""
        day, month = self.readings[True], self.readings[False]
        differing = np.flatnonzero((day != month) & day.notna() & month.notna())
        return int(differing[0]) if len(differing) else None


def looks_like_date(cell: str | float) -> bool:
    return _match(cell) is not None


def read_dates(cells: Sequence[str | float], date_format: str | None = None) -> Dates:
    """Read cells in both orders, or in the one that a `strptime` format gives."""
    texts = list(map(str, cells))
    if date_format or _ISO_LINES.fullmatch("\n".join(texts) + "\n"):
        try:
            dates = pd.to_datetime(texts, format=date_format or "ISO8601", errors="coerce")
        except ValueError as error:
            raise QFormulaError(f"date_format {date_format!r} cannot be used: {error}") from None
        return Dates({True: dates, False: dates}, [])
    parts = [match.groupdict("") if (match := _match(text)) else None for text in texts]
    zones = {part["zone"] for part in parts if part}
    if zones - {""}:  # among times with a zone, one without has no known place
        parts = [part if part and part["zone"] else None for part in parts]
    in_utc = len(zones - {""}) > 1
    readings: dict[bool, pd.DatetimeIndex | pd.PeriodIndex] = {
        dayfirst: pd.to_datetime(
            [part and _as_iso(part, dayfirst) for part in parts],
            format="ISO8601",
            errors="coerce",
            utc=in_utc,
        )
        for dayfirst in (True, False)
    }
    habits = ["times moved to UTC"] * in_utc
    if any(part and len(part["year"]) == 2 for part in parts):
        habits.append(TWO_DIGIT_YEARS)
    return Dates(readings, habits)


def _match(cell: str | float) -> re.Match[str] | None:
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(str(cell)):
            return match
    return None


def _as_iso(part: dict[str, str], dayfirst: bool) -> str:
    if "first" in part:
        day, month = (part["first"], part["second"])[:: 1 if dayfirst else -1]
    else:
        day, month = part["day"], MONTHS.get(part["month"].lower(), part["month"])
    year = part["year"]
    if len(year) == 2:
        year = ("19" if year >= "69" else "20") + year  # as strptime does
    date = f"{year}-{month:0>2}-{day:0>2}"
    if not part["hour"]:
        return date
    hour = int(part["hour"])
    if part["noon"]:
        hour = hour % 12 + 12 * (part["noon"].lower() == "pm")
    zone = "Z" if part["zone"].isalpha() else part["zone"]
    return f"{date}T{hour:02}{part['rest'].replace(',', '.')}{zone}"
