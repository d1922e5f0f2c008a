"""Statistics of the scores, for the data and for draws that give each group a random sign."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qformula.arrays import Floats
from qformula.runtime.bootstrap import bootstrap
from qformula.uncertainty.resampling import Resampling

BLIND = -10.0  # the statistic of a run without directions, below any other
_LADDER = (1, 2, 3, 4, 6, 8, 12, 16, 24)
_TAIL = 0.25
_NUMBERS_AT_ONCE = 2**22


class SumsOfSquares:
    """Sums of squared scores over runs of directions, each on the scale of a standard normal.

    `total` is patterns over τ by directions, and `parts` has such a matrix for each group. Over
    the draws a run's sum is nearly a multiple of a χ², whose mean and degrees of freedom follow
    from the parts. Its cube root is nearly normal (Wilson and Hilferty).
    """

    def __init__(self, total: Floats, parts: Floats, runs: Sequence[slice]) -> None:
        self.total, self.parts = total, np.ascontiguousarray(parts)
        self._starts = np.array([run.start for run in runs], dtype=int)
        self._stops = np.array([run.stop for run in runs], dtype=int)
        means, squares = np.zeros((2, len(total), len(runs)))
        by_pattern = np.ascontiguousarray(parts.transpose(1, 2, 0))
        for k, run in enumerate(runs):
            covariance = by_pattern[:, run] @ by_pattern[:, run].swapaxes(1, 2)
            means[:, k] = np.trace(covariance, axis1=1, axis2=2)
            squares[:, k] = np.square(covariance).sum(axis=(1, 2))
        self._empty = means <= 1e-12 * means.max(initial=0.0)
        self._means = np.where(self._empty, 1.0, means)
        self._variances = 2 / 9 * np.where(self._empty, 1.0, squares) / self._means**2

    def __call__(self, signs: Floats) -> Floats:
        """Rows of signs by patterns by runs. Equal signs change nothing: they give the data's."""
        scores = np.tensordot(signs, self.parts, axes=1)
        scores[np.ptp(signs, axis=1) == 0] = self.total
        running = np.pad(np.square(scores), [(0, 0), (0, 0), (1, 0)]).cumsum(axis=2)
        roots = np.cbrt((running[..., self._stops] - running[..., self._starts]) / self._means)
        return np.where(
            self._empty, BLIND, (roots - 1 + self._variances) / np.sqrt(self._variances)
        )


def contrasts_over(taus: Floats) -> Floats:
    """Weights on a row's marks that measure its rank, its distance from the median, and how far
    it lies within the lowest and within the highest quarter.
    """
    edges = np.concatenate([[0.0], taus, [1.0]])
    rank = (edges[1:] + edges[:-1]) / 2
    return np.diff([rank, (rank - 0.5) ** 2, np.minimum(rank, _TAIL), np.maximum(rank, 1 - _TAIL)])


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
