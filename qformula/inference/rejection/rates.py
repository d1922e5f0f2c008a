"""Rejection rates: their Monte Carlo errors, and how they are laid out and drawn."""

from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from qformula.arrays import Ints
from qformula.report.figures import GREY, Axes, Figure, line_style, marker, panels, plain


def rate_table(rejected: Ints, tried: Ints, index: pd.Index) -> pd.DataFrame:
    """Rates, their standard errors, and Wilson's 95% intervals, which have a width at 0 and 1."""
    rate, z = rejected / tried, ndtri(0.975)
    variance, shrink = rate * (1 - rate) / tried, z**2 / tried
    centre = (rate + shrink / 2) / (1 + shrink)
    half = z * np.sqrt(variance + shrink / (4 * tried)) / (1 + shrink)
    columns = {
        "rate": rate,
        "std_error": np.sqrt(variance),
        "lower": np.clip(centre - half, 0, rate),
        "upper": np.clip(centre + half, rate, 1),
        "samples": tried,
    }
    return pd.DataFrame(columns, index=index)


def spread(values: pd.Series, across: list[str]) -> pd.DataFrame:
    """Move index levels to the columns, keeping the order in which their labels came."""
    down = [name for name in values.index.names if name not in across]
    return values.unstack(across).reindex(
        index=values.index.droplevel(across).unique(), columns=values.index.droplevel(down).unique()
    )


def with_errors(table: pd.DataFrame) -> pd.Series:
    """Each rate as text, with its standard error in brackets."""
    cells = [f"{row.rate:.3f} ({row.std_error:.3f})" for row in table.itertuples()]
    return pd.Series(cells, index=table.index)


def samples_in_words(table: pd.DataFrame, asked: int) -> str:
    fewest = table["samples"].min()
    return f"{asked:,}" + ("" if fewest == asked else f" (as few as {fewest:,} could be tested)")


def plot_rates(tables: dict[str, pd.DataFrame], lines: str, alpha: float, ax: Any) -> Figure:
    """A panel for each titled table: rates against sample size, a line for each of `lines`."""
    figure, axes = panels(len(tables), ax)
    for panel, (title, table) in zip(axes, tables.items(), strict=True):
        _draw_panel(panel, table, lines)
        panel.axhline(alpha, color=GREY, linewidth=0.8, zorder=0)
        panel.set(xlabel="sample size", ylabel=f"rejection rate at {alpha:g}")
        panel.set_title(plain(fill(title, 34)), fontsize="medium")
    handles, labels = axes[0].get_legend_handles_labels()
    if ax is None:
        figure.legend(handles, labels, loc="outside right center", frameon=False, handlelength=3.5)
    else:
        axes[0].legend(handles, labels, frameon=False, handlelength=3.5)
    return figure


def _draw_panel(panel: Axes, table: pd.DataFrame, lines: str) -> None:
    from matplotlib.transforms import offset_copy

    panel.set_xscale("log")
    groups = table.reset_index().groupby(lines, sort=False)
    sizes = table.index.unique("size").to_numpy()
    for i, (label, line) in enumerate(groups):
        # Lines are set a little apart, so that equal rates and their intervals stay visible.
        points = 2.5 * (i - (len(groups) - 1) / 2)
        shifted = offset_copy(panel.transData, panel.figure.figure, x=points, units="points")
        style: dict[str, Any] = line_style(i) | {"transform": shifted}
        panel.plot(line["size"], line["rate"], marker=marker(i), ms=4, label=plain(label), **style)
        style |= {"linestyle": "-", "linewidth": 0.8, "alpha": 0.6}
        panel.vlines(line["size"], line["lower"], line["upper"], **style)
    margin = max(sizes.max() / sizes.min(), 2) ** 0.1
    panel.set(xlim=(sizes.min() / margin, sizes.max() * margin), ylim=(-0.03, 1.03))
    panel.set_xticks(sizes, [str(size) for size in sizes])
    panel.set_xticks([], minor=True)
    if len(sizes) > 4:
        panel.tick_params(axis="x", labelrotation=90)
