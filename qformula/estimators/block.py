"""The part of a fit whose τ share one design matrix."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from qformula.arrays import Bools, Floats, Ints
from qformula.design import Branch, Design
from qformula.uncertainty.dependence import Scores


class Solution(Protocol):
    """What every solver returns: coefficients (columns by taus), and a way to fit a resample."""

    @property
    def coefficients(self) -> Floats: ...

    def refit(self, rows: Ints | None, y: Floats, weights: Floats | None = None) -> Floats: ...

    def refit_each(self, rows: Ints, y: Floats, weights: Floats | None) -> Floats:
        """Several refits in one call, along a first axis of the arguments and of the result."""


class Regressors(NamedTuple):
    """A branch's design matrix, and the positions among all τ of those that use it."""

    branch: Branch
    positions: Ints
    matrix: Floats


def regressors_of(design: Design, taus: Floats) -> list[Regressors]:
    """The matrices that the τ need: one a branch, or one a τ where a term depends on τ."""
    winners, found = [design.branch(float(tau)) for tau in taus], []
    for branch in design.branches:
        own = np.flatnonzero([winner is branch for winner in winners])
        for at in own[:, None] if branch.varies_with_tau or not len(own) else [own]:
            found.append(Regressors(branch, at, branch.matrix(float(taus[at[0]]))))
    return found


@dataclass(frozen=True, eq=False)
class Block:
    """`Regressors` with their coefficients, columns by `taus`; a dropped column's are NaN."""

    branch: Branch
    positions: Ints
    matrix: Floats
    design: Design
    taus: Floats
    coefficients: Floats
    solution: Solution | None = None  # absent from a refit and from a loaded fit

    @property
    def kept(self) -> Bools:
        """The columns that were not dropped as collinear."""
        return np.isfinite(self.coefficients[:, 0])

    def names(self, chosen: Bools) -> list[str]:
        return [self.branch.columns[column] for column in np.flatnonzero(chosen)]

    def matrix_of(self, frame: pd.DataFrame | None) -> Floats:
        """The design matrix of prepared new rows, or of the training rows."""
        return self.matrix if frame is None else self.branch.matrix(float(self.taus[0]), frame)

    def quantiles(self, frame: pd.DataFrame | None = None) -> Floats:
        """The fitted quantiles, rows by τ."""
        return self.matrix_of(frame) @ without_nan(self.coefficients)

    @cached_property
    def resolution(self) -> float:
        """The gap between fitted values that is only rounding. It follows the units of y.

        Medians keep one wild response, which moves no quantile, from blurring all the residuals.
        """
        step = max(1, len(self.matrix) // 1000)
        y = self.design.y[::step]
        summands = np.abs(self.matrix[::step]) @ np.abs(without_nan(self.coefficients))
        deviations = np.abs(y - np.median(y))
        spread = np.median(deviations) or deviations.mean()
        return float(1e-10 * spread + 1e-13 * np.median(summands.mean(axis=0)))

    def residuals(self) -> Iterator[Floats]:
        """The residuals at each τ in turn, exactly zero where the fit passes through the row."""
        rounding = self.resolution + 1e-13 * np.abs(self.design.y)
        for coefficients in without_nan(self.coefficients).T:
            values = self.design.y - self.matrix @ coefficients
            values[np.abs(values) <= rounding] = 0.0
            yield values

    def scores(self, edf: Sequence[float] | None = None) -> Iterator[Scores]:
        """The scores w (τ - 1{r <= 0}) x at each τ in turn. `edf` replaces the count of columns."""
        weights = 1.0 if self.design.weights is None else self.design.weights
        ranks = [self.kept.sum()] * len(self.taus) if edf is None else edf
        for tau, values, rank in zip(self.taus, self.residuals(), ranks, strict=True):
            yield Scores(weights * (tau - (values <= 0)), self.matrix, rank)


def without_nan(coefficients: Floats) -> Floats:
    """Coefficients ready to multiply a matrix: a dropped column adds nothing."""
    return np.where(np.isnan(coefficients), 0.0, coefficients)
