"""Independent rows, and independent clusters of them. The first is the base of every kind."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from qformula.arrays import Bools, Floats, Ints
from qformula.errors import DataError, listed, warn

_TOO_FEW_CLUSTERS = 10
_FEW_CLUSTERS, _FEW_CLUSTERS_OF_A_COLUMN = 20, 5


class Scores(NamedTuple):
    """The scores at one τ: row i's is `signs[i] * matrix[i]`, the weight being part of the sign."""

    signs: Floats
    matrix: Floats
    rank: float  # the degrees of freedom that the fit has spent


class Fold(NamedTuple):
    """One step of cross-validation: the positions of the rows to fit, and of those to predict."""

    train: Ints
    test: Ints


def unusual(column: Floats) -> Bools:
    """The rows off a column's median: of a dummy, the rarer kind, be they its ones or zeros."""
    return column != np.median(column)


@dataclass(frozen=True, eq=False)
class Dependence:
    """Rows that fall into independent groups. In this base class each row is a group of its own."""

    n_rows: int

    independent: ClassVar[bool] = True
    clustered: ClassVar[bool] = False  # whether the user named groups of dependent rows
    unit: ClassVar[str] = "rows"  # what messages call the groups
    cov_type: ClassVar[str | None] = None  # the sandwich that is built on `meats`
    has_groups: ClassVar[bool] = True  # whether whole groups can be drawn independently

    @property
    def groups(self) -> Ints:
        """Each row's group, numbered from 0."""
        return np.arange(self.n_rows)

    @property
    def n_groups(self) -> int:
        return self.n_rows

    def df(self, residual_df: Floats) -> Floats:
        """The degrees of freedom of the t law, given those that independent rows would have."""
        return residual_df

    def f_law(self, count: int, df: float) -> tuple[float, float]:
        """For a Wald test of `count` constraints: the factor on F, and its denominator's df."""
        return 1.0, df

    def fitted_to(self, scores: Iterable[Scores]) -> "Dependence":
        """The same dependence, with whatever it must learn from a fit. Most need nothing."""
        return self

    @property
    def partitions(self) -> list[Ints]:
        """Each grouping of the rows within which the meat adds up scores before it squares them."""
        return []

    def sums(self, values: Floats) -> Floats:
        """Add up values, rows by columns, within each group."""
        return values

    def meats(self, scores: Iterable[Scores], roots: Sequence[Floats]) -> list[Floats]:
        """For each τ a factor F, such that F_j'F_k is the covariance of two τ's summed scores.

        The scores are first multiplied by that τ's root A, for which A A' is the inverse of the
        Hessian. The coefficients' factor is then F A'.
        """
        return [self.factor(own) @ root for own, root in zip(scores, roots, strict=True)]

    def factor(self, scores: Scores) -> Floats:
        """The groups' sums of the scores, with the usual correction for a small sample."""
        count, n = self.n_groups, self.n_rows
        signs = scores.signs * np.sqrt(count / (count - 1) * (n - 1) / max(n - scores.rank, 1))
        return np.hstack([self.sums((signs * column)[:, None]) for column in scores.matrix.T])

    def draw(self, rng: np.random.Generator) -> Ints:
        """As many groups as there are, drawn with replacement."""
        return rng.integers(self.n_groups, size=self.n_groups)

    def resample(self, rng: np.random.Generator) -> Ints:
        """How often each row occurs in a bootstrap sample."""
        return np.bincount(self.draw(rng), minlength=self.n_groups)[self.groups]

    def multipliers(self, rng: np.random.Generator) -> Floats:
        """Positive bootstrap weights of mean and variance one, correlated as the rows are."""
        return rng.standard_exponential(self.n_groups)[self.groups]

    def flip_partitions(self, scores: Iterable[Floats]) -> list[Ints]:
        """The partitions of the rows by which a sign-flip test must add up its scores.

        `scores` are some typical columns of them, for a dependence that learns its groups.
        """
        return [self.groups]

    def flipped_sums(self, sums: Sequence[Floats]) -> Floats:
        """From the sums in each of the `flip_partitions`, those that get independent signs."""
        return sums[0]

    def shuffled_groups(self, rng: np.random.Generator, rows: Any = slice(None)) -> Ints:
        """The groups of some rows, numbered from 0 in random order: the making of folds."""
        distinct, codes = np.unique(self.groups[rows], return_inverse=True)
        return rng.permutation(len(distinct))[codes]

    def folds(self, count: int, rng: np.random.Generator) -> list[Fold]:
        """Deal whole groups into `count` parts at random. Each is predicted from the others."""
        if self.n_groups < count:
            raise DataError(f"cross-validation needs {count} {self.unit}, and has {self.n_groups}.")
        parts = self.shuffled_groups(rng) % count
        return [Fold(np.flatnonzero(parts != k), np.flatnonzero(parts == k)) for k in range(count)]

    def subsample(self, size: int, rng: np.random.Generator, place: float | None = None) -> Ints:
        """`size` rows at random, or a run of them at `place`, from 0 (first) to 1 (last)."""
        if place is None:
            return np.sort(rng.choice(self.n_rows, size, replace=False))
        return round(round(place * (self.n_rows - size), 6)) + np.arange(size)

    def fewest_groups(self, rows: Ints) -> float:
        """How many independent groups some of the rows amount to."""
        return len(np.unique(self.groups[rows]))

    def describe(self) -> str:
        """The rows and their groups, for a summary."""
        return f"{self.n_rows:,}"

    def describe_errors(self, cov_type: str) -> str:
        """What a bootstrap draws, or what sets this sandwich apart from others of its type."""
        return f"resamples of {self.unit}" if cov_type == "bootstrap" else ""

    def caveats(self, columns: Iterable[tuple[str, Floats]]) -> list[str]:
        """What a summary should say of errors that rest on these groups, given named columns."""
        return []

    def warn_if_short(self) -> None:
        """Warn if there are so few independent groups that errors and tests cannot be trusted."""


