"""A model fitted on a grid of τ, reduced to what the score test needs of each row."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.design import Design
from qformula.errors import listed
from qformula.estimators.block import Block, rank_scores
from qformula.estimators.estimator import Estimator
from qformula.estimators.grid import Grid
from qformula.inference.specification.covariates import Covariate
from qformula.inference.specification.score.directions import Binned
from qformula.inference.specification.score.heaps import rounding_widths, share_below
from qformula.inference.specification.ties import (
    response_tolerance,
    should_match,
    tie_counts,
    tied_share,
)
from qformula.runtime.memory import require_memory
from qformula.runtime.seeds import generator
from qformula.solvers.exact.columns import orthonormalise
from qformula.uncertainty.dependence import dependence_of

_BYTES_PER_MARK = 24  # the mark, its density, and the mark corrected for leverage
_SPREAD_TAUS = np.array([0.13, 0.27, 0.43, 0.57, 0.73, 0.87])
_FLOOR = 5  # times the columns per row


class Span(NamedTuple):
    """A block of the fit, and a basis of its columns whose weighted mean products are I."""

    block: Block
    basis: Floats


class Marks:
    """Fits a model. `psi` is τ by rows: the row's weight times τ - 1{y < fitted quantile}."""

    def __init__(
        self,
        design: Design,
        estimator: Estimator,
        grid: Grid,
        covariates: Sequence[Covariate],
        ties: str,
    ) -> None:
        n, taus = len(design.y), grid.taus
        what = f"a score test of {n:,} rows at {len(taus):,} quantiles"
        require_memory(n * len(taus) * _BYTES_PER_MARK, what, "Use a coarser grid or fewer rows.")
        self.design, self.estimator, self.grid = design, estimator, grid
        self.covariates, self.dependence = covariates, dependence_of(design.sample)
        self.weights = design.weights_or_ones

        sorted_y = np.sort(design.y)
        counts = tie_counts(sorted_y, response_tolerance(sorted_y))
        self.matches_ties, self.tied_share = should_match(ties, counts), tied_share(counts)
        widths, jitter = (
            self._unrounded(sorted_y, counts) if self.matches_ties else np.zeros((2, n))
        )
        self.process = estimator.fit(replace(design, y=design.y + jitter), taus)
        self.spans = [Span(block, self._basis(block)) for block in self.process.blocks]

        self.psi = np.empty((len(taus), n))
        tied = np.flatnonzero(widths)
        for block, basis in self.spans:
            for t, residuals in zip(block.positions, block.residuals(), strict=True):
                psi = _marks(residuals, taus[t], basis, self.weights)
                places = 0.5 - (residuals[tied] - jitter[tied]) / widths[tied]
                psi[tied] = taus[t] - share_below(places)
                self.psi[t] = self.weights * psi

    @cached_property
    def densities(self) -> Floats:
        """τ by rows: the row's weight times a kernel in its residual.

        Given the covariates, the kernel's mean is the response's density at the quantile. Its width
        follows the row's own spread, or it could not tell a high density from a very high one.
        """
        densities, spreads = np.empty_like(self.psi), self._spreads()
        for block, basis in self.spans:
            for t, residuals in zip(block.positions, block.residuals(), strict=True):
                kernel = _kernel(residuals / spreads, self.grid.taus[t], basis.shape[1])
                densities[t] = self.weights * kernel / spreads
        return densities

    @cached_property
    def binned(self) -> list[Binned]:
        """The covariates that vary, or else the first."""
        varying = [own for own in self.covariates if own.n_levels > 1]
        return [Binned.of(own) for own in varying or self.covariates[:1]]

    @cached_property
    def leverages(self) -> list[Floats]:
        """For each span, the diagonal of its hat matrix."""
        shares = self.weights / len(self.weights)
        return [shares * np.einsum("ij,ij->i", basis, basis) for _, basis in self.spans]

    def partitions(self) -> list[Ints]:
        """The dependence's groups, which it may learn from each row's rank times each trend."""
        ranks = self.grid.widths @ self.psi
        scores = (ranks * own.trend.table[own.bins, 0] for own in self.binned)
        return self.dependence.flip_partitions(scores)

    def blind_spots(self) -> tuple[str, ...]:
        """Notes on misfit that a user may expect the test to see, and that it cannot."""
        notes = []
        factors = [own.name for own in self.binned if not own.takes_slopes]
        if factors and len(self.binned) > 1:
            notes.append(f"Interactions with {listed(factors)} were not examined: too many levels.")
        if any(own.sp for branch in self.design.branches for own in branch.penalties):
            notes.append(
                "The test and the misfit judge the smooths' bases, not the sp that you set. They "
                "cannot see a curve that is too stiff."
            )
        return tuple(notes)

    def _spreads(self) -> Floats:
        """How far apart each row's fitted quantiles lie, kept away from zero."""
        process, distances = self.process, np.abs(self.grid.taus[:, None] - _SPREAD_TAUS)
        if distances.min(axis=0).max() < 0.1:
            fitted = np.hstack([process.take(t).quantiles() for t in distances.argmin(axis=0)])
        else:
            fitted = self.estimator.fit(process.design, _SPREAD_TAUS).quantiles()
        spreads = fitted.std(axis=1)
        crowding = max(span.basis.shape[1] for span in self.spans) / len(spreads)
        return spreads + (crowding * (np.median(spreads) or spreads.mean()) or 1.0)

    def _unrounded(self, sorted_y: Floats, counts: Ints) -> Floats:
        """Each row's width of rounding, and a jitter within it, whatever the rows' order."""
        order = np.lexsort([*(own.bins for own in self.binned), self.design.y])
        found = np.empty((2, len(order)))
        found[:, order] = rounding_widths(sorted_y, counts)
        found[1, order] *= generator(0).uniform(-0.5, 0.5, len(order))
        return found

    def _basis(self, block: Block) -> Floats:
        root = np.sqrt(self.weights)[:, None]
        return np.divide(orthonormalise(root * block.matrix).columns.T, root, order="C")


def _marks(residuals: Floats, tau: float, basis: Floats, weights: Floats) -> Floats:
    """τ - 1{residual < 0}. The rows on an exact fit get the values that make Σ w ψ x zero."""
    if np.count_nonzero(residuals == 0) < basis.shape[1]:
        return np.where(residuals == 0, 0.0, tau - (residuals < 0))
    return np.clip(rank_scores(basis, residuals, tau, weights) / weights, tau - 1, tau)


def _kernel(residuals: Floats, tau: float, n_columns: int) -> Floats:
    """A parabola over the residuals nearest zero, flatter the fewer rows there are to a column.

    A row on the fit says nothing of the density, since the fit went to it. It gets the mean.
    """
    sizes, crowding = np.abs(residuals), n_columns / len(residuals)
    on_fit = np.flatnonzero(sizes == 0)
    others = len(sizes) - len(on_fit)
    if not others:
        return np.ones(len(sizes))
    nearest = len(on_fit) + int(others * min(2 * crowding**0.2 * np.sqrt(tau * (1 - tau)), 0.9))
    width = np.partition(sizes, nearest)[nearest]
    kernel = 1 - np.square(np.minimum(sizes, width) / width)
    kernel[on_fit] = (kernel.sum() - len(on_fit)) / others
    return (kernel + _FLOOR * crowding) * (0.75 / width)
