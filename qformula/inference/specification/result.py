"""The result of a specification test."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from qformula.arrays import Floats
from qformula.errors import QFormulaError, check_choice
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
        The statistic and p-value of each part of the test: four for ``"combined"``, two for
        ``"score"``, else one.
    misfit, misfit_interval : float and tuple of float
        The root mean square, over the rows and the quantiles, of the chance of lying below the
        fitted quantile less tau; and its 95% interval. None unless the method is ``"score"`` and
        the formula could be wrong.
    shares : DataFrame
        By covariate, tau and bin: the `share` of the rows below the fitted quantile, and a 95%
        band around tau from `lower` to `upper`. A bin lies at `x`, or is the category `level`.
    cdf_gap : Series
        At each row's response and covariates, sqrt(n) times the joint cdf of the data (for
        ``"cm*"``, of the reference model) less that of the tested model. None for ``"score"``,
        as are `data` and `dominated_share`.
    data : DataFrame
        The response and covariates of those rows.
    method, name, source : str
        The method that was run, its name in print, and whom to cite.
    dominated_share : float
        The share of rows whose covariates are all at or below those of a typical row.
    formula, response, structure, covariates, reference, grid, nobs, n_dropped, weighted
        What was tested.
    notes : tuple of str
        Doubts about the rows' independence, or about the number of their groups.
    ties, tied_share, n_resamples, resampled_rows, sign_groups, seed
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
    cdf_gap: pd.Series | None
    data: pd.DataFrame | None
    dominated_share: float | None
    shares: pd.DataFrame | None = None
    misfit: float | None = None
    misfit_interval: tuple[float, float] | None = None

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
        if self.method == "combined":
            parts.append(Table(self.components, caption="Components", pvalues=("pvalue",)))
            parts.append(_ONLY_HINTS)
        prose = self._verdict(), self.misfit_in_words(), *self.caveats, self._next_calls()
        parts += [*filter(None, prose), self._how_computed()]
        return Summary(f"Specification test: {self.name} ({self.source})", tuple(parts))

    def plot(self, *, kind: str | None = None, ax: Any = None) -> Figure:
        """Draw where the model misfits.

        Parameters
        ----------
        kind : {"shares", "draws"}, optional
            ``"shares"`` draws, along each covariate, the share of rows below three fitted
            quantiles, which should stay near tau. It is the default of the score test.
            ``"draws"``, that of the others, draws the statistic against its null distribution,
            and for them where the two cdfs part.
        ax : Axes or sequence of Axes, optional
            Each takes a covariate, the worst first; with ``"draws"`` the first takes the null
            distribution. By default there are up to six.
        """
        if kind is None:
            has_shares = self.shares is not None and not self.shares.empty
            kind = "shares" if self.method == "score" and has_shares else "draws"
        check_choice("kind", kind, ("shares", "draws"))
        if kind == "draws":
            return self._plot_draws(ax)
        if self.shares is None:
            raise QFormulaError("this test was saved without its shares. Run it again.")
        if self.shares.empty:
            raise QFormulaError('the covariates have too many levels to draw. Use kind="draws".')
        return plots.plot_shares(self.shares, self.response, ax)

    def _plot_draws(self, ax: Any) -> Figure:
        gaps, data = self.cdf_gap, self.data
        names = []
        if gaps is not None and data is not None:
            names = sorted(self.covariates, key=lambda c: -plots.gap_variation(gaps, data[c]))
        figure, first, by_name = plots.overview_and_covariates(names, ax)
        outcome = self.statistic, self.pvalue, self.critical_values[0.05]
        plots.draw_null_distribution(first, self.null_distribution, *outcome, self.name)
        if gaps is None or data is None:
            return figure
        for number, (name, panel) in enumerate(by_name.items()):
            points = plots.draw_gaps(panel, gaps, data[name], data[self.response])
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
        share = self.dominated_share
        return share is not None and share < _FEW_DOMINATED and self.method != "combined"

    def misfit_in_words(self) -> str:
        """The size of the misfit as a sentence; empty for a test that does not measure it."""
        if self.misfit is None or self.misfit_interval is None:
            return ""
        size, lower, upper = (f"{100 * x:.1f}" for x in (self.misfit, *self.misfit_interval))
        if self.pvalue > 0.05 or not self.misfit:
            return (
                "The data cannot tell the size of the misfit from zero. The share of rows below a "
                f"fitted quantile is typically off by at most {upper} percentage points (estimate "
                f"{size}, 95% interval {lower} to {upper})."
            )
        return (
            f"The share of rows below a fitted quantile is typically off by {size} percentage "
            f"points (95% interval {lower} to {upper})."
        )

    def _next_calls(self) -> str:
        if self.pvalue > 0.05:
            return ""
        plot = "plot()" if self.method == "score" else 'plot(kind="shares")'
        return (
            f"Next: qf.suggest_terms(model) names the term to add, and this result's {plot} shows "
            "where the model is off."
            + ' Try structure="free" first: the restriction may be what fails.'
            * (self.structure != "free")
        )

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
        return [*cautions, *self.notes]
