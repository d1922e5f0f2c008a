"""How the rows of a sample hang together.

Whatever resamples rows, splits them or adds up their scores asks a `Dependence` how, so a new kind
of dependence is one subclass here and one line in `dependence_of`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.data.sample import Sample
from qformula.errors import listed

_FEW_CLUSTERS, _FEW_CLUSTERS_OF_A_COLUMN = 20, 5


@dataclass(frozen=True, eq=False)
class Dependence:
    """Rows that fall into independent groups. In this base class each row is a group of its own."""

    n_rows: int

    independent: ClassVar[bool] = True
    unit: ClassVar[str] = "rows"  # what messages call the groups
    cov_type: ClassVar[str | None] = None  # the sandwich that is built on `meat`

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

    def sums(self, values: Floats) -> Floats:
        """Add up values, rows by columns, within each group."""
        return values

    def meat(self, scores: Floats, matrix: Floats, rank: int) -> Floats:
        """A factor F whose F'F estimates the covariance of `scores @ matrix`.

        Its rows mean the same at every τ, so products of two such factors give the covariance
        between two τ. `rank` is the number of coefficients that were fitted.
        """
        count = self.n_groups
        correction = np.sqrt(count / (count - 1) * (self.n_rows - 1) / max(self.n_rows - rank, 1))
        columns = [self.sums((correction * scores * column)[:, None]) for column in matrix.T]
        return np.hstack(columns)

    def draw(self, rng: np.random.Generator) -> Ints:
        """As many groups as there are, drawn with replacement."""
        return rng.integers(self.n_groups, size=self.n_groups)

    def resample(self, rng: np.random.Generator) -> Ints:
        """How often each row occurs in a bootstrap sample."""
        return np.bincount(self.draw(rng), minlength=self.n_groups)[self.groups]

    def multipliers(self, rng: np.random.Generator) -> Floats:
        """Positive bootstrap weights of mean and variance one, correlated as the rows are."""
        return rng.standard_exponential(self.n_groups)[self.groups]

    def shuffled_groups(self, rng: np.random.Generator, rows: Any = slice(None)) -> Ints:
        """The groups of some rows, numbered from 0 in random order: the making of folds."""
        distinct, codes = np.unique(self.groups[rows], return_inverse=True)
        return rng.permutation(len(distinct))[codes]

    def describe(self) -> str:
        """The rows and their groups, for a summary."""
        return f"{self.n_rows:,}"

    def caveats(self, columns: Iterable[tuple[str, Floats]]) -> list[str]:
        """What a summary should say of errors that rest on these groups, given named columns."""
        return []


@dataclass(frozen=True, eq=False)
class Clustered(Dependence):
    """Rows of one cluster may depend on each other in any way."""

    clusters: Ints

    independent = False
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

    def sums(self, values: Floats) -> Floats:
        return np.column_stack([np.bincount(self.clusters, column) for column in values.T])

    def describe(self) -> str:
        return f"{self.n_rows:,} in {self.n_groups:,} clusters"

    def caveats(self, columns: Iterable[tuple[str, Floats]]) -> list[str]:
        if self.n_groups < _FEW_CLUSTERS:
            return [f"With fewer than {_FEW_CLUSTERS} clusters the errors tend to be too small."]
        confined = {
            name: None
            for name, column in columns
            if np.count_nonzero(np.bincount(self.clusters[column != 0])) < _FEW_CLUSTERS_OF_A_COLUMN
        }
        note = f"Only a few clusters have {listed(confined)}: their errors are too small."
        return [note] if confined else []


def dependence_of(sample: Sample) -> Dependence:
    """The dependence that the user declared for these rows."""
    n_rows = len(sample.rows)
    return Dependence(n_rows) if sample.clusters is None else Clustered(n_rows, sample.clusters)
