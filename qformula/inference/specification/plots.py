"""The panels of a specification test and of a misfit profile."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.report import figures, format_pvalue

_MOST_COVARIATES = 5
_MOST_POINTS = 3000


def overview_and_covariates(
    names: Sequence[str], ax: Any
) -> tuple[figures.Figure, figures.Axes, dict[str, figures.Axes]]:
    count = min(len(names), _MOST_COVARIATES if ax is None else max(0, np.size(ax) - 1))
    figure, axes = figures.panels(1 + count, ax)
    return figure, axes[0], dict(zip(names, axes[1:], strict=False))


def gap_variation(gaps: pd.Series, covariate: pd.Series) -> float:
    """The variance of the gap between tenths of the rows, in the covariate's order."""
    in_order = gaps.to_numpy()[covariate.argsort(kind="stable").to_numpy()]
    return float(np.var([part.mean() for part in np.array_split(in_order, min(10, len(gaps)))]))


def draw_null_distribution(
    ax: figures.Axes, draws: Floats, statistic: float, pvalue: float, critical: float, name: str
) -> None:
    bins: Any = max(5, min(30, len(draws) // 8))
    if draws.min() > 0 and statistic > 4 * draws.max():  # or the draws would be a sliver
        ax.set_xscale("log")
        ax.locator_params(axis="x", subs=(1, 3))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
        bins = np.geomspace(draws.min(), draws.max(), bins + 1)
    else:
        ax.locator_params(axis="x", nbins=5)
    ax.hist(draws, bins=bins, color="0.75", label="draws under the null")
    if pd.notna(critical):
        ax.axvline(critical, label=figures.plain("5% critical value"), **figures.line_style(2))
    label = figures.plain(f"data (p-value {format_pvalue(pvalue)})")
    ax.axvline(statistic, color=figures.line_style(1)["color"], linewidth=2, label=label)
    ax.set(
        xlabel=figures.plain(f"{name} statistic"), ylabel="draws", ylim=(0, 1.4 * ax.get_ylim()[1])
    )
    ax.legend(loc="upper center", fontsize="small", framealpha=0.9)


def draw_gaps(ax: figures.Axes, gap: pd.Series, covariate: pd.Series, response: pd.Series) -> Any:
    """Each row at its covariate and response. The marker repeats the sign, for greyscale."""
    gaps = gap.to_numpy()
    shown = np.argsort(np.abs(gaps))[::-1][:: -(-len(gaps) // _MOST_POINTS)][::-1]
    gaps, y, x = (
        gaps[shown],
        response.to_numpy()[shown],
        covariate.iloc[shown],
    )
    if isinstance(x.dtype, pd.CategoricalDtype):
        ax.set_xticks(range(len(x.cat.categories)), map(figures.plain, x.cat.categories))
        _slant_long_labels(ax)
        x = x.cat.codes + 0.7 * (shown * 0.618034 % 1 - 0.5)  # spread evenly, without chance
    x, limit = x.to_numpy(float), np.abs(gaps).max() or 1.0
    for sign, shape, label in [(1, "^", "model too high"), (-1, "v", "model too low")]:
        own = sign * gaps >= 0
        points = ax.scatter(
            x[own],
            y[own],
            s=4 + 24 * np.abs(gaps[own]) / limit,
            c=gaps[own],
            marker=shape,
            cmap=figures.DIVERGING,
            vmin=-limit,
            vmax=limit,
            edgecolors="0.6",
            linewidths=0.2,
        )
        colour = points.to_rgba(np.array([0.7 * sign * limit]))
        ax.scatter([], [], marker=shape, color=colour, label=label)
    ax.set(xlabel=figures.plain(covariate.name), ylabel=figures.plain(response.name))
    return points


def draw_pvalues(
    ax: figures.Axes, pvalues: pd.Series, cuts: Sequence[float], n_resamples: int
) -> None:
    fails, colour = pvalues <= 0.05, figures.line_style(1)["color"]
    ax.plot(pvalues, color=figures.GREY, marker="o", markerfacecolor="white", linewidth=1)
    if fails.any():
        ax.plot(pvalues[fails], "o", color=colour, label="the model fails")
    ax.axhline(0.05, label=figures.plain("5% level"), **figures.line_style(2))
    figures.mark_cuts(ax, cuts)
    ax.set(xlabel=figures.plain("quantile τ"), ylabel="adjusted p-value", yscale="log", xlim=(0, 1))
    ax.set_ylim(min(0.03, 0.6 / (n_resamples + 1)), 1.4)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter("")
    ax.legend(fontsize="small", frameon=False)


def draw_shifts(ax: figures.Axes, shifts: pd.DataFrame, taus: Any) -> None:
    ax.axhline(0, color=figures.GREY, linewidth=1)
    are_levels = (shifts["level"] != "").any()
    for i, tau in enumerate(taus):
        own = shifts[shifts["tau"] == tau]
        x = own["x"] + 0.012 * np.ptp(own["x"]) * (i - (len(taus) - 1) / 2)  # bars side by side
        style: dict[str, Any] = figures.line_style(i) | (
            {"linestyle": "none"} if are_levels else {}
        )
        ax.plot(
            x,
            own["shift"],
            marker=figures.marker(i),
            markersize=4,
            label=figures.plain(f"τ = {tau:g}"),
            **style,
        )
        ends = (own[end].fillna(own["shift"]) for end in ("lower", "upper"))
        ax.vlines(x, *ends, color=style["color"], linewidth=1, alpha=0.6)
    if are_levels:
        ax.set_xticks(own["x"], map(figures.plain, own["level"]))
        ax.margins(x=0.15)
        _slant_long_labels(ax)
    ax.legend(fontsize="small", frameon=False)


def plot_shares(shares: pd.DataFrame, response: str, ax: Any) -> figures.Figure:
    """A panel for each covariate, first those along which the shares stray most from tau."""
    strays = ((shares["share"] - shares["tau"]) / (shares["upper"] - shares["lower"])) ** 2
    names = (
        strays.groupby(shares["covariate"], sort=False).mean().sort_values(ascending=False).index
    )
    count = min(len(names), _MOST_COVARIATES + 1 if ax is None else np.size(ax))
    figure, axes = figures.panels(count, ax)
    for name, panel in zip(names, axes, strict=False):
        _draw_shares(panel, shares[shares["covariate"] == name])
        panel.set(xlabel=figures.plain(name), ylabel="share of rows below the fit")
    handles = dict(zip(*axes[0].get_legend_handles_labels()[::-1], strict=True))
    style = {"fontsize": "small", "frameon": False, "ncols": 4}
    if ax is None:
        figure.legend(handles.values(), handles, loc="outside lower center", **style)
        title = f"Do 10%, 50% and 90% of {figures.plain(response)} lie below the fitted quantiles?"
        figure.suptitle(title.replace("%", figures.plain("%")), fontsize="medium")
    else:
        style["ncols"] = 2
        axes[0].legend(handles.values(), handles, loc="lower left", bbox_to_anchor=(0, 1), **style)
    return figure


def _draw_shares(ax: figures.Axes, shares: pd.DataFrame) -> None:
    are_levels = (shares["level"] != "").any()
    band: dict[str, Any] = {
        "color": "0.87",
        "label": figures.plain("95% band of a correct model"),
        "linewidth": 0,
    }
    for i, (tau, own) in enumerate(shares.groupby("tau")):
        style: dict[str, Any] = {"linestyle": "none" if are_levels else "-"}
        style["color"] = figures.line_style(i)["color"]
        ax.axhline(tau, color=figures.GREY, linewidth=0.8)
        ax.plot(
            own["x"],
            own["share"],
            marker=figures.marker(i),
            markersize=4,
            label=f"τ = {tau:g}",
            **style,
        )
    for _, own in shares.groupby("tau"):
        if are_levels:
            ax.bar(own["x"], own["upper"] - own["lower"], 0.6, own["lower"], **band)
        else:
            ax.fill_between(own["x"], own["lower"], own["upper"], **band)
    if are_levels:
        ax.set_xticks(own["x"], map(figures.plain, own["level"]))
        _slant_long_labels(ax)
    ax.set(ylim=(-0.02, 1.02), yticks=[0, *shares["tau"].unique(), 1])


def _slant_long_labels(ax: figures.Axes) -> None:
    labels = ax.get_xticklabels()
    if sum(len(label.get_text()) + 2 for label in labels) > 36:
        for label in labels:
            label.set(rotation=30, horizontalalignment="right", fontsize="small")
