"""The array types that pass between the layers, and a walk over many rows in little memory."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_CHUNK = 16_384


def row_chunks(n_rows: int) -> list[slice]:
    """Runs of rows short enough that a copy of one takes little memory."""
    return [slice(start, start + _CHUNK) for start in range(0, n_rows, _CHUNK)]


def triangular_root(pieces: Iterable[Floats]) -> Floats:
    """The triangular R with R'R = X'X, where X is the pieces one above the other."""
    root: list[Any] = []
    for piece in pieces:
        root = [np.linalg.qr(np.vstack([*root, piece]), mode="r")]
    return root[0]
