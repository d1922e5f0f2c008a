"""The size of a misfit: the root mean square of m(x, τ) = P(y <= fitted quantile | x) - τ.

The mean score of a direction estimates m's coefficient on it. So over orthonormal directions the
squared scores, less their variances, estimate the mean of m², or the part that they can show.
"""

import numpy as np
from scipy.special import stdtrit

from qformula.arrays import Floats, Ints
from qformula.inference.specification.score.sums import ScoreSums

_ROWS_PER_DIRECTION, _MOST_DIRECTIONS = 5, 500
_LEAST_EIGENVALUE = 0.002
_GROUPS_PER_DIRECTION, _MOSTLY_WITHIN = 10, 0.25


def misfit_size(sums: ScoreSums, rejected: bool) -> tuple[float, tuple[float, float]] | None:
    """The estimate and its 95% interval, in units of probability; None if nothing can show one.

    If the scores are μ + e, with e of covariance V, the estimate of |μ|² has the variance
    4 μ'Vμ + 2 tr V². The interval holds the sizes from which it is not too far by that measure,
    and zero too unless the test has `rejected` it.
    """
    total, parts = _orthonormal_scores(sums)
    length = total @ total
    if not length:
        return None
    products = parts @ parts.T
    square = max(length - np.trace(products), 0.0)
    np.fill_diagonal(products, 0.0)
    critical = stdtrit(max(sums.effective_groups - 1, 1), 0.975) ** 2
    centre = square + 2 * critical * np.square(parts @ total).sum() / length
    reach = np.sqrt(centre**2 - square**2 + 2 * critical * np.square(products).sum())
    estimate, lower, upper = np.sqrt(np.clip([square, centre - reach, centre + reach], 0, 1))
    return float(estimate), (float(lower) if rejected else 0.0, float(upper))


def _orthonormal_scores(sums: ScoreSums) -> tuple[Floats, Floats]:
    """The mean scores of all τ in one vector, and each group's deviation from its share of it."""
    marks, outside = sums.marks, _leading_columns(sums)
    columns = np.r_[outside, sums.inside]
    scores = np.concatenate([sums.total[None, :, columns], sums.flipped(columns, centred=True)])
    scores *= np.sqrt(marks.grid.widths)[:, None] / len(marks.weights)
    for (block, _), gram in zip(marks.spans, sums.projection.grams(), strict=True):
        values, vectors = np.linalg.eigh(gram[np.ix_(outside, outside)])
        whiten = vectors / np.sqrt(np.where(values > _LEAST_EIGENVALUE, values, np.inf))
        for t in block.positions:
            scores[:, t, : len(outside)] = scores[:, t, : len(outside)] @ whiten
    flat = scores.reshape(len(scores), -1)
    return flat[0], flat[1:]


def _leading_columns(sums: ScoreSums) -> Ints:
    """Each direction adds noise, so in a small sample only the first of each family count."""
    families = sums.projection.columns[: len(sums.families)]
    places = np.concatenate([np.arange(own.stop - own.start) for own in families])
    most = min(len(sums.marks.weights) // _ROWS_PER_DIRECTION, _MOST_DIRECTIONS)
    columns = np.argsort(places, kind="stable")[:most]
    if sums.marks.dependence.independent or sums.n_groups >= _GROUPS_PER_DIRECTION * len(columns):
        return columns
    # As many directions between groups as there are groups would pass all misfit off as noise.
    for groups in sums.partitions[:2]:
        shares = _shares_between(sums, groups)[columns]
        shares[shares < _MOSTLY_WITHIN] = 0.0
        allowed = max((groups.max() + 1) / _GROUPS_PER_DIRECTION, 2)
        columns = columns[(shares == 0) | (np.cumsum(shares) <= allowed)]
    return columns


def _shares_between(sums: ScoreSums, groups: Ints) -> Floats:
    """Of each direction's sum of squares, the share that lies between the groups."""
    weights = sums.marks.weights
    _, totals = sums.projection.sums(np.broadcast_to(weights, sums.marks.psi.shape), groups)
    squares = np.square(totals).mean(axis=1) / np.bincount(groups, weights)[:, None]
    return np.minimum(squares.sum(axis=0) / len(weights), 1.0)
