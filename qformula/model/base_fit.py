"""All that a fit at one τ and a fit at several have in common.

The numbers are computed with one column for each τ. `QuantileFit` then drops that axis and
`ProcessFit` labels it: `_by_tau` is the only place where the two differ in this file.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.errors import QFormulaError
from qformula.model.estimability import warn_of_undetermined_rows
from qformula.model.estimation import Estimates
from qformula.model.fit_summary import describe, summarise
from qformula.model.prediction import Prediction
from qformula.model.rows import Rows
from qformula.model.wald import Contrasts, WaldTest, estimate_table, t_pvalues, t_values
from qformula.report import Printable, Summary
from qformula.uncertainty.constraints import parse_constraints

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class BaseFit(Estimates, Printable):
    """The labelled face of `Estimates`."""

    @property
    def params(self) -> Any:
        """The coefficients; NaN for a column that was dropped, or is absent at that τ."""
        return self._by_tau(self._by_term(self._coefficients), self._terms)

    @property
    def bse(self) -> Any:
        """The standard errors."""
        return self._by_tau(self._by_term(self._errors), self._terms)

    @property
    def tvalues(self) -> Any:
        """The coefficients over their standard errors."""
        return self._by_tau(self._tvalues(), self._terms)

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values of the hypotheses that each coefficient is zero."""
        return self._by_tau(t_pvalues(self._tvalues(), self._df), self._terms)

    @property
    def fittedvalues(self) -> Any:
        """The fitted quantiles of the rows that were used, on their index."""
        return self._by_tau(self._process.quantiles(), self._process.design.index)

    @property
    def resid(self) -> Any:
        """The response minus the fitted quantiles."""
        design = self._process.design
        return self._by_tau(design.y[:, None] - self._process.quantiles(), design.index)

    @property
    def nobs(self) -> int:
        """The number of rows used, whatever their weights."""
        return len(self._process.design.y)

    @property
    def edf(self) -> Any:
        """Effective degrees of freedom: without a penalty, the number of coefficients."""
        return self._by_tau(self._edf)

    @property
    def df_resid(self) -> Any:
        """``nobs - edf``."""
        return self._by_tau(self.nobs - self._edf)

    @property
    def loss(self) -> Any:
        """The sum of the check losses, with the weights scaled to a mean of one."""
        return self._by_tau(self._losses)

    @property
    def prsquared(self) -> Any:
        """Koenker and Machado's pseudo-R²: the share of a constant's loss that is saved."""
        return self._by_tau(self._prsquared)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return one row for each τ and coefficient.

        The columns are ``tau``, ``term``, ``estimate``, ``std_error``, ``statistic``, ``pvalue``,
        and the ``lower`` and ``upper`` ends of the interval at level ``1 - alpha``.
        """
        positions = [position for position, _ in self._places]
        labels = {
            "tau": self._process.taus[positions],
            "term": [name for branch in self._branches for name in branch.columns],
        }
        estimates, errors = np.concatenate(self._coefficients), np.concatenate(self._errors)
        return pd.DataFrame(labels | estimate_table(estimates, errors, self._df[positions], alpha))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the coefficients with their errors and intervals, and any caveats."""
        return summarise(self, alpha)

    def get_prediction(self, newdata: Any = None) -> Prediction:
        """Predict the quantiles, with standard errors and confidence intervals.

        Parameters
        ----------
        newdata : DataFrame, polars frame or dict, optional
            By default, the rows of the fit. A row with a missing value gives NaN.
        """
        rows = self._rows(newdata)
        shape = (int(rows.complete.sum()), len(self._process.taus))
        quantiles, errors = np.empty(shape), np.empty(shape)
        for block in self._process.blocks:
            dropped = np.isnan(block.coefficients[:, 0])
            matrix = np.where(dropped, 0.0, block.matrix(rows.frame))
            quantiles[:, block.positions] = matrix @ np.nan_to_num(block.coefficients)
            for position in block.positions:
                errors[:, position] = self._covariance.errors(position, matrix)
        predicted, se = (
            self._by_tau(rows.spread(part), rows.labels) for part in (quantiles, errors)
        )
        return Prediction(predicted, se, self._process.taus.copy(), self._df.copy())

    def wald_test(self, constraints: str | Sequence[str], *, alpha: float = 0.05) -> WaldTest:
        """Test linear constraints on the coefficients, jointly and one by one.

        Parameters
        ----------
        constraints : str or list of str
            Equations such as ``"a = b"`` or ``"a + 2*b = 1, c = 0"``, with the names spelt as in
            ``params``. ``"a[0.9] = a[0.1]"`` compares two τ. In a fit at several τ, a name
            without brackets stands for every τ at which it is in the model.
        alpha : float
            The table gives each constraint an interval at level ``1 - alpha``.

        Returns
        -------
        WaldTest
            With ``statistic`` (F), ``pvalue``, ``df`` and ``table``.

        Examples
        --------
        >>> import qformula as qf
        >>> fit = qf.quantreg("foodexp ~ income", qf.datasets.load("engel")).fit([0.1, 0.9])
        >>> test = fit.wald_test("income[0.9] = income[0.1]")
        >>> test.table[["estimate", "lower", "upper"]].round(2)
                                   estimate  lower  upper
        income[0.9] - income[0.1]      0.28   0.19   0.38
        """
        texts = constraints if isinstance(constraints, list | tuple) else [constraints]
        if not texts or not all(isinstance(text, str) and text.strip() for text in texts):
            raise QFormulaError(f'constraints must be text, such as "a = b", not {constraints!r}.')
        text = ", ".join(map(str, texts))
        columns = [branch.columns for branch in self._branches]
        matrix, constants, labels = parse_constraints(text, self._process.taus, columns)
        contrasts = Contrasts(self, matrix, constants)
        table = estimate_table(contrasts.estimates, contrasts.errors, contrasts.df, alpha)
        frame = pd.DataFrame(table, index=labels)
        return WaldTest(text, *contrasts.f_test(), frame, describe(self))

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        x: str | None = None,
        at: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        uniform: bool = False,
        ax: Any = None,
    ) -> Figure:
        """Draw the coefficients with their intervals, or with ``x=`` the fitted curves.

        At several τ each coefficient has a panel, and its line breaks at every branch cut. A fit
        that has only smooths is drawn by `plot_terms`.

        Parameters
        ----------
        terms : str or list of str, optional
            Coefficients or whole terms. By default all, except those of smooths.
        x : str, optional
            Draw the fitted quantiles over the data against this column instead.
        at : dict, optional
            With ``x``, the values of the other covariates.
        alpha : float
            The intervals are at level ``1 - alpha``.
        uniform : bool
            Add the band of ``conf_int(uniform=True)``.
        ax : Axes, or one for each panel, optional
        """
        from qformula.model.coefficient_plot import plot_coefficients
        from qformula.model.effects.plots import plot_curves

        if x is None:
            if at is not None:
                raise QFormulaError('at= belongs to the plot of curves: add x="column".')
            return plot_coefficients(self, terms, alpha, uniform, ax)
        if terms is not None or uniform:
            raise QFormulaError("terms= and uniform= belong to the plot of coefficients: drop x=.")
        return plot_curves(self, x, at=at, alpha=alpha, ax=ax)

    def plot_terms(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        parts: bool = False,
        alpha: float = 0.05,
        rug: bool = True,
        ax: Any = None,
    ) -> Figure:
        """Draw what each term adds to the quantile, against its covariates.

        Parameters
        ----------
        terms : str or list of str, optional
            By default all.
        at : dict, optional
            Values of the covariates that a panel does not vary. A list gives a panel for each.
        parts : bool
            Over two covariates, draw the sums of the main effects, of the two-way and of the
            three-way interactions, and the total.
        alpha : float
            The bands are at level ``1 - alpha``.
        rug : bool
            Mark where the data lie.
        ax : Axes, or one for each panel, optional
        """
        from qformula.model.effects.plots import plot_terms

        return plot_terms(self, terms, at=at, parts=parts, alpha=alpha, rug=rug, ax=ax)

    def term_effects(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        parts: bool = False,
        alpha: float = 0.05,
    ) -> dict[str, pd.DataFrame]:
        """Return the numbers that `plot_terms` draws, one frame for each panel."""
        from qformula.model.effects.plots import term_effects

        return term_effects(self, terms, at=at, parts=parts, alpha=alpha)

    def _rows(self, newdata: Any) -> Rows:
        rows = self.model._rows(newdata)
        warn_of_undetermined_rows(self._process, rows.frame)
        return rows

    def _by_tau(self, values: Floats, index: pd.Index | None = None) -> Any:
        """Label an array whose last axis is τ."""
        raise NotImplementedError

    def _by_term(self, values: Sequence[Floats]) -> Floats:
        """Terms by τ, with NaN where a term is absent."""
        table = np.full((len(self._terms), len(values)), np.nan)
        row = {name: number for number, name in enumerate(self._terms)}
        for position, branch in enumerate(self._branches):
            table[[row[name] for name in branch.columns], position] = values[position]
        return table

    def _tvalues(self) -> Floats:
        return t_values(self._by_term(self._coefficients), self._by_term(self._errors))

    def _limits(self, critical: Floats) -> Floats:
        """The lower limits at all τ, and beside them the upper ones."""
        centre, margin = self._by_term(self._coefficients), critical * self._by_term(self._errors)
        return np.hstack([centre - margin, centre + margin])

    def _covariance_frame(self, labels: pd.Index) -> pd.DataFrame:
        values = self._covariance.of_columns(*zip(*self._places, strict=True))
        return pd.DataFrame(values, index=labels, columns=labels)
