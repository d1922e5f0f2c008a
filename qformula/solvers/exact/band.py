"""Choosing the rows near the fit, and checking afterwards that the rest did not matter.

Rows outside the band are taken to stay on their side of the fit, so their loss is linear and
one vector sums it up (Portnoy and Koenker 1997).
"""

from math import inf

from numpy import float64, int64, uint64

from qformula.arrays import Floats
from qformula.solvers.compiling import shared_step, step
from qformula.solvers.exact.simplex import score
from qformula.solvers.exact.state import BLOCK, SHARP, Band, Crossings, Rows, Vertex
from qformula.solvers.vectors import combine, dot, fill, scramble, weighted_select

ROUNDING = 1e-15  # a residual this small, relative to the terms that made it, is a tie
JITTER = 1e-11  # residuals are stretched by about this share, so that no two rows are met at once
INFINITESIMAL = 1e-200  # the residual of a tie: it has a sign and an order, and no size
SAMPLED_MEMBERS = 16  # the band's radius is read off a sample that holds about so many of it
WORD = 64  # bits


@step
def band_radius(rows: Rows, guess: Floats, wanted: float, sample: Crossings) -> float:
    """The distance from `guess`, per unit of a row's length, that takes in `wanted` rows."""
    n = len(rows.y)
    if wanted > 0.5 * n:
        return inf
    stride = int64(wanted / SAMPLED_MEMBERS) | 1  # odd, as data often has an even period
    count = n // stride
    for item in range(count):
        i = uint64(item * stride)
        residual = rows.y[i]
        for j in range(len(guess)):
            residual -= guess[j] * rows.columns[j, i]
        sample.times[item] = abs(residual) / rows.lengths[i]
        sample.gains[item] = stride
    return sample.times[weighted_select(sample.times, sample.gains, count, wanted)]


@step
def choose_band(
    rows: Rows, guess: Floats, radius: float, tau: float, band: Band, outside_pull: Floats
) -> int:
    """Copy the basis and the rows within `radius` of `guess` to the band; sum up the rest."""
    fill(outside_pull, 0.0)
    size = 0
    for first in range(0, len(rows.y), BLOCK):
        work = rows.work[: len(rows.y) - first]
        combine(rows.columns, first, guess, work)
        for offset in range(len(work)):
            i = uint64(first + offset)
            residual, side, weight = rows.y[i] - work[offset], rows.sides[i], rows.weights[i]
            outside = (abs(residual) > radius * rows.lengths[i]) & (side != 0.0)
            rows.sides[i] = (1.0 if residual > 0.0 else -1.0) if outside else side
            work[offset] = weight * (tau if residual > 0.0 else tau - 1.0) if outside else 0.0
        for j in range(len(guess)):
            outside_pull[j] += dot(work, rows.columns[j][first:])
        size = copy_rows(rows, first, work, band, size)
    return size


@step
def copy_rows(rows: Rows, first: int, marks: Floats, band: Band, size: int) -> int:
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
            band.members[place], band.lengths[place], band.y[place] = i, rows.lengths[i], rows.y[i]
            band.weights[place], band.sides[place] = rows.weights[i], rows.sides[i]
            for j in range(len(band.columns)):
                band.columns[j, place] = rows.columns[j, i]
            size, word = size + 1, word ^ lowest
    return size


@step
def position_of(bit: int) -> int:
    """Of a word's only bit: the exponent of its float, without the sign that bit 63 has."""
    return (float64(bit).view(int64).item() >> 52 & 0x7FF) - 1023


@step
def place_band(band: Band, size: int, vertex: Vertex, tau: float, tie: float) -> None:
    """Compute the band's residuals and sides, and the pull, from the coefficients alone."""
    residuals, scores = band.residuals[:size], band.slopes[:size]
    combine(band.columns, 0, vertex.coefficients, residuals)
    for i in range(size):
        residual, side, shake = band.y[i] - residuals[i], band.sides[i], scramble(i)
        tied = (abs(residual) <= tie * band.lengths[i]) | (side == 0.0)
        residuals[i] = side * INFINITESIMAL * shake if tied else residual * (1.0 + JITTER * shake)
        band.sides[i] = side if tied else 1.0 if residual > 0.0 else -1.0
    for i in range(size):
        scores[i] = band.weights[i] * score(band.sides[i], tau)
    for j in range(len(vertex.pull)):
        vertex.pull[j] = vertex.outside_pull[j] + dot(scores, band.columns[j])


@step
def tie_tolerance(coefficients: Floats) -> float:
    """The rounding error in the residual of a row of length one."""
    largest = 0.0
    for j in range(len(coefficients)):
        if abs(coefficients[j]) > largest:
            largest = abs(coefficients[j])
    return ROUNDING * largest


@step
def keep_sides(rows: Rows, band: Band, size: int) -> None:
    for place in range(size):
        rows.sides[uint64(band.members[place])] = band.sides[place]


@step
def check_sides(
    rows: Rows, band: Band, size: int, centre: Floats, radius: float, fit: Floats, tie: float
) -> tuple[int, float]:
    """As `count_misplaced`, for a band chosen within `radius` of `centre`; the blur may be a bound.

    A fit that is nearer than that to the centre cannot have reached any row outside the band.
    """
    n, squares = len(rows.y), 0.0
    for j in range(len(fit)):
        share = (fit[j] - centre[j]) / radius
        squares += share * share
    if size < n and squares < 0.99:
        near = Rows(band.columns, band.lengths, band.y[:size], band.weights, band.sides, rows.work)
        misplaced, blur = count_misplaced(near, fit, tie)
        if blur * n <= SHARP * size:
            return misplaced, blur * n / size
    return count_misplaced(rows, fit, tie)


@shared_step
def count_misplaced(rows: Rows, coefficients: Floats, tie: float) -> tuple[int, float]:
    """The number of rows that are not where `sides` has them, and the fit's blur."""
    n, misplaced, spread = len(rows.y), 0, 0.0
    for first in range(0, n, BLOCK):
        fitted = rows.work[: n - first]
        combine(rows.columns, first, coefficients, fitted)
        for offset in range(len(fitted)):
            i = uint64(first + offset)
            residual, side = rows.y[i] - fitted[offset], rows.sides[i]
            astray = -side * residual if side else abs(residual)
            misplaced += astray > 2.0 * tie * rows.lengths[i]
            spread += rows.weights[i] * abs(residual * side)
    if not spread < inf:  # something is not a number, so the comparisons proved nothing
        return n, inf
    return misplaced, tie * n / spread if tie > 0.0 else 0.0
