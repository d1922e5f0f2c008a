"""The result of a specification test."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from qformula.arrays import Floats
from qformula.inference.specification import plots
from qformula.inference.specification.provenance import Provenance
from qformula.report import Facts, Printable, Summary, Table, format_number, format_pvalue
from qformula.report.figures import Figure, plain

_FEW_DOMINATED = 0.03
_ONLY_HINTS = (
    "The components' p-values only hint at the kind of misfit. They are not adjusted for their "
    "number, and the loss ratio's runs too small when the formula has few rows for each column."
)


@dataclass(frozen=True, eq=False, repr=False)
class SpecTest(Printable, Provenance):
    """Whether a formula describes every conditional quantile.

    Attributes
    ----------
    statistic, pvalue : float
    critical_values : Series
        By level. The test rejects above them; NaN where the draws are too few for the level.
    null_distribution : ndarray
        The statistic of each bootstrap draw.
    components : DataFrame
        The statistic and p-value of each part of the test: four for ``"combined"``, else one.
    cdf_gap : Series
        At each row's response and covariates, sqrt(n) times the joint cdf of the data (for
        ``"cm*"``, of the reference model) less that of the tested model.
    data : DataFrame
        The response and covariates of those rows.
    method, name, source : str
        The method as it was asked for, its name in print, and whom to cite.
    dominated_share : float
        The share of rows whose covariates are all at or below those of a typical row.
    formula, response, structure, covariates, reference, grid, nobs, n_dropped, weighted
        What was tested.
    ties, tied_share, n_resamples, resampled_rows, seed
        How. `ties` is ``"match"`` if the correction was applied, and ``"ignore"`` if not.
    """

    method: str
    name: str
    source: str
    statistic: float
    pvalue: float
    critical_values: pd.Series
    null_distribution: Floats
    components: pd.DataFrame
    cdf_gap: pd.Series
    data: pd.DataFrame
    dominated_share: float

    def summary(self) -> Summary:
        """The null, the statistic and p-value, the verdict, and how they were computed."""
        reachable = self.critical_values.dropna()
        figures = {
            "Statistic": format_number(self.statistic),
            "p-value": format_pvalue(self.pvalue),
        }
        if len(reachable):
            figures["Critical values"] = ", ".join(
                f"{format_number(value)} ({level:.0%})" for level, value in reachable.items()
            )
        parts: list[Any] = [self._null_in_words("every quantile"), Facts(figures)]
        if len(self.components) > 1:
            parts.append(Table(self.components, caption="Components", pvalues=("pvalue",)))
            parts.append(_ONLY_HINTS)
        parts += [self._verdict(), *self.caveats, self._how_computed()]
        return Summary(f"Specification test: {self.name} ({self.source})", tuple(parts))

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw the statistic against its null distribution, and where the two cdfs part.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            The first takes the null distribution. Each further one takes a covariate, in the
            order of how much the gap varies along them. By default up to five are drawn.
        """
        names = sorted(
            self.covariates, key=lambda c: -plots.gap_variation(self.cdf_gap, self.data[c])
        )
        figure, first, by_name = plots.overview_and_covariates(names, ax)
        outcome = self.statistic, self.pvalue, self.critical_values[0.05]
        plots.draw_null_distribution(first, self.null_distribution, *outcome, self.name)
        for number, (name, panel) in enumerate(by_name.items()):
            points = plots.draw_gaps(panel, self.cdf_gap, self.data[name], self.data[self.response])
            if number == 0:
                panel.legend(loc="upper left", fontsize="small", handletextpad=0.1, framealpha=0.8)
        if by_name:
            source = "reference" if self.method == "cm*" else "data"
            figure.colorbar(points, ax=panel, label=plain(f"√n × joint cdf, {source} − model"))
        return figure

    def _verdict(self) -> str:
        if pd.isna(self.critical_values[0.05]):
            return "The draws are too few for a verdict at the 5% level."
        if self.pvalue <= 0.05:
            return "The model is rejected at the 5% level: it does not describe these data."
        if self._is_weak:
            return "The model is not rejected at the 5% level, which says little here."
        return "The model is not rejected at the 5% level: the test finds no clear misfit."

    @property
    def _is_weak(self) -> bool:
        return self.dominated_share < _FEW_DOMINATED and self.method != "combined"

    @property
    def caveats(self) -> list[str]:
        """What a reader of the p-value should be told."""
        unreachable = self.critical_values.index[self.critical_values.isna()]
        cautions = [self._too_few_draws(unreachable.max())] if len(unreachable) else []
        if self._is_weak:
            cautions.append(
                f"Only {self.dominated_share:.1%} of the rows are at or below a typical row in all "
                'covariates, so this test has little power. Use method="combined", or name '
                "fewer covariates."
            )
        return cautions
