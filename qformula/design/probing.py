"""Find out by trial how the value of an expression in one row depends on the other rows."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qformula.arrays import Ints
from qformula.errors import QFormulaError

Values = NDArray[np.generic]
Trial = Callable[[Ints], Values | None]
"""Computes the expression on some of its rows, as if there were no others."""


def works_by_row(values: Values, trial: Trial, also: Iterable[Ints] = ()) -> bool:
    """Try parts of the rows, and `also` these: x - x.mean() and x.rank() give themselves away."""
    first = values.reshape(len(values), -1)[:, 0]
    numbers = pd.factorize(first)[0] if values.dtype == object else np.nan_to_num(first)
    some = np.arange(0, len(first), max(2, len(first) // 50))[::-1]
    parts = (np.array([numbers.argmin()]), np.array([numbers.argmax()]), some, *also)
    return all(repeats(values, trial, part) for part in parts if len(part))


def ignores_order(values: Values, trial: Trial) -> bool:
    """Try the rows in another order: x.rank() passes, and x.shift(1) does not."""
    shuffled = np.random.default_rng(0).permutation(len(values))
    return repeats(values, trial, np.roll(shuffled, 1) if len(values) < 3 else shuffled)


def repeats(values: Values, trial: Trial, rows: Ints) -> bool:
    """Whether these rows, by themselves and in this order, get the values that they have."""
    try:
        again, expected = trial(rows), values[rows]
    except QFormulaError:
        return False
    if again is None or again.shape != expected.shape:
        return False
    present = pd.notna(expected)
    if not np.array_equal(pd.notna(again), present):
        return False
    if object in (again.dtype, expected.dtype):
        return bool((again[present] == expected[present]).all())
    size = np.abs(values).max(axis=0, initial=0, where=np.isfinite(values))
    with np.errstate(invalid="ignore"):  # inf - inf
        return not (np.abs(again.astype(float) - expected) > 1e-9 * size).any()
