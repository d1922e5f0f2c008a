"""The bread of a sandwich: the inverse of H = Σ mass x x', where mass is weight times density.

All is done on orthonormalised columns, so neither the units nor a near collinearity cost digits,
and a few thousand rows at a time, so no copy of the design is made.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qformula.arrays import Bools, Floats, Ints, row_chunks, triangular_root

_LARGE_SHARE = 0.3
_WHOLE = 1 - 1e-10  # a leverage of one, but for rounding


class Bread:
    """Inverts H for one matrix, whose columns that are not `kept` were dropped from the fit."""

    def __init__(self, matrix: Floats, kept: Bools) -> None:
        (root,) = gram_roots([matrix], None)
        self._matrix = matrix
        self._whitener = np.zeros((len(kept), kept.sum()))  # matrix @ whitener is orthonormal
        self._whitener[kept] = np.linalg.inv(np.linalg.qr(root[:, kept], mode="r"))

    def inverse_root(self, mass: Floats) -> tuple[Floats, Bools]:
        """A with A A' = H⁻¹ on the range of H, and the coefficients that H does not determine."""
        whitener = self._whitener
        hessian = np.zeros((whitener.shape[1],) * 2)
        for rows in row_chunks(len(mass)):
            piece = self._matrix[rows] @ whitener
            hessian += (piece.T * mass[rows]) @ piece
        values, vectors = np.linalg.eigh(hessian)
        seen = values > 1e-12 * values.max(initial=0.0)
        blind = np.linalg.norm(whitener @ vectors[:, ~seen], axis=1)
        unknown = blind > 1e-6 * np.linalg.norm(whitener, axis=1)
        return whitener @ (vectors[:, seen] / np.sqrt(values[seen])), unknown

    @cached_property
    def leverages(self) -> Floats:
        """Of each row in least squares. At one, some combination of columns marks it alone."""
        pieces = (self._matrix[rows] @ self._whitener for rows in row_chunks(len(self._matrix)))
        return np.concatenate([np.square(piece).sum(axis=1) for piece in pieces])

    @cached_property
    def informing_rows(self) -> Floats:
        """For each column, how many rows its coefficient rests on.

        That is its nonzero rows. A dummy may rest on fewer, those of a rare base level, so it
        takes the number of equally influential rows that its least-squares coefficient is worth.
        """
        matrix, chunks = self._matrix, list(row_chunks(len(self._matrix)))
        counts = sum(np.count_nonzero(matrix[rows], axis=0) for rows in chunks) * np.ones(1)
        ones = sum(np.count_nonzero(matrix[rows] == 1, axis=0) for rows in chunks)
        dummies = (counts == ones) & (counts < len(matrix)) & self._whitener.any(axis=1)
        if dummies.any():
            inverse = self._whitener @ self._whitener[dummies].T
            fourth = sum(np.square(np.square(matrix[rows] @ inverse)).sum(0) for rows in chunks)
            worth = np.square(np.diag(inverse[dummies])) / fourth
            counts[dummies] = np.minimum(counts[dummies], worth)
        return counts

    @cached_property
    def of_one_row(self) -> Bools:
        """The coefficients that rest on a level of one row, whose noise nothing can show."""
        return self.confined(np.arange(len(self._matrix)))[0]

    def confined(self, groups: Ints) -> tuple[Bools, int]:
        """The combinations of columns that are zero outside one group: who is in any, and how many.

        A fit makes the scores of such a combination sum to zero, so the group's sum shows no noise.
        """
        order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
        ends, found = np.cumsum(sizes), [np.empty((0, self._whitener.shape[1]))]
        for group in np.flatnonzero(np.bincount(groups, self.leverages) > _WHOLE):
            rows = order[ends[group] - sizes[group] : ends[group]]
            _, values, axes = np.linalg.svd(
                self._matrix[rows] @ self._whitener, full_matrices=False
            )
            found.append(axes[values > _WHOLE])
        shares = np.linalg.norm(self._whitener @ np.vstack(found).T, axis=1)
        return shares > 1e-6 * np.linalg.norm(self._whitener, axis=1), sum(map(len, found))

    def is_dominated(self, root: Floats, mass: Floats) -> bool:
        """Whether one row has a large share of H in some direction, beyond its own leverage."""
        for rows in row_chunks(len(mass)):
            shares = mass[rows] * np.square(self._matrix[rows] @ root).sum(axis=1)
            large = shares > _LARGE_SHARE
            if large.any() and (shares[large] > 5 * self.leverages[rows][large]).any():
                return True
        return False


def gram_roots(matrices: Sequence[Floats], weights: Floats | None) -> list[Floats]:
    """Small matrices R_a with R_a' R_b = X_a' W² X_b, from one QR of all side by side."""
    root = triangular_root(
        np.hstack([matrix[rows] for matrix in matrices])
        * (1.0 if weights is None else weights[rows, None])
        for rows in row_chunks(len(matrices[0]))
    )
    return np.split(root, np.cumsum([matrix.shape[1] for matrix in matrices])[:-1], axis=1)


def orthonormal_columns(matrix: Floats, mass: Floats, first: Bools) -> tuple[Floats, Floats]:
    """Orthonormal Q = √mass X T, and T. The leading columns of Q span the columns `first`."""
    order = np.argsort(~first, kind="stable")
    basis, triangle = np.linalg.qr(matrix[:, order] * np.sqrt(mass)[:, None])
    return basis, np.linalg.inv(triangle)[np.argsort(order)]
