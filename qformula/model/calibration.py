"""Conformal calibration of a fitted law on held-out rows.

Each held-out response has a normal score z = Φ⁻¹(F(y | x)) under the fitted law F. An interval
is Chernozhukov, Wüthrich and Zhu's: it runs from the score -c to c, where c is the
⌈(m + 1) level⌉-th smallest |z| among the m rows. The 1 stands for the row to be predicted, which
may lie beyond all the others. With weights or clusters, rows count by weight, and the place of
that 1 is taken by the weight of the heaviest row or cluster.

The rest of the law is relabelled: its quantile at level k / (m + 1) is the fitted one at the
k-th smallest z.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from qformula.arrays import Floats
from qformula.data.newdata import NewData
from qformula.data.sample import row_labels
from qformula.design import Design
from qformula.errors import DataError, warn
from qformula.estimators.quantile_function import QuantileFunction
from qformula.model.curves import fitted_curves
from qformula.model.held_out import HeldOut, as_table, option_columns, read_held_out
from qformula.uncertainty.dependence import dependence_of

_MOST_POINTS = 400  # of the relabelling
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples spread evenly over (0, 1), modulo 1
_SLACK = 1e-9  # so that 10 * 0.9 rows are 9, whatever the rounding


@dataclass(frozen=True, eq=False)
class CalibrationRows:
    """Held-out rows, with the weight of each and of each independent group of them."""

    rows: HeldOut
    weights: Floats
    group_weights: Floats
    unit: str  # what the groups are called


@dataclass(frozen=True, eq=False)
class Calibration:
    """What held-out rows say of a fitted law. All scores are normal scores."""

    distances: Floats  # each row's |z|, sorted
    coverages: Floats  # the coverage that each of them guarantees
    calibrated: Floats  # the relabelling: a rising broken line through (calibrated, fitted)
    fitted: Floats
    n_groups: int
    unit: str

    def reach(self, confidence: Floats) -> Floats:
        """The c for which the fitted scores from -c to c cover with at least this probability."""
        if (confidence > self.coverages[-1] + _SLACK).any():
            raise self._too_few(float(np.nanmax(confidence)))
        place = np.searchsorted(self.coverages, np.nan_to_num(confidence) - _SLACK)
        return np.where(np.isnan(confidence), np.nan, self.distances[place])

    def to_fitted(self, scores: Floats) -> Floats:
        """The scores under the fitted law of the calibrated law's quantiles at these scores."""
        return _along(scores, self.calibrated, self.fitted)

    def from_fitted(self, scores: Floats) -> Floats:
        """The inverse of `to_fitted`."""
        return _along(scores, self.fitted, self.calibrated)

    def describe(self) -> str:
        """A sentence for the law's summary."""
        groups = f" in {self.n_groups:,} {self.unit}" * (self.unit != "rows")
        return f"It is calibrated on {len(self.distances):,} held-out rows{groups}."

    def _too_few(self, confidence: float) -> DataError:
        most = self.coverages[-1]
        fix = f"Lower the confidence to {math.floor(1e4 * most + 1e-6) / 1e4:g}"
        if confidence == 1:
            return DataError(f"no number of calibration rows gives a 100% interval. {fix}.")
        worth = most / (1 - most)  # the count of the groups, if they weigh the same
        needed = math.ceil(confidence / (1 - confidence) * self.n_groups / worth - 1e-6)
        uneven = " as uneven as these" * bool(worth < self.n_groups * (1 - 1e-6))
        return DataError(
            f"a {100 * confidence:g}% interval needs at least {needed:,} calibration {self.unit}"
            f"{uneven}, and {self.n_groups:,} are usable. {fix}, or hold out more."
        )


def read_calibration_rows(design: Design, data: Any) -> CalibrationRows:
    """The usable rows, with weights and clusters from the columns that the model took them from."""
    if np.isscalar(data):
        raise DataError(
            f"calibrate= takes rows that the model was not fitted to, not {data!r}. Split the "
            "data, make the model from one part, and pass the other."
        )
    table, sample = as_table(design, data), design.sample
    dependence = dependence_of(sample)
    weights = None if design.weights is None else _column(design, "weights", table)
    groups, unit, option = np.arange(len(table)), "rows", None
    if dependence.has_groups and not dependence.independent:
        ways = {"cluster": sample.clusters, "second cluster": sample.second_clusters}
        option = next((way for way in ways if ways[way] is dependence.groups), "unit")
        groups, unit = pd.factorize(_column(design, option, table))[0], dependence.unit
    rows = read_held_out(design, table, weights, groups >= 0)
    if not dependence.has_groups:
        warn(
            "the rows do not fall into independent groups, so calibration guarantees nothing. "
            "The intervals cover about as they say if the held-out rows are many, and like those "
            "to come."
        )
    _warn_of_training_rows(design, rows)
    if option:
        _warn_of_training_groups(design, option, table.iloc[rows.positions], unit)
    own = np.ones(len(rows.y)) if rows.weights is None else rows.weights
    sums: Any = np.bincount(groups[rows.positions], own)
    return CalibrationRows(rows, own, sums[sums > 0], unit)


