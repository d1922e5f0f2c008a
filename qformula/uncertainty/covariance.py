"""The joint covariance of the coefficients over τ, kept as one factor for each τ.

Every estimator here has the form Cov(θ_j, θ_k) = c_jk F_j' F_k, where c_jk is one or the
covariance of a Brownian bridge. The factors make it positive semi-definite by construction, and
the matrix over all τ at once is formed only if someone asks for it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qformula.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Covariance:
    """Factors F_j, all with the same number of rows and one column a coefficient at ``taus[j]``.

    A column is NaN where the coefficient was dropped or has no standard error. ``bridge`` says
    that c_jk = min(τ_j, τ_k) - τ_j τ_k. ``notes`` holds caveats for a summary, each with its τ.
    """

    taus: Floats
    factors: Sequence[Floats]
    bridge: bool
    notes: tuple[tuple[float, str], ...] = ()
    jittered: tuple[float, ...] = ()  # the τ whose density comes from refits to jittered responses

    def between(self, j: int, k: int) -> Floats:
        """The covariance of the coefficients at ``taus[j]`` with those at ``taus[k]``."""
        return self._coupling(self.taus[j], self.taus[k]) * (self.factors[j].T @ self.factors[k])

    def errors(self, k: int) -> Floats:
        """The standard errors at ``taus[k]``."""
        factors = self.factors
        factor = factors.compact(k) if isinstance(factors, _Mapped) else factors[k]
        return np.sqrt(self._coupling(self.taus[k], self.taus[k]) * np.square(factor).sum(axis=0))

    def linear(self, maps: Mapping[int, Floats]) -> "Covariance":
        """The covariance of ``maps[k] @ θ_k``, at the positions k that have a map."""
        pairs = [(self.factors[k], rows) for k, rows in maps.items()]
        return replace(self, taus=self.taus[list(maps)], factors=_Mapped(pairs))

    def of_columns(self, positions: Sequence[int], columns: Sequence[int]) -> Floats:
        """The covariance of chosen coefficients: column ``columns[i]`` at ``positions[i]``."""
        factor = np.column_stack(
            [self.factors[k][:, column] for k, column in zip(positions, columns, strict=True)]
        )
        taus = self.taus[list(positions)]
        return self._coupling(taus[:, None], taus) * (factor.T @ factor)

    def blanked(self, columns: Sequence[Bools]) -> "Covariance":
        """Without the errors of the marked columns, at each τ."""
        pairs = zip(columns, self.factors, strict=True)
        factors = tuple(
            np.where(own, np.nan, factor) if own.any() else factor for own, factor in pairs
        )
        return replace(self, factors=factors)

    def take(self, k: int) -> "Covariance":
        """The covariance at ``taus[k]`` alone."""
        notes = tuple(note for note in self.notes if note[0] == self.taus[k])
        return replace(self, taus=self.taus[k : k + 1], factors=(self.factors[k],), notes=notes)

    def _coupling(self, first: Floats, second: Floats) -> Floats | float:
        return np.minimum(first, second) - first * second if self.bridge else 1.0


def combine(values: Floats, rows: Floats) -> Floats:
    """``values @ rows.T``, in which a NaN column spoils only the rows that use it."""
    unknown = np.isnan(np.atleast_2d(values)).any(axis=0)
    product = np.where(unknown, 0.0, values) @ rows.T
    product[..., (rows[:, unknown] != 0).any(axis=1)] = np.nan
    return product


@dataclass(frozen=True, eq=False)
class _Mapped(Sequence[Floats]):
    """Factors times linear maps, multiplied out on demand: a map may have millions of rows."""

    pairs: list[tuple[Floats, Floats]]

    def __len__(self) -> int:
        return len(self.pairs)

    def __getitem__(self, k: Any) -> Any:
        return combine(*self.pairs[k])

    def compact(self, k: int) -> Floats:
        """A factor with no more rows than there are coefficients, valid within one τ only."""
        factor, rows = self.pairs[k]
        if len(factor) > factor.shape[1]:
            unknown = np.isnan(factor).any(axis=0)
            triangle = np.linalg.qr(np.where(unknown, 0.0, factor), mode="r")
            factor = np.where(unknown, np.nan, triangle)
        return combine(factor, rows)
