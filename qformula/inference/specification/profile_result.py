"""The result of a misfit profile."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from qformula.errors import QFormulaError
from qformula.formula.regimes import check_taus
from qformula.inference.specification import plots
from qformula.inference.specification.provenance import Provenance
from qformula.report import Printable, Summary, Table
from qformula.report.figures import Figure, plain

_LEVEL = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class MisfitProfile(Printable, Provenance):
    """At which quantiles, and along which covariate, a model fails.

    Attributes
    ----------
    table : DataFrame
        By tau: `statistic`, in standard deviations of its null distribution; `pvalue`; and
        `pvalue_adjusted`, which allows for having looked at every tau.
    by_covariate : DataFrame
        By tau and covariate, the p-value of misfit along that covariate alone, adjusted for
        having looked at all of them.
    shifts : DataFrame
        By covariate, tau and bin: how far the fitted quantile would have to move (`shift`,
        between `lower` and `upper` at 95%). A bin lies at `x`, or is the category `level`.
    cuts : tuple of float
        Where the formula changes branch.
    omitted : tuple of str
        The covariates that were examined, but that the formula does not use.

    The attributes that say what was tested, and how, are those of `SpecTest`.
    """

    table: pd.DataFrame
    by_covariate: pd.DataFrame
    shifts: pd.DataFrame
    cuts: tuple[float, ...]
    omitted: tuple[str, ...]

    def summary(self) -> Summary:
        """The table by tau, and in words where the model fails."""
        table = self.table.assign(along=[", ".join(self._along([tau])) for tau in self.table.index])
        parts: tuple[Any, ...] = (
            self._null_in_words("each quantile"),
            Table(table, pvalues=("pvalue", "pvalue_adjusted")),
            *self._findings(),
            *self.notes,
            self._how_computed(),
        )
        return Summary("Misfit profile", parts)

    def plot(self, *, tau: Any = None, ax: Any = None) -> Figure:
        """Draw the p-values over tau, and the shape that the formula misses along each covariate.

        Parameters
        ----------
        tau : float or sequence of float, optional
            Whose missing shape to draw. The default is the worst tau of each failing range.
        ax : Axes or sequence of Axes, optional
            The first takes the p-values, and each further one a covariate, the worst first.
            By default up to five are drawn.
        """
        if tau is None:
            ranges = self._failing_ranges() or [list(self.table.index)]
            tau = [self.table["statistic"][taus].idxmax() for taus in ranges]
        taus = check_taus(tau)
        for absent in np.setdiff1d(taus, self.grid):
            raise QFormulaError(
                f"tau = {absent:g} is not in this profile. Choose from table.index."
            )
        names = self.by_covariate.min().sort_values(kind="stable").index
        figure, first, by_name = plots.overview_and_covariates(list(names), ax)
        plots.draw_pvalues(first, self.table["pvalue_adjusted"], self.cuts, self.n_resamples)
        for name, panel in by_name.items():
            plots.draw_shifts(panel, self.shifts[self.shifts["covariate"] == name], taus)
            panel.set(xlabel=plain(name), ylabel=f"missing shift in {plain(self.response)}")
        return figure

    def _failing_ranges(self) -> list[list[float]]:
        fails = self.table["pvalue_adjusted"] <= _LEVEL
        return [list(run) for failing, run in groupby(fails.index, fails.get) if failing]

    def _along(self, taus: list[float]) -> list[str]:
        pvalues = self.by_covariate.loc[taus]
        fails = (pvalues <= _LEVEL).mul(self.table["pvalue_adjusted"][taus] <= _LEVEL, axis=0)
        return list(pvalues.columns[fails.any()])

    def _findings(self) -> list[str]:
        if self.n_resamples + 1 < 1 / _LEVEL:
            return [self._too_few_draws(_LEVEL)]
        findings = []
        for taus in self._failing_ranges():
            where = f"tau = {taus[0]:g}" + f" to {taus[-1]:g}" * (len(taus) > 1)
            advice = self._advice(
                self.covariates if len(self.covariates) == 1 else self._along(taus)
            )
            findings.append(f"The model fails at {where} (5% level, adjusted). {advice}")
        if not findings:
            return ["No quantile is rejected at the 5% level, adjusted for their number."]
        if self.structure != "free":
            findings.append(
                f"The {self.structure} structure may be what fails, and not the formula. "
                'Profile the model with structure="free" before you change its terms.'
            )
        return findings

    def _advice(self, along: Sequence[str]) -> str:
        there = " there" * (self.structure == "free")  # the others have one formula for all taus
        absent = " and ".join(name for name in along if name in self.omitted)
        present = " and ".join(name for name in along if name not in self.omitted)
        advice = [f"Add {absent} to the formula."] if absent else []
        advice += [f"Give {present} a more flexible form{there}."] if present else []
        return (
            " ".join(advice)
            or f"No one covariate stands out: try smooths or an interaction{there}."
        )
