"""The arrays that the simplex works on, allocated once for a whole path of quantiles.

There are n rows and p columns. A row's *side* is +1 if it lies above the fit, -1 if below, and 0
if it is in the *basis*, the p rows that the fit passes through. Its *score* is then tau, tau - 1
or 0. The *band* is the set of rows near the fit, which alone are pivoted on.
"""

from typing import NamedTuple

import numpy as np

from qformula.arrays import Floats, Ints

# How a solve ends.
OPTIMAL, UNBOUNDED, STALLED, STOPPED = range(4)

PLACEHOLDER = -1  # in the basis, until a row of the data takes its place
BLOCK = 1024  # rows are swept so many at a time, to stay in the processor's cache
LIGHT = 1e-4  # a basis row with less of the mean weight is too light for the fast method's check
HARMLESS_ROUNDING = 1e-7  # relative to the mean absolute residual; the loss moves by its square


class Problem(NamedTuple):
    """A weighted regression. With a first axis added to each field, it holds several."""

    columns: Floats  # p x n, orthogonal, each with mean square about one
    norms: Floats  # of each row: how far its residual can move when the coefficients move by one
    y: Floats
    weights: Floats  # with mean one, but for a few that may be huge


class Optima(NamedTuple):
    """The solution of a `Problem` at each tau."""

    path: Floats  # the coefficients, taus x p
    bases: Ints  # the rows that each fit passes through; placeholders where none was found
    roundings: Floats  # the rounding error of a residual, relative to the mean absolute residual


class AllRows(NamedTuple):
    """The fields of a `Problem`, and the side of the fit that each row is on."""

    columns: Floats
    norms: Floats
    y: Floats
    weights: Floats
    sides: Floats
    scratch: Floats  # for one block of rows


class Band(NamedTuple):
    """A copy of the rows near the fit. Each array is in use up to the band's size."""

    members: Ints  # positions among all rows, rising
    columns: Floats
    norms: Floats
    y: Floats
    weights: Floats
    sides: Floats
    residuals: Floats
    slopes: Floats  # how fast each fitted value moves along the current edge; also scratch


class Crossings(NamedTuple):
    """The rows that the fit meets along an edge: the breakpoints of the line search."""

    places: Ints  # in the band
    times: Floats  # the step length at which it meets each
    gains: Floats  # by how much the slope of the loss rises there


class Vertex(NamedTuple):
    """A fit through the p rows of a basis."""

    basis: Ints  # positions among all rows
    matrix: Floats  # those rows, p x p
    y: Floats
    weights: Floats
    coefficients: Floats
    score_sum: Floats  # of weight * score * row: minus the gradient of the other rows' loss
    outside_sum: Floats  # the part of it that comes from outside the band


class Edges(NamedTuple):
    """The ways out of a vertex: edge k raises the fit by one at basis row k, and at no other."""

    inverse: Floats  # of the vertex's matrix; its columns are the edges
    squared_norms: Floats
    chosen: Floats  # a copy of one
    products: Floats  # of some vector with each


class Duals(NamedTuple):
    """The basis rows' dual variables: how much of each one's weight counts as below the fit."""

    places: Ints  # of the basis rows, in the band
    values: Floats
    rates: Floats  # at which they change with tau
    total: Floats  # the weighted sum of all rows


class Workspace(NamedTuple):
    """Scratch arrays for solving problems of one shape. They need not be zeroed."""

    band: Band
    crossings: Crossings
    vertex: Vertex
    edges: Edges
    duals: Duals
    guess: Floats  # at the coefficients of the current tau
    error: Floats  # of the last guess, which the next is expected to share
    tilt: Floats  # the direction of a tiny linear term in the loss, which picks among optima


def workspace(p: int, n: int) -> Workspace:
    """Allocate for a band of all n rows. Pages that a narrow band never touches cost no memory."""
    new = np.empty
    return Workspace(
        Band(new(n, np.int64), new((p, n)), new(n), new(n), new(n), new(n), new(n), new(n)),
        Crossings(new(n, np.int64), new(n), new(n)),
        Vertex(new(p, np.int64), new((p, p)), new(p), new(p), new(p), new(p), new(p)),
        Edges(new((p, p)), new(p), new(p), new(p)),
        Duals(new(p, np.int64), new(p), new(p), new(p)),
        *new((3, p)),
    )
