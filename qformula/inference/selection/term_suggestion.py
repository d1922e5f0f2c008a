"""The result of `suggest_terms`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from qformula.errors import QFormulaError, listed
from qformula.inference.specification.result import SpecTest
from qformula.report import Facts, Printable, Summary, Table, format_pvalue
from qformula.report.figures import Figure, line_style, panels, plain

_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False)
class TermSuggestion(Printable):
    """The terms that a formula lacks.

    Attributes
    ----------
    formula : str
        Ready for `quantreg`. It is the model's own if no term is significant.
    table : DataFrame
        The candidates for the model's own formula, by their text, best first. `statistic` is
        roughly in standard deviations; `pvalue_adjusted` allows for having tried all the terms, and
        `pvalue` does not. `effect` says what the term changes most: the location, the spread or a
        tail. It matters from `lower_tau` to `upper_tau`.
    added : Series
        The terms that were added, in order, each with its adjusted p-value at that step.
    start : str
        The model's own formula.
    held_out : Series
        On the index of the data: True for the rows that were kept out of the choice.
    holdout_test : SpecTest or None
        The score test of `formula` on those rows.
    notes : tuple of str
        Doubts about the rows' independence, or about the number of their groups.
    covariates, nobs, alpha, n_resamples, sign_groups, seed
        What was tried, on how many rows, and how.
    """

    formula: str
    table: pd.DataFrame
    added: pd.Series
    start: str
    covariates: tuple[str, ...]
    held_out: pd.Series
    holdout_test: SpecTest | None
    nobs: int
    alpha: float
    n_resamples: int
    sign_groups: str
    seed: int
    notes: tuple[str, ...]

    def summary(self) -> Summary:
        """The formula, what was added to it, the best candidates, and how they were judged."""
        best = self.table.head(_SHOWN)
        spans = zip(best["lower_tau"], best["upper_tau"], strict=True)
        shown = best.iloc[:, :4].assign(
            tau=["all" if high - low == 1 else f"{low:g} to {high:g}" for low, high in spans]
        )
        caption = f"The best of {len(self.table):,} candidates for {self.start}"
        table = Table(shown, caption, pvalues=("pvalue", "pvalue_adjusted"))
        held = f" ({self.held_out.sum():,} held out)" if self.held_out.any() else ""
        draws = f"{self.n_resamples:,} draws, with a random sign for each of {self.sign_groups}"
        how = {"Rows": f"{self.nobs:,}{held}", "Covariates": listed(self.covariates, 12)}
        how |= {"Bootstrap": draws, "Seed": str(self.seed)} if len(best) else {}
        parts: list[Any] = [
            self._finding(),
            *[table] * bool(len(best)),
            *self._advice(),
            *self.notes,
            Facts(how),
        ]
        return Summary(f"Suggested formula: {self.formula}", tuple(parts))

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw the evidence for the best candidates, and mark those that are significant."""
        best = self.table.head(_SHOWN)[::-1].reset_index()
        if best.empty:
            raise QFormulaError("there is no candidate to draw: the formula holds them all.")
        figure, (panel,) = panels(1, ax)
        significant = best["pvalue_adjusted"] <= self.alpha
        for rows, colour, label in [
            (best[significant], line_style(0)["color"], f"adjusted p-value up to {self.alpha:g}"),
            (best[~significant], "0.8", "could be chance"),
        ]:
            if len(rows):
                panel.barh(rows.index, rows["statistic"], color=colour, label=label)
        panel.set_yticks(best.index, map(plain, best["term"]))
        panel.set(xlabel="evidence that the term is missing (standard deviations)")
        panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
        return figure

    def _finding(self) -> str:
        if self.added.empty:
            return (
                f"No candidate is significant at the level {self.alpha:g}, so the formula is the "
                "model's own. To try columns that it does not use, name them in covariates=."
            )
        terms = (f"{term} (adjusted p-value {format_pvalue(p)})" for term, p in self.added.items())
        return f"Add {', then '.join(terms)}."

    def _advice(self) -> list[str]:
        if (test := self.holdout_test) is not None:
            return [
                f"On the {test.nobs:,} held-out rows, the score test of the suggested formula has "
                f"the p-value {format_pvalue(test.pvalue)}. {test.misfit_in_words()}"
            ]
        advice = (
            "That need not make the formula right, and a test on the rows that chose it is too "
            "lenient: holdout=0.5 tests it on others."
        )
        return [advice] if len(self.added) else []
