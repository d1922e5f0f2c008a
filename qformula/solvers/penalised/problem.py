"""A penalised regression in coordinates that do not depend on the units of x or y.

A penalty is a sum of squares, θ'Sθ = |Rθ|², so the rows of its root R are appended to the design
as observations of zero with a quadratic loss. One matrix product then serves loss and penalty.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import lapack, solve_triangular

from qformula.arrays import Bools, Floats, Ints
from qformula.errors import ConvergenceError, DataError
from qformula.solvers.exact import independent_columns
from qformula.solvers.location import spread_of

_CHUNK = 20_000
_STIFFEST = 1e12  # a larger sp would drown the data's part of the Hessian in rounding


class PenaltyLike(Protocol):
    """A quadratic penalty on a run of columns; `sp` is None if it is to be chosen."""

    @property
    def columns(self) -> slice: ...
    @property
    def matrix(self) -> Floats: ...
    @property
    def sp(self) -> float | None: ...


@dataclass(frozen=True, eq=False)
class Problem:
    """The design and the penalties' roots, whitened together.

    Coefficients u of `stacked` are `unit * basis @ u` in the caller's coordinates.
    """

    stacked: Floats  # the design's rows, then the rows of every root
    y: Floats
    weights: Floats
    owners: Ints  # the penalty that each row of the roots belongs to
    groups: tuple[tuple[Ints, Floats], ...]  # of penalties on the same columns; see _groups
    fixed_sp: Floats  # NaN where it is to be chosen
    largest_sp: Floats  # beyond which a penalty has removed all that it can
    constraints: Floats
    basis: Floats
    unit: float
    kept: Bools
    unpenalised: Ints  # the kept columns that no penalty touches
    parametric: Floats  # those columns as the caller gave them
    triangle: Floats  # the inverse of basis[kept]

    @property
    def design(self) -> Floats:
        return self.stacked[: len(self.y)]

    @property
    def roots(self) -> Floats:
        return self.stacked[len(self.y) :]

    @cached_property
    def effective_rows(self) -> float:
        """Kish's effective sample size."""
        return float(self.weights.sum() ** 2 / np.sum(self.weights**2))

    def penalty(self, sp: Floats) -> Floats:
        """The matrix of the summed penalties, for these smoothing parameters."""
        return gram(self.roots, sp[self.owners])

    def resampled(self, rows: Ints | None) -> Floats:
        """`stacked` with the given rows of the design."""
        return self.stacked if rows is None else np.vstack([self.design[rows], self.roots])

    def original(self, coefficients: Floats) -> Floats:
        """Rows of whitened coefficients as columns of the caller's, NaN where dropped."""
        return np.where(self.kept[:, None], self.unit * self.basis @ coefficients.T, np.nan)


def make_problem(
    X: Floats,
    y: Floats,
    weights: Floats | None,
    penalties: Sequence[PenaltyLike],
    constraints: Floats | None,
) -> Problem:
    """Append the penalties' pseudo-rows to X, drop dependent columns, and whiten the rest."""
    n, p = X.shape
    weights = np.ones(n) if weights is None else weights / weights.mean()
    local_roots = [_root(penalty.matrix) for penalty in penalties]
    owners = np.repeat(np.arange(len(penalties)), [len(root) for root in local_roots])
    roots = np.zeros((len(owners), p))
    for number, penalty in enumerate(penalties):
        roots[owners == number, penalty.columns] = local_roots[number]
    if n < p and n < (free := p - (np.linalg.matrix_rank(roots) if len(roots) else 0)):
        raise DataError(
            f"the model has {free} unpenalised coefficients but only {n} rows. Remove terms, "
            "or let their smoothing be estimated."
        )

    triangle: Floats = roots
    for rows in _chunks(n):
        triangle = triangular_factor(np.vstack([triangle, X[rows]]))
    kept = independent_columns(triangle)
    triangle = triangular_factor(triangle[:, kept])
    basis = np.zeros((p, len(triangle)))
    basis[kept] = solve_triangular(triangle, np.eye(len(triangle)))
    stacked = np.empty((n + len(roots), len(triangle)))
    np.matmul(X, basis, out=stacked[:n])
    np.matmul(roots, basis, out=stacked[n:])

    bounds = np.empty((0, len(triangle))) if constraints is None else constraints @ basis
    lengths = np.linalg.norm(bounds, axis=1)
    unit, unpenalised = spread_of(y), np.flatnonzero(kept & ~roots.any(axis=0))
    eigenvalues = [np.sum(root**2, axis=1) for root in local_roots]
    return Problem(
        stacked=stacked,
        y=y / unit,
        weights=weights,
        owners=owners,
        groups=_groups(penalties, roots, owners),
        fixed_sp=np.minimum(np.array([each.sp for each in penalties], dtype=float), _STIFFEST),
        largest_sp=np.minimum([300 * n * own.mean() / own.min() for own in eigenvalues], _STIFFEST),
        constraints=bounds[lengths > 0] / lengths[lengths > 0, None],
        basis=basis,
        unit=unit,
        kept=kept,
        unpenalised=unpenalised,
        parametric=X[:, unpenalised],
        triangle=triangle,
    )


def triangular_factor(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def gram(matrix: Floats, weights: Floats) -> Floats:
    """matrix' diag(weights) matrix, from the rows of positive weight, a few at a time."""
    total = np.zeros((matrix.shape[1], matrix.shape[1]))
    used = np.flatnonzero(weights > 0)
    for chunk in _chunks(len(used)):
        part = matrix.take(used[chunk], axis=0)
        part *= np.sqrt(weights[used[chunk]])[:, None]
        total += part.T @ part
    return total


def inverse_root(matrix: Floats) -> Floats:
    """The upper triangular C for which C C' is the inverse of a positive definite matrix."""
    return lapack.dtrtri(cholesky(matrix), lower=True, overwrite_c=True)[0].T


def cholesky(matrix: Floats) -> Floats:
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise ConvergenceError(
            "the penalised fit is numerically singular. Lower k, choose a less extreme sp, or "
            "leave out rows whose weights are negligible."
        )
    return factor


def leverages(matrix: Floats, root: Floats) -> Floats:
    """x' root root' x for each row x of the matrix."""
    parts = (matrix[rows] @ root for rows in _chunks(len(matrix)))
    return np.concatenate([np.empty(0), *(np.einsum("ij,ij->i", part, part) for part in parts)])


def _chunks(count: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, count, _CHUNK)]


def _root(matrix: Floats) -> Floats:
    """R with R'R equal to a positive semi-definite matrix, and as many rows as its rank."""
    values, vectors = np.linalg.eigh(matrix)
    positive = values > 1e-14 * values[-1]
    return (vectors[:, positive] * np.sqrt(values[positive])).T


def _groups(
    penalties: Sequence[PenaltyLike], roots: Floats, owners: Ints
) -> tuple[tuple[Ints, Floats], ...]:
    """For each tensor, the rows of its roots, and an orthonormal basis of their column space."""
    members: dict[tuple[int, int], list[int]] = {}
    for number, penalty in enumerate(penalties):
        members.setdefault((penalty.columns.start, penalty.columns.stop), []).append(number)
    groups = []
    for (start, stop), numbers in members.items():
        if len(numbers) > 1:
            rows = np.flatnonzero(np.isin(owners, numbers))
            vectors, values, _ = np.linalg.svd(roots[rows, start:stop], full_matrices=False)
            groups.append((rows, vectors[:, values > 1e-8 * values[0]]))
    return tuple(groups)
