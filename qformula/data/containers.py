"""Columns of polars, Arrow, numpy and Python as pandas holds them, with nothing lost on the way.

A column that pandas cannot hold becomes a stand-in, which is an error only where it is used.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qformula.errors import DataError

EXACT_INTEGERS = 2**53  # floats cannot tell larger whole numbers from their neighbours
_NESTED = "holds lists or other containers, not values"


@dataclass(frozen=True)
class Unreadable:
    """The one value of a stand-in column; `reason` goes on from "column 'x'"."""

    reason: str

    def column(self, n_rows: int) -> pd.Categorical:
        return pd.Categorical.from_codes(np.zeros(n_rows, np.int8), pd.Index([self], dtype=object))


def readable(column: pd.Series, name: str) -> pd.Series:
    """A frame's column, with Arrow's dictionaries as categoricals; an error if it is a stand-in."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) and len(dtype.categories) == 1:
        if isinstance(dtype.categories[0], Unreadable):
            raise DataError(f"column {name!r} {dtype.categories[0].reason}.")
    elif isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "ordered"):
        import pyarrow

        return pd.Series(_from_arrow(pyarrow.array(column)), column.index, name=column.name)
    return column


def as_column(values: Any) -> Any:
    """One column as something that `pandas.Series` takes without loss."""
    library = library_of(values)
    try:
        if library == "polars":
            return _from_polars(values)
        if library == "pyarrow":
            return _from_arrow(values)
    except Exception as error:  # each library has errors of its own
        reason = f"cannot be converted from {library} ({error!s:.200}). Cast it to numbers or text"
        return Unreadable(reason).column(len(values))
    if isinstance(values, list | tuple):
        return _from_list(values)
    if isinstance(values, np.ma.MaskedArray) and values.ndim == 1 and values.dtype.kind in "iu":
        return _from_list(values.tolist())
    if isinstance(values, np.ndarray) and values.ndim > 1:
        return Unreadable(_NESTED).column(len(values))
    if isinstance(values, np.ndarray) and not values.dtype.isnative:  # as SAS and FITS files give
        return values.astype(values.dtype.newbyteorder("="))
    return values


def library_of(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def frame_from_dict(data: Mapping[Any, Any]) -> pd.DataFrame:
    """The columns of a dict. One whose length is not the commonest is a stand-in."""
    columns = {name: as_column(values) for name, values in data.items()}
    by_position = {
        name: len(values)
        for name, values in columns.items()
        if pd.api.types.is_list_like(values)
        and hasattr(values, "__len__")
        and not isinstance(values, pd.Series | Mapping)
    }
    series = [len(values) for values in columns.values() if isinstance(values, pd.Series)]
    for n_rows, _ in Counter([*series, *by_position.values()]).most_common(1):
        for name, length in by_position.items():
            if length != n_rows:
                reason = f"has {length:,} values, and others {n_rows:,}: all need the same length"
                columns[name] = Unreadable(reason).column(n_rows)
            elif isinstance(columns[name], pd.DataFrame | set | frozenset):
                columns[name] = Unreadable(_NESTED).column(n_rows)
        if by_position and not series:
            nested = [name for name, values in columns.items() if isinstance(values, Mapping)]
            columns |= dict.fromkeys(nested, Unreadable(_NESTED).column(n_rows))
    return pd.DataFrame(columns)


def frame_from_arrow(table: Any) -> pd.DataFrame:
    """An Arrow table, with the index and the types of the pandas frame that it was made from."""
    try:
        return table.to_pandas(integer_object_nulls=any(map(_has_long_integers, table.columns)))
    except Exception:  # some column has no counterpart in pandas
        frame = pd.DataFrame(dict(enumerate(map(as_column, table.columns))))
        return frame.set_axis(table.column_names, axis=1)


def _from_arrow(column: Any) -> Any:
    return column.to_pandas(integer_object_nulls=_has_long_integers(column)).array


def _has_long_integers(column: Any) -> bool:
    """Whether an Arrow column would lose digits as floats, which it becomes if it has nulls."""
    if not column.null_count or str(column.type) not in ("int64", "uint64"):
        return False
    import pyarrow.compute

    ends = pyarrow.compute.min_max(column).as_py().values()
    return any(abs(end or 0) > EXACT_INTEGERS for end in ends)


def _from_polars(column: Any) -> Any:
    """Convert without pyarrow, which polars does not require."""
    dtype = column.dtype
    kind = type(dtype).__name__
    if dtype.is_nested():
        return Unreadable(_NESTED).column(len(column))
    if kind == "Enum":
        codes = column.to_physical().cast(int).fill_null(-1).to_numpy()
        return pd.Categorical.from_codes(codes, dtype.categories.to_list(), ordered=True)
    if kind == "Categorical":
        return pd.Categorical(column.to_list())
    if kind == "Datetime" and dtype.time_zone is not None:
        utc = pd.DatetimeIndex(column.to_numpy()).tz_localize("UTC")
        return utc.tz_convert(dtype.time_zone).array
    if kind.endswith("Int128") or (dtype.is_integer() and column.null_count()):
        if max(abs(column.min() or 0), abs(column.max() or 0)) > EXACT_INTEGERS:
            return np.array(column.to_list(), dtype=object)
        column = column.cast(int)  # numpy has no integers of 128 bits
    return column.to_numpy()


def _from_list(values: Any) -> Any:
    try:
        column = pd.Series(values)
        rounded = column.dtype == float and (np.abs(column.to_numpy()) >= EXACT_INTEGERS).any()
    except (ValueError, TypeError, OverflowError):
        rounded = True
    if rounded:
        return np.fromiter(values, dtype=object, count=len(values))
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
