"""The gaps of several samples: rank each one's fitted quantiles, then run the layout's sweep."""

from typing import NamedTuple

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.inference.specification.cdf.line import Line, lay_out_line, sweep_along
from qformula.inference.specification.cdf.plane import Plane, lay_out_plane
from qformula.inference.specification.cdf.predictions import Matrices, Samples, predict
from qformula.inference.specification.cdf.rising import sweep_up
from qformula.inference.specification.cdf.sample import Sample, Workspace
from qformula.inference.specification.cdf.slots import (
    BINS_PER_EDGE,
    find_slots,
    place_edges,
    spread_bins,
)
from qformula.inference.specification.cdf.tree import Tree, lay_out_tree
from qformula.solvers.compiling import kernel, step, step_by_type

Layout = Line | Plane | Tree

_sweep = step_by_type({Line: sweep_along, Plane: sweep_up, Tree: sweep_up})


class _Buffers(NamedTuple):
    """Scratch arrays for the edges, predictions and `Sample` of one sample at a time."""

    edges: Floats
    edges_below: Ints
    slots: Ints
    owners: Ints
    numbers: Ints
    masses: Floats
    columns: Floats
    fitted: Floats
    quantiles: Ints


def lay_out(coordinates: Ints, heights: Floats) -> tuple[Layout, Ints]:
    """Index the points, one to a row of `coordinates`, once for all samples of them.

    Returns the layout, and the order in which it numbers the points: its point i is row
    `order[i]`. `heights` is about where each point's quantiles lie. It affects only the speed: in
    that order, neighbouring points have neighbouring slots, which stay in the processor's cache.
    """
    if coordinates.shape[1] == 2:
        order = np.argsort(heights, kind="stable")
        return lay_out_plane(coordinates[order]), order
    return lay_out_line(coordinates) if coordinates.shape[1] == 1 else lay_out_tree(coordinates)


def cdf_gaps(
    layout: Layout,
    matrices: Matrices,
    coefficients: Floats,
    samples: Samples,
    widths: Floats,
    tolerance: float,
    halve_ties: bool,
) -> Floats:
    """The empirical less the model's joint cdf, samples by rows.

    `coefficients` is samples by taus by columns, and `widths` are the shares of a point's mass
    that the taus stand for. Responses within `tolerance` of each other, or of a quantile, are
    tied. With `halve_ties`, whatever ties with a row's response counts as one half.
    """
    n, points, new = samples.y.shape[1], matrices.columns.shape[1], np.empty
    slots = (2 * n if halve_ties else n) + 1
    buffers = _Buffers(
        new(slots),
        new(BINS_PER_EDGE * slots, np.uint32),
        new(n, np.uint32),
        new(points, np.uint32),
        new(points, np.int32),
        new(points),
        new((coefficients.shape[2], points)),
        new(points),
        new((len(widths), points), np.uint32),
    )
    work, gaps = layout.workspace(n, slots, len(widths)), new(samples.y.shape)
    _find_gaps(
        layout, matrices, coefficients, samples, widths, tolerance, halve_ties, buffers, work, gaps
    )
    return gaps


@kernel
def _find_gaps(
    layout: Layout,
    matrices: Matrices,
    coefficients: Floats,
    samples: Samples,
    widths: Floats,
    tolerance: float,
    halve_ties: bool,
    buffers: _Buffers,
    work: Workspace,
    gaps: Floats,
) -> None:
    edges, edges_below, slots, owners, numbers, masses, columns, fitted, quantiles = buffers
    for b in range(len(gaps)):
        points, weights = samples.points[b], samples.weights[b]
        count = _find_owners(points, weights, owners, numbers, masses)
        n_edges = place_edges(samples.y[b], tolerance, halve_ties, edges, slots)
        scale = spread_bins(edges, n_edges, edges_below)
        for t in range(len(widths)):
            predict(matrices, t, coefficients[b, t], owners[:count], columns, fitted[:count])
            find_slots(fitted[:count], edges, edges_below, scale, quantiles[t])
        own = Sample(points, weights, slots, owners[:count], numbers, masses, quantiles)
        _sweep(layout, own, widths, halve_ties, work, gaps[b])


@step
def _find_owners(points: Ints, weights: Floats, owners: Ints, numbers: Ints, masses: Floats) -> int:
    """Fill in the three arrays as a `Sample` has them, and count the owners."""
    for point in range(len(numbers)):
        numbers[point], masses[point] = -1, 0.0
    for point in points:
        numbers[point] = 0
    count = 0
    for point in range(len(numbers)):
        occurs = numbers[point] == 0
        owners[count], numbers[point] = point, count if occurs else -1
        count += occurs
    for i in range(len(points)):
        masses[numbers[points[i]]] += weights[i]
    return count
