"""Tied responses, read as continuous ones that were rounded."""

import numpy as np

from qformula.arrays import Floats, Ints

_FEWEST_HEAPS = 4  # fewer are spikes, such as zeros and a top code, and no grid of rounding


def rounding_widths(sorted_y: Floats, counts: Ints) -> Floats:
    """For each sorted response, the width of the interval that was rounded to it; 0 if untied.

    That is the distance to the nearest value that is about as frequent, or more. So where only
    some rows are rounded, a heap reaches toward the next heap, past the exact values between.
    """
    values = sorted_y[np.cumsum(counts) - 1]
    widths, classes = np.zeros(len(values)), np.log2(counts).astype(int)
    for size in np.unique(classes[counts > 1]):
        peers = classes >= size - 1
        if np.count_nonzero(peers) < _FEWEST_HEAPS:
            peers[:] = True
        gaps = np.diff(values[peers], prepend=-np.inf, append=np.inf)
        widths[classes == size] = np.minimum(gaps[:-1], gaps[1:])[classes[peers] == size]
    return np.repeat(widths, counts)


def share_below(places: Floats) -> Floats:
    """How far a rounded row counts as below a quantile, whose place is 0 to 1 across its interval.

    The cdf is known at the intervals' ends. These shares add up to the cubic through the nearest
    four. A straight line through two is biased, and many rows at one x would show that as misfit.
    """
    t = np.clip(places, -1, 2)
    before, after = t * (t + 1) * (t + 2) / 6, 1 + (t - 1) * (t - 2) * (t - 3) / 6
    return np.select([t < 0, t > 1], [before, after], t + t * (1 - t) * (2 * t - 1) / 6)
