"""For two covariates: the mass below a point in both, from about n^(2/3) numbers.

The points that occur in a sample, its owners, are ranked in each coordinate. The ranks are cut
into slabs, and the slabs cut the plane into cells. An owner's mass is kept in three lists: at its
rank in either coordinate, and in its cell. The region below a point is the cells below the nearest
corner of a cell, plus or minus a strip in each coordinate, which is a run of that list.
"""

from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint64

from qformula.arrays import Floats, Ints
from qformula.inference.specification.cdf.sample import Sample, Workspace, new_workspace
from qformula.solvers.compiling import step

_LANES = 16  # runs are read in multiples of this, so that they vectorise without a remainder
_BULK = 128  # and in multiples of this without a look at where they end


class Plane(NamedTuple):
    """The layout of points with two coordinates."""

    orders: Ints  # [k, rank]: the points by coordinate k
    lasts: Ints  # [point, k]: the last rank that has its value of coordinate k
    slab_bits: int  # a slab holds 2**slab_bits owners

    def workspace(self, _rows: int, slots: int, taus: int) -> Workspace:
        points = len(self.lasts)
        side = (points >> self.slab_bits) + 1  # enough for any sample
        lists = 2 * (side << self.slab_bits) + side * side + _LANES
        return new_workspace(lists, slots + 2, points * taus, lists, points)


def lay_out_plane(coordinates: Ints) -> Plane:
    columns, n = coordinates.T, len(coordinates)
    orders = np.argsort(columns, kind="stable").astype(np.uint32, "C")
    lasts = np.column_stack([np.searchsorted(np.sort(c), c, "right") - 1 for c in columns])
    return Plane(orders, lasts.astype(np.uint32), max(round(np.log2(2 * n * n) / 3), 5))


@step
def arrange_plane(plane: Plane, sample: Sample, work: Workspace) -> None:
    """Lay the three lists end to end, for the owners alone, so that they stay in the cache.

    `places[owner, k]` is where its mass is in list k. `others[place]` is the rank in the other
    coordinate, or a cell's slab in the second. `counts[k, r]` are the owners up to rank r of all
    points. At a place that no owner has, `others` may be anything, since the mass is zero.
    """
    places, others, counts, bits = work.places, work.spare, work.counts, plane.slab_bits
    side, length = _slabs_and_length(len(sample.owners), bits)
    for k in range(2):
        rank = 0
        for position in range(len(plane.lasts)):
            owner = sample.numbers[plane.orders[k, position]]
            if owner >= 0:
                places[owner, k] = k * length + rank
                rank += 1
            counts[k, position] = rank
    for owner in range(len(sample.owners)):
        first, second = int64(places[owner, 0]), places[owner, 1] - length
        others[first], others[length + second] = second, first
        places[owner, 2] = 2 * length + (first >> bits) * side + (second >> bits)
    for across in range(side):
        for along in range(side):
            others[2 * length + across * side + along] = along


@step
def add_to_plane(
    _plane: Plane, _sample: Sample, work: Workspace, owner: uint64, amount: float
) -> None:
    """Add to an owner's mass, in all three lists."""
    work.mass[work.places[owner, 0]] += amount
    work.mass[work.places[owner, 1]] += amount
    work.mass[work.places[owner, 2]] += amount


@step
def below_in_plane(plane: Plane, sample: Sample, work: Workspace, point: uint64) -> float:
    """The mass of the owners that exceed the point in neither coordinate."""
    mass, others, bits = work.mass, work.spare, plane.slab_bits
    below = work.counts[0, plane.lasts[point, 0]], work.counts[1, plane.lasts[point, 1]]
    side, length = _slabs_and_length(len(sample.owners), bits)
    slabs = (below[0] + (1 << bits - 1)) >> bits, (below[1] + (1 << bits - 1)) >> bits
    corner = slabs[0] << bits, slabs[1] << bits
    return (
        _run(mass, others, corner[0], int64(below[0]), int64(below[1]))
        + _run(mass, others, length + corner[1], length + below[1], corner[0])
        + _run(mass, others, 2 * length, 2 * length + slabs[0] * side, slabs[1])
    )


@step
def _slabs_and_length(owners: int, bits: int) -> tuple[int, int]:
    """The number of slabs in either coordinate, and the length of its list."""
    slabs = (owners + (1 << bits) - 1) >> bits
    return slabs, slabs << bits


@step
def _run(mass: Floats, others: Ints, start: int, end: int, limit: int) -> float:
    """The mass from `start` to `end` whose other rank is below `limit`; negative if backwards."""
    first, length, total = uint64(start if start < end else end), abs(end - start), 0.0
    bulk, rest, bound = uint64(length & -_BULK), int32(length & _BULK - 1), int32(limit)
    for i in range(first, first + bulk):
        amount = mass[i]
        total += amount if others[i] < bound else 0.0
    first += bulk
    for i in range(uint64((rest + _LANES - 1) & -_LANES)):
        amount = mass[first + i]
        total += amount if (others[first + i] < bound) & (int32(i) < rest) else 0.0
    return total if start < end else -total
