"""The raw, explained and unexplained gaps between two groups, for any weights on the rows.

Write Q(g, h) for a quantile of the response under the coefficients of group g and the covariates
of group h, with 0 the baseline and 1 the other group. Then

    explained = Q(1, 1) - Q(1, 0)        unexplained = Q(1, 0) - Q(0, 0).

"conditional" takes Q(g, h) at the mean of h's design matrix. "machado-mata" averages g's fitted
conditional cdf over h's rows and inverts the average. A row's cdf joins its fitted quantiles,
sorted, by straight lines, so that nothing is simulated and the grid's error is of second order.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.design import Design
from qformula.errors import DataError
from qformula.estimators.free import FREE
from qformula.estimators.grid import midpoint_grid
from qformula.estimators.process import Process
from qformula.inference.decomposition.mixture import mixture_quantiles
from qformula.runtime.memory import require_memory
from qformula.solvers.exact import independent_columns
from qformula.solvers.location import sample_quantiles, spread_of
from qformula.uncertainty.dependence import Dependence

PARTS = ("raw_gap", "gap", "explained", "unexplained", "residual")

_CELLS = 100
_CELLS_BEYOND = 4  # at least so many cells lie beyond the most extreme tau
_ROUNDING = 1e-9  # as a share of the response's spread


@dataclass(frozen=True, eq=False)
class Gaps:
    """Both groups, fitted on one design, so that their coefficients mean the same."""

    method: str
    taus: Floats
    members: tuple[Ints, ...]  # the rows of the baseline, and of the other group
    fits: tuple[Process, ...]
    dependence: Dependence  # of all rows, since a cluster may span both groups
    resolution: float

    @classmethod
    def fitted(
        cls,
        design: Design,
        dependence: Dependence,
        members: dict[str, Ints],
        taus: Floats,
        method: str,
    ) -> "Gaps":
        """`members` holds the rows of the baseline and then of the other group, by name."""
        grid = taus if method == "conditional" else _integration_grid(design, taus)
        branches = [design.branch(tau) for tau in grid.tolist()]
        matrices = [*{*branches}, *(branch for branch in branches if branch.varies_with_tau)]
        require_memory(
            24 * len(design.y) * (len(grid) + sum(len(branch.columns) for branch in matrices)),
            "the decomposition",
            'Use fewer rows, less extreme taus, or method="conditional".',
        )
        widest = max(len(branch.columns) for branch in branches)
        for name, rows in members.items():
            if len(rows) <= widest:
                raise DataError(
                    f"the group {name} has {len(rows)} usable rows, too few for a formula with "
                    f"{widest} columns. Use a smaller formula."
                )
        baseline, other = (FREE.fit(design.take(rows), grid) for rows in members.values())
        _check_identified(baseline, other, list(members))
        resolution = _ROUNDING * spread_of(design.y)
        return cls(method, taus, (*members.values(),), (baseline, other), dependence, resolution)

    def estimate(self) -> Floats:
        """The five parts at every tau, part after part."""
        return self._parts(self.fits, self._weights(np.ones(self.dependence.n_rows)))

    def __call__(self, rng: np.random.Generator) -> Floats:
        """One bootstrap draw. Exponential weights, unlike resampled rows, never lose a level."""
        weights = self._weights(self.dependence.multipliers(rng))
        return self._parts(list(map(Process.perturbed, self.fits, weights)), weights)

    def _weights(self, multipliers: Floats) -> list[Floats]:
        """Each group's sampling weights times the multipliers, scaled to a mean of one."""
        products = [
            multipliers[rows] * (1.0 if fit.design.weights is None else fit.design.weights)
            for rows, fit in zip(self.members, self.fits, strict=True)
        ]
        return [weights / weights.mean() for weights in products]

    def _parts(self, fits: Sequence[Process], weights: list[Floats]) -> Floats:
        baseline, counterfactual, other = (
            self._quantiles(fits[g], fits[h], weights[h]) for g, h in ((0, 0), (1, 0), (1, 1))
        )
        low, high = (
            sample_quantiles(fit.design.y, self.taus, own)
            for fit, own in zip(fits, weights, strict=True)
        )
        raw, explained, unexplained = high - low, other - counterfactual, counterfactual - baseline
        for part in (explained, unexplained):  # or rounding would be tested against rounding
            part[np.abs(part) <= self.resolution] = 0.0
        gap = explained + unexplained
        return np.concatenate([raw, gap, explained, unexplained, raw - gap])

    def _quantiles(self, prices: Process, population: Process, weights: Floats) -> Floats:
        """Under the coefficients of `prices`, and the covariates of `population`."""
        shares = weights / weights.sum()
        fitted = population.with_coefficients(b.coefficients for b in prices.blocks).quantiles()
        if self.method == "conditional":
            return shares @ fitted
        fitted.sort(axis=1)
        return mixture_quantiles(fitted, prices.taus, shares, self.taus, self.resolution / 10)


def _integration_grid(design: Design, taus: Floats) -> Floats:
    tail = min(taus[0], 1 - taus[-1])
    return midpoint_grid(design.cuts, max(_CELLS, round(_CELLS_BEYOND / tail))).taus


def _check_identified(baseline: Process, other: Process, names: list[str]) -> None:
    """The other group's fit prices the baseline's rows, so it needs every column that they do."""
    for priced, block in zip(baseline.blocks, other.blocks, strict=True):
        if block.kept.all():
            continue
        needed = independent_columns(np.vstack([priced.matrix, block.matrix]))
        if lost := block.names(needed & ~block.kept):
            raise DataError(
                f"the group {names[1]} says nothing about the column {lost[0]!r}, which is needed "
                f"to price the covariates of {names[0]}. Drop that term, or keep only rows that "
                "both groups could have."
            )
