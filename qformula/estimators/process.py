"""The one fitted object: a design's coefficients at many τ, which predict and can be refitted."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from qformula.arrays import Floats, Ints
from qformula.design import Branch, Design
from qformula.estimators.block import Block, Solution
from qformula.solvers.exact import check_loss
from qformula.solvers.penalised import PenalisedSolution
from qformula.solvers.penalised.problem import inverse_root
from qformula.uncertainty.dependence import Dependence, Scores, dependence_of
from qformula.uncertainty.estimates import all_names


@dataclass(frozen=True, eq=False)
class Process:
    """A design fitted at sorted τ. `solve` is its estimator's, and finds a lost solution again."""

    design: Design
    taus: Floats
    blocks: tuple[Block, ...]
    solve: Callable[[Design, Branch, Floats, Floats], Solution]

    @cached_property
    def dependence(self) -> Dependence:
        """The declared dependence, with what it learns from this fit."""
        return dependence_of(self.design.sample).fitted_to(self.scores())

    def scores(self) -> Iterator[Scores]:
        """At each τ, block after block."""
        return (own for block in self.blocks for own in block.scores())

    @cached_property
    def branches(self) -> list[Branch]:
        """The branch that holds at each τ."""
        return [self.design.branch(float(tau)) for tau in self.taus]

    @property
    def names(self) -> list[tuple[str, ...]]:
        """Of the coefficients at each τ."""
        return [branch.columns for branch in self.branches]

    @cached_property
    def coefficients(self) -> list[Floats]:
        """One vector for each τ."""
        return [block.coefficients[:, t] for block, t in self.places]

    @property
    def dropped(self) -> list[str]:
        """The columns that some τ dropped as collinear."""
        return all_names(block.names(~block.kept) for block in self.blocks)

    @property
    def penalised(self) -> bool:
        return any(block.branch.penalised for block in self.blocks)

    @property
    def resolution(self) -> float:
        """The gap between fitted values that is only rounding."""
        return max(block.resolution for block in self.blocks)

    @cached_property
    def losses(self) -> Floats:
        """The weighted sum of the check losses at each τ."""
        losses = np.empty(len(self.taus))
        for block in self.blocks:
            pairs = zip(block.residuals(), block.taus, strict=True)
            losses[block.positions] = [check_loss(r, tau, self.design.weights) for r, tau in pairs]
        return losses

    @cached_property
    def solutions(self) -> tuple[Solution, ...]:
        """Each block's solution, found again where it was not kept."""
        return tuple(
            block.solution or self.solve(self.design, block.branch, block.matrix, block.taus)
            for block in self.blocks
        )

    @cached_property
    def places(self) -> tuple[tuple[Block, int], ...]:
        """For each τ, the block that holds it and its column there."""
        return self.in_order([(block, t) for block in self.blocks for t in range(len(block.taus))])

    def in_order(self, values: Sequence[Any]) -> tuple[Any, ...]:
        """Values for each τ that come block after block, in the order of the τ."""
        positions = np.concatenate([block.positions for block in self.blocks])
        return tuple(values[k] for k in np.argsort(positions))

    def take(self, position: int) -> "Process":
        """The fit at one of the τ."""
        block, t = self.places[position]
        taus, own = block.taus[[t]], block.coefficients[:, [t]]
        block = Block(block.branch, np.array([0]), block.matrix, self.design, taus, own)
        return replace(self, taus=taus, blocks=(block,))

    def quantiles(self, frame: pd.DataFrame | None = None) -> Floats:
        """Fitted quantiles, rows by τ, of prepared new rows or of the training rows."""
        if len(self.blocks) == 1:
            return self.blocks[0].quantiles(frame)
        fitted = np.empty((len(self.design.y if frame is None else frame), len(self.taus)))
        for block in self.blocks:
            fitted[:, block.positions] = block.quantiles(frame)
        return fitted

    def prediction_maps(self, frame: pd.DataFrame | None) -> dict[int, Floats]:
        """By position of τ, the matrix that maps the coefficients to the rows' quantiles."""
        maps: dict[int, Floats] = {}
        for block in self.blocks:
            matrix = np.where(block.kept, block.matrix_of(frame), 0.0)
            maps |= dict.fromkeys(block.positions.tolist(), matrix)
        return dict(sorted(maps.items()))

    def column_edf(self, position: int) -> Floats:
        """The degrees of freedom that each coefficient spends at `taus[position]`."""
        block, t = self.places[position]
        edf = block.kept.astype(float)
        if block.branch.penalised:
            solution = cast(PenalisedSolution, self.solutions[self.blocks.index(block)])
            problem, information = solution.problem, solution.noise.information
            root = inverse_root(information + problem.penalty(solution.sp[t]))
            left = problem.basis[problem.kept] @ root
            edf[problem.kept] = np.einsum("ij,ji->i", left, root.T @ information @ problem.triangle)
        return edf

    def refit(
        self, rows: Ints | None, y: Floats | None = None, weights: Floats | None = None
    ) -> "Process":
        """Fit the given training rows again; knots, levels and smoothing stay as they are."""
        chosen = slice(None) if rows is None else rows
        if y is None:
            y = self.design.y[chosen]
        if weights is None and self.design.weights is not None:
            weights = self.design.weights[chosen]
        return self.with_coefficients(
            [solution.refit(rows, y, weights) for solution in self.solutions]
        )

    def perturbed(self, weights: Floats) -> "Process":
        """A draw from the fit's sampling law, given the weights of a weighted bootstrap."""
        return self.with_coefficients(
            solution.perturbed(weights)
            if isinstance(solution, PenalisedSolution)
            else solution.refit(None, self.design.y, weights)
            for solution in self.solutions
        )

    def with_coefficients(self, coefficients: Iterable[Floats]) -> "Process":
        """The same rows and τ under other coefficients, one array for each block."""
        pairs = zip(self.blocks, coefficients, strict=True)
        blocks = tuple(replace(block, coefficients=own, solution=None) for block, own in pairs)
        return replace(self, blocks=blocks)
