"""Choose the one set of rows that serves every branch, with its weights and clusters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Bools, Floats, Ints
from qformula.data.columns import Column, assemble, clean, factorize, is_missing, keep
from qformula.data.containers import as_column, library_of, readable
from qformula.data.frames import get_column
from qformula.data.listing import listing
from qformula.data.precision import as_written, kind_of
from qformula.data.timeline import read_timeline
from qformula.errors import DataError, warn

_GROUPS = {"clusters": "clusters", "second_clusters": "second clusters", "units": "units"}


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that a model uses."""

    rows: Ints  # positions in the user's data
    index: pd.Index  # their labels there
    weights: Floats | None
    clusters: Ints | None
    n_dropped: int  # for missing values
    second_clusters: Ints | None = None  # of two-way clusters
    units: Ints | None = None  # of a panel
    times: Floats | None = None  # in steps since the data's first time, which may have been dropped
    time_step: str = ""  # in words

    def take(self, rows: Ints) -> "Sample":
        """Some of the rows, by position, with their weights scaled and groups numbered anew."""
        own = {name: v[rows] for name, v in vars(self).items() if np.ndim(v)}
        own |= {name: pd.factorize(own[name])[0] for name in _GROUPS if name in own}
        if self.weights is not None:
            own["weights"] = _with_mean_one(own["weights"])
        return replace(self, **own)


def select_sample(
    data: pd.DataFrame,
    names: Mapping[str, bool],
    *,
    weights: Any = None,
    cluster: Any = None,
    time: Any = None,
    unit: Any = None,
    subset: Bools | None = None,
) -> tuple[Sample, pd.DataFrame]:
    """The complete rows of the subset, and the named columns on them.

    `names` says of each column whether the formula asks for it as categories.
    """
    chosen: Any = slice(None) if subset is None else np.flatnonzero(subset)
    rows, index = np.arange(len(data))[chosen], data.index[chosen]
    if not len(rows):
        raise DataError("the data have no rows." if subset is None else "subset selects no row.")
    columns = read_columns(data, names, chosen)
    missing = {repr(name): is_missing(column) for name, column in columns.items()}
    if weights is not None:
        weights = _read_weights(per_row(weights, "weights", data).iloc[chosen], index)
        missing["the weights"] = np.isnan(weights)
    given = dict(zip(_GROUPS, [*cluster_ways(cluster, data), unit], strict=True))
    groups = {
        name: _read_clusters(row_labels(labels, "unit" if name == "units" else "cluster", data))[
            chosen
        ]
        for name, labels in given.items()
        if labels is not None
    }
    missing |= {f"the {_GROUPS[name]}": codes < 0 for name, codes in groups.items()}
    timeline = None if time is None else read_timeline(row_labels(time, "time", data))
    if timeline is not None:
        if timeline.doubt:
            warn(timeline.doubt)
        missing["the times"] = np.isnan(timeline.steps[chosen])
        if "units" in groups:
            _check_no_repeats(groups["units"], timeline.steps[chosen], index)
    kept = np.ones(len(rows), dtype=bool)
    for gaps in missing.values():
        kept &= ~gaps
    n_dropped = len(rows) - int(kept.sum())
    if not kept.any():
        counts = ", ".join(
            f"{name} in {gaps.sum():,}" for name, gaps in missing.items() if gaps.any()
        )
        raise DataError(
            f"none of the {len(rows):,} rows is complete. Values are missing: {counts}."
        )
    if weights is not None:
        kept &= weights > 0
        if not kept.any():
            raise DataError("every weight is zero.")
    final: Any = slice(None) if kept.all() else kept
    labels: dict[str, Any] = {name: _renumber(codes[final], name) for name, codes in groups.items()}
    if timeline is not None:
        step = timeline.step + ", the median of irregular gaps" * (not timeline.regular)
        labels |= {"times": timeline.steps[chosen][final], "time_step": step}
    sample = Sample(
        rows[final],
        index[final],
        None if weights is None else _with_mean_one(weights[final]),
        labels.pop("clusters", None),
        n_dropped,
        **labels,
    )
    # One column at a time, so that a large frame is not held twice.
    columns = {name: keep(columns.pop(name), final) for name in list(columns)}
    return sample, assemble(columns, pd.RangeIndex(len(sample.rows)))


def read_columns(data: pd.DataFrame, names: Mapping[str, bool], rows: Any) -> dict[str, Column]:
    """The named columns on some rows, as floats or categories."""
    whole = isinstance(rows, slice)
    raw = {name: get_column(data, name) for name in names}
    for name, column in raw.items():  # so that a level is 0.2, not 0.20000000298
        if names[name] and column.dtype.kind == "f" and (precision := kind_of(column)):
            raw[name] = as_written(column, precision)
    return {
        name: clean(column if whole else column.iloc[rows], name, categories=names[name])
        for name, column in raw.items()
    }


