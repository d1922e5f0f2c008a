"""Named estimates at several τ with their covariance, and linear maps of them.

Tables, predictions, term effects, Wald tests and bands are all of the form Lθ, so all of them get
their errors here.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.uncertainty.bands import LargestError
from qformula.uncertainty.covariance import Covariance, combine
from qformula.uncertainty.dependence import Dependence
from qformula.uncertainty.intervals import check_alpha, estimate_table, t_critical

Place = tuple[int, int]
"""Where an estimate is: the position of its τ, and its own position among those at that τ."""


@dataclass(frozen=True, eq=False)
class Estimates:
    """At each of the sorted `taus`, a vector of `values` with its `names`; NaN where unknown."""

    taus: Floats
    names: Sequence[Sequence[Any]]
    values: Sequence[Floats]
    covariance: Covariance
    df: Floats  # of the t law, at each τ
    band_df: Floats  # fewer, as they also count the noise in the errors, which a maximum seeks out
    dependence: Dependence  # that the covariance allows for
    n_resamples: int | None  # behind the covariance, if it is a bootstrap's
    seed: int  # of the simulation behind uniform bands

    @cached_property
    def errors(self) -> list[Floats]:
        """The standard errors, shaped like `values`."""
        return [self.covariance.errors(k) for k in range(len(self.taus))]

    @cached_property
    def places(self) -> list[Place]:
        """Of every estimate, τ after τ."""
        return [(k, j) for k, names in enumerate(self.names) for j in range(len(names))]

    def linear(self, maps: Mapping[int, Floats]) -> "Estimates":
        """The estimates of ``maps[k] @ θ_k``, at the positions k that have a map, in that order."""
        positions = list(maps)
        return replace(
            self,
            taus=self.taus[positions],
            names=[range(len(rows)) for rows in maps.values()],
            values=[combine(self.values[k], rows) for k, rows in maps.items()],
            covariance=self.covariance.linear(maps),
            df=self.df[positions],
            band_df=self.band_df[positions],
        )

    def joint_covariance(self, places: Sequence[Place]) -> Floats:
        return self.covariance.of_columns(*zip(*places, strict=True))

    def tidy(self, alpha: float) -> pd.DataFrame:
        """One row for each τ and name, with the test of zero and the interval."""
        positions = [k for k, _ in self.places]
        labels = {"tau": self.taus[positions], "term": [self.names[k][j] for k, j in self.places]}
        values, errors = np.concatenate(self.values), np.concatenate(self.errors)
        return pd.DataFrame(labels | estimate_table(values, errors, self.df[positions], alpha))

    def limits(self, alpha: float, uniform: bool = False) -> tuple[Floats, Floats]:
        """The lower and the upper confidence limits, each laid out as `by_name` does."""
        critical = self._uniform_critical(alpha) if uniform else t_critical(alpha, self.df)
        centre = by_name(self.names, self.values)
        margin = critical * by_name(self.names, self.errors)
        return centre - margin, centre + margin

    def _uniform_critical(self, alpha: float) -> Floats:
        """Names by τ: the multiples of the errors with which a name's band covers at all τ."""
        check_alpha(alpha)
        paths: dict[str, list[Place]] = {name: [] for name in all_names(self.names)}
        for k, j in self.places:
            if self.errors[k][j] > 0:
                paths[self.names[k][j]].append((k, j))
        law = LargestError(len(self.taus), self.seed)
        critical = np.full((len(paths), len(self.taus)), np.nan)
        for row, path in zip(critical, paths.values(), strict=True):
            if at := [k for k, _ in path]:
                row[at] = law.critical(self.joint_covariance(path), alpha, self.band_df[at])
        return critical


def all_names(names: Iterable[Sequence[str]]) -> list[str]:
    """The names that occur at any τ, in the order in which they first do."""
    return list(dict.fromkeys(name for own in names for name in own))


def by_name(names: Sequence[Sequence[str]], values: Sequence[Floats]) -> Floats:
    """One vector for each τ as a table of `all_names` by τ, with NaN where a name is absent."""
    row = {name: number for number, name in enumerate(all_names(names))}
    table = np.full((len(row), len(values)), np.nan)
    for position, own in enumerate(names):
        table[[row[name] for name in own], position] = values[position]
    return table
