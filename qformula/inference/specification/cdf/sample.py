"""One sample, as the sweeps see it."""

from typing import NamedTuple

import numpy as np

from qformula.arrays import Floats, Ints


class Sample(NamedTuple):
    """The points that occur in it are its *owners*: each owns one set of fitted quantiles."""

    points: Ints  # of each row
    weights: Floats
    slots: Ints  # of each row's response, rising
    owners: Ints  # their points, rising
    numbers: Ints  # by point: its place among the owners, or -1
    masses: Floats  # each owner's share of the weights
    quantiles: Ints  # their slots, taus by owners


class Room(NamedTuple):
    """What a sweep writes on. It may hold anything at the start."""

    mass: Floats
    heads: Ints
    items: Ints
    spare: Ints
    places: Ints  # three for each point; only the plane has these two
    counts: Ints  # two for each point


def new_room(mass: int, heads: int, items: int, spare: int = 0, points: int = 0) -> Room:
    return Room(
        np.empty(mass),
        np.empty(heads, np.uint32),
        np.empty(items, np.uint32),
        np.empty(spare, np.int32),
        np.empty((points, 3), np.uint32),
        np.empty((2, points), np.int32),
    )
