"""Follow the optimum continuously in tau, which is quicker where few rows cross between taus.

At an optimum, let a be the part of each row's weight w that counts as below the fit: all of it
for a row below, none for a row above, and for a basis row its dual variable, between 0 and w.
Optimality says that the sum of a * row is tau times the sum of w * row. While the basis stays,
the duals are therefore linear in tau. When one reaches 0 or w, its row leaves the basis, and the
first row that the fit then meets enters (Koenker and d'Orey 1987). There is no line search, and
nothing is rebuilt between taus.
"""

from math import sqrt

from numpy import float64, int64, uint64

from qformula.solvers.compiling import step
from qformula.solvers.exact.simplex import pivot, place_of, set_slopes
from qformula.solvers.exact.state import Band, Duals, Edges, Vertex
from qformula.solvers.vectors import add_multiple, dot

MAX_BAND = 2**11  # a place in the band must fit in the last bits of a float
PARALLEL = 1e-9  # wider than in the simplex, since the inverse is left to drift for longer


@step
def start_duals(
    band: Band, size: int, vertex: Vertex, edges: Edges, duals: Duals, tau: float
) -> None:
    """Compute the duals and their rates of change at a vertex that is optimal at `tau`."""
    for k in range(len(vertex.basis)):
        duals.places[k] = place_of(band, size, vertex.basis[k])
        duals.values[k], duals.rates[k] = tau * vertex.weights[k], 0.0
        for j in range(len(vertex.basis)):
            duals.values[k] += vertex.score_sum[j] * edges.inverse[j, k]
            duals.rates[k] += duals.total[j] * edges.inverse[j, k]


@step
def first_to_leave(vertex: Vertex, duals: Duals, tolerance: float) -> int:
    """The basis position whose dual left its range at the lowest tau, or -1 if none has."""
    first, longest = -1, 0.0
    for k in range(len(vertex.basis)):
        excess = abs(duals.values[k] - 0.5 * vertex.weights[k]) - 0.5 * vertex.weights[k]
        since = (excess - tolerance) / abs(duals.rates[k])
        first = k if since > longest else first
        longest = since if since > longest else longest
    return first


@step
def first_met(band: Band, size: int, parallel: float) -> int:
    """The place of the first row that the fit meets along the edge, or -1.

    Positive floats are ordered like their bits. With its place in the last bits of each
    row's key, one integer maximum finds the row, and the loop vectorises.
    """
    best = 0
    for i in range(size):
        speed = band.slopes[i] * band.sides[i]
        bits = float64(abs(speed / band.residuals[i])).view(int64).item()
        key = bits & -MAX_BAND | i if speed > parallel else 0
        best = key if key > best else best
    return best & (MAX_BAND - 1) if best else -1


@step
def follow(
    band: Band, size: int, vertex: Vertex, edges: Edges, duals: Duals, rise: float, tolerance: float
) -> bool:
    """Pivot to the band's optimum at a tau higher by `rise`. False if it is not in the band."""
    values, rates, products = duals.values, duals.rates, edges.products
    add_multiple(values, rise, rates)
    for _ in range(2 * size):
        k = first_to_leave(vertex, duals, tolerance)
        if k < 0:
            return True
        sign = 1.0 if values[k] > 0.0 else -1.0
        set_slopes(band, size, edges, k, sign)
        entering = first_met(band, size, PARALLEL * sqrt(edges.squared_norms[k]))
        if entering < 0:
            return False
        place, leaving = uint64(entering), uint64(duals.places[k])
        time = band.residuals[place] / band.slopes[place]
        add_multiple(band.residuals[:size], -time, band.slopes)
        was_below = band.sides[place] < 0.0
        band.sides[place], band.sides[leaving] = 0.0, -sign
        band.residuals[leaving], duals.places[k] = -sign * time, entering

        value, rate = values[k] - (sign > 0.0) * vertex.weights[k], rates[k]
        pivot(vertex, edges, k, band, entering)
        values[k], rates[k] = was_below * vertex.weights[k], 0.0
        for j in range(len(values)):
            values[j] -= value * products[j]
            rates[j] -= rate * products[j]
    return False


@step
def imbalance(
    band: Band, size: int, vertex: Vertex, duals: Duals, band_tau: float, tau: float
) -> float:
    """The error in the equation that defines the duals, summed afresh: zero at an optimum.

    `band_tau` is the tau at which the rows outside the band were summed.
    """
    scores = band.slopes[:size]
    for i in range(size):
        scores[i] = band.weights[i] * (band_tau - (band.sides[i] < 0.0))
    for k in range(len(vertex.basis)):
        scores[duals.places[k]] -= duals.values[k]
    total = 0.0
    for j in range(len(vertex.basis)):
        outside = vertex.outside_sum[j] + (tau - band_tau) * duals.total[j]
        total += abs(outside + dot(scores, band.columns[j]))
    return total
