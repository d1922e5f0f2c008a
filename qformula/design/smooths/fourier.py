"""Sine and cosine pairs for seasonal terms."""

from numbers import Real

import numpy as np
from formulaic.materializers.types import FactorValues
from numpy.typing import ArrayLike

from qformula.design.smooths.options import is_whole
from qformula.errors import FormulaError
from qformula.runtime.limits import MAX_SMOOTH_COLUMNS


def fourier(x: ArrayLike, k: int, period: float) -> FactorValues:
    """The columns sin(2πjx / period) and cos(2πjx / period), for j from 1 to k."""
    if not is_whole(k) or not 1 <= k <= MAX_SMOOTH_COLUMNS // 2:
        raise FormulaError(
            f"fourier: k is the number of sine and cosine pairs, a whole number from 1 to "
            f"{MAX_SMOOTH_COLUMNS // 2:,}, not {k!r}."
        )
    if not isinstance(period, Real) or not 0 < period < np.inf:
        raise FormulaError(
            f"fourier: period is the length of one cycle, such as 24, not {period!r}."
        )
    values = np.asarray(x)
    if values.dtype.kind not in "iuf" or values.ndim != 1:
        raise FormulaError("fourier needs one numeric column, such as the hour of the day.")

    harmonics = np.arange(1, int(k) + 1)
    with np.errstate(invalid="ignore"):  # the design reports infinite values, with their rows
        angles = 2 * np.pi * np.outer(values / period % 1, harmonics)
    columns = np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(len(values), 2 * int(k))
    # sin(πj) must be zero and not rounding noise, which a unit-free rank check would keep.
    columns[np.abs(columns) < 1e-11] = 0.0
    names = tuple(f"{wave}{j}" for j in harmonics for wave in ("sin", "cos"))
    return FactorValues(columns, kind="numerical", column_names=names)
