"""The raw, explained and unexplained gaps between two groups, for any weights on the rows.

Write Q(g, h) for a quantile of the response under the coefficients of group g and the covariates
of group h, with 0 the baseline and 1 the other group. Then

    explained = Q(1, 1) - Q(1, 0)        unexplained = Q(1, 0) - Q(0, 0).

"conditional" takes Q(g, h) at the mean of h's design matrix. "machado-mata" averages g's fitted
conditional cdf over h's rows and inverts the average. A row's cdf joins its fitted quantiles,
sorted, by straight lines, so that nothing is simulated and the grid's error is of second order.
"""

from dataclasses import dataclass, replace

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.design import Design
from qformula.errors import DataError
from qformula.estimators.grid import midpoint_grid
from qformula.estimators.process import Solution, shared_matrices, solve, without_nan
from qformula.runtime.memory import require_memory
from qformula.solvers.compiling import kernel, step
from qformula.solvers.exact import independent_columns
from qformula.solvers.location import sample_quantiles, spread_of
from qformula.solvers.penalised import PenalisedSolution

PARTS = ("raw_gap", "gap", "explained", "unexplained", "residual")

_CELLS = 100
_CELLS_BEYOND = 4  # at least so many cells lie beyond the most extreme tau
_NEWTON_STEPS = 12
_ROUNDING = 1e-9  # as a share of the response's spread


@dataclass(frozen=True, eq=False)
class Group:
    """One group's rows, and its own fit of each block of taus that share a design matrix."""

    rows: Ints
    y: Floats
    weights: Floats
    matrices: tuple[Floats, ...]
    solutions: tuple[Solution, ...]


@dataclass(frozen=True, eq=False)
class Gaps:
    """Both groups, fitted on one design, so that their coefficients mean the same."""

    method: str
    taus: Floats
    grid: Floats
    order: Ints  # sorts the blocks' taus, laid end to end
    groups: tuple[Group, Group]
    units: Ints  # what the bootstrap reweights: each row's cluster, or the row
    resolution: float

    @classmethod
    def fitted(cls, design: Design, members: dict[str, Ints], taus: Floats, method: str) -> "Gaps":
        """`members` holds the rows of the baseline and then of the other group, by name."""
        grid = taus if method == "conditional" else _integration_grid(design, taus)
        blocks = list(shared_matrices(design, grid))
        columns = sum(len(branch.columns) for branch, _ in blocks)
        require_memory(
            8 * len(design.y) * (3 * len(grid) + 3 * columns),
            "the decomposition",
            'Use fewer rows, less extreme taus, or method="conditional".',
        )
        baseline, other = (_fit_group(design, blocks, grid, *group) for group in members.items())
        _check_identified(blocks, baseline, other, list(members))
        return cls(
            method,
            taus,
            grid,
            np.argsort(np.concatenate([positions for _, positions in blocks])),
            (baseline, other),
            np.arange(len(design.y)) if design.clusters is None else design.clusters,
            _ROUNDING * spread_of(design.y),
        )

    def estimate(self) -> Floats:
        """The five parts at every tau, part after part."""
        coefficients = [[fit.coefficients for fit in group.solutions] for group in self.groups]
        return self._parts(coefficients, [group.weights for group in self.groups])

    def __call__(self, rng: np.random.Generator) -> Floats:
        """One bootstrap draw. Exponential weights, unlike resampled rows, never lose a level."""
        factors = rng.standard_exponential(self.units.max() + 1)[self.units]
        weights = [_mean_one(group.weights * factors[group.rows]) for group in self.groups]
        coefficients = [
            [_perturbed(fit, group.y, own) for fit in group.solutions]
            for group, own in zip(self.groups, weights, strict=True)
        ]
        return self._parts(coefficients, weights)

    def _parts(self, coefficients: list[list[Floats]], weights: list[Floats]) -> Floats:
        baseline, counterfactual, other = (
            self._quantiles(coefficients[g], self.groups[h], weights[h])
            for g, h in ((0, 0), (1, 0), (1, 1))
        )
        low, high = (
            sample_quantiles(group.y, self.taus, own)
            for group, own in zip(self.groups, weights, strict=True)
        )
        raw, explained, unexplained = high - low, other - counterfactual, counterfactual - baseline
        for part in (explained, unexplained):  # or rounding would be tested against rounding
            part[np.abs(part) <= self.resolution] = 0.0
        gap = explained + unexplained
        return np.concatenate([raw, gap, explained, unexplained, raw - gap])

    def _quantiles(self, coefficients: list[Floats], group: Group, weights: Floats) -> Floats:
        shares = weights / weights.sum()
        blocks = zip(group.matrices, map(without_nan, coefficients), strict=True)
        if self.method == "conditional":
            return np.concatenate([shares @ matrix @ own for matrix, own in blocks])[self.order]
        fitted = np.hstack([matrix @ own for matrix, own in blocks])
        fitted.sort(axis=1)
        return mixture_quantiles(fitted, self.grid, shares, self.taus, self.resolution / 10)


