"""Months and quarters in the usual spellings, such as 2020-01, Jan 2020 and 2020Q1."""

import re
from collections.abc import Sequence

import pandas as pd

from qformula.data.reading.dates import MONTHS, Dates

_YEAR = r"(?P<year>(?:1[6-9]|2[01])\d\d)"
_NAME = rf"(?P<part>{'|'.join(MONTHS)})\.?"
_SPELLINGS = {
    "M": [
        rf"{_YEAR}[-/](?P<part>0[1-9]|1[0-2])",
        rf"{_YEAR}[- ]?M(?P<part>0?[1-9]|1[0-2])",
        rf"(?P<part>0[1-9]|1[0-2])[-/]{_YEAR}",
        rf"{_NAME},?[-/ ]?{_YEAR}",
        rf"{_YEAR}[-/ ]?{_NAME}",
    ],
    "Q": [rf"{_YEAR}[-/: ]?Q(?P<part>[1-4])", rf"Q(?P<part>[1-4])[-/ ]?{_YEAR}"],
}
_PATTERNS = {
    freq: [re.compile(spelling, re.ASCII | re.IGNORECASE) for spelling in spellings]
    for freq, spellings in _SPELLINGS.items()
}
_IN_A_YEAR = {"M": 12, "Q": 4}
_TWO_YEARS = re.compile(r"(\d{4})[-/](\d\d)", re.ASCII)


def period_frequency(cells: Sequence[str | float]) -> str | None:
    """The frequency of pandas, "M" or "Q", if most of the cells are months or are quarters."""
    texts = list(map(str, cells))
    if 2 * sum(map(_may_be_season, texts)) > len(texts):
        return None
    for freq in _PATTERNS:
        if 2 * sum(_period(text, freq) is not None for text in texts) > len(texts):
            return freq
    return None


def read_periods(cells: Sequence[str | float], freq: str) -> Dates:
    """The cells as periods, and NaT where a cell is none."""
    periods = pd.PeriodIndex([_period(str(cell), freq) for cell in cells], freq=freq)
    return Dates({True: periods, False: periods}, [])


def _period(text: str, freq: str) -> pd.Period | None:
    for pattern in _PATTERNS[freq]:
        if match := pattern.fullmatch(text):
            part = int(MONTHS.get(match["part"].lower(), match["part"]))
            since_1970 = _IN_A_YEAR[freq] * (int(match["year"]) - 1970) + part - 1
            return pd.Period(ordinal=since_1970, freq=freq)
    return None


def _may_be_season(text: str) -> bool:
    """Whether a cell names a year and the next, as the school year 2010-11 does."""
    match = _TWO_YEARS.fullmatch(text)
    return match is not None and (int(match[1]) + 1) % 100 == int(match[2])
