"""The gaps for one covariate: a sweep along it, summing over y.

Each point in turn adds the mass of its responses to their slots (ranks on the y axis), and takes
that of its fitted quantiles from theirs. The gap at a row is then the mass up to its slot. Slots
are also summed in blocks, so that adding takes two steps and reading about the root of their
number.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from qformula.arrays import Floats, Ints
from qformula.inference.specification.cdf.sample import Sample, Workspace, new_workspace
from qformula.solvers.compiling import step
from qformula.solvers.vectors import fill, total


class Line(NamedTuple):
    """The layout of points with one coordinate."""

    values: Ints  # of the points, rising

    def workspace(self, rows: int, slots: int, _taus: int) -> Workspace:
        return new_workspace(slots + slots // 16 + 1, len(self.values), rows)


def lay_out_line(coordinates: Ints) -> tuple[Line, Ints]:
    order = np.argsort(coordinates[:, 0], kind="stable")
    return Line(coordinates[order, 0]), order


@step
def sweep_along(
    line: Line, sample: Sample, widths: Floats, halve_ties: bool, work: Workspace, gaps: Floats
) -> None:
    """Write each row's gap. Points of equal coordinate are all added before any is read."""
    points, weights, slots, owners, numbers, masses, quantiles = sample
    size, bits = slots[-1] + 2, uint64(4)
    while size > uint64(2) << bits << bits:
        bits += uint64(1)
    fill(work.mass, 0.0)
    mass, blocks = work.mass[:size], work.mass[size:]

    latest, earlier, none = work.heads, work.items, len(points)  # each owner's rows, as a chain
    for owner in range(len(owners)):
        latest[owner] = none
    for i in range(len(points)):
        number = numbers[points[i]]
        earlier[i], latest[number] = latest[number], i

    unread = 0
    for owner in range(len(owners)):
        point, own = owners[owner], masses[owner]
        for t in range(len(widths)):
            slot, amount = quantiles[t, owner], own * widths[t]
            mass[slot] -= amount
            blocks[slot >> bits] -= amount
        row = latest[owner]
        while row != none:
            mass[slots[row]] += weights[row]
            blocks[slots[row] >> bits] += weights[row]
            row = earlier[row]
        if owner + 1 < len(owners) and line.values[owners[owner + 1]] == line.values[point]:
            continue
        for waiting in range(unread, owner + 1):
            row = latest[waiting]
            while row != none:
                slot = slots[row]
                below = total(blocks[: slot >> bits]) + total(mass[slot >> bits << bits : slot])
                gaps[row], row = below + (0.5 if halve_ties else 1.0) * mass[slot], earlier[row]
        unread = owner + 1
