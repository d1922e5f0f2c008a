"""Curves and contours of a fit's terms, and its quantiles over the data."""

import re
from collections.abc import Mapping
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Bools, Floats
from qformula.data.columns import as_level
from qformula.model.effects.covariates import check_panel_count, covariate_named
from qformula.model.effects.grids import Effect
from qformula.model.effects.rows import adjusted_response, needs_adjusting, rows_at
from qformula.model.effects.terms import fitted_curves
from qformula.model.estimation import Estimation
from qformula.report import figures
from qformula.uncertainty.wording import tau_text

_MOST_LINES = 7  # beyond this, τ is shown by a colour scale and bands are left out
_MOST_POINTS = 20_000
_ADJUSTED = "(points adjusted to these values)"
_TOO_FAR = 0.1  # from any row, on axes scaled to one: there a surface is left blank


def plot_terms(
    fit: Estimation, effects: list[Effect], *, parts: bool = False, rug: bool = True, ax: Any
) -> figures.Figure:
    """Curves share a panel across τ; a surface has a panel for each τ."""
    taus, response = fit.process.taus, fit.process.design.response
    drawings = [
        (effect, tau)
        for effect in effects
        for tau in (_taus_of(effect) if effect.observed.shape[1] == 2 else [None])
    ]
    check_panel_count(len(drawings))
    figure, axes = figures.panels(len(drawings), ax)
    explained = False
    for panel, (effect, tau) in zip(axes, drawings, strict=True):
        is_total = parts and effect.label.startswith("total")
        if tau is None:
            _draw_curves(panel, effect, taus)
            panel.set_ylabel(figures.plain(response if is_total else f"effect on {response}"))
            if not explained:
                _explain_lines(panel, taus)
                explained = True
            if rug and not effect.discrete:
                _draw_rug(panel, effect.observed)
        else:
            _draw_surface(panel, effect, tau, rug=rug, around_zero=not is_total)
        _entitle(panel, effect.label + ("" if tau is None else f", τ = {tau_text(tau)}"), len(axes))
    return figure


def plot_curves(
    fit: Estimation, x: str, at: Mapping[str, Any] | None, alpha: float, ax: Any
) -> figures.Figure:
    """The fitted quantiles against x, over the rows that have the levels chosen by `at`.

    If those rows differ from the curves in other covariates, their responses are adjusted.
    """
    design, taus = fit.process.design, fit.process.taus
    effects = fitted_curves(fit, x, at, alpha)
    chosen = [covariate_named(design, name) for name in at or {}]
    figure, axes = figures.panels(len(effects), ax)
    for panel, effect in zip(axes, effects, strict=True):
        shown = rows_at(design, {name: effect.held[name] for name in chosen})
        shown = shown if shown.any() else ~shown
        rows = np.flatnonzero(shown)[_thinned(int(shown.sum()))]
        values, y, remark = design.frame[effect.observed.columns[0]].iloc[rows], design.y[rows], ""
        if needs_adjusting(design, rows, effect.held):
            y, remark = adjusted_response(fit.process, rows, effect.held), _ADJUSTED
        if effect.discrete:
            values = effect.table.index.unique(1).get_indexer(values)
        panel.scatter(values, y, s=7, linewidths=0, **_marks(len(rows), figures.GREY))
        _draw_curves(panel, effect, taus)
        panel.set_ylabel(figures.plain(design.response))
        _entitle(panel, effect.label, len(axes), remark)
    _explain_lines(axes[0], taus)
    return figure


def _entitle(panel: figures.Axes, title: str, count: int, remark: str = "") -> None:
    unbroken = re.sub(" = [^,]*", lambda value: value[0].replace(" ", "\N{NBSP}"), title)
    lines = fill(unbroken, 60 if count == 1 else 36).replace("\N{NBSP}", " ")
    panel.set_title(figures.plain(f"{lines}\n{remark}".strip()), fontsize="medium")


def _taus_of(effect: Effect) -> list[float]:
    return effect.table.index.unique(0).tolist()


def _thinned(count: int) -> Any:
    """Positions of as many rows as are worth drawing, the same ones every time."""
    if count <= _MOST_POINTS:
        return slice(None)
    return np.random.default_rng(0).choice(count, _MOST_POINTS, replace=False)


def _marks(count: int, colour: str) -> dict[str, Any]:
    """The more rows are drawn, the fainter each."""
    opacity = float(np.clip(16 / np.sqrt(count + 1), 0.12, 0.6))
    return {"color": colour, "alpha": opacity, "rasterized": count > 2000}


