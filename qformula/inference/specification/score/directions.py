"""The functions of the covariates along which the score test looks for misfit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from qformula.arrays import Floats, Ints
from qformula.inference.specification.covariates import Covariate

_BINS = 1024
_MOST_WAVES, _FEWEST_WAVES, _WAVES_IN_ALL, _ROWS_PER_WAVE = 32, 4, 96, 10
_MOST_LEVELS = 32
_FEW_LEVELS, _ROWS_PER_SLOPE = 12, 20  # a factor with more levels is only crossed with numbers
_MOST_PAIRS, _FEW_PAIRS = 1250, 6
_TENSOR = ((0, 0), (0, 1), (1, 0), (1, 1), (0, 2), (2, 0), (1, 2), (2, 1), (2, 2))
_ANCHORS, _COVARIATES_OF_AN_ANCHOR = 30, 3


class Lookup(NamedTuple):
    """Functions of one covariate: row i's values are `table[bins[i]]`."""

    bins: Ints
    table: NDArray[Any]  # numbers, or True and False


@dataclass(frozen=True, eq=False)
class Family:
    """Directions that are judged together. Each is the product of a column of every factor.

    In a `nested` family the first k are of interest for each k, and otherwise only all of them.
    """

    variables: tuple[str, ...]
    factors: tuple[Lookup, ...]
    nested: bool = False

    @property
    def size(self) -> int:
        return max(factor.table.shape[1] for factor in self.factors)


def evaluate(families: Sequence[Family], rows: Ints, *matrices: Floats) -> Floats:
    """Some rows of the directions of all the families, and then of any further matrices."""
    bins = {id(own.bins): own.bins for family in families for own in family.factors}
    bins = {key: own[rows].astype(np.intp) for key, own in bins.items()}  # once, however often used
    products = [
        reduce(np.multiply, (own.table.take(bins[id(own.bins)], axis=0) for own in family.factors))
        for family in families
    ]
    return np.hstack(products + [own.take(rows, axis=0) for own in matrices], dtype=float)


