"""Functions that keep the meaning of a column's type. `typed` writes them into expressions."""

from typing import Any

import numpy as np
import pandas as pd

from qformula.data.columns import as_level
from qformula.data.listing import listing

_NARROW = {"float16": np.float16, "float32": np.float32}
_POWERS = 10.0 ** np.arange(23)  # all that a float holds exactly


def as_written(values: Any, precision: str) -> Any:
    """Numbers rounded to a narrow type, and then read as the short decimals that they stand for.

    As a float32, 0.2 is 0.20000000298. This gives 0.2 for both, and keeps the order of the rest.
    """
    numbers = np.asarray(list(values) if isinstance(values, set | frozenset) else values)
    if getattr(values, "dtype", numbers.dtype).kind != "f":
        return values
    narrow = np.atleast_1d(np.asarray(numbers, dtype=float).astype(_NARROW[precision]))
    wide = narrow.astype(float)
    leading = np.nan_to_num(np.floor(np.log10(np.abs(wide))), posinf=0, neginf=0).astype(np.int8)
    result, sure_digits = wide.copy(), np.finfo(narrow.dtype).precision
    for digits in (sure_digits + 1, sure_digits):
        scale = _POWERS.take(digits - 1 - leading, mode="clip")
        decimal = np.rint(wide * scale) / scale
        np.copyto(result, decimal, where=decimal.astype(narrow.dtype) == narrow)
    if isinstance(values, pd.Series):
        nullable = not isinstance(values.dtype, np.dtype)
        return pd.Series(result, values.index, "Float64" if nullable else None, values.name)
    return result if numbers.ndim else float(result[0])


def rank(values: Any, levels: tuple[Any, ...]) -> Any:
    """The position of each value among ordered levels; NaN where it is missing."""
    codes, seen = pd.factorize(pd.Series([values] if np.ndim(values) == 0 else values))
    positions = {level: position for position, level in enumerate(levels)}
    labels = [as_level(value) for value in seen]
    if unknown := [label for label in labels if label not in positions]:
        raise ValueError(f"{listing(unknown)} is not among the levels, {listing(levels, 10)}")
    ranks = np.array([*(positions[label] for label in labels), np.nan])[codes]
    return ranks[0] if np.ndim(values) == 0 else pd.Series(ranks)


def scores(mapped: Any) -> Any:
    """Numbers that levels were mapped to, which pandas leaves as categories."""
    dtype = mapped.dtype
    is_numeric = isinstance(dtype, pd.CategoricalDtype) and dtype.categories.dtype.kind in "fiu"
    return mapped.astype(float) if is_numeric else mapped
