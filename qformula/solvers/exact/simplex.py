"""A long-step simplex on the rows of a band.

The check loss is convex and piecewise linear, so some fit through p rows minimises it. From
such a vertex 2p edges lead away: each lets one basis row go, up or down. The vertex is optimal
when the loss falls along none. Otherwise we follow the steepest edge, past as many rows as it
pays to cross, and the row at which the loss turns joins the basis.

Invariant: `vertex.pull` is the sum of weight * score * row over all rows, where the score is
tau above the fit, tau - 1 below it and 0 in the basis, as `sides` records. A row on the fit
but not in the basis may count on either side.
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
    return (tau if side > 0 else 0.0) + (tau - 1.0 if side < 0 else 0.0)


@step
def choose_edge(vertex: Vertex, edges: Edges, tau: float, flat: float) -> tuple[int, float]:
    """The basis row that the steepest edge lets go (-1 if none falls), and its rate of descent."""
    pulls = edges.products
    combine(edges.inverse, 0, vertex.pull, pulls)
    best, best_descent, steepest = -1, 0.0, flat * flat
    for k in range(len(pulls)):
        weight = vertex.weights[k]
        up, down = pulls[k] - (1.0 - tau) * weight, -pulls[k] - tau * weight
        descent = up if up > down else down
        steepness = descent * abs(descent) / edges.squares[k]
        if vertex.basis[k] == PLACEHOLDER:
            steepness = 1e12 * (steepness + flat * flat)  # these must go, and go first
        if steepness > steepest:
            best, best_descent, steepest = k, descent, steepness
    return best, best_descent


@step
def aim(band: Band, size: int, edges: Edges, k: int, sign: float) -> None:
    """Set the band's slopes to those of edge k, taken up or down."""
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
    i = uint64(place)
    change = band.weights[i] * (score(side, tau) - score(band.sides[i], tau))
    band.sides[i] = side
    for j in range(len(vertex.pull)):
        vertex.pull[j] += change * band.columns[j, i]


@step
def place_of(band: Band, size: int, row: int) -> int:
    low = 0
    while size > 1:
        half = size >> 1
        low += half * (band.members[uint64(low + half)] <= row)
        size -= half
    return low


@step
def pivot(vertex: Vertex, edges: Edges, k: int, band: Band, entering: int) -> None:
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
    flat: float,
    reach: float,
    stop: Bools,
) -> tuple[int, int, float]:
    """Pivot until no edge is steeper than `flat`: the outcome, the pivots made, the new reach.

    `reach` is how far recent steps went, for their descent. Rows well beyond are not searched.
    """
    slopes, residuals = band.slopes[:size], band.residuals[:size]
    limit = 100 + 20 * len(vertex.basis)  # then rounding is cleared, and any cycle broken
    for pivots in range(limit):
        k, descent = choose_edge(vertex, edges, tau, flat)
        if k < 0 or stop[0]:
            return (OPTIMAL if k < 0 else STOPPED), pivots, reach
        sign = 1.0 if edges.products[k] + (tau - 0.5) * vertex.weights[k] > 0.0 else -1.0
        aim(band, size, edges, k, sign)
        length = sqrt(edges.squares[k])
        if vertex.basis[k] == PLACEHOLDER and sqrt(dot(slopes, slopes)) < UNSEEN * length:
            return UNBOUNDED, pivots, reach

        stride = (descent / length + 2.0) / length
        count, gain = 0, 0.0
        for horizon in (2.5 * reach * stride, 10.0 * reach * stride, inf):
            count, gain = list_crossings(band, size, crossings, horizon, PARALLEL * length)
            if count > 0 and gain >= descent:
                break
        if count == 0 or gain < descent - flat * length:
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
