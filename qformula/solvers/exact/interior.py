"""A near optimum by an interior point method, as a start for the simplex on wide designs.

From afar the simplex needs many times p pivots, each of which reads the whole design. This
takes a dozen steps, each one matrix product. It solves the dual problem

    maximise y'a  subject to  X'a = (1 - tau) X'w  and  0 <= a <= w

by Mehrotra's predictor and corrector. The multipliers of the equalities are the coefficients,
and those of the bounds are the negative and positive parts of the residuals.
"""

import numpy as np
from scipy.linalg import blas, lapack

from qformula.arrays import Floats

_GAP = 1e-8  # relative to the absolute residuals; by then the rows on the fit stand out
_MAX_STEPS = 40
_SHORT_OF_BOUNDS = 0.9995
_BLOCK = 4_096


def near_optimum(columns: Floats, y: Floats, weights: Floats, tau: float) -> Floats:
    """Coefficients for orthonormal `columns` (p x n). A poor answer costs only time."""
    n = len(y)
    coefficients = np.zeros(len(columns))
    with np.errstate(all="ignore"):
        fit = columns @ y / n
        residuals = y - fit @ columns
        # Row 0 is about the bound a >= 0, and row 1 about a <= w.
        slacks = np.outer([1.0 - tau, tau], weights)
        parts = np.maximum([-residuals, residuals], 0.0) + 0.5 * np.abs(residuals).mean()
        for _ in range(_MAX_STEPS):
            if not np.isfinite(fit).all():
                break
            coefficients = fit
            gap = np.vdot(slacks, parts)
            if not gap > _GAP * (weights @ parts.sum(axis=0)):
                break
            stiffness = 1.0 / (parts / slacks).sum(axis=0)
            factor, failed = lapack.dpotrf(_cross_products(columns, stiffness))
            if failed:
                break
            system = columns, factor, stiffness, slacks, parts
            _, d_slacks, d_parts = _newton_step(*system, 0.0)
            predicted = np.vdot(_advanced(slacks, d_slacks), _advanced(parts, d_parts))
            target = (predicted / gap) ** 3 * gap / (2 * n) - d_slacks * d_parts
            d_fit, d_slacks, d_parts = _newton_step(*system, target)
            fit = fit + _step_length(parts, d_parts) * d_fit
            slacks, parts = _advanced(slacks, d_slacks), _advanced(parts, d_parts)
    return coefficients


def _newton_step(
    columns: Floats,
    factor: Floats,
    stiffness: Floats,
    slacks: Floats,
    parts: Floats,
    target: Floats | float,
) -> tuple[Floats, Floats, Floats]:
    """The changes that keep both problems feasible and take slacks * parts to `target`."""
    wanted = target / slacks - parts
    push = wanted[0] - wanted[1]
    d_fit = lapack.dpotrs(factor, columns @ (stiffness * push))[0]
    d_slacks = np.outer([1.0, -1.0], stiffness * (push - d_fit @ columns))
    return d_fit, d_slacks, wanted - parts / slacks * d_slacks


def _step_length(values: Floats, changes: Floats) -> float:
    """The share of the changes, at most all, that leaves the values positive."""
    return _SHORT_OF_BOUNDS / max(_SHORT_OF_BOUNDS, float((-changes / values).max()))


def _advanced(values: Floats, changes: Floats) -> Floats:
    return values + _step_length(values, changes) * changes


def _cross_products(columns: Floats, weights: Floats) -> Floats:
    """The upper triangle of X'WX, without a second copy of X."""
    total = np.zeros((len(columns), len(columns)))
    for first in range(0, len(weights), _BLOCK):
        block = slice(first, first + _BLOCK)
        total += blas.dsyrk(1.0, (columns[:, block] * np.sqrt(weights[block])).T, trans=1)
    return total
