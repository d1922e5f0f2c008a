"""When tied responses matter to a test. `counts` are the rows at each distinct response."""

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.errors import DataError, check_choice

TIES = ("auto", "match", "ignore")

_FEWEST_VALUES = 6
_MATERIAL_JUMP = 0.1  # in units of 1 / sqrt(n), in which the cdf's own noise is up to 0.5


def response_tolerance(sorted_y: Floats) -> float:
    """How near two values of y must be to count as equal.

    A fit passes through some of the rows only up to rounding. The tolerance follows the units of
    y, and one outlier does not move it.
    """
    distinct = np.unique(sorted_y)
    low, middle, high = distinct[np.array([1, 2, 3]) * len(distinct) // 4]
    return float(1e-7 * (high - low) + 1e-14 * abs(middle)) or 1.0


def tie_counts(sorted_y: Floats, tolerance: float) -> Ints:
    """The `counts` of responses that count as equal give or take `tolerance`."""
    starts = np.flatnonzero(np.diff(sorted_y) > 2 * tolerance) + 1
    return np.diff(np.concatenate([[0], starts, [len(sorted_y)]]))


def should_match(ties: str, counts: Ints) -> bool:
    """Whether to correct for ties. "auto" does so when the cdf's jumps rival its noise."""
    check_choice("ties", ties, TIES)
    if len(counts) < _FEWEST_VALUES:
        raise DataError(
            f"the response takes only {len(counts)} distinct value{'s' * (len(counts) != 1)}, and "
            f"the test compares continuous distributions: it needs at least {_FEWEST_VALUES}. "
            "A binary, ordinal or count model suits such a response better."
        )
    if ties != "auto":
        return ties == "match"
    n = counts.sum()
    typical_jump = np.sqrt(np.sum(counts / n * ((counts - 1) / n) ** 2))
    return bool(typical_jump * np.sqrt(n) > _MATERIAL_JUMP)


def tied_share(counts: Ints) -> float:
    """The share of rows whose response equals that of another row."""
    return float(counts[counts > 1].sum() / counts.sum())
