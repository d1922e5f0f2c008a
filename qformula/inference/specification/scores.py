"""Statistics of the null's scores, which are given as samples by taus by rows."""

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.inference.specification.covariates import Covariate
from qformula.inference.specification.null_model import NullModel
from qformula.runtime.memory import require_memory

_ANCHORS = 100
_POINTS_AT_A_TIME = 4096
_MOST_WAVES, _ROWS_PER_WAVE = 32, 10
_TAILS = (1 / 2, 1 / 4, 1 / 8)


class MarkedProcess:
    """The scores summed over X <= x, at up to 100 evenly spread rows x of the data."""

    def __init__(self, null_model: NullModel, coordinates: Ints) -> None:
        n = len(null_model.point_of_row)
        rows = null_model.spread_rows(min(n, _ANCHORS))
        points, repeats = np.unique(null_model.point_of_row[rows], return_inverse=True)
        weights = null_model.design.weights
        shares = np.bincount(repeats, None if weights is None else weights[rows])
        self._shares = (shares / shares.sum()).astype(np.float32)
        self._columns = np.ascontiguousarray(coordinates.T)
        self._anchors = self._columns[:, points]
        self._scale = n / (null_model.grid.taus * (1 - null_model.grid.taus))
        self._table: Floats | None = None
        if len(coordinates) <= _POINTS_AT_A_TIME:
            self._table = self._below(np.arange(len(coordinates)))

    def __call__(self, points: Ints, scores: Floats) -> Floats:
        """For each sample and tau, the mean square of the standardised process."""
        squares = np.empty(scores.shape[:2])
        for b, (own, rows) in enumerate(zip(scores, points, strict=True)):
            sums = own[:, :_POINTS_AT_A_TIME] @ self._below(rows[:_POINTS_AT_A_TIME])
            for first in range(_POINTS_AT_A_TIME, len(rows), _POINTS_AT_A_TIME):
                some = slice(first, first + _POINTS_AT_A_TIME)
                sums += own[:, some] @ self._below(rows[some])
            squares[b] = (sums * sums) @ self._shares
        return self._scale * squares

    def _below(self, points: Ints) -> Floats:
        """Points by anchors: one where the point is at or below the anchor."""
        if self._table is not None:
            return self._table.take(points, axis=0)
        below = self._columns[:, points, None] <= self._anchors[:, None, :]
        return np.asarray(below.all(axis=0), dtype=np.float32)


class ScoreScan:
    """The strongest link between a pattern in tau and the first k waves along one covariate.

    The other statistics average over tau and favour slow changes in x. This one looks at the
    tails by themselves, and lets the data pick k as an adaptive Neyman test does.
    """

    def __init__(self, null_model: NullModel) -> None:
        n, weights = len(null_model.point_of_row), null_model.design.weights
        shares = np.full(n, 1 / n) if weights is None else weights / weights.sum()
        size = n * (_MOST_WAVES + 1) * (32 + 4 * len(null_model.covariates))
        require_memory(size, "the score scan", 'Name fewer covariates=, or use method="cm".')
        self._contrasts = _contrasts(null_model.grid.taus).astype(np.float32)
        self._along = [
            (covariate.codes[null_model.first_rows], _waves(covariate, shares), covariate.unordered)
            for covariate in null_model.covariates
            if 1 < covariate.n_levels <= (_MOST_WAVES + 1 if covariate.unordered else n)
        ]

    def __call__(self, points: Ints, scores: Floats) -> Floats:
        """For each sample, the largest standardised sum of squares, or zero."""
        contrasted, largest = self._contrasts @ scores, np.zeros(len(scores))
        for codes, waves, unordered in self._along:
            normals = (contrasted @ waves.take(codes.take(points), axis=0)).astype(float)
            k = np.arange(1, waves.shape[1] + 1)
            excess = ((normals**2).cumsum(axis=2) - k) / np.sqrt(2 * k)
            # Only all the waves together are free of the order of unordered levels.
            eligible = excess[:, :, -1:] if unordered else excess
            largest = np.maximum(largest, eligible.max(axis=(1, 2)))
        return largest


def _contrasts(taus: Floats) -> Floats:
    """Weights on a row's scores that measure location, spread, and the trend within each tail.

    Between two taus the scores are constant, so each contrast is a step function of the row's
    place in its conditional distribution. Under the null that is uniform, and the variance one.
    """
    ends = np.concatenate([[0.0], taus, [1.0]])
    middles, widths = (ends[1:] + ends[:-1]) / 2, np.diff(ends)
    heights = [middles, (middles - 0.5) ** 2]
    for size in _TAILS:
        for inside in (middles < size - 1e-9, middles > 1 - size + 1e-9):
            if np.count_nonzero(inside) > 1:
                heights.append(inside * (middles - middles @ (inside * widths) / (inside @ widths)))
    steps = np.array(heights)
    spreads = np.sqrt((steps - (steps @ widths)[:, None]) ** 2 @ widths)
    return np.diff(steps) / spreads[:, None]


def _waves(covariate: Covariate, shares: Floats) -> Floats:
    """Levels by cosines of rising frequency, made such that scores sum to independent normals."""
    levels = covariate.n_levels
    count = min(levels - 1, _MOST_WAVES)
    if not covariate.unordered:
        count = min(count, max(len(shares) // _ROWS_PER_WAVE, 1))
    cosines = np.cos(np.outer((np.arange(levels) + 0.5) / levels, np.pi * np.arange(count + 1)))
    noise = np.sqrt(np.bincount(covariate.codes, shares**2))[:, None]
    noise = np.maximum(noise, 1e-8 * noise.max())  # or a negligible weight would overflow
    return (np.linalg.qr(noise * cosines)[0][:, 1:] / noise).astype(np.float32)
