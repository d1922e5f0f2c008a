"""Coefficients at many taus: the one place where a design meets a solver."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from qformula.arrays import Floats, Ints
from qformula.design import Branch, Design
from qformula.errors import FormulaError, check_choice
from qformula.solvers.exact import solve_exact
from qformula.solvers.location import solve_location
from qformula.solvers.penalised import solve_penalised

STRUCTURES = ("free", "location", "location-scale")


class Solution(Protocol):
    """What every solver returns: coefficients (columns by taus), and a way to fit a resample."""

    @property
    def coefficients(self) -> Floats: ...

    def refit(self, rows: Ints | None, y: Floats, weights: Floats | None = None) -> Floats: ...

    def refit_each(self, rows: Ints, y: Floats, weights: Floats | None) -> Floats:
        """Several refits in one call, along a first axis of the arguments and of the result."""


@dataclass(frozen=True, eq=False)
class Block:
    """The taus that share one design matrix. A dropped column's coefficients are NaN."""

    branch: Branch
    taus: Floats
    positions: Ints  # of these taus among the process's
    coefficients: Floats
    solution: Solution | None = None  # absent from a refit and from a loaded fit

    def matrix(self, frame: pd.DataFrame | None = None) -> Floats:
        if frame is None:
            return self._training_matrix
        return self.branch.matrix(float(self.taus[0]), frame)

    @cached_property
    def _training_matrix(self) -> Floats:
        return self.branch.matrix(float(self.taus[0]))


@dataclass(frozen=True, eq=False)
class Process:
    """A design fitted at sorted taus."""

    design: Design
    structure: str
    taus: Floats
    blocks: tuple[Block, ...]

    def at(self, position: int) -> tuple[Block, int]:
        """The block that holds `taus[position]`, and that tau's column in it."""
        for block in self.blocks:
            if position in block.positions:
                return block, int(np.searchsorted(block.positions, position))
        raise IndexError(position)

    def quantiles(self, frame: pd.DataFrame | None = None) -> Floats:
        """Fitted quantiles, rows by taus, of prepared new rows or of the training rows."""
        fitted = np.empty((len(self.design.y if frame is None else frame), len(self.taus)))
        for block in self.blocks:
            fitted[:, block.positions] = block.matrix(frame) @ without_nan(block.coefficients)
        return fitted

    def refit(
        self, rows: Ints | None, y: Floats | None = None, weights: Floats | None = None
    ) -> "Process":
        """Fit the given training rows again; knots, levels and smoothing stay as they are."""
        chosen = slice(None) if rows is None else rows
        if y is None:
            y = self.design.y[chosen]
        if weights is None and self.design.weights is not None:
            weights = self.design.weights[chosen]
        blocks = tuple(
            Block(block.branch, block.taus, block.positions, solution.refit(rows, y, weights))
            for block, solution in zip(self.blocks, self.solutions, strict=True)
        )
        return Process(self.design, self.structure, self.taus, blocks)

    @cached_property
    def solutions(self) -> tuple[Solution, ...]:
        """Each block's solution, found again where it was not kept."""
        return tuple(
            block.solution
            or solve(self.design, block.branch, block.matrix(), block.taus, self.structure)
            for block in self.blocks
        )


def estimate(design: Design, taus: Floats, structure: str = "free") -> Process:
    """Fit the design at sorted, checked taus."""
    check_structure(design, structure)
    blocks = []
    for branch, positions in shared_matrices(design, taus):
        own = taus[positions]
        solution = solve(design, branch, branch.matrix(float(own[0])), own, structure)
        blocks.append(Block(branch, own, positions, solution.coefficients, solution))
    return Process(design, structure, taus, tuple(blocks))


def solve(design: Design, branch: Branch, matrix: Floats, taus: Floats, structure: str) -> Solution:
    """Hand one matrix to the solver that its branch and the structure call for."""
    if structure != "free":
        scaled = structure == "location-scale"
        return solve_location(matrix, design.y, taus, design.weights, scaled=scaled)
    if branch.penalised:
        shape = branch.constraints
        if shape is not None:  # the matrix may go on beyond the branch's own columns
            shape = np.pad(shape, [(0, 0), (0, matrix.shape[1] - shape.shape[1])])
        return solve_penalised(matrix, design.y, taus, design.weights, branch.penalties, shape)
    return solve_exact(matrix, design.y, taus, design.weights)


def shared_matrices(design: Design, taus: Floats) -> Iterator[tuple[Branch, Ints]]:
    """Group the positions of the taus by the design matrix that they use."""
    winners = [design.branch(float(tau)) for tau in taus]
    for branch in design.branches:
        positions = np.flatnonzero([winner is branch for winner in winners])
        if branch.varies_with_tau:
            yield from ((branch, single) for single in positions[:, None])
        elif len(positions):
            yield branch, positions


def check_structure(design: Design, structure: str) -> None:
    """Refuse a structure that the formula cannot have."""
    check_choice("structure", structure, STRUCTURES)
    if structure == "free":
        return
    if len(design.branches) > 1 or design.branches[0].varies_with_tau:
        raise FormulaError(
            f"a {structure} model has the same terms at every quantile, but this formula "
            'changes with tau. Write one branch, or use structure="free".'
        )
    if design.branches[0].penalised:
        raise FormulaError(
            f"a {structure} model is fitted by least squares and takes no penalty or shape. "
            'Give its smooths sp=0 and no shape, or use structure="free".'
        )


def without_nan(coefficients: Floats) -> Floats:
    """Coefficients ready to multiply a matrix: a dropped column adds nothing."""
    return np.where(np.isnan(coefficients), 0.0, coefficients)
