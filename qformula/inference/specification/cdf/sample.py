"""One sample, and the scratch arrays, as the sweeps see them.

A *point* is a distinct row of covariates in the data. An *owner* is a point that occurs in the
sample at hand, and so owns a set of fitted quantiles. A *slot* is a position on the y axis, as a
rank among the sample's responses (see `slots`).
"""

from typing import NamedTuple

import numpy as np

from qformula.arrays import Floats, Ints


class Sample(NamedTuple):
    """The rows of one sample, sorted by response, and the fitted quantiles of its points."""

    points: Ints  # of each row
    weights: Floats
    slots: Ints  # of each row's response, rising
    owners: Ints  # their points, rising
    numbers: Ints  # by point: its place among the owners, or -1
    masses: Floats  # each owner's share of the weights
    quantiles: Ints  # their slots, taus by owners


class Workspace(NamedTuple):
    """Scratch arrays for one sweep. They need not be zeroed.

    A layout's `workspace` method gives them their lengths.
    """

    mass: Floats  # the signed masses that the sweep has added so far
    heads: Ints  # where each group begins in `items`
    items: Ints  # rows grouped by owner, or fitted quantiles grouped by slot
    spare: Ints  # for the plane's or the tree's own use
    places: Ints  # three for each point; only the plane has these two
    counts: Ints  # two for each point


def new_workspace(mass: int, heads: int, items: int, spare: int = 0, points: int = 0) -> Workspace:
    return Workspace(
        np.empty(mass),
        np.empty(heads, np.uint32),
        np.empty(items, np.uint32),
        np.empty(spare, np.int32),
        np.empty((points, 3), np.uint32),
        np.empty((2, points), np.int32),
    )
