"""The optimum at each tau in turn, each starting from the vertex of the one before.

Where few rows cross between two taus we `glide` along the path of optima. Elsewhere, and
whenever that fails, we `search` a band of rows around a guess, and double the band until the
result holds for all rows. Either way a fit is accepted only with its proof, from residuals and
sums computed afresh: every row is on the side it was counted on, and no edge descends.
"""

from math import inf
from typing import NamedTuple

from qformula.arrays import Bools, Floats, Ints
from qformula.solvers.compiling import kernel, step
from qformula.solvers.exact.band import (
    band_radius,
    check_sides,
    choose_band,
    keep_sides,
    place_band,
    tie_tolerance,
)
from qformula.solvers.exact.inverse import invert, locate
from qformula.solvers.exact.parametric import MAX_BAND, begin, follow, imbalance
from qformula.solvers.exact.simplex import descend
from qformula.solvers.exact.state import (
    OPTIMAL,
    PLACEHOLDER,
    STALLED,
    STOPPED,
    Optima,
    Problem,
    Rows,
    Workspace,
)
from qformula.solvers.vectors import add_multiple, dot, fill, scramble

# Both are relative to n * tau * (1 - tau), the scale of the loss's slopes.
FLAT = 1e-13  # an edge that descends less is level
TILT = 1e-10  # the loss leans this much towards low fits, so that one of several optima wins

MAX_DESCENTS = 60
SHORT_STEP = 12  # if fewer rows cross between two taus, it pays to meet them one by one


class Pace(NamedTuple):
    """The band that a search ended with, and what it teaches the next."""

    size: int  # of the band
    radius: float
    reach: float  # of a step; see `descend`
    caution: float  # widens bands while guesses fail, and narrows them while they hold


@step
def start(rows: Rows, work: Workspace, guess: Floats) -> None:
    """Pin the fit to `guess` by placeholders, and choose the direction of the tilt."""
    n, vertex, total = len(rows.y), work.vertex, work.shares.total
    fill(rows.sides, 1.0)
    for k in range(len(guess)):
        fill(vertex.matrix[k], 0.0)
        vertex.matrix[k, k], vertex.y[k] = 1.0, guess[k]
        vertex.basis[k], vertex.weights[k] = PLACEHOLDER, 0.0
        total[k], work.error[k] = dot(rows.weights, rows.columns[k]), 0.0
        tilt = 0.01 * n * scramble(k) / len(guess)  # parts optima of the same mean height
        for i in range(n):
            tilt += (rows.weights[i] if rows.weights[i] < n else n) * rows.columns[k, i]
        work.tilt[k] = tilt


@step
def solve_band(
    work: Workspace, size: int, tau: float, flat: float, reach: float, stop: Bools
) -> tuple[int, float, float]:
    """Descend, then clear the rounding, until that leaves no pivot to make.

    Returns the outcome, the size up to which a residual was a tie, and the new reach.
    """
    band, crossings, vertex, edges = work.band, work.crossings, work.vertex, work.edges
    slack = 1.0
    for descents in range(MAX_DESCENTS):
        invert(vertex.matrix, edges)
        locate(vertex, edges)
        tie = slack * tie_tolerance(vertex.coefficients)
        place_band(band, size, vertex, tau, tie)
        outcome, pivots, reach = descend(
            band, size, crossings, vertex, edges, tau, slack * flat, reach, stop
        )
        if pivots == 0 or outcome == STOPPED:
            return outcome, tie, reach
        if descents > 1 and outcome != STALLED and slack < 1e4:
            slack *= 4.0  # rounding alone keeps undoing the last descent
    return STALLED, 0.0, reach


