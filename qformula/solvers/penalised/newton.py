"""Newton's method at one τ, in double precision and under linear constraints."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from qformula.arrays import Floats
from qformula.solvers.penalised.loss import Loss, curvatures, step_and_score
from qformula.solvers.penalised.problem import cholesky, gram

MAX_STEPS = 500
_PATIENCE = 40  # steps, after which the kernel is widened; most fits take under ten
_NARROWING = 4.0
_LEAST_DAMPING = 1e-12  # a direction with no row in the kernel may run for 10⁵ of its widths
_ONLY = np.zeros(1, dtype=np.intp)


class Minimum(NamedTuple):
    coefficients: Floats
    converged: bool


def newton(
    stacked: Floats,
    y: Floats,
    loss: Loss,
    start: Floats,
    *,
    expected: Floats,
    constraints: Floats,
    tolerance: float,
) -> Minimum:
    """Minimise the objective until a step promises to lower it by less than `tolerance`.

    Newton's method crawls if the start misses by many widths of the kernel, as for a response
    that is very skewed or nearly free of noise: the loss is then all kinks. In that case the
    kernel is widened to the size of the residuals and narrowed again in stages, each of which
    starts within a few widths of its minimum.
    """

    def solve(start: Floats, widening: float, steps: int) -> Minimum:
        wider = loss._replace(sharpness=loss.sharpness / widening)
        return _iterate(
            stacked, y, wider, start, expected / widening, constraints, tolerance * widening, steps
        )

    minimum = solve(start, 1.0, min(_PATIENCE, MAX_STEPS))
    if minimum.converged:
        return minimum
    misses = np.abs(y - stacked[: len(y)] @ minimum.coefficients) * loss.precision
    widening = loss.sharpness[0] * np.average(misses, weights=loss.weights)
    while 1.0 < widening < np.inf:
        minimum = solve(minimum.coefficients, widening, _PATIENCE)
        widening /= _NARROWING
    return solve(minimum.coefficients, 1.0, MAX_STEPS)


def _iterate(
    stacked: Floats,
    y: Floats,
    loss: Loss,
    start: Floats,
    expected: Floats,
    constraints: Floats,
    tolerance: float,
    steps: int,
) -> Minimum:
    """Take up to so many damped Newton steps, each with a line search.

    Only rows inside the kernel have curvature, and they may be too few to fix every coefficient.
    A share of the `expected` Hessian of the loss fills in; it fades as long as full steps succeed.
    """
    n = len(y)
    penalty = gram(stacked[n:], loss.stiffness[0])
    coefficients = start.copy()
    if np.any(constraints @ start < 0):
        coefficients += _step(expected + penalty, np.zeros_like(start), constraints, start)
    residuals = -(stacked @ coefficients)[None]
    residuals[0, :n] += y
    scores = np.zeros_like(residuals)
    step_and_score(residuals, np.zeros_like(residuals), np.zeros(1), 0.0, _ONLY, loss, scores)

    longest, damping = 1.0 if len(constraints) else np.inf, 0.02
    for _ in range(steps):
        minus_gradient = scores[0] @ stacked
        hessian = gram(stacked[:n], curvatures(residuals[0], loss)) + penalty + damping * expected
        direction = _step(hessian, minus_gradient, constraints, coefficients)
        descent = np.array([direction @ minus_gradient])
        changes = (stacked @ direction)[None]
        length = step_and_score(residuals, changes, descent, longest, _ONLY, loss, scores)[0]
        coefficients += length * direction
        if descent[0] * max(length, 1.0) <= tolerance:
            return Minimum(coefficients, True)
        damping = max(damping / 5, _LEAST_DAMPING) if length > 0.5 else min(damping * 3, 1.0)
    return Minimum(coefficients, False)


def _step(
    hessian: Floats, minus_gradient: Floats, constraints: Floats, coefficients: Floats
) -> Floats:
    """The minimum of the quadratic model, subject to constraints @ (coefficients + step) >= 0.

    Such a step ends inside the cone, and so does any shorter one from a point inside it. The
    multipliers of a projection on a cone solve a non-negative least squares problem.
    """
    factor, failed = lapack.dpotrf(hessian, lower=True)
    if failed:  # a stiff penalty's rounding hides the loss's curvature; any descent will do
        factor = cholesky(hessian + 1e-14 * np.trace(hessian) * np.eye(len(hessian)))
    step = lapack.dpotrs(factor, minus_gradient, lower=True)[0]
    if np.all(constraints @ (coefficients + step) >= 0):
        return step
    from scipy.optimize import nnls

    normals = solve_triangular(factor, constraints.T, lower=True, check_finite=False)
    normals /= np.linalg.norm(normals, axis=0)
    target = factor.T @ (coefficients + step)
    multipliers = nnls(normals, -target, maxiter=50 * len(constraints))[0]
    return step + solve_triangular(factor.T, normals @ multipliers, check_finite=False)
