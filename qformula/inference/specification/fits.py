"""A process in the form that the test's kernels read, and its refits to several samples at once."""

from collections.abc import Sequence

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.estimators.block import without_nan
from qformula.estimators.process import Process
from qformula.inference.specification.cdf.predictions import Matrices

_OVERHEAD_TAUS = 30  # copying and sorting a sample cost as much as so many taus
_PENALTY_EFFORT = 30  # about how many exact refits a penalised one costs


def refit_effort(process: Process) -> int:
    """A rough measure of a refit's time and memory: cells, with y and weights, by taus."""
    return sum(
        (block.matrix.size + 2 * len(block.matrix))
        * (len(block.taus) + _OVERHEAD_TAUS)
        * (_PENALTY_EFFORT if block.branch.penalised else 1)
        for block in process.blocks
    )


def kernel_matrices(process: Process, rows: Ints) -> Matrices:
    """The blocks' matrices at some rows, one for each point."""
    ends = np.cumsum([0, *(block.matrix.shape[1] for block in process.blocks)])
    spans = np.empty((len(process.taus), 2), dtype=np.int64)
    for k, block in enumerate(process.blocks):
        spans[block.positions] = ends[k : k + 2]
    columns = np.vstack([block.matrix[rows].T for block in process.blocks])
    return Matrices(np.ascontiguousarray(columns), spans)


def kernel_coefficients(process: Process, parts: Sequence[Floats]) -> Floats:
    """Each block's coefficients (samples, columns, taus) as one array (samples, taus, columns)."""
    joined = np.zeros((len(parts[0]), len(process.taus), max(part.shape[1] for part in parts)))
    for block, part in zip(process.blocks, parts, strict=True):
        joined[:, block.positions, : part.shape[1]] = without_nan(part).swapaxes(1, 2)
    return joined
