"""Exact fits at many quantiles, and refits of the same design to resampled rows."""

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qformula.arrays import Bools, Floats, Ints
from qformula.errors import DataError
from qformula.runtime.memory import require_memory
from qformula.solvers.exact.columns import Coordinates, orthonormalise
from qformula.solvers.exact.driver import (
    WarmStart,
    are_proved,
    find_optima,
    solve_from,
    start_from_fits,
)
from qformula.solvers.exact.precise import solve_precisely
from qformula.solvers.exact.state import HARMLESS_ROUNDING, Problem

Several = Floats | list[Floats]

_AMPLIFICATION = 1e5  # of rounding errors, on the way back from orthonormal columns
_MAX_REFINEMENTS = 25  # each gains about 14 digits, and a float spans 308


@dataclass(frozen=True, eq=False, repr=False)
class ExactSolution:
    """`coefficients` is p x T, with NaN for a column that depends on those before it."""

    coefficients: Floats
    taus: Floats
    _X: Floats
    _coordinates: Coordinates
    _warm_start: WarmStart

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays may be unpickled read-only, and numba would compile again for their type.
        vars(self).update({name: v if name == "_X" else deepcopy(v) for name, v in state.items()})

    @cached_property
    def _nearly_collinear(self) -> bool:
        """If so the transform loses digits, and a refit is passed through its basis rows anew."""
        kept, transform, _, _ = self._coordinates
        sizes = np.maximum(self._X.max(axis=0), -self._X.min(axis=0))[kept, None]
        return bool(np.abs(sizes * transform).max() > _AMPLIFICATION)

    def refit(self, rows: Ints | None, y: Floats, weights: Floats | None = None) -> Floats:
        """The coefficients of `X[rows]` for `y` and `weights`, which are aligned with `rows`."""
        rows = np.arange(len(self._X)) if rows is None else rows
        return self.refit_each(rows[None], [y], None if weights is None else [weights])[0]

    def refit_each(self, rows: Ints, y: Several, weights: Several | None) -> Floats:
        """As `refit`, for several samples along a first axis: the result is samples x p x T."""
        kept, transform, columns, norms = self._coordinates
        responses = _checked_response(y, rows.shape)
        scaled = np.ones(rows.shape)
        for b, own in enumerate(() if weights is None else weights):
            scaled[b] = _scaled_weights(own, rows.shape[1], len(kept))
        coefficients = np.full((len(rows), *self.coefficients.shape), np.nan)
        accepted: Bools = np.zeros(len(rows), dtype=bool)
        if len(transform) and (weights is None or scaled.all()):
            columns = np.ascontiguousarray(columns.take(rows, axis=1).swapaxes(0, 1))
            problems = Problem(columns, norms.take(rows), responses, scaled)
            optima = solve_from(problems, self.taus, self._warm_start)
            coefficients[:, kept] = transform @ optima.path.swapaxes(1, 2)
            sharp = optima.roundings <= HARMLESS_ROUNDING
            accepted = np.asarray((sharp & are_proved(optima.bases, scaled)).all(axis=1))
            for b in np.flatnonzero(accepted & self._nearly_collinear).tolist():
                bases = optima.bases[b]
                matrices = self._X[rows[b, bases]][..., kept]
                coefficients[b, kept] = _interpolate(matrices, responses[b, bases, None]).T
        for b in np.flatnonzero(~accepted).tolist():  # they lost rank, or need a first fit's care
            given = None if weights is None else weights[b]
            coefficients[b] = solve_exact(self._X[rows[b]], y[b], self.taus, given).coefficients
        return coefficients