@dataclass(frozen=True, eq=False)
class Binned:
    """A covariate in at most 1,024 bins of rank, so that a function of it is a small table."""

    name: str
    bins: Ints
    unordered: bool

    @classmethod
    def of(cls, covariate: Covariate) -> "Binned":
        if covariate.unordered:  # by their labels, so that the order of the rows cannot matter
            return cls(covariate.name, pd.factorize(covariate.labelled, sort=True)[0], True)
        return cls.by_rank(covariate.name, covariate.codes)

    @classmethod
    def by_rank(cls, name: str, codes: Ints, count: int = _BINS) -> "Binned":
        """`codes` number the distinct values in order. Equal values share a bin."""
        if codes.max() >= count:
            middles = (count * _middles(np.bincount(codes))).astype(int)
            codes = np.unique(middles, return_inverse=True)[1][codes]
        return cls(name, codes.astype(np.int16), False)

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.bins)

    def waves(self, count: int) -> Lookup:
        """A line and a parabola in the rank, then ever faster cosines; or a factor's indicators."""
        levels = len(self.counts)
        if self.unordered:  # many levels share their indicators
            columns = np.arange(min(levels, _MOST_LEVELS))
            table = 1.0 * (np.arange(levels)[:, None] % _MOST_LEVELS == columns)
            return self._centred(table)
        ranks = _middles(self.counts)
        table = np.cos(np.outer(ranks, np.pi * np.arange(1, max(count, 2) + 1)))
        table[:, 0], table[:, 1] = ranks, (ranks - 0.5) ** 2
        return self._centred(table[:, : max(min(count, levels - 1), 1)])

    @cached_property
    def trend(self) -> Lookup:
        """The normal score of the rank, which no outlier can stretch; or a factor's indicators."""
        return (
            self.waves(0)
            if self.unordered
            else self._centred(ndtri(_middles(self.counts))[:, None])
        )

    @property
    def is_simple(self) -> bool:
        """Whether it is a number, or a factor of few levels."""
        return not self.unordered or len(self.counts) <= _FEW_LEVELS

    @property
    def takes_slopes(self) -> bool:
        """Whether it is crossed with the numbers."""
        most = min(_MOST_LEVELS, len(self.bins) // _ROWS_PER_SLOPE)
        return self.is_simple or len(self.counts) <= most

    def is_crossed_with(self, other: "Binned") -> bool:
        if self.unordered and other.unordered:
            return self.is_simple and other.is_simple
        return self.takes_slopes and other.takes_slopes

    def _centred(self, table: Floats) -> Lookup:
        return Lookup(self.bins, table - self.counts @ table / len(self.bins))


def product(first: Lookup, second: Lookup) -> tuple[Lookup, Lookup]:
    """The factors of a family that has the product of each column of one with each of the other."""
    widths = first.table.shape[1], second.table.shape[1]
    if min(widths) == 1:
        return first, second
    left, right = np.indices(widths).reshape(2, -1)
    return Lookup(first.bins, first.table[:, left]), Lookup(second.bins, second.table[:, right])


def single_families(covariates: Sequence[Binned]) -> list[Family]:
    """For each covariate, its waves: fewer if there are few rows or many covariates."""
    count = min(len(covariates[0].bins) // _ROWS_PER_WAVE, _WAVES_IN_ALL // len(covariates))
    count = min(max(count, _FEWEST_WAVES), _MOST_WAVES)
    return [Family((c.name,), (c.waves(count),), nested=not c.unordered) for c in covariates]


def end_families(covariates: Sequence[Binned]) -> list[Family]:
    """The squares of the trends, which follow a misfit further into the ends than waves can."""
    return [
        Family((c.name,), (c.trend, c.trend))
        for c in covariates
        if len(c.counts) > _MOST_LEVELS and not c.unordered
    ]


def constant_family(n_rows: int) -> Family:
    """All other directions are centred, and would miss that a formula lacks its intercept."""
    return Family((), (Lookup(np.zeros(n_rows, dtype=np.int16), np.ones((1, 1))),))


def pair_families(covariates: Sequence[Binned]) -> Iterator[Family]:
    """For each pair, the product of their trends; and if pairs are few, of their first waves."""
    crossed = ((a, b) for a, b in combinations(covariates, 2) if a.is_crossed_with(b))
    pairs = list(islice(crossed, _MOST_PAIRS))
    for a, b in pairs:
        nested = len(pairs) <= _FEW_PAIRS and not (a.unordered or b.unordered)
        yield Family(
            (a.name, b.name), tensor(a, b) if nested else product(a.trend, b.trend), nested
        )


def orthants(covariates: Sequence[Binned]) -> Family:
    """Indicators 1{X <= x} at evenly spread rows x, with equality for a factor's levels.

    Each looks at three covariates at most: few rows are below another in all of many.
    """
    usable = [c for c in covariates if c.is_simple] or list(covariates)
    order = np.lexsort([c.bins for c in reversed(usable)])
    anchors = np.arange(_ANCHORS)
    rows = order[(2 * anchors + 1) * len(order) // (2 * _ANCHORS)]
    factors = []
    for position, own in enumerate(usable):
        compare = np.equal if own.unordered else np.less_equal
        below = compare.outer(np.arange(len(own.counts)), own.bins[rows])
        unseen = (position - anchors * _COVARIATES_OF_AN_ANCHOR) % len(usable)
        factors.append(Lookup(own.bins, below | (unseen >= _COVARIATES_OF_AN_ANCHOR)))
    return Family(tuple(c.name for c in usable), tuple(factors))


def tensor(a: Binned, b: Binned) -> tuple[Lookup, Lookup]:
    """The factors of up to nine products of two ordered covariates' trends and slowest waves."""
    first, second = (np.hstack([c.trend.table, c.waves(3).table[:, 1:]]) for c in (a, b))
    left, right = np.array(
        [(j, k) for j, k in _TENSOR if j < first.shape[1] and k < second.shape[1]]
    ).T
    return Lookup(a.bins, first[:, left]), Lookup(b.bins, second[:, right])


def _middles(counts: Ints) -> Floats:
    """The middle of each bin's stretch of (0, 1)."""
    return (np.cumsum(counts) - counts / 2) / counts.sum()