@dataclass(frozen=True, eq=False)
class Clustered(Dependence):
    """Rows of one cluster may depend on each other in any way."""

    clusters: Ints

    independent = False
    clustered = True
    unit = "clusters"
    cov_type = "cluster"

    @property
    def groups(self) -> Ints:
        return self.clusters

    @cached_property
    def n_groups(self) -> int:
        return int(self.clusters.max()) + 1

    def df(self, residual_df: Floats) -> Floats:
        return np.full(len(residual_df), self.n_groups - 1.0)

    @property
    def partitions(self) -> list[Ints]:
        return [self.clusters]

    def sums(self, values: Floats) -> Floats:
        return np.column_stack([np.bincount(self.clusters, column) for column in values.T])

    def f_law(self, count: int, df: float) -> tuple[float, float]:
        """Hotelling's correction for a covariance from few clusters."""
        if count > df:
            raise DataError(f"{count} constraints need more than {df + 1:g} clusters.")
        return (df - count + 1) / df, df - count + 1

    def subsample(self, size: int, rng: np.random.Generator, place: float | None = None) -> Ints:
        """Whole clusters, as many as it takes to have `size` rows."""
        ranks = self.shuffled_groups(rng) if place is None else self.clusters
        window = np.sort(ranks)[super().subsample(size, rng, place or 0.0)]
        return np.flatnonzero((window[0] <= ranks) & (ranks <= window[-1]))

    @property
    def size(self) -> str:
        """The number of clusters, as it is printed."""
        return f"{self.n_groups:,}"

    def describe(self) -> str:
        return f"{self.n_rows:,} in {self.size} clusters"

    def caveats(self, columns: Iterable[tuple[str, Floats]]) -> list[str]:
        if self.n_groups < _FEW_CLUSTERS:
            return [f"With fewer than {_FEW_CLUSTERS} clusters the errors tend to be too small."]
        counts = {name: len(np.unique(self.clusters[unusual(column)])) for name, column in columns}
        confined = [name for name, count in counts.items() if 1 < count < _FEW_CLUSTERS_OF_A_COLUMN]
        note = f"Only a few clusters inform {listed(confined)}: their errors are too small."
        return [note] if confined else []

    def warn_if_short(self) -> None:
        if self.n_groups < _TOO_FEW_CLUSTERS:
            warn(
                f"there are only {self.n_groups} clusters, so errors and tests are rough. "
                "Cluster by a finer column if the rows allow it."
            )
