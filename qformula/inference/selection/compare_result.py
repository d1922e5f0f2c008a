"""The result of `compare`."""

from dataclasses import dataclass
from textwrap import wrap
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.errors import listed
from qformula.report import Facts, Printable, Summary, Table
from qformula.report.figures import GREY, Figure, line_style, panels, plain
from qformula.uncertainty.wording import tau_list, tau_text

_WIDEST_LABEL = 40


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Printable):
    """Formulas ranked by their check loss on held-out rows.

    Attributes
    ----------
    table : DataFrame
        A row for each formula, best first. ``loss`` is the mean check loss, ``difference`` its
        excess over the best, and ``std_error`` that of the difference. ``coverage`` is the share
        of responses at or below the quantile; with several τ, between the outermost two.
    losses, below : DataFrame
        Formula by τ: the mean check loss, and the share of responses at or below the quantile.
    formulas : dict
        The formula of each label.
    nobs : int
        The number of rows that were scored.
    response, structure, weighted, n_folds, scheme, seed
        What was predicted, and how. `scheme` says what a fold holds out.
    notes : tuple of str
        Which rows were left out, and why.
    """

    table: pd.DataFrame
    losses: pd.DataFrame
    below: pd.DataFrame
    formulas: dict[str, str]
    response: str
    structure: str
    nobs: int
    weighted: bool
    n_folds: int
    scheme: str
    seed: int
    notes: tuple[str, ...]

    @property
    def formula(self) -> str:
        """The formula with the least loss, ready for `quantreg`."""
        return self.formulas[self.table.index[0]]

    @property
    def tau(self) -> Floats:
        """The levels of the quantiles, sorted."""
        return self.losses.columns.to_numpy(copy=True)

    def summary(self) -> Summary:
        """Return the table, which formulas are clearly behind, and how the rows were split."""
        how = {
            "Loss": f"check loss of {self.response} at {tau_list(self.tau)}",
            "Coverage": self._coverage_in_words(),
            "Rows scored": f"{self.nobs:,}" + ", weighted" * self.weighted,
            "Folds": f"{self.n_folds}, of {self.scheme}",
            "Seed": str(self.seed),
        }
        if self.structure != "free":
            how["Structure"] = self.structure
        table, key = self.table, []
        names = list(map(repr, table.index))
        if max(map(len, table.index)) > _WIDEST_LABEL:
            names = [f"({rank})" for rank in range(1, len(table) + 1)]
            key = [Facts(dict(zip(names, table.index, strict=True)))]
            table = table.set_axis(pd.Index(names, name="formula"))
        words = [*self._verdict(names), *self.notes]
        return Summary("Loss on held-out rows", (*key, Table(table), *words, Facts(how)))

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw how far each formula is behind the best, with two standard errors either way."""
        figure, (panel,) = panels(1, ax)
        places, colour = np.arange(len(self.table)), line_style(0)["color"]
        differences, errors = self.table[["difference", "std_error"]].to_numpy().T
        panel.axvline(0, color=GREY, linewidth=1)
        panel.errorbar(differences, places, xerr=2 * errors, fmt="o", color=colour, capsize=3)
        labels = ["\n".join(map(plain, wrap(label, _WIDEST_LABEL))) for label in self.table.index]
        panel.set_yticks(places, labels)
        panel.set_ylim(len(places) - 0.5, -0.5)
        panel.set_xlabel(
            f"Held-out check loss of {plain(self.response)} above the best\n± 2 standard errors"
        )
        return figure

    def _verdict(self, names: list[str]) -> list[str]:
        if len(names) == 1:
            return []
        is_behind = (self.table["difference"] > 2 * self.table["std_error"]).tolist()
        close = [names[rank] for rank in range(1, len(names)) if not is_behind[rank]]
        best = f"{names[0]} has the least loss"
        if not close:
            return [f"{best}, by more than two standard errors."]
        return [f"{best}, but is within two standard errors of {listed(close)}."]

    def _coverage_in_words(self) -> str:
        low, high = self.tau[[0, -1]]
        if low == high:
            return f"share at or below the quantile; ideally {tau_text(high)}"
        return f"share between the outer quantiles; ideally {high - low:.10g}"