@kernel
def mixture_quantiles(
    quantiles: Floats, grid: Floats, shares: Floats, taus: Floats, tolerance: float
) -> Floats:
    """Invert the mixture of the rows' cdfs, each given by its sorted quantiles on the grid.

    Newton steps inside a bracket. Where they stall, at a jump of the cdf, bisection takes over.
    """
    cursors = np.zeros(len(shares), dtype=np.int64)
    found = np.empty(len(taus))
    lowest, highest = quantiles[:, 0].min() - tolerance, quantiles[:, -1].max()
    y = quantiles[:, int(taus[0] * len(grid))].mean()
    for k, tau in enumerate(taus):
        low, high, steps = lowest, highest, 0
        while True:
            cdf, density = _mixture(quantiles, grid, shares, cursors, y)
            low, high = (y, high) if cdf < tau else (low, y)
            middle, steps = (low + high) / 2, steps + 1
            if abs(cdf - tau) < 1e-13 or high - low <= tolerance or not low < middle < high:
                break
            newton = y + (tau - cdf) / density if density > 0 else middle
            y = newton if low < newton < high and steps <= _NEWTON_STEPS else middle
        found[k] = y
    return found


@step
def _mixture(
    quantiles: Floats, grid: Floats, shares: Floats, cursors: Ints, y: float
) -> tuple[float, float]:
    """The cdf and density at y. `cursors` keeps each row's count of quantiles up to the last y."""
    cdf, density, size = 0.0, 0.0, len(grid)
    for i in range(len(shares)):
        row, k = quantiles[i], cursors[i]
        while k < size and row[k] <= y:
            k += 1
        while k > 0 and row[k - 1] > y:
            k -= 1
        cursors[i] = k
        if k == size:
            cdf += shares[i]
        elif k > 0:
            slope = (grid[k] - grid[k - 1]) / (row[k] - row[k - 1])
            cdf += shares[i] * (grid[k - 1] + slope * (y - row[k - 1]))
            density += shares[i] * slope
    return cdf, density


def _perturbed(fit: Solution, y: Floats, weights: Floats) -> Floats:
    if isinstance(fit, PenalisedSolution):
        return fit.perturbed(weights)
    return fit.refit(None, y, weights)


def _integration_grid(design: Design, taus: Floats) -> Floats:
    tail = min(taus[0], 1 - taus[-1])
    return midpoint_grid(design.cuts, max(_CELLS, round(_CELLS_BEYOND / tail))).taus


def _fit_group(design: Design, blocks: list, grid: Floats, name: str, rows: Ints) -> Group:
    widest = max(len(branch.columns) for branch, _ in blocks)
    if len(rows) <= widest:
        raise DataError(
            f"the group {name} has {len(rows)} usable rows, too few for a formula with "
            f"{widest} columns. Use a smaller formula."
        )
    weights = None if design.weights is None else _mean_one(design.weights[rows])
    # Knots and levels stay those of both groups together; the solver reads only y and weights.
    own = replace(design, y=design.y[rows], sample=replace(design.sample, weights=weights))
    matrices = tuple(branch.matrix(float(grid[at[0]]))[rows] for branch, at in blocks)
    solutions = tuple(
        solve(own, branch, matrix, grid[at], "free")
        for (branch, at), matrix in zip(blocks, matrices, strict=True)
    )
    return Group(
        rows, own.y, np.ones(len(rows)) if weights is None else weights, matrices, solutions
    )


def _check_identified(blocks: list, baseline: Group, other: Group, names: list[str]) -> None:
    """The other group's fit prices the baseline's rows, so it needs every column that they do."""
    for (branch, _), fit, *matrices in zip(
        blocks, other.solutions, baseline.matrices, other.matrices, strict=True
    ):
        dropped = np.isnan(fit.coefficients).any(axis=1)
        if dropped.any() and (lost := dropped & independent_columns(np.vstack(matrices))).any():
            raise DataError(
                f"the group {names[1]} says nothing about the column "
                f"{branch.columns[lost.argmax()]!r}, which is needed to price the covariates of "
                f"{names[0]}. Drop that term, or keep only rows that both groups could have."
            )


def _mean_one(weights: Floats) -> Floats:
    return weights / weights.mean()
