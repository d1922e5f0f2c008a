"""The arrays that the simplex works on, allocated once for a whole path of quantiles."""

from typing import NamedTuple

import numpy as np

from qformula.arrays import Floats, Ints

# How a solve ends.
OPTIMAL, UNBOUNDED, STALLED, STOPPED = range(4)

PLACEHOLDER = -1  # in the basis, until a row of the data takes its place
BLOCK = 1024  # rows are swept so many at a time, to stay in the processor's cache
SHARP = 1e-7  # a blur that does no harm; the loss moves by its square


class Problem(NamedTuple):
    """The leading fields of `Rows`. With a first axis added to each, it holds several."""

    columns: Floats
    lengths: Floats
    y: Floats
    weights: Floats


class Optima(NamedTuple):
    path: Floats  # taus x p
    bases: Ints  # the rows that each fit passes through
    blurs: Floats  # the rounding error of a residual, relative to the mean absolute residual


class Rows(NamedTuple):
    """The whole problem."""

    columns: Floats  # p x n, orthogonal, each with mean square about one
    lengths: Floats  # of each row: how far its residual can move when the fit moves by one
    y: Floats
    weights: Floats  # with mean one, but for a few that may be huge
    sides: Floats  # +1 above the fit, -1 below, 0 in the basis
    work: Floats  # for one block


class Band(NamedTuple):
    """A copy of the rows near the fit. Each array is in use up to the band's size."""

    members: Ints  # positions among all rows, rising
    columns: Floats
    lengths: Floats
    y: Floats
    weights: Floats
    sides: Floats
    residuals: Floats
    slopes: Floats  # how fast each fitted value moves along the current edge


class Crossings(NamedTuple):
    """The rows that the fit meets along an edge."""

    places: Ints  # in the band
    times: Floats  # when it meets each
    gains: Floats  # by how much the slope of the loss rises there


class Vertex(NamedTuple):
    """A fit through p rows, its basis."""

    basis: Ints  # positions among all rows
    matrix: Floats  # those rows
    y: Floats
    weights: Floats
    coefficients: Floats
    pull: Floats  # minus the gradient of the loss of all rows but the basis
    outside_pull: Floats  # the part of it that comes from outside the band


class Edges(NamedTuple):
    """The ways out of a vertex: edge k raises the fit by one at basis row k, and at no other."""

    inverse: Floats  # of the vertex's matrix; its columns are the edges
    squares: Floats  # their squared lengths
    chosen: Floats  # a copy of one
    products: Floats  # of some vector with each


class Shares(NamedTuple):
    """How much of each basis row's weight counts as below the fit."""

    places: Ints  # of the basis rows, in the band
    amounts: Floats
    rates: Floats  # at which they change with tau
    total: Floats  # the weighted sum of all rows


class Workspace(NamedTuple):
    band: Band
    crossings: Crossings
    vertex: Vertex
    edges: Edges
    shares: Shares
    guess: Floats  # at the coefficients of the current tau
    error: Floats  # of the last guess, which the next is expected to share
    tilt: Floats


def workspace(p: int, n: int) -> Workspace:
    """Room for a band of all rows. What a narrow one never touches costs no memory."""
    new = np.empty
    return Workspace(
        Band(new(n, np.int64), new((p, n)), new(n), new(n), new(n), new(n), new(n), new(n)),
        Crossings(new(n, np.int64), new(n), new(n)),
        Vertex(new(p, np.int64), new((p, p)), new(p), new(p), new(p), new(p), new(p)),
        Edges(new((p, p)), new(p), new(p), new(p)),
        Shares(new(p, np.int64), new(p), new(p), new(p)),
        *new((3, p)),
    )
