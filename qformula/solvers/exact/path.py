"""The compiled loop over taus. Each solve starts from the optimal basis of the tau before.

Where few rows cross between two taus, the parametric simplex follows the optimum from one to the
next. Elsewhere, and whenever that fails, the long-step simplex searches a band of rows around a
guess, and the band is doubled until its optimum holds for all rows. Either way a fit is accepted
only if residuals and sums, computed afresh, meet the optimality conditions: every row is on the
side on which it was counted, and the loss falls along no edge.
"""

from math import inf
from typing import NamedTuple

from qformula.arrays import Bools, Floats, Ints
from qformula.solvers.compiling import kernel, step
from qformula.solvers.exact.band import (
    band_radius,
    check_sides,
    choose_band,
    refresh_band,
    store_sides,
    tie_tolerance,
)
from qformula.solvers.exact.inverse import invert, solve_basis
from qformula.solvers.exact.parametric import MAX_BAND, follow, imbalance, start_duals
from qformula.solvers.exact.simplex import descend
from qformula.solvers.exact.state import (
    OPTIMAL,
    PLACEHOLDER,
    STALLED,
    STOPPED,
    AllRows,
    Band,
    Crossings,
    Edges,
    Optima,
    Problem,
    Vertex,
    Workspace,
)
from qformula.solvers.vectors import add_multiple, dot, fill, scramble

# Both are relative to n * tau * (1 - tau), the scale of the loss's slopes.
DESCENT_TOLERANCE = 1e-13  # an edge that descends less is level
TILT = 1e-10  # the loss leans this much towards low fits, so that one of several optima wins

MAX_DESCENTS = 60
SHORT_STEP = 12  # if fewer rows cross between two taus, it pays to meet them one by one


class BandHistory(NamedTuple):
    """What the search at one tau hands to the next, to size its band and its steps."""

    size: int  # of the band
    radius: float
    reach: float  # of a step; see `descend`
    widening: float  # widens bands while guesses fail, and narrows them while they hold


@step
def start_path(rows: AllRows, work: Workspace, guess: Floats) -> None:
    """Set up a first vertex at `guess`, and the direction in which the loss is tilted.

    Its basis is of placeholders: unit rows of weight zero, which the first pivots replace.
    """
    n, vertex, total = len(rows.y), work.vertex, work.duals.total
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
    band: Band,
    size: int,
    crossings: Crossings,
    vertex: Vertex,
    edges: Edges,
    tau: float,
    tolerance: float,
    reach: float,
    stop: Bools,
) -> tuple[int, float, float]:
    """Minimise over the band: rebuild the inverse and descend, until no pivot is left to make.

    Returns the outcome, the size up to which a residual counted as zero, and the new `reach`
    (see `descend`).
    """
    slack = 1.0
    for descents in range(MAX_DESCENTS):
        invert(vertex.matrix, edges)
        solve_basis(vertex, edges)
        tie = slack * tie_tolerance(vertex.coefficients)
        refresh_band(band, size, vertex, tau, tie)
        outcome, pivots, reach = descend(
            band, size, crossings, vertex, edges, tau, slack * tolerance, reach, stop
        )
        if pivots == 0 or outcome == STOPPED:
            return outcome, tie, reach
        if descents > 1 and outcome != STALLED and slack < 1e4:
            slack *= 4.0  # rounding alone keeps undoing the last descent
    return STALLED, 0.0, reach


@step
def search_bands(
    rows: AllRows, work: Workspace, tau: float, wanted: float, history: BandHistory, stop: Bools
) -> tuple[int, float, BandHistory]:
    """Find the optimum at `tau` in ever wider bands, the first of `wanted` rows near `work.guess`.

    Returns the outcome, the relative rounding error of a residual, and the new history.
    """
    band, vertex, guess = work.band, work.vertex, work.guess
    size, radius, reach, widening = history
    n, variance = len(rows.y), tau * (1.0 - tau)
    wanted *= widening
    while True:
        if wanted > 0.5 * n:
            radius = inf
        elif radius < inf and 0.5 * size < wanted < 1.9 * size and wanted < 0.5 * n:
            radius *= wanted / size  # the rows lie about as densely as in the last band
        else:
            radius = band_radius(rows, guess, wanted, work.crossings)
        size = choose_band(rows, guess, radius, tau, band, vertex.outside_sum)
        add_multiple(vertex.outside_sum, -TILT * variance, work.tilt)
        outcome, tie, reach = solve_band(
            band,
            size,
            work.crossings,
            vertex,
            work.edges,
            tau,
            DESCENT_TOLERANCE * variance * n,
            reach,
            stop,
        )
        store_sides(rows, band, size)
        if outcome == OPTIMAL:
            misplaced, rounding = check_sides(
                rows, band, size, guess, radius, vertex.coefficients, tie
            )
            if misplaced == 0:
                return OPTIMAL, rounding, BandHistory(size, radius, reach, 0.97 * widening)
            if misplaced < size // 2:  # nearly right, so a better centre than the guess
                for j in range(len(guess)):
                    guess[j] = vertex.coefficients[j]
            outcome = STALLED
        if outcome == STOPPED or size == n:
            return outcome, inf, history
        wanted, widening = 2.0 * (wanted if wanted > size else size), 1.25 * widening