def per_row(value: Any, option: str, data: pd.DataFrame) -> pd.Series:
    """A column's name, a Series matched by label, or an array matched by position."""
    if isinstance(value, str):
        return get_column(data, value)
    if isinstance(value, pd.Series):
        if value.index.equals(data.index):
            return readable(value, option)
        if value.index.is_unique and data.index.isin(value.index).all():
            return readable(value, option).reindex(data.index)
        raise DataError(
            f"{option} is a Series whose index differs from the data's. Give it the same index, "
            "or pass .to_numpy() to match by position."
        )
    foreign = library_of(value) in ("polars", "pyarrow") and not hasattr(value, "columns")
    shape = (len(value),) if foreign else np.shape(value)
    if shape != (len(data),):
        raise DataError(
            f"{option} must be the name of one column, or have one value for each of the "
            f"{len(data):,} rows; its shape is {shape}."
        )
    return readable(pd.Series(as_column(value)), option)


def row_labels(value: Any, option: str, data: pd.DataFrame) -> pd.Series:
    """As `per_row`, but a name may also be that of a level of the index."""
    if isinstance(value, str) and value not in data.columns and value in data.index.names:
        value = data.index.get_level_values(value)
    return per_row(
        value.to_series(index=data.index)
        if isinstance(value, pd.Index) and len(value) == len(data)
        else value,
        option,
        data,
    )


def names_among(*options: Any) -> tuple[str, ...]:
    """The names of columns among the values of `weights`, `cluster`, `time` and `unit`."""
    short = [
        each if isinstance(each, list | tuple) and len(each) < 3 else [each] for each in options
    ]
    return tuple(name for names in short for name in names if isinstance(name, str))


def cluster_ways(cluster: Any, data: pd.DataFrame) -> list[Any]:
    """The first and the second way of clustering, each as `row_labels` takes it, or None."""
    if isinstance(cluster, pd.DataFrame):
        ways = [column for _, column in cluster.items()]
    elif (
        isinstance(cluster, list | tuple)
        and len(cluster) != len(data)
        and _names_ways(cluster, data)
    ):
        ways = list(cluster)
    elif isinstance(cluster, np.ndarray) and cluster.ndim == 2 and len(cluster) == len(data):
        ways = list(cluster.T)
    else:
        ways = [cluster]
    if len(ways) > 2:
        raise DataError(
            f"cluster takes one or two columns, not {len(ways)}. Keep the coarsest two."
        )
    return [*ways, None][:2]


def _names_ways(items: Any, data: pd.DataFrame) -> bool:
    """Whether a list holds names or whole columns, rather than too few labels."""
    is_name = [isinstance(item, str) and (len(items) < 3 or item in data.columns) for item in items]
    return bool(items) and all(
        named or np.ndim(item) for named, item in zip(is_name, items, strict=True)
    )


def _check_no_repeats(units: Ints, times: Floats, index: pd.Index) -> None:
    repeated = pd.DataFrame({"unit": units, "time": times}).duplicated(keep=False).to_numpy()
    if (repeated := repeated & (units >= 0) & ~np.isnan(times)).any():
        raise DataError(
            f"a unit has the same time in several rows, at index {listing(index[repeated])}. Drop "
            "the repeats, or give a finer unit or time. If these are groups of several rows a "
            "date, name them in cluster= instead of unit=."
        )


def _read_weights(raw: pd.Series, index: pd.Index) -> Floats:
    weights: Any = clean(raw, str(raw.name or "weights"))
    if isinstance(weights, pd.Categorical):
        raise DataError(f"weights must be numbers, not {listing(weights.categories, 3)}.")
    for fault, bad in (("negative", weights < 0), ("infinite", np.isinf(weights))):
        if bad.any():
            raise DataError(f"weights are {fault} at index {listing(index[bad])}.")
    return weights


def _read_clusters(raw: pd.Series) -> Ints:
    codes, labels = factorize(raw, str(raw.name or "cluster"))
    blank = [label is None for label in labels]
    return np.where(np.array([*blank, True])[codes], -1, codes)


def _with_mean_one(weights: Floats) -> Floats:
    scaled = weights / weights.max()
    return scaled / scaled.mean()


def _renumber(groups: Ints, name: str) -> Ints:
    codes, labels = pd.factorize(groups)
    if len(labels) < 2 and name == "units":
        raise DataError("all rows are of one unit. For a single series, give time= without unit=.")
    if len(labels) < 2:
        raise DataError("all rows are in one cluster; clustered errors need at least two.")
    return codes
