"""The gaps for several covariates: a sweep up the y axis, summing over the covariates.

Each response in turn adds its mass to its point, and each fitted quantile takes its own away. The
gap at a row is then the mass below its point. With T quantiles to each response, adding must be
cheap and reading may cost more.
"""

from numpy import uint64

from qformula.arrays import Floats, Ints
from qformula.inference.specification.cdf.plane import (
    Plane,
    add_to_plane,
    arrange_plane,
    below_in_plane,
)
from qformula.inference.specification.cdf.sample import Sample, Workspace
from qformula.inference.specification.cdf.tree import Tree, add_to_tree, arrange_tree, below_in_tree
from qformula.solvers.compiling import step, step_by_type
from qformula.solvers.vectors import fill

_arrange = step_by_type({Plane: arrange_plane, Tree: arrange_tree})
_add = step_by_type({Plane: add_to_plane, Tree: add_to_tree})
_below = step_by_type({Plane: below_in_plane, Tree: below_in_tree})


@step
def sweep_up(
    space: Plane | Tree,
    sample: Sample,
    widths: Floats,
    halve_ties: bool,
    work: Workspace,
    gaps: Floats,
) -> None:
    """Write each row's gap.

    If ties count one half, that is the mean of the readings before the row's slot and after it.
    """
    points, weights, slots, owners, numbers, masses, quantiles = sample
    mass, starts, codes = work.mass, work.heads, work.items
    _arrange(space, sample, work)
    shift = _sort_by_slot(quantiles, len(owners), starts[: slots[-1] + 4], codes)
    tau_bits, share = (uint64(1) << shift) - uint64(1), 0.5 if halve_ties else 1.0
    fill(mass, 0.0)
    fill(gaps, 0.0)
    added = 0
    for slot in range(slots[-1] + 1):
        for at in range(uint64(starts[slot]), uint64(starts[slot + 1])):
            owner = codes[at] >> shift
            _add(space, sample, work, owner, -masses[owner] * widths[codes[at] & tau_bits])
        row = added
        while added < len(slots) and slots[added] == slot:
            _add(space, sample, work, uint64(numbers[points[added]]), weights[added])
            added += 1
        while row < len(slots) and slots[row] <= slot + halve_ties:
            gaps[row] += share * _below(space, sample, work, uint64(points[row]))
            row += 1


@step
def _sort_by_slot(quantiles: Ints, n_owners: int, starts: Ints, codes: Ints) -> uint64:
    """Make slot s hold `codes[starts[s]:starts[s + 1]]`, each owner << shift | tau's number."""
    shift, one, two = 0, uint64(1), uint64(2)
    while len(quantiles) > 1 << shift:
        shift += 1
    for s in range(len(starts)):
        starts[s] = 0
    for t in range(len(quantiles)):
        for owner in range(n_owners):
            starts[quantiles[t, owner] + two] += 1
    below = 0
    for s in range(len(starts)):
        below += starts[s]
        starts[s] = below
    for t in range(len(quantiles)):
        for owner in range(n_owners):
            cursor = quantiles[t, owner] + one
            position = starts[cursor]
            codes[position], starts[cursor] = owner << shift | t, position + 1
    return uint64(shift)
