"""Rank and orthonormal coordinates of a design, whatever the units of its columns."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from qformula.arrays import Bools, Floats

# Both bound the coefficients that make a unit vector out of columns of length one.
_COLLINEAR = 1e10
_WELL_CONDITIONED = 1e3  # up to here the cross-products lose too few digits to matter

_BLOCK_CELLS = 2**18


class Coordinates(NamedTuple):
    """`columns.T` is `X[:, kept] @ transform`: orthogonal columns with mean square one."""

    kept: Bools
    transform: Floats
    columns: Floats
    norms: Floats  # of the rows of `columns.T`


def independent_columns(X: Floats) -> Bools:
    """Mark each column that is not a linear combination of those before it."""
    X = np.asarray(X, dtype=float)
    if _whiten_quickly(X) is not None:
        return np.ones(X.shape[1], dtype=bool)
    return _whiten_carefully(X, _binary_scales(X))[0]


def orthonormalise(X: Floats) -> Coordinates:
    """Drop dependent columns and orthogonalise the rest, so that no tolerance depends on units."""
    n, p = X.shape
    transform = _whiten_quickly(X)
    if transform is not None:
        kept, transform = np.ones(p, dtype=bool), transform * np.sqrt(n)
        columns = transform.T @ X.T
    else:
        scales = _binary_scales(X)
        kept, transform = _whiten_carefully(X, scales)
        transform *= np.sqrt(n)
        columns = np.empty((len(transform), n))
        for block in _blocks(X):
            columns[:, block] = _accurate_product(X[block, kept] / scales[kept], transform).T
        transform /= scales[kept, None]
    norms = np.sqrt(np.einsum("ji,ji->i", columns, columns))
    return Coordinates(kept, transform, columns, np.maximum(norms, 1e-100, out=norms))


def _whiten_quickly(X: Floats) -> Floats | None:
    """The inverse Cholesky factor of X'X, or None if it cannot be trusted."""
    with np.errstate(all="ignore"):
        gram = X.T @ X
    norms = np.sqrt(gram.diagonal())
    if not (norms.size and norms.min() > 1e-100 and norms.max() < 1e100):
        return None
    factor, failed = lapack.dpotrf(gram / norms / norms[:, None])
    if failed:
        return None
    inverse = lapack.dtrtri(factor)[0]
    return inverse / norms[:, None] if np.abs(inverse).max() < _WELL_CONDITIONED else None


def _whiten_carefully(X: Floats, scales: Floats) -> tuple[Bools, Floats]:
    """The independent columns of `X / scales`, and the matrix that makes them orthonormal."""
    p = X.shape[1]
    triangle: Any = np.empty((0, p))
    for block in _blocks(X):
        triangle = np.linalg.qr(np.vstack([triangle, X[block] / scales]), mode="r")
    norms = np.linalg.norm(triangle, axis=0)

    # Gram-Schmidt on the triangle, which has the geometry of X in at most p rows.
    kept = np.zeros(p, dtype=bool)
    units, recipes = np.zeros((p, len(triangle))), np.zeros((p, p))
    rank = 0
    for j in np.flatnonzero(norms):
        rest, recipe = triangle[:, j].copy(), np.zeros(p)
        recipe[j] = 1.0
        for _ in range(2):
            overlap = units[:rank] @ rest
            rest -= overlap @ units[:rank]
            recipe -= overlap @ recipes[:rank]
        length = np.linalg.norm(rest)
        if length * _COLLINEAR > np.abs(recipe * norms).max():
            kept[j], units[rank], recipes[rank] = True, rest / length, recipe / length
            rank += 1
    return kept, recipes[:rank, kept].T


def _binary_scales(X: Floats) -> Floats:
    """A power of two above each column's entries: dividing by it rounds nothing."""
    largest = np.maximum(X.max(axis=0, initial=0.0), -X.min(axis=0, initial=0.0))
    return np.ldexp(1.0, np.frexp(largest)[1])


def _accurate_product(left: Floats, right: Floats) -> Floats:
    """`left @ right` to six more digits, for |left| <= 1.

    Nearly collinear columns cancel, and the rounding would hide which rows depend on which.
    The leading 20 bits of the two factors multiply and add without any.
    """
    grain = 2.0**-20
    left_head = np.rint(left / grain) * grain
    right_grain = grain * _binary_scales(right)
    right_head = np.rint(right / right_grain) * right_grain
    return left_head @ right_head + (left_head @ (right - right_head) + (left - left_head) @ right)


def _blocks(X: Floats) -> list[slice]:
    n, p = X.shape
    size = max(4 * p, _BLOCK_CELLS // max(p, 1))
    return [slice(start, start + size) for start in range(0, n, size)]
