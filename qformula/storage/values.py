"""The kinds of plain values: Python's containers, and pandas' labelled ones."""

import datetime
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from qformula.data.containers import readable
from qformula.storage.codec import kind, records

_SCALARS = (str, int, float, np.bool_, np.number, datetime.date, pd.Timedelta, pd.Period)
_TEXT = pd.Series(["text"]).dtype  # object before pandas 3


@dataclass(frozen=True)
class _Moments:
    """Times with a time zone, which numpy's lack."""

    utc: Any
    zone: str | int

    def restore(self) -> Any:
        zone = self.zone if isinstance(self.zone, str) else _offset(self.zone)
        return pd.DatetimeIndex(self.utc).tz_localize("UTC").tz_convert(zone).array


def _offset(seconds: int) -> datetime.timezone:
    return datetime.timezone(datetime.timedelta(seconds=seconds))


def _cells(column: pd.Series | pd.Index) -> Any:
    """The values of a column or index, as something that has a kind."""
    if isinstance(column.dtype, pd.ArrowDtype | pd.SparseDtype):
        column = _in_pandas_own_type(pd.Series(column.array))
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        zone = column.dtype.tz
        name = getattr(zone, "key", None) or getattr(zone, "zone", None)
        offset = zone.utcoffset(None)
        fixed = "UTC" if offset is None else int(offset.total_seconds())
        return _Moments(column.array.tz_convert(None).to_numpy(), name or fixed)
    if isinstance(column.dtype, pd.CategoricalDtype) or _can_be_rebuilt(column.array):
        return column.array
    return column.astype(object).to_numpy()


def _in_pandas_own_type(column: pd.Series) -> pd.Series:
    """Arrow's dictionaries and zoned times, and sparse values, in types that a file names."""
    if isinstance(column.dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    if zone := getattr(column.dtype.pyarrow_dtype, "tz", None):
        return column.astype(pd.DatetimeTZDtype(column.dt.unit, zone))
    return readable(column, "")


def _can_be_rebuilt(array: Any) -> bool:
    """Whether the name of its type and its values as a file holds them give the array back."""
    sample = array[~array.isna()][:100]
    try:
        again = pd.Series(_build_typed(*_split_typed(sample)))
        return bool(again.tolist() == sample.tolist())
    except Exception:  # each extension of pandas has errors of its own
        return False


def _cell(value: Any) -> Any:
    """Row labels can be anything; an unusual one is kept as its text."""
    if isinstance(value, tuple):
        return tuple(map(_cell, value))
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, datetime.timedelta | np.timedelta64):
        with suppress(ValueError, OverflowError):
            return _cell(None) if pd.isna(value) else pd.Timedelta(value).as_unit("ns")
        return str(value)
    is_known = isinstance(value, (*_SCALARS, pd.Interval)) and not isinstance(
        value, complex | np.complexfloating
    )
    return value if is_known else str(value)


def _split_objects(array: Any) -> tuple[Any, ...]:
    return array.shape, tuple(map(_cell, array.flat))


def _build_objects(shape: tuple[int, ...], items: tuple[Any, ...]) -> Any:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _split_typed(array: Any) -> tuple[Any, ...]:
    is_text = pd.api.types.is_string_dtype(array.dtype)
    return "text" if is_text else str(array.dtype), tuple(map(_cell, array.tolist()))


def _build_typed(dtype: str, items: tuple[Any, ...]) -> Any:
    kind = _TEXT if dtype == "text" else pd.api.types.pandas_dtype(dtype)
    if getattr(getattr(kind, "subtype", kind), "char", "") in ("S", "U", "V"):  # of any width
        raise TypeError(f"{dtype} is not a type of values")
    column = pd.Series(items, dtype=kind)
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _build_index(name: Any, values: Any) -> pd.Index:
    return pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)


