"""The one door for tables: any kind of frame comes in, a pandas frame goes out."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qformula.data.containers import (
    as_column,
    frame_from_arrow,
    frame_from_dict,
    library_of,
    readable,
)
from qformula.data.diagnosis import why_missing
from qformula.data.listing import listing
from qformula.errors import DataError


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame with text as column names, from pandas, polars, Arrow or a dict.

    The result may be the caller's own frame, and must not be changed.
    """
    frame = data if isinstance(data, pd.DataFrame) else _convert(data)
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError(
            "the data have several rows of column names. Give each column one name, for "
            'example with data.columns = ["_".join(map(str, c)) for c in data.columns].'
        )
    if not all(isinstance(name, str) for name in frame.columns.tolist()):
        frame = frame.copy(deep=False)
        frame.columns = [str(name) for name in frame.columns]
    return frame


def snapshot(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame that later changes to the original do not reach; free where pandas shares safely."""
    return frame.copy(deep=int(pd.__version__.partition(".")[0]) < 3)


def get_column(frame: pd.DataFrame, name: str) -> pd.Series:
    """One column as it is, or an error that says why it may be missing."""
    if name not in frame.columns:
        raise DataError(f"the data have no column {name!r}. {why_missing(name, frame)}")
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise DataError(f"the data have {column.shape[1]} columns called {name!r}. Rename them.")
    return readable(column, name)


def _convert(data: Any) -> pd.DataFrame:
    if isinstance(data, str | os.PathLike):
        raise DataError("the data must be a table, not a path. Read it first with qf.read(path).")
    if library_of(data) == "polars" and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: as_column(column) for column in data.get_columns()})
    if library_of(data) == "pyarrow" and hasattr(data, "column_names"):
        return frame_from_arrow(data)
    if isinstance(data, Mapping):
        if data and all(isinstance(value, pd.DataFrame) for value in data.values()):
            raise DataError(f"the data hold several tables, {listing(data)}. Pick one.")
        try:
            scalars = all(np.isscalar(value) or value is None for value in data.values())
            return pd.DataFrame([data]) if scalars and data else frame_from_dict(data)
        except (ValueError, TypeError) as error:
            raise DataError(f"the dict cannot be made a table: {error}.") from None
    if isinstance(data, np.ndarray) and data.dtype.names:
        return frame_from_dict({name: data[name] for name in data.dtype.names})
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        names = dict.fromkeys(name for row in data for name in row)
        return frame_from_dict({name: [row.get(name) for row in data] for name in names})
    if hasattr(data, "to_pandas") and isinstance(frame := data.to_pandas(), pd.DataFrame):
        return frame
    fixes = {
        "collect": " Call .collect() first.",
        "to_frame": " Use .to_frame() for a column, or .to_frame().T for a row.",
    }
    raise DataError(
        "the data must be a pandas or polars DataFrame or a dict of columns, not a "
        f"{type(data).__name__}." + "".join(fix for key, fix in fixes.items() if hasattr(data, key))
    )
