"""Bring new rows into the form of the training rows."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Bools, Floats
from qformula.data.columns import Column, Level, as_level, assemble, clean, is_missing, level_codes
from qformula.data.diagnosis import why_missing
from qformula.data.frames import get_column
from qformula.data.listing import listing
from qformula.errors import DataError


@dataclass(frozen=True, eq=False)
class NewData:
    """`frame` has the rows that are `complete`, or is None for the model's own; `index` has all."""

    frame: pd.DataFrame | None
    index: pd.Index
    complete: Bools

    def spread(self, values: Floats) -> Floats:
        """Values for the complete rows, with rows of NaN put in for the others."""
        if self.complete.all():
            return values
        full = np.full((len(self.complete), *values.shape[1:]), np.nan)
        full[self.complete] = values
        return full


def conform(data: pd.DataFrame, names: tuple[str, ...], training: pd.DataFrame) -> NewData:
    """The named columns with the types and levels that they had in training."""
    absent = [name for name in names if name not in data.columns]
    if len(absent) > 1:
        raise DataError(
            f"the data have no column {absent[0]!r}. {why_missing(absent[0], data)} "
            f"They also lack {listing(absent[1:], 12)}."
        )
    columns = {name: _like(training[name], get_column(data, name), name) for name in names}
    complete = np.ones(len(data), dtype=bool)
    for column in columns.values():
        complete &= ~is_missing(column)
    kept: Any = slice(None) if complete.all() else complete
    frame = assemble({name: column[kept] for name, column in columns.items()}, data.index[kept])
    return NewData(frame, data.index, complete)


def _like(model: pd.Series, raw: pd.Series, name: str) -> Column:
    if isinstance(model.dtype, pd.CategoricalDtype):
        levels = tuple(map(as_level, model.dtype.categories.tolist()))
        if getattr(raw.dt if raw.dtype.kind == "M" else None, "tz", None) is not None:
            raw = _in_zone_of(levels, raw)
        codes = level_codes(clean(raw, name, categories=True), levels, f"column {name!r}")
        return pd.Categorical.from_codes(codes, dtype=model.dtype)
    if isinstance(raw.dtype, pd.CategoricalDtype):
        raw = raw.astype(object)
    column = clean(raw, name)
    if isinstance(column, pd.Categorical):
        raise DataError(
            f"column {name!r} held numbers when the model was made, but now holds "
            f"{listing(column.categories, 3)}."
        )
    return column


def _in_zone_of(levels: tuple[Level, ...], times: pd.Series) -> pd.Series:
    """Zoned times as the levels that name the same moments, in whatever zone those are."""
    zoned = [str(level) for level in levels if re.search(r":\d\d[-+]\d\d:\d\d$", str(level))]
    known = dict(zip(pd.to_datetime(zoned, utc=True, errors="coerce"), zoned, strict=True))
    return times.astype(object).map(lambda time: known.get(time, time))
