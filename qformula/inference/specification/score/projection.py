"""Directions, less the part that estimating the coefficients accounts for.

An error δ in the coefficients moves Σ ψ φ by -Σ f φ x'δ, where f is the density at the quantile.
So at each τ a direction φ is replaced by its residual from a regression on the design x with
weights f. Its sum then does not depend on δ, to first order, and no draw needs a refit.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qformula.arrays import Floats, Ints
from qformula.inference.specification.score.directions import Family, evaluate
from qformula.inference.specification.score.marks import Marks
from qformula.runtime.memory import require_memory
from qformula.runtime.parallel import stop_if_abandoned
from qformula.runtime.seeds import generator

# The share of a direction's sum of squares that the design and its family's earlier directions must
# leave. A nested family has better ones to go on with.
_LEAST_NEW, _LEAST_NEW_IF_NESTED = 0.02, 0.15
_ROWS_AT_A_TIME = 1024
_ENOUGH_ROWS, _ENOUGH_ROWS_PER_COLUMN = 50_000, 500  # for the regressions


class _Regression(NamedTuple):
    """The families' columns regressed on one span of the fit."""

    slopes: Floats  # τ by the span's basis by columns
    gram: Floats  # the mean products of the columns' parts outside the span
    transform: sparse.csc_array  # from the columns to the directions


class Projection:
    """The families' columns, made orthonormal within each family, then the `raw` families'.

    `columns` has each family's place among these `size` directions. One that lies almost within
    the span of a block of the fit is zero at that block's τ, and is left out if it is so in all.
    """

    def __init__(
        self, marks: Marks, families: Sequence[Family], raw: Sequence[Family] = ()
    ) -> None:
        self.marks, self._families = marks, [*families, *raw]
        edges = np.cumsum([0, *(family.size for family in self._families)])
        width = self._width = int(edges[-1])
        self.summed = width + sum(span.basis.shape[1] for span in marks.spans)  # columns at work
        gram, moments = self._moments()

        self.hessians: dict[int, Floats] = {}  # by τ, in the basis of its span
        fits = []
        for span, own in zip(marks.spans, moments, strict=True):
            self.hessians |= dict(zip(span.block.positions, own[:-1, :, width:], strict=True))
            slopes = np.linalg.solve(own[..., width:], own[..., :width])
            outside = gram - own[-1, :, :width].T @ slopes[-1]
            triangles = [
                _orthonormaliser(outside[at, at], gram.diagonal()[at], family.nested)
                for family, at in zip(families, map(slice, edges, edges[1:]), strict=False)
            ]
            triangles += [np.eye(family.size) for family in raw]
            fits.append(_Regression(slopes[:-1], outside, sparse.block_diag(triangles, "csc")))
        kept = np.any([fit.transform.diagonal() != 0 for fit in fits], axis=0)
        self._fits = [fit._replace(transform=fit.transform[:, kept]) for fit in fits]
        edges = np.append(0, np.cumsum(kept))[edges].tolist()
        self.columns, self.size = list(map(slice, edges, edges[1:])), int(kept.sum())

    def grams(self) -> list[Floats]:
        """For each span, the mean products of the directions' parts outside it."""
        return [fit.transform.T @ (fit.transform.T @ fit.gram).T for fit in self._fits]

    def sums(self, psi: Floats, groups: Ints) -> tuple[Floats, Floats]:
        """Σ ψ φ of the data's own marks, τ by directions; and that of `psi` within each group."""
        spans = self.marks.spans
        sums = np.zeros((groups.max() + 2, len(psi), self.summed))  # the last is the data's
        for rows in _chunks(np.argsort(groups, kind="stable")):
            both = evaluate(self._families, rows, *(span.basis for span in spans))
            own, labels = psi.take(rows, axis=1), groups[rows]
            sums[-1] += (own if psi is self.marks.psi else self.marks.psi[:, rows]) @ both
            for start, stop in pairwise([0, *np.flatnonzero(np.diff(labels)) + 1, len(rows)]):
                sums[labels[start]] += own[:, start:stop] @ both[start:stop]
        first = self._width
        for (block, basis), fit in zip(spans, self._fits, strict=True):
            inside, first = slice(first, first + basis.shape[1]), first + basis.shape[1]
            for t, slopes in zip(block.positions, fit.slopes, strict=True):
                residuals = sums[:, t, : self._width] - sums[:, t, inside] @ slopes
                sums[:, t, : self.size] = (fit.transform.T @ residuals.T).T
        return sums[-1, :, : self.size], sums[:-1, :, : self.size]

    def _moments(self) -> tuple[Floats, list[Floats]]:
        """The columns' mean products. And for each span, those of its basis with the columns and
        with itself, weighted by each τ's densities and last by none.
        """
        marks, width = self.marks, self._width
        widest = max(span.basis.shape[1] for span in marks.spans)
        size = 24 * len(marks.psi) * widest * (widest + width) + 16 * len(marks.spans) * width**2
        require_memory(size, f"a score test of {widest:,} columns", "Use a coarser grid.")
        gram = np.zeros((width, width))
        moments = [
            np.zeros((len(block.taus) + 1, basis.shape[1], width + basis.shape[1]))
            for block, basis in marks.spans
        ]
        shares = _subsample(marks, max(_ENOUGH_ROWS, _ENOUGH_ROWS_PER_COLUMN * widest))
        for rows in _chunks(np.flatnonzero(shares)):
            columns = evaluate(self._families, rows)
            rooted = np.sqrt(shares[rows] * marks.weights[rows])[:, None] * columns
            gram += rooted.T @ rooted
            for (block, basis), moment in zip(marks.spans, moments, strict=True):
                weights = np.vstack(
                    [marks.densities[np.ix_(block.positions, rows)], marks.weights[rows]]
                )
                across = (shares[rows] * weights)[:, None] * np.ascontiguousarray(basis[rows].T)
                both = np.hstack([columns, basis[rows]])
                moment += (across.reshape(-1, len(rows)) @ both).reshape(moment.shape)
        return gram, moments


def _chunks(order: Ints) -> Iterator[Ints]:
    for start in range(0, len(order), _ROWS_AT_A_TIME):
        stop_if_abandoned()
        yield order[start : start + _ROWS_AT_A_TIME]


def _subsample(marks: Marks, count: int) -> Floats:
    """Each row's share in a mean that rests on `count` rows or somewhat more; most are zero.

    The slopes need not be exact. A row's chance grows with its leverage, so a rare level is kept.
    """
    n = len(marks.weights)
    if n <= count:
        return np.full(n, 1 / n)
    relative = np.max([own / own.mean() for own in marks.leverages], axis=0)
    chances = np.minimum(np.maximum(relative, 1) * count / n, 1)
    uniforms = generator(0, 0, 0).random(n)  # not default_rng(0), which may have made the data
    return (uniforms < chances) / (n * chances)


def _orthonormaliser(gram: Floats, squares: Floats, nested: bool) -> Floats:
    """Gram and Schmidt's triangle, with a zero column for a direction of which little is new."""
    triangle, least = np.zeros_like(gram), _LEAST_NEW_IF_NESTED if nested else _LEAST_NEW
    for k in range(len(gram)):
        column = -triangle @ (triangle.T @ gram[:, k])
        column[k] = 1.0
        left = column @ gram @ column
        if left > least * squares[k] > 0:
            triangle[:, k] = column / np.sqrt(left)
    return triangle