def calibrate(
    function: QuantileFunction, held_out: CalibrationRows, support: tuple[float, float]
) -> Calibration:
    """Score the held-out responses under the fitted law, and rank them."""
    frame, y, weights = held_out.rows.frame, held_out.rows.y, held_out.weights
    curves = fitted_curves(function, NewData(frame, frame.index, np.ones(len(y), dtype=bool)))
    rows = np.arange(len(y))
    # A response on a point mass has all the scores from `first` to `last`.
    first, last = (curves.score(y + sign * curves.rounding, rows) for sign in (-1, 1))
    first[y <= support[0]], last[y >= support[1]] = -np.inf, np.inf
    distances = np.maximum(np.maximum(first, -last), 0.0)
    order = np.argsort(distances)
    # A row whose fitted law has hardly any width, as in a level of one row, has an enormous score.
    # It must not stretch the other rows' tails far beyond every response.
    far = y.min() - np.ptp(y), y.max() + np.ptp(y)
    bounds = [np.median(curves.score(np.full(len(y), value), rows)) for value in far]
    return Calibration(
        distances[order],
        weights[order].cumsum() / (weights.sum() + held_out.group_weights.max()),
        *_relabelling(first, last, weights, bounds),
        len(held_out.group_weights),
        held_out.unit,
    )


def _relabelling(
    first: Floats, last: Floats, weights: Floats, bounds: list[Any]
) -> tuple[Floats, Floats]:
    """The normal scores of the rows' ranks, and their scores under the fitted law within bounds."""
    # Rows on a point mass are spread evenly over it, so that a right law stays as it is.
    order = np.lexsort((weights, last.round(6), first.round(6)))
    first, last, weights = first[order], last[order], weights[order]
    share = (0.5 + _GOLDEN * np.arange(len(order))) % 1
    scores = np.clip(ndtri((1 - share) * ndtr(first) + share * ndtr(last)), first, last)

    order = np.argsort(scores)
    scores, weights = scores[order], weights[order]
    ranks = ndtri((weights.cumsum() + (1 - weights) / 2) / (len(weights) + 1))
    kept = np.searchsorted(ranks, np.linspace(ranks[0], ranks[-1], _MOST_POINTS))
    kept = kept[(bounds[0] < scores[kept]) & (scores[kept] < bounds[1])]
    kept = kept[np.unique(scores[kept], return_index=True)[1]]
    return (ranks[kept], scores[kept]) if len(kept) else (np.zeros(1), np.zeros(1))


def _along(x: Floats, points: Floats, values: Floats) -> Floats:
    """A broken line through the points, which goes on with a slope of one beyond them."""
    inside = np.clip(x, points[0], points[-1])
    return np.interp(inside, points, values) + (x - inside)


def _column(design: Design, option: str, table: pd.DataFrame) -> pd.Series:
    name = option_columns(design).get(option)
    if name is None:
        raise DataError(
            f"the model has {option}=, so the calibration rows need theirs, and no column is known "
            "to hold them. Make the model with quantreg, giving its options as names of columns."
        )
    if name not in [*table.columns, *table.index.names]:
        raise DataError(f"the model has {option}={name!r}, so the calibration rows need it too.")
    return row_labels(name, option, table)


def _warn_of_training_rows(design: Design, rows: HeldOut) -> None:
    """Look for rows with the label and the values of a training row that is like no other."""

    def hashes(frame: pd.DataFrame, y: Floats, labels: pd.Index) -> pd.DataFrame:
        values = pd.util.hash_pandas_object(frame[rows.frame.columns].assign(_=y), index=False)
        labelled = pd.util.hash_pandas_object(labels)
        return pd.DataFrame({"values": values.to_numpy(), "label": labelled.to_numpy()})

    training = hashes(design.frame, design.y, design.index).drop_duplicates("values", keep=False)
    count = len(hashes(rows.frame, rows.y, rows.frame.index).merge(training))
    if count > max(3, 0.05 * len(rows.y)):
        warn(
            f"{count:,} of the {len(rows.y):,} calibration rows are rows that the model was fitted "
            "to, so the intervals may be too narrow. Calibrate on rows that it has not seen."
        )


def _warn_of_training_groups(design: Design, option: str, table: pd.DataFrame, unit: str) -> None:
    """The fit is closer to its own clusters than to new ones, even in rows that it has not seen."""
    if design.source is None:  # a file keeps no labels
        return
    training = _column(design, option, design.source).iloc[design.rows]
    labels = _column(design, option, table).drop_duplicates()
    if count := labels.isin(training.unique()).sum():
        warn(
            f"{count:,} of the {len(labels):,} calibration {unit} have the label of one that the "
            f"model was fitted to, so the intervals may be too narrow for new {unit}. Hold out "
            f"whole {unit}, with labels of their own."
        )
