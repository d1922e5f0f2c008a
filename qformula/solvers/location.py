"""Location and location-scale fits, whose coefficients are centre + scale * (a residual quantile).

The centre is the least-squares fit. Under "location" the scale is constant. Under
"location-scale" it is the linear fit of the absolute residuals, and centre and scale are
refitted a few times with each row weighted by its inverse squared scale.
"""

from dataclasses import dataclass

import numpy as np

from qformula.arrays import Bools, Floats, Ints
from qformula.errors import ConvergenceError, FormulaError
from qformula.solvers.exact import independent_columns

_REWEIGHTINGS = 3
_LEAST_WEIGHT = 1e-10  # relative; the normal equations keep five digits of what rests on it
_LEAST_SCALE_IN_WEIGHTS = 0.2  # of the mean scale, so that no single row takes over the fit


@dataclass(frozen=True, eq=False)
class LocationSolution:
    """Coefficients (columns by taus), and what is needed to fit a resample."""

    coefficients: Floats
    matrix: Floats
    kept: Bools
    taus: Floats
    scaled: bool

    def refit(self, rows: Ints | None, y: Floats, weights: Floats | None = None) -> Floats:
        """The coefficients of `matrix[rows]` for `y` and `weights`, both aligned with `rows`."""
        rows = np.arange(len(y)) if rows is None else rows
        return self.refit_each(rows[None], y[None], None if weights is None else weights[None])[0]

    def refit_each(self, rows: Ints, y: Floats, weights: Floats | None) -> Floats:
        """As `refit`, for several samples along a first axis of each argument and of the result."""
        matrices = self.matrix.take(rows, axis=0)
        return _coefficients(matrices, self.kept, y, self.taus, weights, self.scaled)


def solve_location(
    matrix: Floats, y: Floats, taus: Floats, weights: Floats | None, *, scaled: bool
) -> LocationSolution:
    """Fit at each tau. With `scaled` the spread is linear in the columns, else constant."""
    kept = independent_columns(matrix)
    basis, _ = np.linalg.qr(matrix[:, kept])
    if np.abs(basis @ basis.sum(axis=0) - 1).max() > 1e-6:
        raise FormulaError(
            "a location or location-scale model needs an intercept to carry the residuals' "
            'quantiles. Remove the "- 1", or use structure="free".'
        )
    own = None if weights is None else weights[None]
    coefficients = _coefficients(matrix[None], kept, y[None], taus, own, scaled)[0]
    return LocationSolution(coefficients, matrix, kept, taus, scaled)


def sample_quantiles(values: Floats, taus: Floats, weights: Floats | None = None) -> Floats:
    """The smallest value at which the weighted empirical cdf reaches each tau."""
    order = np.argsort(values)
    mass = np.arange(1.0, len(values) + 1) if weights is None else np.cumsum(weights[order])
    return values[order[np.searchsorted(mass, taus * mass[-1] * (1 - 1e-12))]]


def spread_of(y: Floats) -> float:
    """A positive scale in the units of y: the median absolute deviation, unless that is zero."""
    deviations = np.abs(y - np.median(y))
    return float(np.median(deviations) or deviations.mean() or abs(y[0]) or 1.0)


def _coefficients(
    matrices: Floats, kept: Bools, y: Floats, taus: Floats, weights: Floats | None, scaled: bool
) -> Floats:
    """Fit several samples, along a first axis of `matrices`, `y`, `weights` and the result."""
    weights = np.ones(y.shape) if weights is None else weights
    basis, triangle = np.linalg.qr(matrices[..., kept])
    if y.shape[1] < kept.sum() or _is_singular(triangle):  # a resample has lost a level
        if len(y) > 1:
            alone = zip(matrices[:, None], y[:, None], weights[:, None], strict=True)
            return np.concatenate([_coefficients(x, kept, v, taus, w, scaled) for x, v, w in alone])
        kept = independent_columns(matrices[0])
        basis, triangle = np.linalg.qr(matrices[..., kept])

    _check_weights(basis, weights)
    centre, scale = _centre_and_scale(basis, y[..., None], weights[..., None], scaled)
    standardised = ((y[..., None] - basis @ centre) / (basis @ scale))[..., 0]
    quantiles = np.array(
        [sample_quantiles(u, taus, w) for u, w in zip(standardised, weights, strict=True)]
    )
    coefficients = np.full((len(y), len(kept), len(taus)), np.nan)
    coefficients[:, kept] = np.linalg.solve(triangle, centre + scale * quantiles[:, None])
    return coefficients


def _centre_and_scale(
    basis: Floats, y: Floats, weights: Floats, scaled: bool
) -> tuple[Floats, Floats]:
    """Their coefficients in the orthonormal basis. Each sample's vectors are single columns."""
    centre = _least_squares(basis, y, weights)
    scale = constant = basis.sum(axis=1)[..., None]
    precision = weights
    for _ in range(_REWEIGHTINGS if scaled else 0):
        spread = np.abs(y - basis @ centre)
        spread[~spread.any(axis=(1, 2))] = 1.0  # any scale suits a perfect fit
        level = np.average(spread, axis=1, weights=weights, keepdims=True)
        scale = _kept_positive(basis, _least_squares(basis, spread, precision), constant, level)
        fitted = basis @ scale
        relative = fitted / fitted.mean(axis=1, keepdims=True)
        precision = weights / np.maximum(relative, _LEAST_SCALE_IN_WEIGHTS) ** 2
        centre = _least_squares(basis, y, precision)
    return centre, scale


def _check_weights(basis: Floats, weights: Floats) -> None:
    """Refuse if some combination of the columns rests only on rows of negligible weight."""
    if weights.min() >= _LEAST_WEIGHT * weights.max():
        return
    totals = np.linalg.eigvalsh((basis * weights[..., None]).swapaxes(1, 2) @ basis)
    if (totals[:, 0] < _LEAST_WEIGHT * totals[:, -1]).any():
        raise ConvergenceError(
            "some coefficients rest only on rows whose weights are lost in rounding beside the "
            'others. Leave those rows out, raise their weights, or use structure="free".'
        )


def _is_singular(triangles: Floats) -> bool:
    sizes = np.abs(triangles)
    return bool((sizes.diagonal(axis1=1, axis2=2) <= 1e-9 * sizes.max(axis=1)).any())


def _least_squares(basis: Floats, y: Floats, weights: Floats) -> Floats:
    weighted = (basis * weights).swapaxes(1, 2)
    return np.linalg.solve(weighted @ basis, weighted @ y)


def _kept_positive(basis: Floats, scale: Floats, constant: Floats, level: Floats) -> Floats:
    """Move the scale toward the constant `level` until it is safely above zero on every row.

    The floor shrinks like the estimate's own error, so a true scale that touches zero is
    still estimated consistently.
    """
    floor = 0.5 * level / np.sqrt(basis.shape[1])
    least = np.minimum((basis @ scale).min(axis=1, keepdims=True), floor)
    return scale + (level * constant - scale) * (floor - least) / (level - least)
