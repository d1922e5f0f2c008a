"""A long-step simplex on the rows of a band, in the manner of Barrodale and Roberts.

The check loss is convex and piecewise linear, so some fit through p rows, a vertex, minimises it.
Let B be the matrix of those rows, the basis, and s the sum of weight * score * row over the
others, whose score is tau above the fit and tau - 1 below. Column k of B⁻¹ is an edge: it raises
the fit by one at basis row k, and leaves it alone at the rest of the basis. With u = s'B⁻¹ and
w the row's weight, the loss falls at the rate

    u[k] - (1 - tau) w    up the edge,        -u[k] - tau w    down the edge.

These are the reduced costs, and the vertex is optimal when none is positive. Otherwise we take
the edge that descends most for its length. Each row that the fit crosses lowers the rate by its
weight * |x'edge|, so a weighted quantile of the crossing times finds the row at which the loss
turns. That row enters the basis in place of row k.

`vertex.score_sum` holds s throughout. A row on the fit but not in the basis may count on either
side.
"""

from math import inf, sqrt

from numpy import uint64

from qformula.arrays import Bools
from qformula.solvers.compiling import step
from qformula.solvers.exact.inverse import exchange
from qformula.solvers.exact.state import (
    OPTIMAL,
    PLACEHOLDER,
    STALLED,
    STOPPED,
    UNBOUNDED,
    Band,
    Crossings,
    Edges,
    Vertex,
)
from qformula.solvers.vectors import add_multiple, combine, dot, weighted_select

# The columns are orthonormal, so both are relative to the length of an edge, and free of units.
PARALLEL = 1e-11  # a row with a smaller slope is never met
UNSEEN = 1e-5  # an edge whose slopes are all smaller changes no row of the band


@step
def score(side: float, tau: float) -> float:
    """The derivative of the check loss on that side of the fit; zero for a basis row."""
    return (tau if side > 0 else 0.0) + (tau - 1.0 if side < 0 else 0.0)


@step
def choose_edge(vertex: Vertex, edges: Edges, tau: float, tolerance: float) -> tuple[int, float]:
    """The basis position of the steepest edge, and the rate at which the loss falls along it.

    The position is -1 if no rate exceeds `tolerance` times the length of its edge.
    """
    edge_scores = edges.products
    combine(edges.inverse, 0, vertex.score_sum, edge_scores)
    best, best_descent, steepest = -1, 0.0, tolerance * tolerance
    for k in range(len(edge_scores)):
        weight = vertex.weights[k]
        up, down = edge_scores[k] - (1.0 - tau) * weight, -edge_scores[k] - tau * weight
        descent = up if up > down else down
        steepness = descent * abs(descent) / edges.squared_norms[k]
        if vertex.basis[k] == PLACEHOLDER:
            steepness = 1e12 * (steepness + tolerance * tolerance)  # these must go, and go first
        if steepness > steepest:
            best, best_descent, steepest = k, descent, steepness
    return best, best_descent


@step
def set_slopes(band: Band, size: int, edges: Edges, k: int, sign: float) -> None:
    """Set how fast each fitted value of the band moves along edge k, up (+1) or down (-1)."""
    for j in range(len(edges.chosen)):
        edges.chosen[j] = sign * edges.inverse[j, k]
    combine(band.columns, 0, edges.chosen, band.slopes[:size])


@step
def list_crossings(
    band: Band, size: int, crossings: Crossings, horizon: float, parallel: float
) -> tuple[int, float]:
    """List the rows that the fit meets before time `horizon`: their number and total gain."""
    passed = 0
    for place in range(size):
        crossings.places[uint64(passed)] = place
        passed += band.sides[place] * (band.residuals[place] - horizon * band.slopes[place]) < 0.0
    count, total = 0, 0.0
    for candidate in range(passed):
        i, item = uint64(crossings.places[candidate]), uint64(count)
        speed = band.slopes[i] * band.sides[i]
        if speed > parallel:
            crossings.places[item] = i
            crossings.times[item] = band.residuals[i] / band.slopes[i]
            crossings.gains[item] = gain = band.weights[i] * speed
            total += gain
            count += 1
    return count, total


