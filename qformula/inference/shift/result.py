"""What a test of a location or location-scale shift returns."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from qformula.arrays import Floats
from qformula.report import Facts, Printable, Summary, Table, format_number, format_pvalue
from qformula.report.figures import GREY, Figure, add_caption, line_style, panels, plain
from qformula.uncertainty.wording import verdict

NULLS = {
    "location": "the covariates only shift the response's law, so no slope changes with tau",
    "location-scale": "the covariates only shift and stretch the response's law",
}
METHODS = {
    "resampling": "Chernozhukov's resampling test",
    "khmaladze": "Koenker and Xiao's Khmaladze test",
}


@dataclass(frozen=True, eq=False, repr=False)
class ShiftTest(Printable):
    """The result of `qformula.shift_test`.

    Attributes
    ----------
    null, method : str
        As they were given.
    statistic, pvalue : float
        Of all slopes together.
    critical_values : Series
        By level.
    null_distribution : ndarray
        The statistic of each resample, or of each simulated path of the limit law.
    table : DataFrame
        Each slope alone: its ``statistic`` and ``pvalue``, and the ``bound`` that its process
        passes somewhere with probability 5% under the null.
    process : DataFrame
        τ by slopes: the departure from the null in standard errors, or under "khmaladze" the
        transformed process.
    details : dict
        How the test was computed.
    """

    null: str
    method: str
    statistic: float
    pvalue: float
    critical_values: pd.Series
    null_distribution: Floats
    table: pd.DataFrame
    process: pd.DataFrame
    details: dict[str, str]

    def summary(self) -> Summary:
        """Return the null, the statistic, the verdict, and the test of each slope."""
        result = {"Statistic": format_number(self.statistic), "p-value": format_pvalue(self.pvalue)}
        parts = (
            f"Null: {NULLS[self.null]}.",
            Facts(result),
            verdict(self.pvalue),
            Table(self.table[["statistic", "pvalue"]], "Each slope alone", pvalues=("pvalue",)),
            Facts(self.details),
        )
        return Summary(f"{METHODS[self.method]} of a {self.null} shift", parts)

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw each slope's ``process`` between its 5% bounds, one panel a slope."""
        figure, axes = panels(len(self.table), ax)
        label = "departure, in standard errors" if self.method == "resampling" else "martingale"
        for panel, (name, row) in zip(axes, self.table.iterrows(), strict=True):
            panel.plot(self.process.index, self.process[name], **line_style(0))
            panel.axhline(0, color=GREY, linewidth=0.8, zorder=0)
            for bound in (-row["bound"], row["bound"]):
                panel.axhline(bound, color=GREY, linestyle="--", linewidth=1)
            panel.set(xlim=(0, 1), xlabel=r"$\tau$", ylabel=label, title=plain(name))
        if ax is None:
            caption = "Under the null, a line passes its dashed bounds in 5% of samples."
            add_caption(figure, caption)
        return figure