@step
def follow_from_last(
    rows: AllRows, work: Workspace, history: BandHistory, band_tau: float, last: float, tau: float
) -> tuple[int, float]:
    """Go from the optimum at tau `last` to that at `tau`, in the band chosen at `band_tau`.

    Returns the outcome and the relative rounding error of a residual.
    """
    band, vertex, edges, duals = work.band, work.vertex, work.edges, work.duals
    size, radius = history.size, history.radius
    if last == band_tau:
        start_duals(band, size, vertex, edges, duals, band_tau)
    tolerance = DESCENT_TOLERANCE * tau * (1.0 - tau) * len(rows.y)
    arrived = follow(band, size, vertex, edges, duals, tau - last, tolerance)
    store_sides(rows, band, size)
    balanced = imbalance(band, size, vertex, duals, band_tau, tau) < 1e3 * tolerance
    solve_basis(vertex, edges)
    tie = 4.0 * tie_tolerance(vertex.coefficients)  # the inverse has gathered some rounding
    misplaced, rounding = check_sides(
        rows, band, size, work.guess, radius, vertex.coefficients, tie
    )
    return (OPTIMAL if arrived and balanced and misplaced == 0 else STALLED), rounding


@step
def can_follow(n: int, size: int, band_tau: float, last: float, tau: float) -> bool:
    """Whether the step from `last` to `tau` is short enough for the parametric simplex."""
    tilt_still_small = 1.0 - tau > 0.009 * (1.0 - band_tau)  # it stays what it was at `band_tau`
    return 0.0 < n * (tau - last) <= SHORT_STEP and size <= MAX_BAND and tilt_still_small


@kernel
def trace_paths(
    problems: Problem,
    row_buffers: tuple[Floats, Floats],
    work: Workspace,
    taus: Floats,
    sizes: Floats,
    optima: Optima,
    outcomes: Ints,
    stop: Bools,
) -> None:
    """For each problem, replace the guesses in its `optima.path` by the optima at the taus.

    `row_buffers` are the sides and scratch of `AllRows`, and `sizes` the numbers of rows that the
    bands start with. `outcomes` gets how each problem ended. Another thread may set `stop[0]` to
    abandon the work.
    """
    columns, norms, y, weights = problems
    n, vertex = y.shape[1], work.vertex
    for b in range(len(outcomes)):
        rows = AllRows(columns[b], norms[b], y[b], weights[b], row_buffers[0], row_buffers[1])
        path, bases, roundings = optima.path[b], optima.bases[b], optima.roundings[b]
        start_path(rows, work, path[0])
        history, band_tau = BandHistory(n, inf, inf, 1.0), 0.0
        for t in range(len(taus)):
            outcome = STALLED
            if (
                t > 0
                and not stop[0]
                and can_follow(n, history.size, band_tau, taus[t - 1], taus[t])
            ):
                outcome, roundings[t] = follow_from_last(
                    rows, work, history, band_tau, taus[t - 1], taus[t]
                )
            if outcome != OPTIMAL:
                for j in range(len(work.guess)):
                    work.guess[j] = path[t, j] + work.error[j]
                outcome, roundings[t], history = search_bands(
                    rows, work, taus[t], sizes[t], history, stop
                )
                band_tau = taus[t]
            outcomes[b] = outcome
            if outcome != OPTIMAL:
                break
            for j in range(len(work.guess)):
                work.error[j] = vertex.coefficients[j] - path[t, j]
                path[t, j], bases[t, j] = vertex.coefficients[j], vertex.basis[j]
