"""Predicted quantiles with their sampling error, and where they cross."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.estimators.block import without_nan
from qformula.estimators.process import Process
from qformula.report import Printable, Summary, Table
from qformula.uncertainty.intervals import t_critical

_SHOWN_ROWS = 20


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Printable):
    """Predicted quantiles and how well they are estimated.

    The intervals here are confidence intervals of a quantile, and shrink to nothing as the
    sample grows. The range of a new response is ``model.distribution(newdata).interval()``.

    Attributes
    ----------
    predicted, se : Series, or DataFrame with a column for each τ
        The quantiles and their standard errors, on the index of the new data.
    tau, df : ndarray
        The levels, and the degrees of freedom of the t law at each.
    """

    predicted: pd.Series | pd.DataFrame
    se: pd.Series | pd.DataFrame
    tau: Floats
    df: Floats

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return pointwise confidence limits ``lower`` and ``upper``, each like ``predicted``."""
        margin = self.se * t_critical(alpha, self.df).squeeze()
        return pd.concat(
            {"lower": self.predicted - margin, "upper": self.predicted + margin}, axis=1
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``predicted``, ``se``, ``lower`` and ``upper`` side by side."""
        values = pd.concat({"predicted": self.predicted, "se": self.se}, axis=1)
        return pd.concat([values, self.conf_int(alpha)], axis=1)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the first rows as a table."""
        frame = self.summary_frame(alpha)
        note = f"The limits are {100 * (1 - alpha):g}% confidence limits of the quantile itself."
        if len(frame) > _SHOWN_ROWS:
            note += f" These are {_SHOWN_ROWS} of {len(frame):,} rows; summary_frame() has all."
        shown = frame.iloc[:_SHOWN_ROWS].set_axis(row_labels(frame.index[:_SHOWN_ROWS]))
        if self.predicted.ndim == 2:
            shown = shown.stack("tau", future_stack=True)
        return Summary("Predicted quantiles", (Table(shown), note))


def row_labels(index: pd.Index) -> pd.Index:
    """An index as text, so that a table shows it whatever its kind."""
    return pd.Index([str(label) for label in index], name=index.name or "row")


def crossing_table(process: Process, frame: pd.DataFrame | None = None) -> pd.DataFrame:
    """For each pair of neighbouring τ, the rows whose lower quantile lies above the upper."""
    design, rounding = process.design, process.resolution
    matrices = {id(block): block.matrix_of(frame) for block in process.blocks}
    places = process.places
    quantiles = (
        matrices[id(block)] @ without_nan(block.coefficients[:, column]) for block, column in places
    )
    rows = []
    for (low, high), (below, above) in zip(
        pairwise(process.taus), pairwise(quantiles), strict=True
    ):
        excess = (below - above)[below - above > rounding]
        share = len(excess) / max(len(below), 1)
        at_cut = design.span(float(low)) != design.span(float(high))
        rows.append((low, high, len(excess), share, np.max(excess, initial=0.0), at_cut))
    columns = ["lower_tau", "upper_tau", "rows", "share", "largest", "at_cut"]
    return pd.DataFrame(rows, columns=columns)
