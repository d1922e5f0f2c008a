"""Choose the one set of rows that serves every branch, with its weights and clusters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Bools, Floats, Ints
from qformula.data.columns import Column, assemble, clean, is_missing, keep
from qformula.data.frames import get_column
from qformula.data.listing import listing
from qformula.errors import DataError


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows that a model uses."""

    rows: Ints  # positions in the user's data
    index: pd.Index  # their labels there
    weights: Floats | None
    clusters: Ints | None
    n_dropped: int  # for missing values

    def take(self, rows: Ints) -> "Sample":
        """Some of the rows, by position, with their weights scaled and clusters numbered anew."""
        weights = None if self.weights is None else _with_mean_one(self.weights[rows])
        clusters = None if self.clusters is None else pd.factorize(self.clusters[rows])[0]
        return Sample(self.rows[rows], self.index[rows], weights, clusters, self.n_dropped)


def select_sample(
    data: pd.DataFrame,
    names: Mapping[str, bool],
    *,
    weights: Any = None,
    cluster: Any = None,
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
    if cluster is not None:
        cluster = _read_clusters(per_row(cluster, "cluster", data).iloc[chosen])
        missing["the clusters"] = cluster < 0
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
    sample = Sample(
        rows[final],
        index[final],
        None if weights is None else _with_mean_one(weights[final]),
        None if cluster is None else _renumber(cluster[final]),
        n_dropped,
    )
    # One column at a time, so that a large frame is not held twice.
    columns = {name: keep(columns.pop(name), final) for name in list(columns)}
    return sample, assemble(columns, pd.RangeIndex(len(sample.rows)))


def read_columns(data: pd.DataFrame, names: Mapping[str, bool], rows: Any) -> dict[str, Column]:
    """The named columns on some rows, as floats or categories."""
    whole = isinstance(rows, slice)
    raw = {name: get_column(data, name) for name in names}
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
            return value
        if value.index.is_unique and data.index.isin(value.index).all():
            return value.reindex(data.index)
        raise DataError(
            f"{option} is a Series whose index differs from the data's. Give it the same index, "
            "or pass .to_numpy() to match by position."
        )
    if np.shape(value) != (len(data),):
        raise DataError(
            f"{option} must be the name of one column, or have one value for each of the "
            f"{len(data):,} rows; its shape is {np.shape(value)}."
        )
    return pd.Series(value if isinstance(value, list | pd.Categorical) else np.asarray(value))


def _read_weights(raw: pd.Series, index: pd.Index) -> Floats:
    weights: Any = clean(raw, str(raw.name or "weights"))
    if isinstance(weights, pd.Categorical):
        raise DataError(f"weights must be numbers, not {listing(weights.categories, 3)}.")
    for fault, bad in (("negative", weights < 0), ("infinite", np.isinf(weights))):
        if bad.any():
            raise DataError(f"weights are {fault} at index {listing(index[bad])}.")
    return weights


def _read_clusters(raw: pd.Series) -> Ints:
    codes, labels = pd.factorize(raw)
    blank = [isinstance(label, str) and not label.strip() for label in labels.tolist()]
    return np.where(np.array([*blank, True])[codes], -1, codes)


def _with_mean_one(weights: Floats) -> Floats:
    scaled = weights / weights.max()
    return scaled / scaled.mean()


def _renumber(clusters: Ints) -> Ints:
    codes, labels = pd.factorize(clusters)
    if len(labels) < 2:
        raise DataError("all rows are in one cluster; clustered errors need at least two.")
    return codes
