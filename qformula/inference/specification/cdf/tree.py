"""Three or more coordinates: the mass below a point, from a tree of bounding boxes.

Points are numbered as the leaves of a k-d tree. Each run of 64 is a *node*, and so is each run of
64 nodes. A box that lies wholly below the point counts at once, and only one that straddles the
region's border is opened, as about n^(1 - 1/d) are in d coordinates.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from qformula.arrays import Ints
from qformula.inference.specification.cdf.sample import Sample, Workspace, new_workspace
from qformula.solvers.compiling import step

_FAN = 64
_SPARE = 10 * _FAN  # two nodes' marks, and the nodes waiting at each of up to seven levels
_BEYOND = 2**30  # the rank of a box that is only there to fill its node


class Tree(NamedTuple):
    """Box c of node g keeps its mass at place 64 g + c. The points come first, the root last."""

    lows: Ints  # [node, k, c]: the box's least rank in coordinate k
    highs: Ints
    parents: Ints  # [node]: the place of its own box; 0 for the root
    children: Ints  # [place]: the node that the box holds
    leaves: int  # how many nodes hold points

    def workspace(self, rows: int, slots: int, taus: int) -> Workspace:
        return new_workspace(
            len(self.children), slots + 2, min(rows, self.leaves * _FAN) * taus, _SPARE
        )


def lay_out_tree(coordinates: Ints) -> tuple[Tree, Ints]:
    """Build the tree, and give the order of the points as its leaves."""
    ranks = np.column_stack([np.searchsorted(np.sort(c), c) for c in coordinates.T])
    order = _leaf_order(ranks)
    lows: list[Ints] = []
    highs, parents, nodes = [], [], 0
    low = high = ranks[order]
    while not lows or len(low) > 1:
        starts = np.arange(0, len(low), _FAN)
        lows.append(_in_nodes(low))
        highs.append(_in_nodes(high))
        low, high = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
        nodes += len(starts)
        parents.append(_FAN * nodes + np.arange(len(starts)))
    places = np.concatenate([*parents[:-1], [0]]).astype(np.uint32)
    children = np.zeros(_FAN * nodes, np.uint32)
    children[places] = np.arange(nodes)
    return Tree(np.concatenate(lows), np.concatenate(highs), places, children, len(lows[0])), order


def _leaf_order(ranks: Ints) -> Ints:
    """Halve ever shorter runs of points, each across the coordinate in which it is widest."""
    n, order = len(ranks), np.arange(len(ranks))
    for bits in range((n - 1).bit_length(), _FAN.bit_length() - 1, -1):
        own, starts, run = ranks[order], np.arange(0, n, 1 << bits), np.arange(n) >> bits
        sides = np.maximum.reduceat(own, starts) - np.minimum.reduceat(own, starts)
        widest = sides.argmax(axis=1)
        order = order[np.argsort(run * n + own[np.arange(n), widest[run]], kind="stable")]
    return order


def _in_nodes(corners: Ints) -> Ints:
    """Group the boxes' corners by node: nodes x coordinates x 64."""
    filled = np.full((-(-len(corners) // _FAN) * _FAN, corners.shape[1]), _BEYOND, np.int32)
    filled[: len(corners)] = corners
    return filled.reshape(-1, _FAN, corners.shape[1]).swapaxes(1, 2).copy()


@step
def arrange_tree(_tree: Tree, _sample: Sample, _work: Workspace) -> None:
    """One tree of all points serves every sample."""


@step
def add_to_tree(tree: Tree, sample: Sample, work: Workspace, owner: uint64, amount: float) -> None:
    """Add to an owner's mass, and to that of each box that holds it."""
    point, mass = uint64(sample.owners[owner]), work.mass
    mass[point] += amount
    place = tree.parents[point // uint64(_FAN)]
    while place:
        mass[place] += amount
        place = tree.parents[place // uint64(_FAN)]


@step
def below_in_tree(tree: Tree, _sample: Sample, work: Workspace, point: uint64) -> float:
    """The mass of the points that exceed this one in no coordinate."""
    mass, spare = work.mass, work.spare
    lows, highs, parents, children, leaves = tree
    fan = uint64(lows.shape[2])  # a constant would have its loops unrolled, not vectorised
    outside, apart, waiting = spare[:fan], spare[fan : fan + fan], spare[fan + fan :]
    waiting[0], count, total = len(parents) - 1, 1, 0.0
    while count:
        count -= 1
        node = uint64(waiting[uint64(count)])
        _mark_above(highs, node, point, outside)
        for c in range(fan):
            amount = mass[node * fan + c]
            total += 0.0 if outside[c] < 0 else amount
        if node >= uint64(leaves):
            _mark_above(lows, node, point, apart)
            for c in range(fan):
                waiting[uint64(count)] = children[node * fan + c]
                count += (outside[c] & ~apart[c]) < 0
    return total


@step
def _mark_above(corners: Ints, node: uint64, point: uint64, marks: Ints) -> None:
    """Make negative the marks of the node's corners that exceed the point in some coordinate.

    Each pass takes three coordinates. Beyond the last, the first of the three stands in.
    """
    leaf, place, last = point // uint64(_FAN), point % uint64(_FAN), corners.shape[1] - 1
    for first in range(0, last + 1, 3):
        second, third = first + (first < last), first + 2 * (first + 1 < last)
        i, j, k = uint64(first), uint64(second), uint64(third)
        x, y, z = corners[leaf, i, place], corners[leaf, j, place], corners[leaf, k, place]
        for c in range(corners.shape[2]):
            slack = x - corners[node, i, c] | y - corners[node, j, c] | z - corners[node, k, c]
            marks[c] = slack | marks[c] if first else slack
