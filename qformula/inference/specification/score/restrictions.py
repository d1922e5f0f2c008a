"""Directions within the design's span, in which a restricted model can be wrong too.

A free fit leaves no misfit along its own columns. A location model does if the spread changes, and
so does an increasing curve if the truth falls. The sums along the columns are therefore kept, less
what an error in the parameters that are free could do to them.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from qformula.arrays import Floats, Ints
from qformula.estimators.block import without_nan
from qformula.inference.specification.score.marks import Marks, Span


class Restrictions:
    """`size` is the number of such directions, which is zero for a model that is not restricted."""

    def __init__(self, marks: Marks, hessians: Mapping[int, Floats]) -> None:
        self._marks = marks
        self._spans = [span for span in marks.spans if span.block.branch.constraints is not None]
        # Some τ, and an orthonormal basis of what the free parameters can do to their sums.
        self._movements: list[tuple[Ints, Floats]] = []
        for (
            span
        ) in self._spans:  # as if no shaped term had been fitted, which errs on the safe side
            free = self._coordinates(span)[:, ~np.any(span.block.branch.constraints, axis=0)]
            for t in span.block.positions:
                self._movements.append((np.array([t]), _range(hessians[t] @ free)))
        block = marks.spans[0].block
        tangents = marks.estimator.tangents(without_nan(block.coefficients))
        if tangents is not None:
            self._spans, coordinates = marks.spans, self._coordinates(marks.spans[0])
            moved = [hessians[t] @ coordinates @ tangents[t] for t in block.positions]
            self._movements = [(block.positions, _range(np.vstack(moved)))]
        self.size = max((basis.shape[1] for _, basis in self._spans), default=0)

    def sums(self, psi: Floats, groups: Ints) -> Floats:
        """Groups by τ by directions."""
        count = groups.max() + 1
        sums = np.zeros((count, len(psi), self.size))
        for block, basis in self._spans:
            for t in block.positions:
                adder = sparse.coo_array((psi[t], (groups, np.arange(len(groups)))))
                sums[:, t, : basis.shape[1]] = adder @ basis
        for positions, movement in self._movements:
            width = len(movement) // len(positions)
            own = sums[:, positions, :width].reshape(count, -1)
            own -= own @ movement @ movement.T
            sums[:, positions, :width] = own.reshape(count, -1, width)
        return sums

    def _coordinates(self, span: Span) -> Floats:
        """The design's columns in the span's basis."""
        return (span.basis.T * self._marks.weights) @ span.block.matrix


def _range(matrix: Floats) -> Floats:
    sizes = np.linalg.norm(matrix, axis=0)
    return orth(matrix[:, sizes > 0] / sizes[sizes > 0], rcond=1e-10)
