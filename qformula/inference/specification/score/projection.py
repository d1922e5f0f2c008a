"""Directions, less the part that estimating the coefficients accounts for.

An error δ in the coefficients moves Σ ψ φ by -Σ f φ x'δ, where f is the density at the quantile.
So at each τ a direction φ is replaced by its residual from a regression on the design x with
weights f. Its sum then does not depend on δ, to first order, and no draw needs a refit.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from qformula.arrays import Floats, Ints
from qformula.inference.specification.score.directions import Family
from qformula.inference.specification.score.marks import Marks
from qformula.runtime.memory import require_memory
from qformula.runtime.parallel import stop_if_abandoned

_LEAST_OUTSIDE = 0.05  # of a direction's sum of squares, after the design and its family's earlier
_NUMBERS_AT_A_TIME, _FEWEST_ROWS = 2**18, 512


class Projection:
    """The families' directions, made orthonormal within each family, then the `raw` ones.

    `columns` has each family's place among the directions. A direction that lies almost within
    the span of a block of the fit is zero at that block's τ, and is left out if it is so in all.
    """

    def __init__(
        self, marks: Marks, families: Sequence[Family], raw: Sequence[Family] = ()
    ) -> None:
        self.marks, self._families = marks, [*families, *raw]
        edges = np.cumsum([0, *(family.size for family in self._families)])
        self._width = int(edges[-1])
        self._slopes: dict[int, Floats] = {}
        self.hessians: dict[int, Floats] = {}  # by τ, in the basis of its span
        squares, self._grams = self._regress()

        places = list(map(slice, edges[:-1], edges[1:]))
        self._transforms = [
            sparse.block_diag(
                [_orthonormaliser(gram[at, at], squares[at]) for at in places[: len(families)]]
                + [np.eye(family.size) for family in raw],
                format="csc",
            )
            for gram in self._grams
        ]
        kept = np.any([own.diagonal() != 0 for own in self._transforms], axis=0)
        self._transforms = [own[:, kept] for own in self._transforms]
        edges = np.append(0, np.cumsum(kept))[edges].tolist()
        self.columns, self.size = list(map(slice, edges[:-1], edges[1:])), int(kept.sum())

    def grams(self) -> list[Floats]:
        """For each span, the mean products of the directions' parts outside it."""
        pairs = zip(self._transforms, self._grams, strict=True)
        return [own.T @ (own.T @ gram).T for own, gram in pairs]

    def sums(self, psi: Floats, groups: Ints) -> Floats:
        """Σ ψ φ within each group: groups by τ by directions."""
        sums = np.zeros((len(psi), groups.max() + 1, self._width))
        for rows, directions in self._chunks(np.argsort(groups, kind="stable")):
            first, last = groups[rows[[0, -1]]]
            starts = np.searchsorted(groups[rows], np.arange(first, last + 2))
            adder = sparse.csr_array((np.empty(len(rows)), np.arange(len(rows)), starts))
            for block, basis in self.marks.spans:
                own = basis[rows]
                for t in block.positions:
                    adder.data = psi[t, rows]
                    sums[t, first : last + 1] += (
                        adder @ directions - (adder @ own) @ self._slopes[t]
                    )
        for (block, _), transform in zip(self.marks.spans, self._transforms, strict=True):
            for t in block.positions:
                sums[t, :, : self.size] = sums[t] @ transform
        return sums[..., : self.size].swapaxes(0, 1)

    def _regress(self) -> tuple[Floats, list[Floats]]:
        """Find the slopes. Give the directions' mean squares, and each span's residual products."""
        marks, width = self.marks, self._width
        n, widest = len(marks.weights), max(basis.shape[1] for _, basis in marks.spans)
        size = 8 * len(marks.psi) * widest * (widest + width) + 16 * len(marks.spans) * width**2
        require_memory(size, f"a score test of {widest:,} columns", "Use a coarser grid.")
        gram = np.zeros((width, width))
        # For each span: the products with the basis under each τ's densities, and without any.
        moments = [
            np.zeros((len(block.taus) + 1, basis.shape[1], width + basis.shape[1]))
            for block, basis in marks.spans
        ]
        for rows, directions in self._chunks(np.arange(n)):
            rooted = np.sqrt(marks.weights[rows, None]) * directions
            gram += rooted.T @ rooted
            for (block, basis), own in zip(marks.spans, moments, strict=True):
                both, across = np.hstack([directions, basis[rows]]), basis[rows].T
                weights = [*marks.densities[block.positions[:, None], rows], marks.weights[rows]]
                for moment, weight in zip(own, weights, strict=True):
                    moment += (across * weight) @ both
        for (block, _), own in zip(marks.spans, moments, strict=True):
            for t, moment in zip(block.positions, own, strict=False):
                self.hessians[t] = moment[:, width:]
                self._slopes[t] = np.linalg.solve(moment[:, width:], moment[:, :width])
        inside = (own[-1, :, :width] / n for own in moments)
        return gram.diagonal() / n, [gram / n - part.T @ part for part in inside]

    def _chunks(self, order: Ints) -> Iterator[tuple[Ints, Floats]]:
        step = max(_NUMBERS_AT_A_TIME // self._width, _FEWEST_ROWS)
        for start in range(0, len(order), step):
            stop_if_abandoned()
            rows = order[start : start + step]
            yield rows, np.hstack([family.at(rows) for family in self._families], dtype=float)


def _orthonormaliser(gram: Floats, squares: Floats) -> Floats:
    """Gram and Schmidt's triangle, with a zero column for a direction of which little is new."""
    triangle = np.zeros_like(gram)
    for k in range(len(gram)):
        column = -triangle @ (triangle.T @ gram[:, k])
        column[k] = 1.0
        left = column @ gram @ column
        if left > _LEAST_OUTSIDE * squares[k] > 0:
            triangle[:, k] = column / np.sqrt(left)
    return triangle