@step
def search(
    rows: Rows, work: Workspace, tau: float, wanted: float, pace: Pace, stop: Bools
) -> tuple[int, float, Pace]:
    """Find the optimum, first among `wanted` rows near `work.guess`: outcome, blur and pace."""
    band, vertex, guess = work.band, work.vertex, work.guess
    size, radius, reach, caution = pace
    n, variance = len(rows.y), tau * (1.0 - tau)
    wanted *= caution
    while True:
        if radius < inf and 0.5 * size < wanted < 1.9 * size and wanted < 0.5 * n:
            radius *= wanted / size  # the rows lie about as densely as in the last band
        else:
            radius = band_radius(rows, guess, wanted, work.crossings)
        size = choose_band(rows, guess, radius, tau, band, vertex.outside_pull)
        add_multiple(vertex.outside_pull, -TILT * variance, work.tilt)
        outcome, tie, reach = solve_band(work, size, tau, FLAT * variance * n, reach, stop)
        keep_sides(rows, band, size)
        if outcome == OPTIMAL:
            misplaced, blur = check_sides(rows, band, size, guess, radius, vertex.coefficients, tie)
            if misplaced == 0:
                return OPTIMAL, blur, Pace(size, radius, reach, 0.97 * caution)
            if misplaced < size // 2:  # nearly right, so a better centre than the guess
                for j in range(len(guess)):
                    guess[j] = vertex.coefficients[j]
            outcome = STALLED
        if outcome == STOPPED or size == n:
            return outcome, inf, pace
        wanted, caution = 2.0 * (wanted if wanted > size else size), 1.25 * caution


@step
def glide(
    rows: Rows, work: Workspace, pace: Pace, begun: float, last: float, tau: float
) -> tuple[int, float]:
    """Go from the optimum at `last` to that at `tau`, in the band chosen at `begun`."""
    band, vertex, edges, shares = work.band, work.vertex, work.edges, work.shares
    size, radius = pace.size, pace.radius
    if last == begun:
        begin(band, size, vertex, edges, shares, begun)
    flat = FLAT * tau * (1.0 - tau) * len(rows.y)
    arrived = follow(band, size, vertex, edges, shares, tau - last, flat)
    keep_sides(rows, band, size)
    if not (arrived and imbalance(band, size, vertex, shares, begun, tau) < 1e3 * flat):
        return STALLED, inf
    locate(vertex, edges)
    tie = 4.0 * tie_tolerance(vertex.coefficients)  # the inverse has gathered some rounding
    misplaced, blur = check_sides(rows, band, size, work.guess, radius, vertex.coefficients, tie)
    return (STALLED if misplaced else OPTIMAL), blur


@step
def can_glide(n: int, size: int, begun: float, last: float, tau: float) -> bool:
    tilt_still_small = 1.0 - tau > 0.009 * (1.0 - begun)  # it stays what it was at `begun`
    return 0.0 < n * (tau - last) <= SHORT_STEP and size <= MAX_BAND and tilt_still_small


@kernel(_nrt=False)
def trace_paths(
    problems: Problem,
    room: tuple[Floats, Floats],
    work: Workspace,
    taus: Floats,
    sizes: Floats,
    optima: Optima,
    outcomes: Ints,
    stop: Bools,
) -> None:
    """For each problem, replace the guesses in its `optima.path` by the optima at the taus.

    `room` completes a problem's `Rows`, and `sizes` are the numbers of rows that the bands start
    with. Another thread may set `stop[0]` to abandon the work.
    """
    columns, lengths, y, weights = problems
    n, vertex = y.shape[1], work.vertex
    for b in range(len(outcomes)):
        rows = Rows(columns[b], lengths[b], y[b], weights[b], room[0], room[1])
        path, bases, blurs = optima.path[b], optima.bases[b], optima.blurs[b]
        start(rows, work, path[0])
        pace, begun = Pace(n, inf, inf, 1.0), 0.0
        for t in range(len(taus)):
            outcome = STALLED
            if t > 0 and not stop[0] and can_glide(n, pace.size, begun, taus[t - 1], taus[t]):
                outcome, blurs[t] = glide(rows, work, pace, begun, taus[t - 1], taus[t])
            if outcome != OPTIMAL:
                for j in range(len(work.guess)):
                    work.guess[j] = path[t, j] + work.error[j]
                outcome, blurs[t], pace = search(rows, work, taus[t], sizes[t], pace, stop)
                begun = taus[t]
            outcomes[b] = outcome
            if outcome != OPTIMAL:
                break
            for j in range(len(work.guess)):
                work.error[j] = vertex.coefficients[j] - path[t, j]
                path[t, j], bases[t, j] = vertex.coefficients[j], vertex.basis[j]
