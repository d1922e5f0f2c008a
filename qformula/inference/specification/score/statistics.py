"""Statistics of the scores, for the data and for draws that give each group a random sign."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qformula.arrays import Floats
from qformula.runtime.bootstrap import bootstrap
from qformula.uncertainty.resampling import Resampling

BLIND = -10.0  # the statistic of a run without directions, below any other
_LADDER = (1, 2, 3, 4, 6, 8, 12, 16, 24)
# What each contrast over τ measures. Those of the tails take turns.
CONTRASTS = ("location", "spread", *3 * ("lower tail", "upper tail"))
# In standard deviations: one for each contrast, and one times the log of a run's length.
_CONTRAST_HANDICAPS, _LENGTH_HANDICAP = np.array([0, 0.3, 0.6, 0.6, 0.6, 0.6, 0.9, 0.9]), 0.1
_NUMBERS_AT_ONCE = 2**22


class SumsOfSquares:
    """Sums of squared scores over runs of directions, each on the scale of a standard normal.

    `total` is patterns over τ by directions, and `parts` has such a matrix for each group. Over
    the draws a run's sum is nearly a multiple of a χ², whose mean and degrees of freedom follow
    from the parts. The signed root of its deviance is nearly normal, also far out in the tail.
    """

    def __init__(self, total: Floats, parts: Floats, runs: Sequence[slice]) -> None:
        self.total, self.parts = total, np.ascontiguousarray(parts)
        self._starts = np.array([run.start for run in runs], dtype=int)
        self._stops = np.array([run.stop for run in runs], dtype=int)

    def __call__(self, signs: Floats) -> Floats:
        """Rows of signs by patterns by runs."""
        ratios, df = np.maximum(self.ratios(signs), 1e-12), self._df
        deviances = df * np.maximum(ratios - 1 - np.log(ratios), 0)
        normal = np.sign(ratios - 1) * np.sqrt(deviances) + np.sqrt(2 / df) / 3
        return np.where(self._means > 0, np.maximum(normal, BLIND), BLIND)

    def ratios(self, signs: Floats) -> Floats:
        """Each sum over its mean. Equal signs change nothing, so they give the data's own."""
        scores = np.tensordot(signs, self.parts, axes=1)
        scores[np.ptp(signs, axis=1) == 0] = self.total
        return self._over_runs(np.square(scores)) / np.where(self._means > 0, self._means, np.inf)

    def favouring_the_plain(self, signs: Floats) -> Floats:
        """For patterns that are the `CONTRASTS`: the same, less a handicap for rarer misfits.

        Misfit is most often slow and in the location. The largest of many statistics would waste
        its level on the others.
        """
        lengths = _LENGTH_HANDICAP * np.log(self._stops - self._starts)
        return self(signs) - lengths - _CONTRAST_HANDICAPS[: len(self.total), None]

    @cached_property
    def _means(self) -> Floats:
        """Zero for a run whose directions are all zero, but for rounding."""
        means = self._over_runs(np.einsum("gpd,gpd->pd", self.parts, self.parts))
        return np.where(means > 1e-12 * means.max(initial=0.0), means, 0.0)

    @cached_property
    def _df(self) -> Floats:
        """Satterthwaite's degrees of freedom."""
        squares = np.zeros_like(self._means)
        by_pattern = np.ascontiguousarray(self.parts.transpose(1, 2, 0))
        for k, run in enumerate(map(slice, self._starts, self._stops)):
            covariance = by_pattern[:, run] @ by_pattern[:, run].swapaxes(1, 2)
            squares[:, k] = np.square(covariance).sum(axis=(1, 2))
        return np.divide(self._means**2, squares, np.ones_like(squares), where=self._means > 0)

    def _over_runs(self, squares: Floats) -> Floats:
        running = np.insert(squares, 0, 0.0, axis=-1).cumsum(axis=-1)
        return running[..., self._stops] - running[..., self._starts]


def contrasts_over(taus: Floats) -> Floats:
    """Weights on a row's marks that give functions of its rank in its fitted distribution.

    They are the rank, and its squared distance from the median; then for each tail, the depth in
    the outer quarter, and the order within the outer quarter and within the outer eighth.
    """
    edges = np.concatenate([[0.0], taus, [1.0]])
    rank, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    heights = [rank, (rank - 0.5) ** 2, np.minimum(rank, 0.25), np.maximum(rank, 0.75)]
    for size in (0.25, 0.125):
        for inside in (rank < size - 1e-9, rank > 1 - size + 1e-9):
            middle = np.average(rank, weights=inside * widths) if inside.any() else 0.0
            heights.append(inside * (rank - middle))
    return np.diff(heights)


def runs_of(columns: slice, nested: bool) -> list[slice]:
    """A family's directions: all of them, and if it is nested, also its first few."""
    size = columns.stop - columns.start
    lengths = [k for k in _LADDER if nested and k < size] + [size] * (size > 0)
    return [slice(columns.start, columns.start + k) for k in lengths]


class SignFlips:
    """A subclass turns rows of signs into rows of statistics. Called with generators, it draws."""

    def __init__(self, *squares: SumsOfSquares) -> None:
        self._count = len(squares[0].parts)
        self._at_once = max(_NUMBERS_AT_ONCE // sum(own.total.size + 1 for own in squares), 1)

    def measure(self, signs: Floats) -> Floats:
        raise NotImplementedError

    def __call__(self, rngs: Sequence[np.random.Generator]) -> Floats:
        return self.measure(np.array([2.0 * (rng.random(self._count) < 0.5) - 1 for rng in rngs]))

    def observed(self) -> Floats:
        return self.measure(np.ones((1, self._count)))[0]

    def bootstrap(self, options: Resampling, settled: Any = None) -> Floats:
        """A row for each draw; see `runtime.bootstrap` for `settled`."""
        return bootstrap(self, **vars(options), at_once=self._at_once, settled=settled)
