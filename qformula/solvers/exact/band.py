"""Choose the band of rows near the fit, and check afterwards that the rest did not matter.

A row that stays on one side of the fit has a loss that is linear in the coefficients. So, given a
guess g, the rows with |y - x'g| > radius * |x| are replaced by one vector, their sum of weight *
score * row, and only the others are pivoted on. This is the preprocessing of Portnoy and Koenker
(1997). The linear loss never exceeds the true one, so if every row ends on the side on which it
was counted, the optimum of the small problem is that of the whole.
"""

from math import inf, sqrt

from numpy import float64, int64, uint64

from qformula.arrays import Floats
from qformula.solvers.compiling import step
from qformula.solvers.exact.simplex import score
from qformula.solvers.exact.state import BLOCK, HARMLESS_ROUNDING, AllRows, Band, Crossings, Vertex
from qformula.solvers.vectors import combine, dot, fill, scramble, weighted_select

ROUNDING = 1e-15  # a residual this small, relative to the terms that made it, is a tie
JITTER = 1e-11  # residuals are stretched by about this share, so that no two rows are met at once
INFINITESIMAL = 1e-200  # the residual of a tie: it has a sign and an order, and no size
SAMPLED_MEMBERS = 16  # the band's radius is read off a sample that holds about so many of it
WORD = 64  # bits


@step
def band_radius(rows: AllRows, guess: Floats, wanted: float, sample: Crossings) -> float:
    """Estimate, from a sample of the rows, the radius around `guess` that takes in `wanted` rows.

    `sample` serves as scratch.
    """
    stride = int64(wanted / SAMPLED_MEMBERS) | 1  # odd, as data often has an even period
    count = len(rows.y) // stride
    for item in range(count):
        i = uint64(item * stride)
        residual = rows.y[i]
        for j in range(len(guess)):
            residual -= guess[j] * rows.columns[j, i]
        sample.times[item] = abs(residual) / rows.norms[i]
        sample.gains[item] = stride
    last = weighted_select(sample.times, sample.gains, count, wanted)
    return sample.times[uint64(last)]


@step
def choose_band(
    rows: AllRows, guess: Floats, radius: float, tau: float, band: Band, outside_sum: Floats
) -> int:
    """Copy the basis and the rows within `radius` of `guess` to the band, and return its size.

    The other rows get their side of the guess, and their scores are summed in `outside_sum`.
    """
    fill(outside_sum, 0.0)
    size = 0
    for first in range(0, len(rows.y), BLOCK):
        block = rows.scratch[: len(rows.y) - first]
        combine(rows.columns, first, guess, block)
        for offset in range(len(block)):
            i = uint64(first + offset)
            residual, side, weight = rows.y[i] - block[offset], rows.sides[i], rows.weights[i]
            outside = (abs(residual) > radius * rows.norms[i]) & (side != 0.0)
            rows.sides[i] = (1.0 if residual > 0.0 else -1.0) if outside else side
            block[offset] = weight * (tau if residual > 0.0 else tau - 1.0) if outside else 0.0
        for j in range(len(guess)):
            outside_sum[j] += dot(block, rows.columns[j][first:])
        size = copy_rows(rows, first, block, band, size)
    return size


@step
def copy_rows(rows: AllRows, first: int, marks: Floats, band: Band, size: int) -> int:
    """Add to the band the rows from `first` on whose mark is zero.

    They are few, so a vectorised loop notes them as the bits of a word, and only those are visited.
    """
    for run in range(0, len(marks), WORD):
        word = 0
        for bit in range(WORD if run + WORD < len(marks) else len(marks) - run):
            word |= (marks[uint64(run + bit)] == 0.0) << bit
        while word:
            lowest = word & -word
            place, i = uint64(size), uint64(first + run + position_of(lowest))
            band.members[place], band.norms[place], band.y[place] = i, rows.norms[i], rows.y[i]
            band.weights[place], band.sides[place] = rows.weights[i], rows.sides[i]
            for j in range(len(band.columns)):
                band.columns[j, place] = rows.columns[j, i]
            size, word = size + 1, word ^ lowest
    return size


@step
def position_of(bit: int) -> int:
    """The position of a word's only set bit, read from the exponent of the word as a float."""
    return (float64(bit).view(int64).item() >> 52 & 0x7FF) - 1023