@step
def move_to_side(band: Band, vertex: Vertex, place: int, side: float, tau: float) -> None:
    """Put the row at `place` of the band on that side of the fit, and update the score sum."""
    i = uint64(place)
    change = band.weights[i] * (score(side, tau) - score(band.sides[i], tau))
    band.sides[i] = side
    for j in range(len(vertex.score_sum)):
        vertex.score_sum[j] += change * band.columns[j, i]


@step
def place_of(band: Band, size: int, row: int) -> int:
    """Find a row among the members of the band, by bisection."""
    low = 0
    while size > 1:
        half = size >> 1
        low += half * (band.members[uint64(low + half)] <= row)
        size -= half
    return low


@step
def pivot(vertex: Vertex, edges: Edges, k: int, band: Band, entering: int) -> None:
    """Replace basis row k by the row at place `entering` of the band, and update the inverse."""
    vertex.basis[k] = band.members[entering]
    vertex.y[k] = band.y[entering]
    vertex.weights[k] = band.weights[entering]
    row = vertex.matrix[k]
    for j in range(len(row)):
        row[j] = band.columns[j, entering]
    combine(edges.inverse, 0, row, edges.products)
    exchange(edges, k)


@step
def descend(
    band: Band,
    size: int,
    crossings: Crossings,
    vertex: Vertex,
    edges: Edges,
    tau: float,
    tolerance: float,
    reach: float,
    stop: Bools,
) -> tuple[int, int, float]:
    """Pivot until no edge is steeper than `tolerance`.

    Returns the outcome, the number of pivots and the new `reach`, which is a running mean of the
    steps' lengths relative to their rates of descent. The line search tries the rows within a few
    times that distance first.
    """
    slopes, residuals = band.slopes[:size], band.residuals[:size]
    limit = 100 + 20 * len(vertex.basis)  # then rounding is cleared, and any cycle broken
    for pivots in range(limit):
        k, descent = choose_edge(vertex, edges, tau, tolerance)
        if k < 0 or stop[0]:
            return (OPTIMAL if k < 0 else STOPPED), pivots, reach
        sign = 1.0 if edges.products[k] + (tau - 0.5) * vertex.weights[k] > 0.0 else -1.0
        set_slopes(band, size, edges, k, sign)
        length = sqrt(edges.squared_norms[k])
        if vertex.basis[k] == PLACEHOLDER and sqrt(dot(slopes, slopes)) < UNSEEN * length:
            return UNBOUNDED, pivots, reach

        stride = (descent / length + 2.0) / length
        count, gain = 0, 0.0
        for horizon in (2.5 * reach * stride, 10.0 * reach * stride, inf):
            count, gain = list_crossings(band, size, crossings, horizon, PARALLEL * length)
            if count > 0 and gain >= descent:
                break
        if count == 0 or gain < descent - tolerance * length:
            return UNBOUNDED, pivots, reach
        turn = weighted_select(crossings.times, crossings.gains, count, descent)
        time, entering = crossings.times[turn], crossings.places[turn]
        reach = 0.7 * reach + 0.3 * time / stride if reach < inf else time / stride

        add_multiple(residuals, -time, slopes)
        for item in range(count):
            if crossings.times[item] < time:
                crossed = crossings.places[item]
                move_to_side(band, vertex, crossed, -band.sides[crossed], tau)
        move_to_side(band, vertex, entering, 0.0, tau)
        if vertex.basis[k] != PLACEHOLDER:
            leaving = place_of(band, size, vertex.basis[k])
            residuals[leaving] = -sign * time
            move_to_side(band, vertex, leaving, -sign, tau)
        pivot(vertex, edges, k, band, entering)
    return STALLED, limit, reach
