"""Conjugate gradients for all τ at once: the fast way to fit a resample.

A step costs two matrix products in single precision, shared by all the τ that have not converged.
The preconditioner is the expected Hessian of the data's fit, so nothing is factorised. Only the
*change* from the starting coefficients is held in single precision, and it is of the order of a
standard error, so rounding is far below the tolerance.
"""

import numpy as np

from qformula.arrays import Bools, Floats, Ints
from qformula.solvers.compiling import kernel, step
from qformula.solvers.penalised.loss import Loss, step_and_score

MAX_STEPS = 100


def descend(
    stacked: Floats, residuals: Floats, loss: Loss, inverses: Floats, tolerances: Floats
) -> tuple[Floats, Bools]:
    """The changes of the coefficients (τ by columns) that minimise the loss, and which did so.

    `residuals` are those of the starting coefficients, and are overwritten. A τ has converged when
    gradient' inverse gradient is within its tolerance.
    """
    shape = len(residuals), stacked.shape[1]
    moved, directions, previous = (np.zeros(shape, np.float32) for _ in range(3))
    sizes = np.full(len(residuals), 1e30, np.float32)  # so that the first step has no memory
    scores, changes = np.empty_like(residuals), np.zeros_like(residuals)
    active, descents = np.arange(len(residuals)), np.zeros(len(residuals), np.float32)
    for _ in range(MAX_STEPS):
        lengths = step_and_score(residuals, changes, descents, np.inf, active, loss, scores)
        moved[active] += lengths[:, None] * directions[active]
        minus_gradient = scores[: len(active)] @ stacked
        descents = _update_directions(minus_gradient, inverses, active, directions, previous, sizes)
        going = ~(sizes[active] <= tolerances[active])
        active, descents = active[going], descents[going]
        if not len(active):
            break
        np.matmul(directions[active], stacked.T, out=changes[: len(active)])
    # The last direction is already paid for. A short step along it needs no line search.
    return moved + 0.7 * directions, sizes <= tolerances


@kernel
def _update_directions(
    minus_gradient: Floats,
    inverses: Floats,
    active: Ints,
    directions: Floats,
    previous: Floats,
    sizes: Floats,
) -> Floats:
    """Update the directions by Polak and Ribière's rule; gives the rate of descent along each."""
    descents = np.empty(len(active), np.float32)
    for a in range(len(active)):
        t, slopes = active[a], minus_gradient[a]
        overlap = _dot(slopes, previous[t])
        for j in range(len(slopes)):
            previous[t, j] = _dot(inverses[t, j], slopes)
        size = _dot(slopes, previous[t])
        memory = (size - overlap) / sizes[t] if size > overlap else 0.0
        if size + memory * _dot(slopes, directions[t]) <= 0:
            memory = 0.0
        for j in range(len(slopes)):
            directions[t, j] = previous[t, j] + memory * directions[t, j]
        sizes[t], descents[a] = size, _dot(slopes, directions[t])
    return descents


@step
def _dot(first: Floats, second: Floats) -> np.float32:
    total = np.float32(0)
    for j in range(len(first)):
        total += first[j] * second[j]
    return total
