"""Each row's quantile function, as a broken line in the normal score z = Φ⁻¹(τ).

A row holds its quantiles, sorted, at scores common to all rows. Between those knots, and beyond
the outermost, the line is straight.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from qformula.arrays import Floats, Ints
from qformula.data.newdata import NewData
from qformula.estimators.quantile_function import QuantileFunction
from qformula.runtime.memory import require_memory

_LEVELS = (np.arange(499) + 0.5) / 499


@dataclass(frozen=True, eq=False)
class Curves:
    """`knots` is rows by `scores`. Values that differ by less than `rounding` are equal."""

    scores: Floats
    knots: Floats
    rounding: float

    def quantile(self, scores: Floats, rows: Ints) -> Floats:
        """The value of each row's line at its score."""
        left = np.clip(np.searchsorted(self.scores, scores) - 1, 0, len(self.scores) - 2)
        low, high = self.knots[rows, left], self.knots[rows, left + 1]
        share = (scores - self.scores[left]) / (self.scores[left + 1] - self.scores[left])
        flat = (high - low <= self.rounding) & np.isinf(share)
        return low + np.where(flat, 0.0, share) * (high - low)

    def score(self, values: Floats, rows: Ints) -> Floats:
        """The inverse of `quantile`, by bisection in every row at once."""
        left = np.zeros(values.shape, dtype=int)
        for power in reversed(range(len(self.scores).bit_length())):
            further = np.minimum(left + 2**power, len(self.scores) - 2)
            left = np.where(self.knots[rows, further] <= values, further, left)
        low, high = self.knots[rows, left], self.knots[rows, left + 1]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            share = np.where((values == low) & (high == low), np.inf, (values - low) / (high - low))
            return self.scores[left] + share * (self.scores[left + 1] - self.scores[left])


def fitted_curves(function: QuantileFunction, rows: NewData) -> Curves:
    """The rows' quantiles, sorted and with a knot for each tail; NaN for an incomplete row."""
    process = function.process
    require_memory(
        32 * int(rows.complete.sum()) * len(_LEVELS),
        "the distribution of so many rows",
        "Pass the rows in pieces: the model is fitted only once.",
    )
    # Sorting rearranges a quantile function only if its values have equal shares of (0, 1).
    left, share = function.segments(_LEVELS)
    fitted = process.quantiles(rows.frame)
    knots = fitted[:, left] * (1 - share)
    knots += fitted[:, left + 1] * share
    knots.sort(axis=1)

    # A fit with fewer rows beyond it than coefficients only traces the sample's edge.
    columns = max(len(branch.columns) for branch in process.design.branches)
    trimmed = int(np.searchsorted(_LEVELS, min(columns / len(process.design.y), 0.05)))
    kept = slice(trimmed, len(_LEVELS) - trimmed)
    scores, knots = ndtri(_LEVELS[kept]), knots[:, kept]

    # Each tail goes on as steeply as the last unit of normal score before it.
    inner = int(np.searchsorted(scores, scores[0] + 1))
    reach = scores[inner] - scores[0]
    lower, upper = 2 * knots[:, 0] - knots[:, inner], 2 * knots[:, -1] - knots[:, -1 - inner]
    scores = np.concatenate([[scores[0] - reach], scores, [scores[-1] + reach]])
    return Curves(scores, rows.spread(np.column_stack([lower, knots, upper])), process.resolution)
