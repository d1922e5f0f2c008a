"""A model's fitted quantiles inside a kernel, a tau at a time, so that they are never all held.

Rows that share their covariates are one *point*, and share their fitted quantiles.
"""

from typing import NamedTuple

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.solvers.compiling import kernel, step
from qformula.solvers.vectors import combine


class Matrices(NamedTuple):
    """The design matrices of all taus. Tau t multiplies `columns[spans[t, 0]:spans[t, 1]]`."""

    columns: Floats  # by points
    spans: Ints


class Samples(NamedTuple):
    """Several samples of one size, one to a row of each array."""

    points: Ints
    y: Floats  # sorted
    weights: Floats  # they sum to one


@step
def predict(
    matrices: Matrices, t: int, coefficients: Floats, points: Ints, gathered: Floats, out: Floats
) -> None:
    """The points' quantiles at tau t. `gathered` keeps their matrix from one tau to the next."""
    first, width = matrices.spans[t, 0], matrices.spans[t, 1] - matrices.spans[t, 0]
    if (t == 0) | (matrices.spans[t, 1] != matrices.spans[t - 1, 1]):
        for j in range(width):
            for i in range(len(points)):
                gathered[j, i] = matrices.columns[np.uint64(first + j), np.uint64(points[i])]
    combine(gathered, 0, coefficients[:width], out)


def losses_and_scores(
    matrices: Matrices, coefficients: Floats, samples: Samples, taus: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Check losses, samples by taus, and the rows' weighted scores, samples by taus by rows.

    `coefficients` is samples by taus by columns. A score is tau - 1{y < q}, or zero within
    `tolerance` of the fit.
    """
    count, n = samples.y.shape
    losses, scores = np.empty((count, len(taus))), np.empty((count, len(taus), n), np.float32)
    scratch = np.empty((coefficients.shape[2], n)), np.empty(n)
    _read_residuals(matrices, coefficients, samples, taus, tolerance, *scratch, losses, scores)
    return losses, scores


@kernel(fastmath={"reassoc"})
def _read_residuals(
    matrices: Matrices,
    coefficients: Floats,
    samples: Samples,
    taus: Floats,
    tolerance: float,
    columns: Floats,
    fitted: Floats,
    losses: Floats,
    scores: Floats,
) -> None:
    points, y, weights = samples
    for b in range(len(y)):
        for t in range(len(taus)):
            predict(matrices, t, coefficients[b, t], points[b], columns, fitted)
            loss, tau = 0.0, taus[t]
            for i in range(len(fitted)):
                residual = y[b, i] - fitted[i]
                score = weights[b, i] * (tau - 1.0 if residual < 0.0 else tau)
                scores[b, t, i] = score if abs(residual) > tolerance else 0.0
                loss += score * residual
            losses[b, t] = loss
