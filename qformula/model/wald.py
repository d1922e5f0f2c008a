"""Wald tests of linear constraints on the coefficients, at one τ or across several."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtr, stdtrit

from qformula.arrays import Floats
from qformula.errors import DataError, QFormulaError, listed, warn
from qformula.report import Facts, Printable, Summary, Table, format_number, format_pvalue
from qformula.uncertainty.wording import tau_text, verdict

if TYPE_CHECKING:
    from qformula.model.base_fit import BaseFit


@dataclass(frozen=True, eq=False, repr=False)
class WaldTest(Printable):
    """The result of ``wald_test`` and of `qformula.anova`.

    Attributes
    ----------
    null : str
        The hypothesis in words.
    statistic : float
        The F statistic: Wald's quadratic form over the number of constraints.
    pvalue : float
    df : tuple
        The numerator's and the denominator's degrees of freedom.
    table : DataFrame
        The parts of the hypothesis, each tested alone. From ``wald_test``: the estimate of each
        constraint's left side minus its right, with its error and interval.
    details : dict
        How the test was computed.
    """

    null: str
    statistic: float
    pvalue: float
    df: tuple[int, float]
    table: pd.DataFrame
    details: dict[str, str]

    def summary(self) -> Summary:
        """Return the null, the statistic, the verdict and the parts."""
        law = f"F({self.df[0]}, {self.df[1]:.10g})"
        result = {law: format_number(self.statistic), "p-value": format_pvalue(self.pvalue)}
        parts = (
            f"Null: {self.null}.",
            Facts(result),
            verdict(self.pvalue),
            Table(self.table, pvalues=("pvalue",)),
            Facts(self.details),
        )
        return Summary("Wald test", parts)


def check_alpha(alpha: float) -> None:
    if not isinstance(alpha, float | np.floating) or not 0 < alpha < 1:
        raise QFormulaError(
            f"alpha must lie between 0 and 1, not {alpha!r}. A 95% interval has alpha=0.05."
        )
    if alpha > 0.5:
        warn(f"alpha={alpha:g} gives a {1 - alpha:.0%} interval. Did you mean {1 - alpha:.3g}?")


def t_values(estimates: Floats, errors: Floats) -> Floats:
    return estimates / np.where(errors > 0, errors, np.nan)


def t_pvalues(tvalues: Floats, df: Floats | float) -> Floats:
    return 2 * stdtr(df, -np.abs(tvalues))


def t_critical(alpha: float, df: Floats | float) -> Floats:
    check_alpha(alpha)
    return stdtrit(df, 1 - alpha / 2)


def estimate_table(
    estimates: Floats, errors: Floats, df: Floats | float, alpha: float
) -> dict[str, Floats]:
    """The columns that every table of estimates has."""
    tvalues = t_values(estimates, errors)
    margin = t_critical(alpha, df) * errors
    return {
        "estimate": estimates,
        "std_error": errors,
        "statistic": tvalues,
        "pvalue": t_pvalues(tvalues, df),
        "lower": estimates - margin,
        "upper": estimates + margin,
    }


class Contrasts:
    """Linear combinations ``matrix @ θ - constants`` of a fit's coefficients, τ after τ."""

    def __init__(self, fit: BaseFit, matrix: Floats, constants: Floats | float = 0.0) -> None:
        used = np.flatnonzero(matrix.any(axis=0))
        places = [fit._places[index] for index in used]
        values = np.concatenate(fit._coefficients)[used]
        self._fit, self._matrix = fit, matrix[:, used]
        self._refuse_missing(places, values, "was dropped as collinear")
        covariance = fit._covariance.of_columns(*zip(*places, strict=True))
        self._refuse_missing(places, covariance.diagonal(), "has no standard error")
        self._errors = np.sqrt(covariance.diagonal())
        self._covariance = self._matrix @ covariance @ self._matrix.T
        self.estimates = self._matrix @ values - constants
        self.errors = np.sqrt(np.maximum(self._covariance.diagonal(), 0))
        self.df = float(min(fit._df[position] for position, _ in places))

    def f_test(self, df: float | None = None) -> tuple[float, float, tuple[int, float]]:
        """Statistic, p-value and degrees of freedom of the test that all are zero.

        ``df`` replaces the denominator's degrees of freedom where rows are independent.
        """
        form, count = self._quadratic_form()
        statistic = form / count
        if self._fit._clustered:  # Hotelling's correction for a covariance from few clusters
            df = self.df - count + 1
            if df < 1:
                raise DataError(f"{count} constraints need more than {self.df + 1:g} clusters.")
            statistic *= df / self.df
        df = self.df if df is None else df
        draws = self._fit._resampling.n_resamples
        if self._fit.cov_type == "bootstrap" and draws < 10 * count:
            warn(
                f"a test of {count} constraints from {draws} resamples rejects too often. "
                f"Fit with n_resamples={50 * count} or more."
            )
        return (
            statistic,
            float(fdtrc(count, df, statistic)),
            (count, int(df) if df == int(df) else df),
        )

    def _quadratic_form(self) -> tuple[float, int]:
        """Wald's form and the number of independent constraints, whatever the units."""
        scaled = self._matrix * self._errors
        sizes = np.linalg.norm(scaled, axis=1)
        sizes[sizes == 0] = 1.0
        vectors, singular, _ = np.linalg.svd(scaled / sizes[:, None], full_matrices=False)
        basis = vectors[:, singular > 1e-10 * singular.max()]
        estimates = self.estimates / sizes
        if basis.size and not np.allclose(
            basis @ (basis.T @ estimates), estimates, atol=1e-7 * (1 + np.abs(estimates).max())
        ):
            raise QFormulaError("the constraints contradict each other.")
        values, axes = np.linalg.eigh(basis.T @ (self._covariance / np.outer(sizes, sizes)) @ basis)
        if not basis.size or values[0] <= 1e-13 * max(values[-1], 1.0):
            raise DataError(
                f"the covariance of these {len(estimates)} constraints is singular. Either the "
                "model imposes some of them, or there are too few clusters or resamples for so "
                "many: test fewer at once."
            )
        return float(np.sum((axes.T @ basis.T @ estimates) ** 2 / values)), len(values)

    def _refuse_missing(self, places: Sequence[tuple[int, int]], values: Floats, why: str) -> None:
        fit = self._fit
        names = [
            f"{fit._branches[k].columns[j]} at tau = {tau_text(fit._process.taus[k])}"
            for (k, j), value in zip(places, values, strict=True)
            if np.isnan(value)
        ]
        if names:
            raise DataError(f"cannot test a coefficient that {why}: {listed(names)}.")
