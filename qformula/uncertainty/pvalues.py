"""From the statistics of the data and of the draws to p-values and decisions.

Under the null the data is one more draw, so its p-value is its rank among all of them, counted
from the top, over their number. Row 0 of `values` is always the data.
"""

import numpy as np
import pandas as pd

from qformula.arrays import Bools, Floats, Ints

_LEVELS = (0.1, 0.05, 0.01)
_ROUNDING = 1e-9  # values this close, relative to the data's, are tied, and a tie never rejects


def ranks(values: Floats) -> Ints:
    """For each entry, how many in its column are at least as large, itself included."""
    counts = np.empty(values.shape, dtype=int)
    for k, column in enumerate(values.T):
        counts[:, k] = np.searchsorted(
            np.sort(-column), _ROUNDING * abs(column[0]) - column, "right"
        )
    return counts


def overall(values: Floats) -> Floats:
    """One statistic for each row: its only component, or the sum of 1 / sqrt(p) over several.

    Fisher's sum of logs would let the blind components outvote the one that sees the misfit.
    """
    if values.shape[1] == 1:
        return values[:, 0]
    return np.sqrt(len(values) / ranks(values)).sum(axis=1)


def pvalue(statistics: Floats) -> float:
    return float(ranks(statistics[:, None])[0, 0] / len(statistics))


def largest_rejecting_rank(alphas: Floats, n_resamples: int) -> Ints:
    """The data's rank must be at most this for p <= alpha. Zero means that none will do."""
    return np.floor(alphas * (n_resamples + 1) + 1e-9).astype(int)


def critical_values(draws: Floats) -> pd.Series:
    """By level, the value that the statistic must exceed; NaN where the draws are too few."""
    descending = np.r_[np.nan, np.sort(draws)[::-1]]
    critical = descending[largest_rejecting_rank(np.array(_LEVELS), len(draws))]
    return pd.Series(critical, pd.Index(_LEVELS, name="level"), name="critical value")


def decide(values: Floats, remaining: int, alphas: Floats) -> tuple[Bools, Bools]:
    """At each level, whether the test is sure to reject, and whether it is sure not to.

    Each remaining draw adds 0 or 1 to a rank, and if it adds to one rank it adds to all larger
    ones. That bounds, on both sides, how far each draw can end up ahead of the data.
    """
    rank = ranks(values)
    now, later = rank**-0.5, (rank + remaining) ** -0.5
    ahead = rank[1:] <= rank[0]
    least_lead = (later[1:] - np.where(ahead, later[0], now[0])).sum(axis=1)
    most_lead = (np.where(ahead, now[1:], later[1:]) - later[0]).sum(axis=1)
    tie = -_ROUNDING * later[0].sum()
    best_rank = 1 + np.count_nonzero(least_lead >= tie)
    worst_rank = 1 + remaining + np.count_nonzero(most_lead >= tie)
    limit = largest_rejecting_rank(alphas, len(values) - 1 + remaining)
    return worst_rank <= limit, best_rank > limit
