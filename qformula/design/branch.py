"""One set of terms, and its matrix P(x, tau) on the training rows or on new ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Floats, Ints
from qformula.data.columns import check_finite
from qformula.design.coding import Coding
from qformula.design.factor import Environment, Factor
from qformula.design.smooths import Penalty, Smooth, warn_outside
from qformula.errors import DataError
from qformula.formula.regimes import round_tau
from qformula.runtime.memory import require_memory


@dataclass(frozen=True, eq=False)
class Term:
    """A term, its columns in the branch's matrix, and the data's columns that it is made of."""

    name: str
    columns: slice
    variables: tuple[str, ...]
    smooth: Smooth | None = None
    coding: Coding = ()


@dataclass(frozen=True, eq=False)
class Branch:
    """The terms that hold on some range of tau."""

    columns: tuple[str, ...]
    terms: tuple[Term, ...]
    factors: dict[str, Factor]
    intercept: int | None  # the position of the constant column
    training: Environment
    taken: Ints | None = None  # the training rows that are in use, if not all

    @property
    def has_intercept(self) -> bool:
        return self.intercept is not None

    @cached_property
    def varies_with_tau(self) -> bool:
        return any(factor.compiled.tau_names for factor in self.factors.values())

    @cached_property
    def penalties(self) -> tuple[Penalty, ...]:
        """The penalties that are not switched off, on the branch's columns."""
        return tuple(
            replace(penalty, columns=_shift(penalty.columns, term.columns.start))
            for term in self.terms
            if term.smooth is not None
            for penalty in term.smooth.penalties
            if penalty.sp != 0
        )

    @cached_property
    def constraints(self) -> Floats | None:
        """Rows A such that A @ coefficients >= 0 gives the shapes that were asked for."""
        blocks = []
        for term in self.terms:
            if term.smooth is not None and term.smooth.constraints is not None:
                blocks.append(np.zeros((len(term.smooth.constraints), len(self.columns))))
                blocks[-1][:, term.columns] = term.smooth.constraints
        return np.vstack(blocks) if blocks else None

    @property
    def penalised(self) -> bool:
        return bool(self.penalties) or self.constraints is not None

    def matrix(self, tau: float, frame: pd.DataFrame | None = None) -> Floats:
        """P(x, tau) on the training rows, or on a frame from `Design.prepare`."""
        if frame is self.training.frame:
            frame = None
        if frame is None and not self.varies_with_tau:
            return self._fixed_matrix
        return self._evaluate(self.terms, tau, frame)

    def term_matrix(self, term: Term, tau: float, frame: pd.DataFrame | None = None) -> Floats:
        """One term's columns; the frame needs only that term's variables."""
        return self._evaluate([term], tau, frame)

    def take(self, rows: Ints) -> "Branch":
        """The branch whose training matrix has only these of its rows."""
        branch = replace(self, taken=rows if self.taken is None else self.taken[rows])
        if not self.varies_with_tau:
            branch.remember(self._fixed_matrix[rows])
        return branch

    def remember(self, matrix: Floats) -> None:
        """Keep the training matrix, which whoever built the branch has at hand."""
        matrix.flags.writeable = False
        vars(self)["_fixed_matrix"] = matrix

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_fixed_matrix"}

    @cached_property
    def _fixed_matrix(self) -> Floats:
        self.remember(self._evaluate(self.terms, 0.5, None))
        return self._fixed_matrix

    def _evaluate(self, terms: Sequence[Term], tau: float, frame: pd.DataFrame | None) -> Floats:
        tau = round_tau(tau)
        rows = self.training
        if frame is not None:
            rows = replace(rows, frame=frame, index=frame.index)

        @cache
        def values(name: str) -> Any:
            factor = self.factors[name]
            absent = any(column not in rows.frame for column in factor.compiled.columns)
            if frame is not None and (absent or not factor.by_row):
                raise DataError(
                    f"{factor.name} cannot be computed for new rows, because its value in one row "
                    "depends on the others. Use lag(), lead() or diff() with time=; center(), "
                    "scale(), mean() or quantile(), which remember the training rows; or compute "
                    "it as a column of the data."
                )
            return factor.relearnt(self.training, tau).values(rows, tau)

        matrix = fill_matrix(terms, self.factors, values, rows.index)
        return matrix[self.taken] if frame is None and self.taken is not None else matrix


def fill_matrix(
    terms: Sequence[Term], factors: dict[str, Factor], values: Callable[[str], Any], index: pd.Index
) -> Floats:
    """The columns of the terms side by side, from each factor's values."""
    n, width = len(index), sum(term.columns.stop - term.columns.start for term in terms)
    require_memory(
        8 * n * width, f"a design of {n:,} rows and {width:,} columns", "Use fewer terms or rows."
    )
    matrix = np.empty((n, width))
    if n == 0:
        return matrix

    def series(name: str) -> pd.Series:
        return factors[name].series(values(name))

    warn_outside(text for term in terms if term.smooth for text in term.smooth.outside(series))
    start = 0
    for term in terms:
        if term.smooth is not None:
            block = term.smooth.matrix(series, quiet=True)
            matrix[:, start : start + block.shape[1]] = block
            start += block.shape[1]
        for product in term.coding:
            parts = [factors[name].coded(values(name), reduced) for name, reduced in product]
            block = parts[0] if parts else np.ones((1, 1))
            for part in parts[1:]:  # the first factor varies fastest, as in R
                with np.errstate(over="ignore", invalid="ignore"):
                    block = (part[:, :, None] * block[:, None, :]).reshape(n, -1)
                check_finite(block, term.name, index, "Rescale its variables.")
            matrix[:, start : start + block.shape[1]] = block
            start += block.shape[1]
    return matrix


def _shift(columns: slice, offset: int) -> slice:
    return slice(columns.start + offset, columns.stop + offset)