def _style(taus: Floats, tau: float) -> dict[str, Any]:
    if len(taus) <= _MOST_LINES:
        return figures.line_style(int(np.searchsorted(taus, tau)))
    from matplotlib import colormaps

    return {"color": colormaps[figures.SEQUENTIAL](tau), "linewidth": 1}


def _draw_curves(panel: figures.Axes, effect: Effect, taus: Floats) -> None:
    for tau in _taus_of(effect):
        number, table = int(np.searchsorted(taus, tau)), effect.table.loc[tau]
        x, style = table.index.get_level_values(0), _style(taus, tau)
        if effect.discrete:
            places = np.arange(len(x)) + 0.5 * ((number + 0.5) / len(taus) - 0.5)
            panel.vlines(places, table["lower"], table["upper"], color=style["color"])
            panel.plot(
                places, table["effect"], figures.marker(number), color=style["color"], markersize=4
            )
            levels = [figures.plain(as_level(level)) for level in x]
            long = sum(map(len, levels)) > 24
            tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if long else {}
            panel.set_xticks(range(len(x)), levels, **tilt)
        else:
            panel.plot(x, table["effect"], **style)
            panel.locator_params(axis="x", nbins=5)
            if len(taus) <= _MOST_LINES:
                figures.band(panel, x, table["lower"], table["upper"], number)
    panel.set_xlabel(figures.plain(effect.observed.columns[0]))


def _explain_lines(panel: figures.Axes, taus: Floats) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize
    from matplotlib.lines import Line2D

    if len(taus) > _MOST_LINES:
        panel.figure.colorbar(
            ScalarMappable(Normalize(0, 1), figures.SEQUENTIAL), ax=panel, label=figures.plain("τ")
        )
    else:
        lines = [
            Line2D([], [], label=figures.plain(f"τ = {tau_text(tau)}"), **_style(taus, tau))
            for tau in taus
        ]
        panel.legend(handles=lines[::-1], frameon=False, fontsize="small")


def _draw_rug(panel: figures.Axes, observed: pd.DataFrame) -> None:
    x = np.unique(observed.iloc[_thinned(len(observed)), 0])
    transform = panel.get_xaxis_transform()
    panel.vlines(x, 0, 0.025, transform=transform, linewidth=0.5, **_marks(len(x), figures.GREY))


def _draw_surface(
    panel: figures.Axes, effect: Effect, tau: float, *, rug: bool, around_zero: bool
) -> None:
    from matplotlib.ticker import MaxNLocator

    table = effect.table.loc[tau]
    x, y = (table.index.unique(level).to_numpy() for level in (0, 1))
    points = effect.observed.to_numpy()[_thinned(len(effect.observed))]
    support = effect.support.to_numpy()[_thinned(len(effect.support))]
    blank = _far_from(support, table.index.to_frame().to_numpy())
    heights = np.ma.array(table["effect"].to_numpy(), mask=blank).reshape(len(x), len(y)).T
    reach = np.abs(heights).max()
    limits = (-reach, reach) if around_zero else (heights.min(), heights.max())
    levels = np.asarray(MaxNLocator(12, symmetric=around_zero).tick_values(*limits))
    filled = panel.contourf(
        x, y, heights, levels, cmap=figures.DIVERGING if around_zero else figures.SEQUENTIAL
    )
    if heights.min() < heights.max():
        panel.contour(x, y, heights, levels, colors="black", linewidths=0.5)
    panel.figure.colorbar(filled, ax=panel)
    if rug:
        panel.scatter(points[:, 0], points[:, 1], s=1, linewidths=0, **_marks(len(points), "black"))
    panel.set(
        xlabel=figures.plain(effect.observed.columns[0]),
        ylabel=figures.plain(effect.observed.columns[1]),
    )


def _far_from(points: Floats, grid: Floats) -> Bools:
    """Grid points with no data near, allowing for the gaps of a covariate with few values."""
    from scipy.spatial import KDTree

    ranges = np.where(np.ptp(grid, axis=0) > 0, np.ptp(grid, axis=0), 1.0)
    gaps = [1 / max(len(np.unique(column)) - 1, 1) for column in points.T]
    distances = KDTree(points / ranges).query(grid / ranges)[0]
    return distances > _TOO_FAR + np.linalg.norm(gaps) / 2
