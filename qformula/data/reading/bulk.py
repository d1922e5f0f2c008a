"""A short cut for long columns of distinct ids or times, which are slow to read cell by cell."""

import re
from typing import Any

import pandas as pd

from qformula.data.reading.layout import is_value
from qformula.data.reading.missing import EVERYWHERE
from qformula.data.reading.notes import Notes
from qformula.data.reading.periods import period_frequency

_LONG = 10_000
_UNTIDY = "^[ =]| $|[^ -~]"
_ISO_FORMATS = {
    r"\d{4}-\d\d-\d\d \d\d:\d\d": "%Y-%m-%d %H:%M",
    r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d": "%Y-%m-%d %H:%M:%S",
    r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d": "%Y-%m-%dT%H:%M:%S",
    r"\d{4}-\d\d-\d\d": "%Y-%m-%d",
}


def read_in_bulk(column: pd.Series, notes: Notes) -> Any:
    """The column as dates or as text, if no cell needs a closer look. Otherwise None."""
    if len(column) < _LONG or not isinstance(column.dtype, pd.StringDtype):
        return None
    probe = column.iloc[:: len(column) // 500].tolist()
    if len(set(probe)) < len(probe):
        return None
    for pattern, date_format in _ISO_FORMATS.items():
        if re.fullmatch(pattern, probe[0]):
            dates = pd.to_datetime(column, format=date_format, errors="coerce", cache=False)
            if not column[dates.isna()].isin(EVERYWHERE).all():
                return None
            notes.add("dates", str(column.name))
            return dates.array
    if period_frequency(probe):
        return None
    words = {cell for cell in probe if not is_value(cell) and re.search("[A-Za-z]", cell)}
    if len(words) < 0.9 * len(probe) or column.str.contains(_UNTIDY).any():
        return None  # it may hold numbers, or cells that need trimming or have accents
    absent = column.isin(EVERYWHERE)
    return (column.mask(absent) if absent.any() else column).array