def _merged(codes: Any, labels: pd.Index) -> tuple[Any, pd.Index]:
    """Codes into distinct labels: two that were saved as their text may have become one."""
    if labels.is_unique:
        return codes, labels
    positions, distinct = pd.factorize(labels)
    return np.append(positions, -1)[codes], distinct


def _build_categorical(codes: Any, categories: pd.Index, ordered: bool) -> pd.Categorical:
    return pd.Categorical.from_codes(*_merged(codes, categories), ordered)


def _build_multi_index(levels: Any, codes: Any, names: Any) -> pd.MultiIndex:
    codes, levels = zip(*map(_merged, codes, levels), strict=True)
    return pd.MultiIndex(levels, codes, names=names)


def _split_frame(frame: pd.DataFrame) -> tuple[Any, ...]:
    return frame.index, frame.columns, tuple(_cells(column) for _, column in frame.items())


def _build_frame(index: pd.Index, columns: pd.Index, values: tuple[Any, ...]) -> pd.DataFrame:
    numbered = {k: pd.Series(cells, dtype=cells.dtype) for k, cells in enumerate(values)}
    frame = pd.DataFrame(numbered, index=None if values else index)
    frame.index, frame.columns = index, columns
    return frame


def _as_text(time: Any) -> list[str]:
    return [time.isoformat()]


VALUE_KINDS = (
    kind("float", float, "text", lambda x: [repr(x)], lambda text: float(text)),
    kind("list", list, "items", lambda x: [tuple(x)], lambda items: list(items)),
    kind("dict", dict, "items", lambda x: [tuple(x.items())], lambda items: dict(items)),
    kind(
        "set",
        (set, frozenset),
        "items",
        lambda x: [tuple(sorted(x, key=repr))],
        lambda items: frozenset(items),
    ),
    kind(
        "range",
        range,
        "start stop step",
        lambda x: (x.start, x.stop, x.step),
        lambda start, stop, step: range(start, stop, step),
    ),
    kind(
        "slice",
        slice,
        "start stop",
        lambda x: (x.start, x.stop),
        lambda start, stop: slice(start, stop),
    ),
    kind("timestamp", datetime.datetime, "text", _as_text, lambda text: pd.Timestamp(text)),
    kind("date", datetime.date, "text", _as_text, lambda text: datetime.date.fromisoformat(text)),
    kind("duration", pd.Timedelta, "text", _as_text, lambda text: pd.Timedelta(text)),
    kind(
        "period",
        pd.Period,
        "ordinal freq",
        lambda x: (x.ordinal, x.freqstr),
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    *records({("interval", pd.Interval): "left right closed"}),
    kind(
        "range-index",
        pd.RangeIndex,
        "start stop step name",
        lambda x: (x.start, x.stop, x.step, _cell(x.name)),
        pd.RangeIndex,
    ),
    kind("objects", np.ndarray, "shape items", _split_objects, _build_objects),
    kind(
        "zoned-times",
        _Moments,
        "utc zone",
        lambda x: (x.utc, x.zone),
        lambda utc, zone: _Moments(utc, zone).restore(),
    ),
    kind(
        "categorical",
        pd.Categorical,
        "codes categories ordered",
        lambda x: (x.codes, x.categories, x.ordered),
        _build_categorical,
    ),
    kind("typed-values", ExtensionArray, "dtype items", _split_typed, _build_typed),
    kind(
        "multi-index",
        pd.MultiIndex,
        "levels codes names",
        lambda x: (tuple(x.levels), tuple(x.codes), _cell(tuple(x.names))),
        _build_multi_index,
    ),
    kind("index", pd.Index, "name values", lambda x: (_cell(x.name), _cells(x)), _build_index),
    kind(
        "series",
        pd.Series,
        "name index values",
        lambda x: (_cell(x.name), x.index, _cells(x)),
        lambda name, index, values: pd.Series(values, index, values.dtype, name),
    ),
    kind("frame", pd.DataFrame, "index columns values", _split_frame, _build_frame),
)
"""A value takes the first kind whose type it has, so narrower types come first."""
