"""Small vector operations for kernels, written as loops that the compiler vectorises.

A design is stored transposed, p by n, so that each of its columns is contiguous.
"""

from math import inf

from numpy import int32, uint64

from qformula.arrays import Floats
from qformula.solvers.compiling import step


@step
def dot(left: Floats, right: Floats) -> float:
    result = 0.0
    for i in range(len(left)):
        result += left[i] * right[i]
    return result


@step
def total(values: Floats) -> float:
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@step
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    """Add `factor * source` to `target`, in place."""
    for i in range(len(target)):
        target[i] += factor * source[i]


@step
def fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@step
def combine(columns: Floats, first: int, factors: Floats, out: Floats) -> None:
    """Set `out[i]` to the sum over j of `factors[j] * columns[j, first + i]`.

    Each pass over `out` adds four columns.
    """
    last = len(factors) - 1
    for a in range(0, last + 1, 4):
        # Beyond the last column, column a stands in with a factor of zero.
        b, c, d = a + (a < last), a + 2 * (a + 1 < last), a + 3 * (a + 2 < last)
        fa, fb = factors[a], factors[b] * (b > a)
        fc, fd = factors[c] * (c > a), factors[d] * (d > a)
        for i in range(len(out)):
            row = uint64(first + i)  # unsigned, or each index would be tested for counting back
            out[i] = (out[i] if a else 0.0) + (
                fa * columns[a, row]
                + fb * columns[b, row]
                + fc * columns[c, row]
                + fd * columns[d, row]
            )


@step
def weighted_select(keys: Floats, masses: Floats, count: int, needed: float) -> int:
    """A weighted quantile: the item at which the masses, added by rising key, reach `needed`.

    Only the first `count` items take part. If their masses fall short, the largest key wins.
    This is a quickselect that moves nothing, so that its passes vectorise. The trial items are
    taken at ever finer strides, which keeps the passes few even if the keys come sorted.
    """
    low, high, below, above = -inf, inf, 0, -1
    stride = 1
    while 8 * stride < count:
        stride *= 8
    while stride:
        for number in range((count + stride - 1) // stride):
            trial, key = number * stride, keys[number * stride]
            if (low < key) & (key < high):
                mass = 0.0
                for i in range(count):
                    own = masses[i]
                    mass += own if keys[i] <= key else 0.0
                if mass >= needed:
                    high, above = key, trial
                else:
                    low, below = key, trial
        stride //= 8
    return above if above >= 0 else below


@step
def scramble(index: int) -> float:
    """A fixed number in [1, 2) for each index, with no pattern that data could share."""
    bits = (index + 1) * 0x2545F491 & 0xFFFFFFFF
    bits = (bits ^ (bits >> 15)) * 0x5BD1E995 & 0xFFFFFFFF
    return 1.0 + int32((bits ^ (bits >> 13)) >> 1) / 2.0**31
