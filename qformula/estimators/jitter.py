"""A Hessian for exact fits that stays sound with few rows a column, and with tied responses.

The usual density estimates fail there: a fit passes through one row for each column, which a
kernel takes for a spike, and the fits at τ ± h may be one and the same.

Row i's *rank score* ψ_i is τ above the fit and τ - 1 below it, and on the fit whatever makes
Σ w ψ x zero. What the sandwich needs of the density is how fast the scores move with the responses:
E ∂ψ_i/∂y_i = f_i (1 - h_i), where h_i is the row's leverage. So we add noise to the responses,
refit, subtract it, refit, and difference the scores. With few columns the fit hardly moves, and
this is Powell's kernel estimate. With many, the refits allow for the fit's own adapting.

One row says little, so the densities are pooled: f_i = c / s_i for a scale s_i that is regressed on
the design. Columns with enough rows near the fit then move towards their own estimate.
"""

import numpy as np

from qformula.arrays import Bools, Floats, Ints
from qformula.estimators.block import Block, rank_scores, without_nan
from qformula.runtime.seeds import generator
from qformula.solvers.exact import solve_exact
from qformula.uncertainty.bread import orthonormal_columns
from qformula.uncertainty.densities import hall_sheather

_WINDOW = 1.4  # the share of rows that the noise can carry across the fit, in bandwidths
_PRECISE = 300  # rows near the fit, summed over the refits, at which their own noise is slight
_FEWEST_RESIDUALS = 4
_MOST_PAIRS = 8
_THIN = 10  # a column with fewer of its rows near the fit only shares the pooled density
_ROWS_TO_TRUST = 10  # near the fit, for each column, at which its own estimate counts for half
_LEAST_SHARE = 0.25  # of the pooled density, that any direction keeps


class Jitter:
    """Estimates the Hessian of one block, at each of its τ."""

    def __init__(self, block: Block) -> None:
        design = block.design
        self._block, self._y = block, design.y
        self._matrix = block.matrix if block.kept.all() else block.matrix[:, block.kept]
        self._weights = design.weights_or_ones
        self._order = _order_by_value(design.y, self._matrix, self._weights)

    def inverse_root(self, tau: float, residuals: Floats) -> Floats | None:
        """A with A A' = H⁻¹, or None if nearly every row lies on the fit."""
        n, off_fit = len(residuals), np.count_nonzero(residuals)
        if off_fit < _FEWEST_RESIDUALS:
            return None
        share = min(_WINDOW * hall_sheather(tau, n), 0.8)
        thin = self._thin_columns(share)
        scale = self._scale(np.abs(residuals), thin)
        width = np.quantile((np.abs(residuals) / scale)[residuals != 0], share)
        pairs = min(int(np.ceil(_PRECISE / (share * n))), _MOST_PAIRS)
        rates = scale * self._rates(tau, width * scale, pairs)

        mass = self._weights / scale
        basis, whitener = orthonormal_columns(self._matrix, mass, first=thin)
        free = np.maximum(1 - np.square(basis).sum(axis=1), 0.0)
        pooled = float(self._weights @ rates) / max(float(self._weights @ free), 1e-8)
        if not pooled > 0:
            return None
        dense = basis[:, thin.sum() :]
        own = (dense.T * (rates / np.maximum(free, 0.1) / pooled)) @ dense
        values, vectors = np.linalg.eigh(own)
        trust = share * off_fit / (share * off_fit + _ROWS_TO_TRUST * len(values))
        values = np.maximum(1 + trust * (values - 1), _LEAST_SHARE)
        whitener[:, thin.sum() :] = whitener[:, thin.sum() :] @ (vectors / np.sqrt(values))
        root = np.zeros((len(self._block.kept), whitener.shape[1]))
        root[self._block.kept] = whitener / np.sqrt(pooled)
        return root

    def _thin_columns(self, share: float) -> Bools:
        """Rare levels. The constant joins them, so that the base level plays no special part."""
        thin = share * self._block.bread.informing_rows[self._block.kept] < _THIN
        return thin | (thin.any() & (np.ptp(self._matrix, axis=0) == 0))

    def _scale(self, sizes: Floats, thin: Bools) -> Floats:
        """A regression of the residuals' log size, shrunk by James and Stein's rule."""
        basis, _ = orthonormal_columns(self._matrix, np.ones(len(sizes)), first=thin)
        logs = np.zeros(len(sizes))
        for _ in range(3):
            relative = sizes * np.exp(-logs)
            working = logs + np.log(relative / np.median(relative[sizes > 0]) + 0.3)
            working -= working.mean()
            effects = basis.T @ working
            noise = float(working @ working - effects @ effects) / max(len(sizes) - len(effects), 1)
            for part in np.split(effects, [thin.sum()]):
                part *= max(1 - len(part) * noise / max(float(part @ part), 1e-300), 0.0)
            logs = np.clip(basis @ effects, -4, 4)
        return np.exp(logs)

    def _rates(self, tau: float, widths: Floats, pairs: int) -> Floats:
        """Each row's ∂ψ/∂y, by central differences along random directions."""
        n, weights = len(widths), self._block.design.weights
        rng, steps = generator(0), np.empty((pairs, n))
        sizes = rng.uniform(0.5, 1.5, (pairs, n))  # unequal, so that no ties remain
        steps[:, self._order] = sizes * rng.choice([-1.0, 1.0], (pairs, n))
        steps *= widths
        responses = self._y + np.vstack([steps, -steps])
        fits = solve_exact(self._matrix, self._y, np.array([tau]), weights).refit_each(
            np.broadcast_to(np.arange(n), responses.shape),
            responses,
            None if weights is None else np.broadcast_to(weights, responses.shape),
        )
        residuals = responses - without_nan(fits[..., 0]) @ self._matrix.T
        up, down = np.split(np.array([self._scores(own, tau) for own in residuals]), 2)
        return np.mean((up - down) / (2 * steps), axis=0)

    def _scores(self, residuals: Floats, tau: float) -> Floats:
        """Without ties, the fit passes through one row for each column."""
        columns = self._matrix.shape[1]
        residuals[np.argpartition(np.abs(residuals), columns - 1)[:columns]] = 0.0
        return rank_scores(self._matrix, residuals, tau, self._weights) / self._weights


def _order_by_value(y: Floats, matrix: Floats, weights: Floats) -> Ints:
    """The rows in an order of their own, so that each gets the same noise however they come."""
    order = np.argsort(y)
    return order if np.diff(y[order]).all() else np.lexsort([weights, *matrix.T[::-1], y])
