"""A fitted quantile function that is defined at every tau, not only on a grid."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from qformula.arrays import Floats, Ints
from qformula.design import Design
from qformula.estimators.block import without_nan
from qformula.estimators.grid import Grid, midpoint_grid
from qformula.estimators.process import Process
from qformula.solvers.interpolation import Segments, add_interpolated

_EXACT_CELLS = 499
_COSTLY_CELLS = 50  # a penalised fit is smooth in tau; a term in tau needs a matrix for each


def fine_grid(design: Design) -> Grid:
    """The grid on which a design's whole quantile function is fitted."""
    costly = any(branch.penalised or branch.varies_with_tau for branch in design.branches)
    return midpoint_grid(design.cuts, _COSTLY_CELLS if costly else _EXACT_CELLS)


class QuantileFunction:
    """Interpolates a process linearly in the normal score of tau, never across a cut.

    Beyond the outermost taus of a branch the last segment continues, which gives normal-like
    tails. The process needs two taus between neighbouring cuts, as a midpoint grid has.
    """

    def __init__(self, process: Process) -> None:
        self.process = process
        scores = ndtri(process.taus)
        # Segment k starts at tau k, but the first of a branch reaches back to the cut, and the
        # last tau of a branch starts none.
        cuts = np.array(process.design.cuts)
        firsts = np.searchsorted(process.taus, cuts)
        starts = scores.copy()
        starts[firsts] = ndtri(cuts)
        lefts = np.setdiff1d(np.arange(len(starts) - 1), firsts - 1)
        self._segments = Segments(np.append(starts[lefts[1:]], np.inf), lefts, scores)
        self._coefficients = [without_nan(block.coefficients).T.copy() for block in process.blocks]
        self._columns = np.full((len(process.blocks), len(starts)), -1)
        for columns, block in zip(self._columns, process.blocks, strict=True):
            columns[block.positions] = np.arange(len(block.positions))

    def segments(self, taus: Floats) -> tuple[Ints, Floats]:
        """For each tau, the position of its segment's left end, and how far along it lies."""
        ends, lefts, scores = self._segments
        left = lefts[ends.searchsorted(ndtri(taus))]
        return left, (ndtri(taus) - scores[left]) / (scores[left + 1] - scores[left])

    def draw(self, rows: Ints, rngs: Sequence[np.random.Generator]) -> Floats:
        """For each generator, responses for its training rows, which must come in random order."""
        scores = np.array([rng.standard_normal(rows.shape[1]) for rng in rngs])
        scores.sort()  # they are found much faster, and the rows' order keeps them independent
        y = np.zeros(rows.shape)
        for k, block in enumerate(self.process.blocks):
            own = block.matrix, self._coefficients[k], self._columns[k]
            add_interpolated(self._segments, *own, rows, scores, y)
        return y
