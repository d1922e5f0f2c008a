"""One sample, as the sweeps see it."""

from typing import NamedTuple

from qformula.arrays import Floats, Ints


class Sample(NamedTuple):
    """The points that occur in it are its *owners*: each owns one set of fitted quantiles."""

    points: Ints  # of each row
    weights: Floats
    slots: Ints  # of each row's response, rising
    owners: Ints  # rising
    masses: Floats  # by point: an owner's share of the weights
    quantiles: Ints  # their slots, taus by owners
    widths: Floats  # each tau's share of an owner's mass
    halve_ties: bool


class Room(NamedTuple):
    """What a sweep writes on. It may hold anything at the start."""

    mass: Floats
    heads: Ints
    items: Ints
    spare: Ints
