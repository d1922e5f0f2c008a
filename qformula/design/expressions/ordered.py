"""Functions that keep the meaning of ordered categories. `typed` writes them into expressions."""

from typing import Any

import numpy as np
import pandas as pd

from qformula.data.columns import as_level
from qformula.data.listing import listing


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
