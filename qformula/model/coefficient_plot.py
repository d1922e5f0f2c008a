"""Coefficients with their intervals: over τ, or side by side at one τ."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from qformula.errors import QFormulaError
from qformula.formula.names import parts_of, variable_of
from qformula.model.effects.plots import plot_terms
from qformula.model.effects.terms import effects_of_terms
from qformula.model.estimation import Estimation
from qformula.model.fit_summary import smooth_columns
from qformula.model.meaning import find_columns, names_of, reference_levels, references_in_words
from qformula.report.figures import (
    GREY,
    Axes,
    Figure,
    add_caption,
    band,
    line_style,
    mark_cuts,
    panels,
    plain,
)
from qformula.uncertainty.estimates import all_names
from qformula.uncertainty.wording import tau_text

_MOST_PANELS = 36
_MOST_MARKERS = 20


def plot_coefficients(
    fit: Estimation,
    single: bool,
    terms: str | Sequence[str] | None,
    alpha: float,
    uniform: bool,
    ax: Any,
) -> Figure:
    names = _chosen(fit, terms) or all_names(fit.process.names)
    if terms is None and not uniform and _has_only_smooths(fit):
        return plot_terms(fit, effects_of_terms(fit, None, None, alpha), ax=ax)
    table = fit.estimates.tidy(alpha).set_index("term")
    level = f"{100 * (1 - alpha):g}%"
    if single:
        if uniform:
            raise QFormulaError("a uniform band runs over several tau: fit a list of them.")
        if terms is None:  # the intercept would set the scale for all the slopes
            names = [name for name in names if name != "Intercept"] or names
        return _side_by_side(table.loc[names], level, _references(fit, names), ax)
    if len(names) > _MOST_PANELS:
        raise QFormulaError(
            f"{len(names)} panels are too many. Choose some with terms=[{names[1]!r}, ...]."
        )
    design = fit.process.design
    if uniform:
        places = pd.Index(all_names(fit.process.names)).get_indexer(table.index)
        at = places, np.searchsorted(fit.process.taus, table["tau"])
        lower, upper = fit.estimates.limits(alpha, uniform=True)
        table = table.assign(uniform_lower=lower[at], uniform_upper=upper[at])
    figure, axes = panels(len(names), ax)
    for panel, name in zip(axes, names, strict=True):
        path = table.loc[[name]]
        stretches = np.array([design.span(tau)[0] for tau in path["tau"]])
        for _, piece in path.groupby(stretches):
            _draw_stretch(panel, piece)
        low, high = panel.get_ylim()
        if low < 0 < high:
            panel.axhline(0, color=GREY, linewidth=0.8, zorder=0)
        mark_cuts(panel, design.cuts)
        panel.set(xlim=(0, 1), xlabel=r"$\tau$", ylabel="coefficient", title=plain(name))
    if ax is None:
        caption = f"Shaded: {level} pointwise intervals." + " Dashed: uniform band." * uniform
        caption += " Dotted: branch cuts." * bool(design.cuts)
        add_caption(figure, f"{caption} {_references(fit, names)}")
    return figure


def _has_only_smooths(fit: Estimation) -> bool:
    bases = smooth_columns(fit)
    return bool(bases) and set(all_names(fit.process.names)) <= bases | {"Intercept"}


def _chosen(fit: Estimation, terms: str | Sequence[str] | None) -> list[str]:
    """The columns that the user names, one by one or by their term."""
    if terms is None:
        bases = smooth_columns(fit)
        return [name for name in all_names(fit.process.names) if name not in bases]
    return find_columns(names_of(fit.process.branches), terms)


def _references(fit: Estimation, columns: Sequence[str]) -> str:
    """A sentence that names the reference levels of the factors in these columns."""
    shown = {variable_of(factor) for column in columns for factor, _ in parts_of(column)}
    levels = {k: level for k, level in reference_levels(fit.process.branches).items() if k in shown}
    return f"Reference: {references_in_words(levels)}." if levels else ""


def _draw_stretch(panel: Axes, piece: pd.DataFrame) -> None:
    """One coefficient between two neighbouring cuts."""
    taus, colour = piece["tau"].to_numpy(), line_style(0)["color"]
    marker = "o" if len(piece) <= _MOST_MARKERS else ""
    panel.plot(taus, piece["estimate"], marker=marker, markersize=3.5, **line_style(0))
    if len(piece) > 1:
        band(panel, taus, piece["lower"], piece["upper"])
    else:
        panel.vlines(taus, piece["lower"], piece["upper"], color=colour, alpha=0.25, linewidth=6)
    for end in piece.columns.intersection(["uniform_lower", "uniform_upper"]):
        dash = "_" if len(piece) == 1 else ""
        panel.plot(taus, piece[end], color=colour, linestyle="--", linewidth=0.8, marker=dash)


def _side_by_side(table: pd.DataFrame, level: str, references: str, ax: Any) -> Figure:
    figure, (panel,) = panels(1, ax)
    if ax is None:
        figure.set_figheight(1.2 + 0.3 * (len(table) + bool(references)))
        add_caption(figure, references)
    rows, colour = np.arange(len(table)), line_style(0)["color"]
    panel.hlines(rows, table["lower"], table["upper"], color=colour)
    panel.plot(table["estimate"], rows, "o", color=colour)
    panel.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    panel.set_yticks(rows, [plain(name) for name in table.index])
    tau = tau_text(table["tau"].iloc[0])
    label = rf"coefficient at $\tau$ = {tau}, with its {plain(level)} interval"
    panel.set(ylim=(len(table) - 0.5, -0.5), xlabel=label, ylabel="term")
    return figure