def solve_exact(X: Floats, y: Floats, taus: Floats, weights: Floats | None = None) -> ExactSolution:
    """Minimise the weighted check loss of `y - X @ b` at each of the sorted `taus`."""
    X, taus = np.asarray(X, dtype=float), np.array(taus, dtype=float, ndmin=1)
    n, p = X.shape
    require_memory(
        8 * (n * (2 * p + 15) + p * (6 * p + 4 * len(taus))),
        f"fitting {n:,} rows and {p:,} columns",
        "Use fewer rows or fewer terms.",
    )
    y = _checked_response(y, (n,))
    scaled = np.ones(n) if weights is None else _scaled_weights(weights, n, p)
    _check_finite(X)
    coordinates = orthonormalise(X)
    coefficients: Floats = np.full((p, len(taus)), np.nan)
    path: Floats = np.zeros((len(taus), len(coordinates.transform)))
    if not scaled.all():
        used = scaled > 0
        coefficients = solve_exact(X[used], y[used], taus, scaled[used]).coefficients
    elif path.size:
        path, coefficients[coordinates.kept] = _fit(X, coordinates, y, scaled, taus)
    return ExactSolution(coefficients, taus, X, coordinates, start_from_fits(path, taus, n, n))


def check_loss(residuals: Floats, tau: float | Floats, weights: Floats | None = None) -> Floats:
    """The sum over rows of weight * residual * (tau - 1{residual < 0}).

    With a column of residuals for each tau, the result has one loss for each.
    """
    losses = residuals * (tau - (residuals < 0))
    return losses.sum(axis=0) if weights is None else weights @ losses


def _fit(
    X: Floats, coordinates: Coordinates, y: Floats, weights: Floats, taus: Floats
) -> tuple[Floats, Floats]:
    """The optima in orthonormal coordinates (T x p), and in those of X (p x T)."""
    kept, transform, columns, norms = coordinates

    def solve(response: Floats, levels: Floats) -> tuple[Floats, Floats, Floats]:
        problem = Problem(columns, norms, response, weights)
        optima = find_optima(problem, levels)
        for t in np.flatnonzero(~are_proved(optima.bases, weights)):
            found = solve_precisely(X[:, kept], transform, problem, levels[t])
            optima.path[t], optima.bases[t], optima.roundings[t] = found
        batches = np.array_split(np.sort(optima.bases), 1 + optima.bases.size * len(kept) // 2**20)
        fits = [_interpolate(X[rows][..., kept], response[rows, None]) for rows in batches]
        return optima.path, np.concatenate(fits), optima.roundings

    path, fits, roundings = solve(y, taus)
    # Where the fit is huge beside its residuals, rounding blurs them: fit what it leaves over.
    full = np.zeros(len(kept))
    for t in np.flatnonzero(roundings > HARMLESS_ROUNDING):
        loss = np.inf
        for _ in range(_MAX_REFINEMENTS):
            full[kept] = fits[t]
            residuals = y - X @ full
            previous, loss = loss, float(check_loss(residuals, taus[t], weights))
            if not 0.0 < loss < 0.5 * previous:
                break
            _, correction, rounding = solve(residuals, taus[t : t + 1])
            fits[t] += correction[0]
            if rounding[0] <= HARMLESS_ROUNDING:
                break
    return path, fits.T


def _interpolate(matrices: Floats, responses: Floats) -> Floats:
    """Fit through the bases in the user's own numbers, which keeps a median a data value."""
    fits = np.linalg.solve(matrices, responses)
    fits += np.linalg.solve(matrices, responses - matrices @ fits)
    return fits[..., 0]


def _checked_response(y: Floats | Several, shape: tuple[int, ...]) -> Floats:
    """A copy, as the one array type that the kernel takes."""
    copy = np.array(y, dtype=float, order="C")
    if copy.shape != shape:
        raise DataError(f"the response must be {shape[-1]:,} numbers, one for each row.")
    _check_finite(copy)
    return copy


def _check_finite(values: Floats) -> None:
    if not np.isfinite(values).all():
        raise DataError("the data has missing or infinite values. Drop or mend those rows.")


def _scaled_weights(weights: Floats, n: int, p: int) -> Floats:
    """The weights, checked, and divided by a mean that a few huge ones do not inflate."""
    weights = np.asarray(weights, dtype=float)
    if weights.shape != (n,) or not (weights.min() >= 0.0 and 0.0 < weights.max() < np.inf):
        raise DataError(f"the weights must be {n:,} finite numbers, none negative, not all zero.")
    # Tolerances follow the mean weight. Up to p rows lie on the fit, and must not inflate it.
    place = max(n - p - 1, 0)
    cap = np.partition(weights, place)[place] or np.inf
    return weights / np.minimum(weights, cap).mean()
