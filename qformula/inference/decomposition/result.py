"""What a decomposition reports."""

from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from qformula.errors import QFormulaError
from qformula.report import Facts, Printable, Summary, Table, format_number, format_pvalue
from qformula.report.figures import GREY, Figure, band, line_style, mark_cuts, panels, plain

METHODS = {
    "machado-mata": "Machado-Mata, unconditional quantiles",
    "conditional": "conditional quantiles at the mean design",
}
_LABELS = {
    "raw_gap": "Raw gap",
    "gap": "Model gap",
    "explained": "Explained",
    "unexplained": "Unexplained",
    "residual": "Residual",
}


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Printable):
    """The result of `decompose`. Every gap is the ``other`` group minus the ``baseline``.

    Attributes
    ----------
    table : DataFrame
        By tau: ``raw_gap`` between the groups' sample quantiles; the model's ``gap``, which is
        ``explained`` + ``unexplained``; and ``residual``, which is ``raw_gap`` - ``gap``. Each of
        the five also has a bootstrap error (``gap_se``) and a band that holds at all taus at once
        with probability 1 - ``alpha`` (``gap_lower``, ``gap_upper``).
    pvalues : Series
        For each of the five, of the hypothesis that it is zero at every tau of the table.
    baseline_quantiles : Series
        The baseline's sample quantiles, by tau.
    formula, response, method, group, baseline, other : str
    nobs : tuple of int
        Rows of the baseline and of the other group.
    n_dropped : int
    n_clusters : int or None
    weighted, penalised : bool
    cuts : tuple of float
        Where the formula changes branch.
    alpha : float
    n_resamples : int
    seed : int
        Repeats the errors when passed as ``rng``.
    corrected : bool
        True: the bands allow for the number of clusters and for a smooth's kernel.
    draws : str
        For a series or two-way clusters, what the bootstrap draws.
    """

    table: pd.DataFrame
    pvalues: pd.Series
    baseline_quantiles: pd.Series
    formula: str
    response: str
    method: str
    group: str
    baseline: str
    other: str
    nobs: tuple[int, int]
    n_dropped: int
    n_clusters: int | None
    weighted: bool
    penalised: bool
    cuts: tuple[float, ...]
    alpha: float
    n_resamples: int
    seed: int
    corrected: bool = True
    draws: str = ""

    def summary(self, *, percent: bool | str = False) -> Summary:
        """The gaps by tau, with their errors and the two parts' shares of the model's gap.

        Parameters
        ----------
        percent : {False, True, "log"}
            Show gaps in the response's units; in per cent of the baseline's quantile; or, for a
            response that is a natural logarithm, in log points (100 times the gap).
        """
        table, units = self._scaled(percent)
        decimals = _decimals(table[[f"{part}_se" for part in _LABELS]].to_numpy())
        rows = []
        for part, label in _LABELS.items():
            if part == "residual":
                rows += [self._shares("explained"), self._shares("unexplained")]
            rows.append([label, *(format_number(v, decimals) for v in table[part])])
            rows.append(["", *(f"({format_number(v, decimals)})" for v in table[f"{part}_se"])])
        cells = pd.DataFrame(rows).set_index(0).rename_axis(None)
        cells.columns = [f"{tau:g}" for tau in table.index]
        caption = f"{self._direction()}, by quantile, in {units} (standard errors in brackets)"
        tests = {
            f"Null: no {words} at these quantiles": f"p-value {format_pvalue(self.pvalues[part])}"
            for part, words in (
                ("explained", "explained part"),
                ("unexplained", "unexplained part"),
            )
        }
        parts = Table(cells, caption, rules=(2, 8, 10)), Facts(tests), self._reading()
        return Summary(f"Decomposition of the gap in {self.response}", (*parts, self._facts()))

    def plot(self, *, percent: bool | str = False, ax: Any = None) -> Figure:
        """Draw the gap and its two parts over tau, with their uniform bands.

        Parameters
        ----------
        percent : {False, True, "log"}
            As in `summary`.
        ax : Axes, optional
        """
        table, units = self._scaled(percent)
        figure, (panel,) = panels(1, ax)
        taus = table.index.to_numpy()
        for i, part in enumerate(("gap", "explained", "unexplained")):
            lower, upper, style = table[f"{part}_lower"], table[f"{part}_upper"], line_style(i)
            if len(taus) == 1:
                panel.vlines(taus, lower, upper, **style)
                style["marker"] = "o"
            else:
                band(panel, taus, lower, upper, i, alpha=0.13)
            panel.plot(taus, table[part], label=_LABELS[part], **style)
        panel.plot(taus, table["raw_gap"], "x", color=GREY, label=_LABELS["raw_gap"])
        panel.axhline(0, color=GREY, linewidth=0.8, zorder=0)
        mark_cuts(panel, self.cuts)
        title = f"{self._direction()}, with {100 * (1 - self.alpha):g}% uniform bands"
        panel.set(xlabel=r"quantile $\tau$", ylabel=plain(f"gap in {units}"))
        panel.set_title(plain(fill(title, 60)), fontsize="medium")
        panel.legend(frameon=False, ncols=2)
        return figure

    def _scaled(self, percent: bool | str) -> tuple[pd.DataFrame, str]:
        if percent is False:
            return self.table, self.response
        if percent == "log":
            return 100 * self.table, "log points"
        if percent is not True:
            raise QFormulaError(f"percent must be False, True or 'log', not {percent!r}.")
        if (self.baseline_quantiles <= 0).any():
            raise QFormulaError(
                f"some quantiles of {self.baseline} are not positive, so a gap is no per cent of "
                "them. Leave percent out, or use percent='log' if the response is a logarithm."
            )
        units = f"per cent of the baseline's {self.response}"
        return 100 * self.table.div(self.baseline_quantiles, axis=0), units

    def _shares(self, part: str) -> list[str]:
        shares = 100 * self.table[part] / self.table["gap"].where(self.table["gap"] != 0)
        return [f"% {_LABELS[part]}", *("" if np.isnan(v) else format_number(v, 1) for v in shares)]

    def _direction(self) -> str:
        return f"{self.other} minus {self.baseline}"

    def _reading(self) -> str:
        text = (
            f"Explained: due to the groups' covariates, priced as in {self.other}. "
            "Unexplained: due to their coefficients."
        )
        if self.method == "conditional":
            text += " Under this method a residual remains even when the formula is right."
        if ((self.table["gap_lower"] <= 0) & (self.table["gap_upper"] >= 0)).any():
            text += " The gap's band reaches zero at some quantiles, where shares of it say little."
        if self.n_clusters or self.draws:
            groups = "clusters" if self.n_clusters else "blocks of time"
            text += f" Bands and tests, but not errors, are widened for the number of {groups}."
        if self.penalised:
            text += (
                " The draws keep the smoothing parameters fixed, so the band of the unexplained "
                "part can be too narrow."
            )
        return text

    def _facts(self) -> Facts:
        rows = f"{self.nobs[0]:,} of {self.baseline}; {self.nobs[1]:,} of {self.other}"
        units = "rows" if self.n_clusters is None else f"{self.n_clusters:,} clusters"
        draws = self.draws or f"bootstrap draws that reweight {units}"
        return Facts(
            {
                "Formula": self.formula,
                "Method": METHODS[self.method] + ", with sampling weights" * self.weighted,
                "Groups": f"by {self.group}",
                "Rows": rows + (f"; {self.n_dropped:,} dropped" if self.n_dropped else ""),
                "Errors": f"{self.n_resamples:,} {draws}",
                "Seed": str(self.seed),
            }
        )


def _decimals(errors: Any) -> int:
    """Enough to show a typical error to two figures."""
    typical = np.median(errors[errors > 0]) if (errors > 0).any() else 0.01
    return max(0, 1 - int(np.floor(np.log10(typical))))
