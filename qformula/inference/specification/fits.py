"""A model on the test's grid, in the form that the bootstrap refits and reads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.design import Branch, Design
from qformula.estimators.process import Block, Process, shared_matrices, solve, without_nan
from qformula.inference.specification.cdf.predictions import Matrices

_OVERHEAD_TAUS = 30  # copying and sorting a sample cost as much as so many taus
_PENALTY_EFFORT = 30  # about how many exact refits a penalised one costs


class Piece(NamedTuple):
    """A matrix, and an unbroken run of the grid's taus that use it."""

    branch: Branch
    positions: Ints
    matrix: Floats


def pieces_of(design: Design, taus: Floats) -> tuple[Piece, ...]:
    return tuple(
        Piece(branch, run, branch.matrix(float(taus[run[0]])))
        for branch, positions in shared_matrices(design, taus)
        for run in np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)
    )


class GridFit:
    """The pieces fitted to the data."""

    def __init__(
        self, design: Design, pieces: Sequence[Piece], taus: Floats, structure: str
    ) -> None:
        self.pieces, self.taus = pieces, taus
        self.solutions = [
            solve(design, piece.branch, piece.matrix, taus[piece.positions], structure)
            for piece in pieces
        ]
        self.coefficients = self._joined([fit.coefficients[None] for fit in self.solutions])

    @property
    def effort(self) -> int:
        """A rough measure of a refit's time and memory: cells, with y and weights, by taus."""
        return sum(
            (matrix.size + 2 * len(matrix))
            * (len(positions) + _OVERHEAD_TAUS)
            * (_PENALTY_EFFORT if branch.penalised else 1)
            for branch, positions, matrix in self.pieces
        )

    def central_quantiles(self) -> Floats:
        """At each row, the fitted quantile of the grid's middle tau."""
        middle = len(self.taus) // 2
        matrix = next(piece.matrix for piece in self.pieces if middle in piece.positions)
        return matrix @ self.coefficients[0, middle, : matrix.shape[1]]

    def matrices(self, rows: Ints) -> Matrices:
        """The pieces at some rows, one for each point."""
        ends = np.cumsum([0, *(piece.matrix.shape[1] for piece in self.pieces)])
        spans = np.empty((len(self.taus), 2), dtype=np.int64)
        for k, piece in enumerate(self.pieces):
            spans[piece.positions] = ends[k : k + 2]
        columns = np.vstack([piece.matrix[rows].T for piece in self.pieces])
        return Matrices(np.ascontiguousarray(columns), spans)

    def as_process(self, design: Design) -> Process:
        """The same fit as a process; it holds only for pieces that are the design's own."""
        blocks = tuple(
            Block(piece.branch, self.taus[piece.positions], piece.positions, fit.coefficients)
            for piece, fit in zip(self.pieces, self.solutions, strict=True)
        )
        return Process(design, "free", self.taus, blocks)

    def refit(self, rows: Ints, y: Floats, weights: Floats | None) -> Floats:
        """Fit several samples, one to a row of each argument."""
        return self._joined([fit.refit_each(rows, y, weights) for fit in self.solutions])

    def _joined(self, parts: Sequence[Floats]) -> Floats:
        """The pieces' coefficients as the kernels take them: samples by taus by columns."""
        joined = np.zeros((len(parts[0]), len(self.taus), max(part.shape[1] for part in parts)))
        for piece, part in zip(self.pieces, parts, strict=True):
            joined[:, piece.positions, : part.shape[1]] = without_nan(part).swapaxes(1, 2)
        return joined
