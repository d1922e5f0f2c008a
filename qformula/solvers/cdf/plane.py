"""Two coordinates: the mass below a point, from about n^(2/3) numbers.

Each coordinate's order is cut into slabs, and the slabs cut the plane into cells. A point's mass
is kept at its rank in either coordinate, and in its cell. The region below a point is the cells
below the nearest corner, plus or minus a strip in each coordinate, which is a run of that list.
"""

from typing import NamedTuple

import numpy as np
from numpy import int32, uint64

from qformula.arrays import Floats, Ints
from qformula.solvers.compiling import step

_LANES = 16  # runs are read in multiples of this, so that they vectorise without a remainder
_BULK = 128  # and in multiples of this without a look at where they end


class Plane(NamedTuple):
    """The three lists lie end to end."""

    places: Ints  # [point, k]: where its mass is in list k
    bounds: Ints  # [point, k]: how many points are at or below it in coordinate k
    others: Ints  # [place]: the rank in the other coordinate, or the cell's slab in the second
    slab_bits: int  # a slab holds 2**slab_bits points
    side: int  # slabs of a coordinate


def lay_out_plane(coordinates: Ints) -> Plane:
    columns, n = coordinates.T, len(coordinates)
    slab_bits = max(round(np.log2(2 * n * n) / 3), 5)
    side = -(-n >> slab_bits)
    length = side << slab_bits  # of a list
    first, second = np.argsort(np.argsort(columns, kind="stable"))
    cells = (first >> slab_bits) * side + (second >> slab_bits)
    others = np.zeros(2 * length + side * side + _LANES, np.int32)
    others[first], others[length + second] = second, first
    others[2 * length : -_LANES] = np.tile(np.arange(side), side)
    places = np.column_stack([first, length + second, 2 * length + cells]).astype(np.uint32)
    bounds = np.column_stack([np.searchsorted(np.sort(c), c, "right") for c in columns])
    return Plane(places, bounds.astype(np.int32), others, slab_bits, side)


@step
def add_to_plane(plane: Plane, point: uint64, amount: float, mass: Floats) -> None:
    mass[plane.places[point, 0]] += amount
    mass[plane.places[point, 1]] += amount
    mass[plane.places[point, 2]] += amount


@step
def below_in_plane(plane: Plane, point: uint64, mass: Floats, _spare: Ints) -> float:
    _, bounds, others, bits, side = plane
    first, second, length = bounds[point, 0], bounds[point, 1], side << bits
    slabs = (first + (1 << bits - 1)) >> bits, (second + (1 << bits - 1)) >> bits
    corner = slabs[0] << bits, slabs[1] << bits
    return (
        _run(mass, others, corner[0], int(first), int(second))
        + _run(mass, others, length + corner[1], length + second, corner[0])
        + _run(mass, others, 2 * length, 2 * length + slabs[0] * side, slabs[1])
    )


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
