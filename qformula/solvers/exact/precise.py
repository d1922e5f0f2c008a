"""The sure method: the long-step simplex on all rows, in doubled precision.

It takes over at a tau where the fast method fails its check, or cannot see a light row beside the
rounding of the heavy ones. `simplex` derives the pivots. Three things differ here:

- Sums run over the caller's own columns, to about 30 digits, so a row that an edge does not move
  has no say in it, whatever its weight. The orthonormal columns only precondition the solves.
- Nothing is updated. Each pivot starts afresh from the basis, so no error builds up.
- The response is perturbed in its 20th digit. Then only the basis lies on the fit, every pivot
  lowers the loss, and no basis can recur. So the method ends, however many ties the data has.
"""

import numpy as np
from scipy.linalg import lu_factor, lu_solve, qr

from qformula.arrays import Floats, Ints
from qformula.errors import ConvergenceError
from qformula.runtime.memory import require_memory
from qformula.solvers.exact.compensated import pair, solve_refined, subtract_product
from qformula.solvers.exact.interior import near_optimum
from qformula.solvers.exact.state import LIGHT, Problem

_PERTURBATION = 1e-20  # of the response, relative to the terms of a fitted value
_ROUNDING = 1e-31  # of a compensated sum, relative to its terms
_TILT = 4e-15  # tau is lowered by this share, so that the lowest of several optima wins
_SEED = 0x51ED270B  # not one that simulated data is likely to share


class _Basis:
    """Solves with p rows of X, given that `columns.T` is `X @ transform` but for rounding."""

    def __init__(self, X: Floats, transform: Floats, columns: Floats, rows: Ints) -> None:
        self.matrix, self.transposed = X[rows], X[rows].T.copy()
        self.transform = transform
        self.edges = lu_solve(lu_factor(columns[:, rows].T), np.eye(len(rows)))

    def coefficients(self, values: Floats) -> Floats:
        """Those whose fit has these values at the basis rows."""
        return solve_refined(self.transposed, values, lambda v: self.transform @ (self.edges @ v))

    def multipliers(self, total: Floats) -> Floats:
        """Those by which the basis rows add up to `total`."""
        return solve_refined(self.matrix, total, lambda v: v @ self.transform @ self.edges)


def solve_precisely(
    X: Floats, transform: Floats, problem: Problem, tau: float
) -> tuple[Floats, Ints, float]:
    """Minimise the check loss at one tau. X has full rank, and `transform` orthogonalises it.

    Returns one tau's fields of `Optima`: the coefficients of the problem's columns, the basis,
    and the error of a residual relative to the mean absolute residual.
    """
    columns, _, y, weights = problem
    p, n = columns.shape
    require_memory(32 * n * p, f"refining a fit of {n:,} rows", "Use fewer rows or fewer terms.")
    X, transposed = np.array(X, order="C"), np.array(X.T, order="C")
    level = tau * (1.0 - _TILT)
    above, below = level * weights, (level - 1.0) * weights  # the rows' weighted scores
    sum_errors = _ROUNDING * (weights @ np.abs(X)) @ np.abs(transform)
    noise, scale = np.random.default_rng(_SEED).uniform(-1.0, 1.0, n), 0.0
    least_scale = np.abs(y[y != 0.0]).min(initial=1.0 if not y.any() else np.inf)

    rows = _starting_basis(problem, tau)
    for _ in range(1_000 + 200 * p):
        basis = _Basis(X, transform, columns, rows)
        terms = np.abs(basis.matrix) @ np.abs(transform @ (basis.edges @ y[rows]))
        if not 1e-3 * scale < (size := max(terms.max(), least_scale)) < 1e3 * scale:
            scale = size
        response = np.stack([y, _PERTURBATION * scale * noise])
        fit = basis.coefficients(response[:, rows])
        residuals = subtract_product(response, fit, transposed).sum(axis=0)
        scores = np.where(residuals > 0.0, above, below)
        residuals[rows] = scores[rows] = 0.0

        # The scores that the basis rows need to balance the rest. Each must lie in its range.
        duals = basis.multipliers(subtract_product(np.zeros((2, p)), pair(scores), X))[0]
        descents = np.maximum(duals - above[rows], below[rows] - duals)
        errors = sum_errors @ np.abs(basis.edges) + 1e-15 * weights[rows]
        if (descents <= errors).all():
            _check_resolution(errors / weights[rows], weights)
            spread = weights @ np.abs(residuals) / n
            rounding = _PERTURBATION * scale / spread if spread else np.inf
            return basis.edges @ y[rows], rows, rounding

        k = np.argmax((descents - errors) / np.linalg.norm(basis.edges, axis=0))
        move = np.where(np.arange(p) == k, -1.0 if duals[k] > above[rows[k]] else 1.0, 0.0)
        edge = basis.coefficients(pair(move))
        slopes = -subtract_product(np.zeros((2, n)), edge, transposed).sum(axis=0)
        rows[k] = _line_search(residuals, slopes, weights, descents[k] - 0.5 * errors[k])
    raise _failure()


def _starting_basis(problem: Problem, tau: float) -> Ints:
    """Independent rows near an interior point's fit, by a pivoted QR that favours the nearest."""
    columns, norms, y, weights = problem
    guess = near_optimum(columns, y, np.clip(weights, LIGHT, 1.0 / LIGHT), tau)
    distances = np.abs(y - guess @ columns) / norms
    unit = np.median(distances) or 1.0
    closeness = 1.0 / np.clip(distances, 1e-6 * unit, unit)
    return qr(columns * (closeness * unit), mode="r", pivoting=True)[1][: len(columns)].astype(int)


def _line_search(residuals: Floats, slopes: Floats, weights: Floats, descent: float) -> int:
    """The row at which the loss stops falling, as the fitted values move by `slopes`."""
    met = np.flatnonzero(np.sign(residuals) * slopes > 0.0)
    with np.errstate(over="ignore"):
        met = met[np.argsort(residuals[met] / slopes[met])]
    gains = np.cumsum(weights[met] * np.abs(slopes[met]))
    if not len(met):
        raise _failure()
    # Short of the descent by its rounding, so that a level stretch of the loss is not crossed.
    return int(met[np.searchsorted(gains, (1.0 - 1e-12) * min(descent, gains[-1]))])


def _check_resolution(relative_errors: Floats, weights: Floats) -> None:
    if relative_errors.max() > 0.01:
        raise ConvergenceError(
            "some coefficients rest only on rows whose weights are lost in rounding beside the "
            f"others: the smallest weight is {weights.min() / weights.max():.0e} of the largest. "
            "Leave those rows out, fit them on their own, or raise their weights."
        )


def _failure() -> ConvergenceError:
    return ConvergenceError(
        "the exact solver could not prove a fit optimal, because rounding errors are too large. "
        "Look for extreme values in the covariates or weights, and for columns that are nearly "
        "collinear."
    )
