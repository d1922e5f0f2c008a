"""All that a fit at one τ and a fit at several have in common.

The numbers are computed with one column for each τ. `QuantileFit` then drops that axis and
`ProcessFit` labels it: `_by_tau` is the only place where the two differ in this file.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.data.newdata import NewData
from qformula.errors import QFormulaError, warn
from qformula.model.coefficient_plot import plot_coefficients
from qformula.model.distribution import ConditionalDistribution
from qformula.model.effects.plots import plot_curves, plot_terms
from qformula.model.effects.terms import effects_by_order, effects_of_terms
from qformula.model.estimability import warn_of_undetermined_rows
from qformula.model.estimation import Estimation
from qformula.model.fit_summary import describe, smooth_columns, summarise
from qformula.model.held_out import mean_losses
from qformula.model.meaning import names_of
from qformula.model.prediction import Prediction
from qformula.model.wald import WaldTest, null_in_words
from qformula.report import Printable, Summary
from qformula.report.figures import Figure
from qformula.uncertainty.constraints import parse_constraints
from qformula.uncertainty.contrasts import Contrasts
from qformula.uncertainty.estimates import all_names, by_name
from qformula.uncertainty.intervals import estimate_table, t_pvalues, t_values

_WHOLE_BASIS = (
    "every basis column counts as a degree of freedom, so this test is conservative under a "
    "penalty. summary() tests each smooth on its edf."
)


class BaseFit(Printable):
    """An `Estimation` with labels. `model` is the `QuantileModel`, which is built on this file."""

    _single = False  # whether τ was given as a number

    def __init__(self, model: Any, estimation: Estimation) -> None:
        self.model = model
        self._estimation, self._process = estimation, estimation.process
        self._terms = pd.Index(all_names(self._process.names))

    @property
    def cov_type(self) -> str:
        """The kind of standard errors. Where the data choose it, reading this computes them."""
        return self._estimation.cov_name

    @property
    def params(self) -> Any:
        """The coefficients; NaN for one that collinearity leaves open, or absent at that τ."""
        return self._by_tau(self._by_term(self._estimation.coefficients), self._terms)

    @property
    def bse(self) -> Any:
        """The standard errors."""
        return self._by_tau(self._by_term(self._estimation.estimates.errors), self._terms)

    @property
    def tvalues(self) -> Any:
        """The coefficients over their standard errors."""
        return self._by_tau(self._tvalues(), self._terms)

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values of the hypotheses that each coefficient is zero."""
        return self._by_tau(t_pvalues(self._tvalues(), self._estimation.estimates.df), self._terms)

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
        return self._by_tau(self._estimation.edf)

    @property
    def df_resid(self) -> Any:
        """``nobs - edf``."""
        return self._by_tau(self.nobs - self._estimation.edf)

    @property
    def loss(self) -> Any:
        """The sum of the check losses, with the weights scaled to a mean of one."""
        return self._by_tau(self._process.losses)

    @property
    def prsquared(self) -> Any:
        """Koenker and Machado's pseudo-R²: the share of a constant's loss that is saved."""
        return self._by_tau(self._estimation.prsquared)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return one row for each τ and coefficient.

        The columns are ``tau``, ``term``, ``estimate``, ``std_error``, ``statistic``, ``pvalue``,
        and the ``lower`` and ``upper`` ends of the interval at level ``1 - alpha``.
        """
        return self._estimation.estimates.tidy(alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the coefficients with their errors and intervals, and any caveats."""
        return summarise(self._estimation, alpha)

    def get_prediction(self, newdata: Any = None) -> Prediction:
        """Predict the quantiles, with standard errors and confidence intervals.

        Parameters
        ----------
        newdata : DataFrame, polars frame or dict, optional
            By default, the rows of the fit. A row with a missing value gives NaN.
        """
        rows = self._rows(newdata)
        predicted = self._estimation.solution.linear(self._process.prediction_maps(rows.frame))
        if np.isnan(predicted.errors).any() and not predicted.dependence.independent:
            warn("some predictions have no standard error. The notes of summary() say why.")
        quantiles, errors = (
            self._by_tau(rows.spread(np.column_stack(part)), rows.index)
            for part in (predicted.values, predicted.errors)
        )
        return Prediction(quantiles, errors, predicted.taus, predicted.df)

    def score(self, newdata: Any = None, *, weights: Any = None) -> Any:
        """Return the mean check loss at each τ. Lower is better.

        Parameters
        ----------
        newdata : DataFrame, polars frame or dict, optional
            Rows with their responses; those with a missing value are left out. By default, the
            rows of the fit. A model made from arrays takes ``(y, X)``.
        weights : str or array, optional
            By default, the column that the model took its weights from.

        Returns
        -------
        float, or a Series by τ
            In the units of the response as the formula writes it, such as ``log(y)``.

        Examples
        --------
        >>> import qformula as qf
        >>> engel = qf.datasets.load("engel")
        >>> fit = qf.quantreg("foodexp ~ income", engel[:150]).fit([0.5, 0.9])
        >>> fit.score(engel[150:]).round(1).to_dict()
        {0.5: 32.4, 0.9: 11.1}
        """
        return self._by_tau(mean_losses(self._process, newdata, weights))

    def distribution(
        self,
        newdata: Any = None,
        *,
        support: tuple[float, float] | None = None,
        calibrate: Any = None,
    ) -> ConditionalDistribution:
        """Return the law of each row, as `QuantileModel.distribution` does. It uses every τ."""
        return self.model.distribution(newdata, support=support, calibrate=calibrate)

    def wald_test(self, constraints: str | Sequence[str], *, alpha: float = 0.05) -> WaldTest:
        """Test linear constraints on the coefficients, jointly and one by one.

        Parameters
        ----------
        constraints : str or list of str
            Equations such as ``"a = b"`` or ``"a + 2*b = 1, c = 0"``, with the names spelt as in
            ``params``. A term stands for each of its columns, as in ``"C(year) = 0"``.
            ``"a[0.9] = a[0.1]"`` compares two τ. In a fit at several τ, a name without brackets
            stands for every τ at which it is in the model.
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
        process = self._process
        matrix, constants, labels = parse_constraints(
            text, process.taus, process.names, names_of(process.branches)
        )
        contrasts = Contrasts(self._estimation.estimates, matrix, constants)
        table = estimate_table(contrasts.estimates, contrasts.errors, contrasts.df, alpha)
        frame = pd.DataFrame(table, index=labels)
        details = describe(self._estimation)
        tested = np.concatenate(process.names)[matrix.any(axis=0)]
        if process.penalised and smooth_columns(self._estimation).intersection(tested):
            details["Smooths"] = _WHOLE_BASIS
        return WaldTest(null_in_words(text), *contrasts.f_test(), frame, details)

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
            With ``x``, the values of the other covariates. The points are the rows that have
            these levels, adjusted to the values of the remaining covariates.
        alpha : float
            The intervals are at level ``1 - alpha``.
        uniform : bool
            Add the band of ``conf_int(uniform=True)``.
        ax : Axes, or one for each panel, optional
        """
        if x is None:
            if at is not None:
                raise QFormulaError('at= belongs to the plot of curves: add x="column".')
            return plot_coefficients(self._estimation, self._single, terms, alpha, uniform, ax)
        if terms is not None or uniform:
            raise QFormulaError("terms= and uniform= belong to the plot of coefficients: drop x=.")
        return plot_curves(self._estimation, x, at, alpha, ax)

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
        effects = (effects_by_order if parts else effects_of_terms)(
            self._estimation, terms, at, alpha
        )
        return plot_terms(self._estimation, effects, parts=parts, rug=rug, ax=ax)

    def term_effects(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        parts: bool = False,
        alpha: float = 0.05,
    ) -> dict[str, pd.DataFrame]:
        """Return the numbers that `plot_terms` draws, one frame for each panel."""
        effects = (effects_by_order if parts else effects_of_terms)(
            self._estimation, terms, at, alpha
        )
        return {effect.label: effect.table for effect in effects}

    def _rows(self, newdata: Any) -> NewData:
        rows = self._process.design.prepare(newdata)
        warn_of_undetermined_rows(self._process, rows.frame)
        return rows

    def _by_tau(self, values: Floats, index: pd.Index | None = None) -> Any:
        """Label an array whose last axis is τ."""
        raise NotImplementedError

    def _by_term(self, values: Sequence[Floats]) -> Floats:
        return by_name(self._process.names, values)

    def _tvalues(self) -> Floats:
        estimates = self._estimation.estimates
        return t_values(self._by_term(estimates.values), self._by_term(estimates.errors))

    def _covariance_frame(self, labels: pd.Index) -> pd.DataFrame:
        estimates = self._estimation.estimates
        return pd.DataFrame(estimates.joint_covariance(estimates.places), labels, labels)


def estimation_of(fit: BaseFit) -> Estimation:
    """The door through which the rest of the package reaches a fit's numbers."""
    return fit._estimation
