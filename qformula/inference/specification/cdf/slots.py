"""Rank fitted quantiles among a sample's responses, in constant time for each.

The y axis is cut at *edges*: each distinct response has one just above it. Where ties count one
half it has another just below. A cdf that is only read at the responses needs no more of a value
than its *slot*, the number of edges below it. To find that without a search, a table gives the
count at the start of each of many equal bins.
"""

from math import inf

from numpy import int32, uint32, uint64

from qformula.arrays import Floats, Ints
from qformula.solvers.compiling import step

BINS_PER_EDGE = 4  # so that few bins hold more than one


@step
def place_edges(y: Floats, tolerance: float, halve_ties: bool, edges: Floats, slots: Ints) -> int:
    """Fill in the edges and the slots of the sorted `y`, and count the edges. Infinity follows."""
    count = 0
    for i in range(len(y)):
        if i == 0 or y[i] - y[i - 1] > 2.0 * tolerance:
            edges[count] = y[i] - tolerance
            count += 2 if halve_ties else 1
        edges[count - 1], slots[i] = y[i] + tolerance, count - 1
    edges[count] = inf
    return count


@step
def spread_bins(edges: Floats, count: int, edges_below: Ints) -> tuple[float, float, float]:
    """Cut the axis into equal bins, and count the edges below each. Returns the bins' scale."""
    outer = count // 200  # left out, or one outlier would crowd the rest into one bin
    origin, size = edges[outer], BINS_PER_EDGE * count
    scale = origin, (size - 1.0) / (edges[count - 1 - outer] - origin), size - 1.0
    for b in range(size + 1):
        edges_below[b] = 0
    for k in range(count):
        edges_below[_bin_of(edges[k], scale) + uint64(1)] += 1
    below = 0
    for b in range(size + 1):
        below += edges_below[b]
        edges_below[b] = below
    return scale


@step
def _bin_of(value: float, scale: tuple[float, float, float]) -> uint32:
    origin, per_unit, last = scale
    place = (value - origin) * per_unit
    place = place if place > 0.0 else 0.0
    return uint32(int32(place if place < last else last))


@step
def find_slots(
    values: Floats, edges: Floats, edges_below: Ints, scale: tuple[float, float, float], slots: Ints
) -> None:
    """Write the slot of each value: the count at its bin, plus the edges below it in that bin."""
    one = uint64(1)
    for i in range(len(values)):  # a loop of its own, which vectorises
        slots[i] = _bin_of(values[i], scale)
    for i in range(len(values)):
        value, low = values[i], uint64(edges_below[slots[i]])
        low += uint64(edges[low] < value)
        if edges[low] < value:  # a crowded bin
            high = uint64(edges_below[slots[i] + one])
            while low < high:
                middle = (low + high) >> one
                low, high = (middle + one, high) if edges[middle] < value else (low, middle)
        slots[i] = low
