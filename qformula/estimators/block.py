"""The part of a fit whose τ share one design matrix."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy.linalg import lstsq, solve_triangular

from qformula.arrays import Bools, Floats, Ints
from qformula.design import Branch, Design
from qformula.uncertainty.bread import Bread, gram_roots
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

    @cached_property
    def bread(self) -> Bread:
        return Bread(self.matrix, self.kept)

    @cached_property
    def relations(self) -> Floats:
        """Kept by dropped columns: the combination of the former that each of the latter is."""
        # A penalty determines what the rows leave open, so the relation must hold under it too.
        identity = np.eye(len(self.kept))
        penalties = [each.matrix @ identity[each.columns] for each in self.branch.penalties]
        known = np.vstack([*gram_roots([self.matrix], None), *penalties])
        basis, triangle = np.linalg.qr(known[:, self.kept])
        return solve_triangular(triangle, basis.T @ known[:, ~self.kept])

    @cached_property
    def undetermined(self) -> Bools:
        """The kept columns whose coefficients would change had another been dropped instead."""
        marks = np.zeros(len(self.kept), dtype=bool)
        if not self.kept.all():
            sizes = np.linalg.norm(self.matrix, axis=0)
            parts = np.abs(self.relations) * sizes[self.kept, None]
            marks[self.kept] = (parts > 1e-6 * sizes[~self.kept]).any(
                axis=1, where=sizes[~self.kept] > 0
            )
        return marks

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


def rank_scores(matrix: Floats, residuals: Floats, tau: float, weights: Floats) -> Floats:
    """w (τ - 1{r < 0}), and for the rows on an exact fit what balances the others: the LP's dual.

    Where ties put more rows on the fit than it has columns, they share that as evenly as they can.
    """
    on_fit = residuals == 0
    scores = np.where(on_fit, 0.0, weights * (tau - (residuals < 0)))
    roots = np.sqrt(weights[on_fit])
    rows = matrix[on_fit] * roots[:, None]
    sizes = np.maximum(np.abs(rows).max(axis=0, initial=0.0), np.finfo(float).tiny)
    balance = lstsq((rows / sizes).T, -(scores @ matrix) / sizes, lapack_driver="gelsy")[0]
    scores[on_fit] = roots * balance
    return scores