@step
def refresh_band(band: Band, size: int, vertex: Vertex, tau: float, tie: float) -> None:
    """Recompute the band's residuals, sides and score sum from the coefficients alone."""
    combine(band.columns, 0, vertex.coefficients, band.slopes[:size])
    assign_sides(band, size, tie)
    sum_scores(band, size, vertex, tau)


@step
def assign_sides(band: Band, size: int, tie: float) -> None:
    """Set residuals and sides from the fitted values in `band.slopes`.

    A row within `tie` of the fit keeps its side. Residuals are perturbed to keep the simplex
    from cycling.
    """
    for i in range(size):
        residual, side, shake = band.y[i] - band.slopes[i], band.sides[i], scramble(i)
        tied = (abs(residual) <= tie * band.norms[i]) | (side == 0.0)
        band.residuals[i] = (
            side * INFINITESIMAL * shake if tied else residual * (1.0 + JITTER * shake)
        )
        band.sides[i] = side if tied else 1.0 if residual > 0.0 else -1.0


@step
def sum_scores(band: Band, size: int, vertex: Vertex, tau: float) -> None:
    """Set the vertex's sum of weight * score * row, over the band and the rows outside it."""
    scores = band.slopes[:size]
    for i in range(len(scores)):
        scores[i] = band.weights[i] * score(band.sides[i], tau)
    for j in range(len(vertex.score_sum)):
        vertex.score_sum[j] = vertex.outside_sum[j] + dot(scores, band.columns[j])


@step
def tie_tolerance(coefficients: Floats) -> float:
    """The rounding error in the residual of a row of norm one.

    The terms of its fitted value add up to at most the coefficients' Euclidean norm.
    """
    largest, squares = INFINITESIMAL, 0.0
    for j in range(len(coefficients)):
        largest = max(largest, abs(coefficients[j]))
    for j in range(len(coefficients)):
        squares += (coefficients[j] / largest) ** 2  # scaled, or 1e200 would overflow
    return ROUNDING * largest * sqrt(squares)


@step
def store_sides(rows: AllRows, band: Band, size: int) -> None:
    """Copy the sides of the band's rows back to the list of all rows."""
    for place in range(size):
        rows.sides[uint64(band.members[place])] = band.sides[place]


@step
def check_sides(
    rows: AllRows, band: Band, size: int, centre: Floats, radius: float, fit: Floats, tie: float
) -> tuple[int, float]:
    """As `count_misplaced` over all rows, for a band chosen within `radius` of `centre`.

    By the Cauchy-Schwarz inequality, a fit that is nearer than that to the centre cannot have
    reached a row outside the band. Then only the band is read, and the rounding is a bound.
    """
    n, distance = len(rows.y), 0.0
    for j in range(len(fit)):
        share = (fit[j] - centre[j]) / radius
        distance += share * share
    near = size < n and distance < 0.99
    misplaced, rounding = count_misplaced(band, size if near else 0, fit, tie, rows.scratch)
    enough = near and rounding * n <= HARMLESS_ROUNDING * size
    overall = count_misplaced(rows, 0 if enough else n, fit, tie, rows.scratch)
    return (misplaced, rounding * n / size) if enough else overall


@step
def count_misplaced(
    rows: AllRows | Band, n: int, coefficients: Floats, tie: float, scratch: Floats
) -> tuple[int, float]:
    """Count those of the first n rows that are not on the side that `rows.sides` records.

    Also returns the rounding error of a residual, relative to the mean absolute residual.
    """
    misplaced, spread = 0, 0.0
    for first in range(0, n, BLOCK):
        fitted = scratch[: n - first]
        combine(rows.columns, first, coefficients, fitted)
        for offset in range(len(fitted)):
            i = uint64(first + offset)
            residual, side = rows.y[i] - fitted[offset], rows.sides[i]
            astray = -side * residual if side else abs(residual)
            misplaced += astray > 2.0 * tie * rows.norms[i]
            spread += rows.weights[i] * abs(residual * side)
    # If something is not a number, the comparisons proved nothing.
    return (misplaced, tie * n / spread if tie > 0.0 else 0.0) if spread < inf else (n, inf)
