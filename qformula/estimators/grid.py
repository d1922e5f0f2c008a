"""Grids for integrating over tau. Cells tile (0, 1), and none crosses a branch cut."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qformula.arrays import Floats
from qformula.design import Design
from qformula.errors import QFormulaError


class Grid(NamedTuple):
    """Sorted taus and the widths of their cells, which sum to one."""

    taus: Floats
    widths: Floats


def midpoint_grid(cuts: Sequence[float], size: int) -> Grid:
    """About `size` nearly equal cells, at least two between neighbouring cuts."""
    pieces = [
        np.linspace(low, high, max(2, round(size * (high - low))) + 1)[:-1]
        for low, high in pairwise([0.0, *cuts, 1.0])
    ]
    edges = np.concatenate([*pieces, [1.0]])
    return Grid(np.round((edges[:-1] + edges[1:]) / 2, 12), np.diff(edges))


def grid_around(design: Design, taus: Floats) -> Grid:
    """Cells that meet halfway between the given sorted taus, or at the cut between them."""
    spans = np.array([design.span(float(tau)) for tau in taus])
    widths = np.zeros(len(taus))
    for low, high in pairwise([0.0, *design.cuts, 1.0]):
        inside = (spans[:, 0] == low) & (spans[:, 1] == high)
        if not inside.any():
            raise QFormulaError(
                f"the grid has no tau in the branch from {low:g} to {high:g}, which would go "
                f"untested. Add one, such as {(low + high) / 2:g}, or leave grid= out."
            )
        own = taus[inside]
        widths[inside] = np.diff([low, *(own[:-1] + own[1:]) / 2, high])
    return Grid(taus, widths)
