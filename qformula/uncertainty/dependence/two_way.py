"""Two-way clusters: rows may depend on each other if they share either label.

The meat is J_A + J_B - J_AB, the last from the cells in which both labels agree (Cameron, Gelbach
and Miller). The difference need not be positive semi-definite. Its negative eigenvalues are set to
zero in coordinates in which the Hessian is the identity, so that no error depends on a column's
origin or units, or on a base level.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.errors import QFormulaError, warn
from qformula.runtime.memory import require_memory
from qformula.uncertainty.dependence.groups import Clustered, Fold, Scores


@dataclass(frozen=True, eq=False)
class TwoWay(Clustered):
    """`clusters` is the way with fewer of them, which sets the degrees of freedom."""

    other: Clustered

    has_groups = False

    @classmethod
    def of(cls, first: Ints, second: Ints) -> Clustered:
        """If one way lies within the other, the coarser alone says all."""
        n = len(first)
        coarse, fine = sorted((first, second), key=np.max)
        both = cls(n, coarse, Clustered(n, fine))
        return Clustered(n, coarse) if both.cells.n_groups == both.other.n_groups else both

    @cached_property
    def cells(self) -> Clustered:
        """The groups of rows that share both labels."""
        pairs = self.clusters * self.other.n_groups + self.other.clusters
        return Clustered(self.n_rows, np.unique(pairs, return_inverse=True)[1])

    @property
    def partitions(self) -> list[Ints]:
        return [self.clusters, self.other.clusters]

    def meats(self, scores: Iterable[Scores], roots: Sequence[Floats]) -> list[Floats]:
        """Each τ is repaired by itself, so its errors do not depend on which others are fitted.

        The correlations between the τ come from repairing the joint matrix of all of them.
        """
        widths = [root.shape[1] for root in roots]
        require_memory(
            8 * sum(widths) * (2 * self.cells.n_groups + 4 * sum(widths)),
            "two-way clustered errors",
            "Fit fewer quantiles at a time.",
        )
        parts = [
            [way.factor(own) @ root for way in (self, self.other, self.cells)]
            for own, root in zip(scores, roots, strict=True)
        ]
        first, second, cells = (np.hstack(part) for part in zip(*parts, strict=True))
        joint = first.T @ first + second.T @ second - cells.T @ cells
        factor, edges = _positive_root(joint), np.cumsum([0, *widths])
        meats = []
        for own in map(slice, edges[:-1], edges[1:]):
            left, _, right = np.linalg.svd(factor[:, own], full_matrices=False)
            meats.append(left @ right @ _positive_root(joint[own, own]))
        if any(map(_has_collapsed, meats, parts, roots)):
            warn(
                "some two-way errors are under half of both one-way errors, which happens by "
                "chance with few clusters. Cluster by each way alone, and trust the larger errors."
            )
        return meats

    def multipliers(self, rng: np.random.Generator) -> Floats:
        """The product of a weight for each label. It counts a cell's own noise three times."""
        return super().multipliers(rng) * self.other.multipliers(rng)

    def flip_partitions(self, scores: Iterable[Floats]) -> list[Ints]:
        return [self.clusters, self.other.clusters, self.cells.clusters]

    def flipped_sums(self, sums: Sequence[Floats]) -> Floats:
        """Both ways get signs, which counts the cells twice, so each column is scaled down.

        Its variance becomes J_A + J_B - J_AB, but no less than the smaller of J_A and J_B.
        """
        first, second, cells = (np.square(own).sum(axis=0) for own in sums)
        both = first + second
        # J_A and J_B each hold a part of the total's square; a flip of signs allows for one.
        twice = np.square(sums[1].sum(axis=0)) / len(sums[1])
        variance = np.maximum(both - cells - twice, np.minimum(first, second))
        return np.concatenate(sums[:2]) * np.sqrt(variance / np.where(both > 0, both, 1.0))

    def shuffled_groups(self, rng: np.random.Generator, rows: Any = slice(None)) -> Ints:
        raise QFormulaError(
            "no split of the rows keeps both kinds of clusters whole, so held-out rows would "
            "depend on the others. Name the one that matters more in cluster=."
        )

    def folds(self, count: int, rng: np.random.Generator) -> list[Fold]:
        """A square of about `count` parts, each predicted from rows that share neither label."""
        side = int(np.ceil(np.sqrt(count)))
        ways = (way.folds(side, rng) for way in (Clustered(self.n_rows, self.clusters), self.other))
        folds = (Fold(*map(np.intersect1d, first, second)) for first, second in product(*ways))
        return [fold for fold in folds if len(fold.test)]

    def subsample(self, size: int, rng: np.random.Generator, place: float | None = None) -> Ints:
        """The same share of either way's clusters, such that they share `size` rows."""
        if place is not None:
            raise QFormulaError('two-way clusters have no order to roll over. Use scheme="random".')
        ways = Clustered(self.n_rows, self.clusters), self.other
        shares = np.maximum(*((way.shuffled_groups(rng) + 1) / way.n_groups for way in ways))
        return np.flatnonzero(shares <= np.sort(shares)[size - 1])

    def fewest_groups(self, rows: Ints) -> float:
        return min(super().fewest_groups(rows), self.other.fewest_groups(rows))

    @property
    def size(self) -> str:
        return f"{self.n_groups:,} × {self.other.n_groups:,}"

    def describe_errors(self, cov_type: str) -> str:
        if cov_type == "bootstrap":
            return "reweightings of both kinds of clusters, which err on the large side"
        return "two-way sandwich"

    def caveats(self, columns: Iterable[tuple[str, Floats]]) -> list[str]:
        columns = list(columns)
        return list(dict.fromkeys(super().caveats(columns) or self.other.caveats(columns)))


def _has_collapsed(meat: Floats, ways: Sequence[Floats], root: Floats) -> bool:
    both, first, second = (np.linalg.norm(own @ root.T, axis=0) for own in (meat, *ways[:2]))
    return bool((2 * both < np.minimum(first, second)).any())


def _positive_root(matrix: Floats) -> Floats:
    """The symmetric root of the matrix with its negative eigenvalues set to zero."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
