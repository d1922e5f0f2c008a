"""Follow the optimum continuously in tau, which is quicker where few rows cross between taus.

At an optimum each basis row carries a share of its weight, between none and all, that balances
the other rows: the share that counts as lying below the fit. The shares are linear in tau. When
one runs out or over, its row leaves the basis, and the first row that the fit meets enters
(Koenker and d'Orey 1987). There is no line search, and nothing is rebuilt between taus.
"""

from math import sqrt

from numpy import float64, int64, uint64

from qformula.solvers.compiling import step
from qformula.solvers.exact.simplex import aim, pivot, place_of
from qformula.solvers.exact.state import Band, Edges, Shares, Vertex
from qformula.solvers.vectors import add_multiple, dot

MAX_BAND = 2**11  # a place in the band must fit in the last bits of a float
PARALLEL = 1e-9  # wider than in the simplex, since the inverse is left to drift for longer


@step
def begin(band: Band, size: int, vertex: Vertex, edges: Edges, shares: Shares, tau: float) -> None:
    """Take over from an optimum at `tau`."""
    for k in range(len(vertex.basis)):
        shares.places[k] = place_of(band, size, vertex.basis[k])
        shares.amounts[k], shares.rates[k] = tau * vertex.weights[k], 0.0
        for j in range(len(vertex.basis)):
            shares.amounts[k] += vertex.pull[j] * edges.inverse[j, k]
            shares.rates[k] += shares.total[j] * edges.inverse[j, k]


@step
def first_to_leave(vertex: Vertex, shares: Shares, flat: float) -> int:
    """The basis row whose share left its range at the lowest tau, or -1."""
    first, longest = -1, 0.0
    for k in range(len(vertex.basis)):
        excess = abs(shares.amounts[k] - 0.5 * vertex.weights[k]) - 0.5 * vertex.weights[k]
        since = (excess - flat) / abs(shares.rates[k])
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
    band: Band, size: int, vertex: Vertex, edges: Edges, shares: Shares, rise: float, flat: float
) -> bool:
    """Pivot to the optimum of the band at a tau higher by `rise`; False if the way is lost."""
    amounts, rates, products = shares.amounts, shares.rates, edges.products
    add_multiple(amounts, rise, rates)
    for _ in range(2 * size):
        k = first_to_leave(vertex, shares, flat)
        if k < 0:
            return True
        sign = 1.0 if amounts[k] > 0.0 else -1.0
        aim(band, size, edges, k, sign)
        entering = first_met(band, size, PARALLEL * sqrt(edges.squares[k]))
        if entering < 0:
            return False
        place, leaving = uint64(entering), uint64(shares.places[k])
        time = band.residuals[place] / band.slopes[place]
        add_multiple(band.residuals[:size], -time, band.slopes)
        was_below = band.sides[place] < 0.0
        band.sides[place], band.sides[leaving] = 0.0, -sign
        band.residuals[leaving], shares.places[k] = -sign * time, entering

        amount, rate = amounts[k] - (sign > 0.0) * vertex.weights[k], rates[k]
        pivot(vertex, edges, k, band, entering)
        amounts[k], rates[k] = was_below * vertex.weights[k], 0.0
        for j in range(len(amounts)):
            amounts[j] -= amount * products[j]
            rates[j] -= rate * products[j]
    return False


@step
def imbalance(
    band: Band, size: int, vertex: Vertex, shares: Shares, begun: float, tau: float
) -> float:
    """By how much the shares fail to balance the other rows, summed afresh: 0 at an optimum."""
    scores = band.slopes[:size]
    for i in range(size):
        scores[i] = band.weights[i] * (begun - (band.sides[i] < 0.0))
    for k in range(len(vertex.basis)):
        scores[shares.places[k]] -= shares.amounts[k]
    total = 0.0
    for j in range(len(vertex.basis)):
        outside = vertex.outside_pull[j] + (tau - begun) * shares.total[j]
        total += abs(outside + dot(scores, band.columns[j]))
    return total
