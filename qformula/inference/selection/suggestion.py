"""The result of `suggest_formula`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qformula.report import Facts, Printable, Summary, Table, format_number
from qformula.report.figures import Figure, line_style, mark_cuts, marker, panels, plain


@dataclass(frozen=True, eq=False, repr=False)
class Suggestion(Printable):
    """A formula joined from the candidates that suit each range of τ.

    Attributes
    ----------
    formula : str
        Ready for `quantreg`.
    branches : DataFrame
        One row for each branch: ``lower_tau``, ``upper_tau`` and the ``candidate``'s label.
    candidates : dict
        The formula of each label.
    losses : DataFrame
        The mean cross-validated check loss, τ by candidate, in the units of the response.
    scores : DataFrame
        How far each candidate is behind the best at each τ, its size included. The scale is
        that of a difference in BIC.
    held_out : Series
        On the index of the data: True for the rows that were kept out of the choice.
    nobs : int
        The number of rows that chose.
    n_folds, cut_price, seed
        How they chose.
    """

    formula: str
    branches: pd.DataFrame
    candidates: dict[str, str]
    losses: pd.DataFrame
    scores: pd.DataFrame
    held_out: pd.Series
    nobs: int
    n_folds: int
    cut_price: float
    seed: int

    def summary(self) -> Summary:
        """Return the formula, each candidate's score in each branch, and how to test it."""
        means = {
            f"{low:g} to {high:g}": self.scores.loc[low:high].mean()
            for low, high, _ in self.branches.itertuples(index=False)
        }
        table = pd.DataFrame(means).rename_axis("candidate").add_prefix("tau ")
        how = {
            "Rows": f"{self.nobs:,}" + f" ({self.held_out.sum():,} held out)" * self._has_holdout,
            "Method": f"{self.n_folds}-fold cross-validation at {len(self.scores)} quantiles",
            "Price of a cut": format_number(self.cut_price),
            "Seed": str(self.seed),
        }
        caption = "Mean score behind the best candidate (lower is better)"
        parts = (Table(table, caption, digits=1), self._advice(), Facts(how))
        return Summary(f"Suggested formula: {self.formula}", parts)

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw each candidate's score over τ, with a mark where it was chosen."""
        figure, (panel,) = panels(1, ax)
        for i, (label, score) in enumerate(self.scores.items()):
            chosen = np.flatnonzero(self._chosen_labels() == label).tolist()
            style: dict[str, Any] = line_style(i) | {"marker": marker(i), "markevery": chosen}
            panel.plot(score.index, score.to_numpy(), label=plain(label), **style)
        mark_cuts(panel, self.branches["upper_tau"].iloc[:-1])
        panel.set_yscale("symlog", linthresh=10)
        panel.yaxis.set_major_formatter("{x:,.0f}")
        panel.set(xlim=(0, 1), xlabel=plain("τ"), ylabel="Score behind the best candidate")
        panel.set_ylim(-0.6, 2 * max(5.0, self.scores.max(axis=None)))
        legend: dict[str, Any] = {"title": "Marked where chosen", "frameon": False}
        if ax is None:
            figure.legend(loc="outside lower center", ncols=2, **legend)
        else:
            panel.legend(**legend)
        return figure

    @property
    def _has_holdout(self) -> bool:
        return bool(self.held_out.any())

    def _chosen_labels(self) -> np.ndarray:
        branch = np.searchsorted(self.branches["upper_tau"], self.scores.index)
        return self.branches["candidate"].to_numpy()[branch]

    def _advice(self) -> str:
        opening = "This is the best of the candidates, which need not make it right."
        if self._has_holdout:
            return (
                f"{opening} Test it on the held-out rows, with spec_test of "
                "quantreg(result.formula, data, subset=result.held_out)."
            )
        return (
            f"{opening} A test on the rows that chose it is too lenient: "
            "set some aside for the test, as with holdout=0.5."
        )
