"""What a model and its fits print."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qformula.design import Design
from qformula.errors import listed
from qformula.estimators.posterior import smooth_table
from qformula.model.cov_types import COV_TYPES
from qformula.model.prediction import crossing_table
from qformula.report import Facts, Summary, Table, format_number
from qformula.report.parts import Part
from qformula.uncertainty.wording import tau_list, tau_text

if TYPE_CHECKING:
    from qformula.model.base_fit import BaseFit
    from qformula.model.model import QuantileModel

_MOST_IN_FULL = 5  # τ; beyond this, each has one row of coefficients and one of errors
_FEW_CLUSTERS, _FEW_CLUSTERS_OF_A_COLUMN = 20, 5


def summarise_model(model: QuantileModel) -> Summary:
    design = model._design
    spans = {
        f"{tau_text(low)} to {tau_text(high)}": listed(design.branch((low + high) / 2).columns)
        for low, high in pairwise([0.0, *design.cuts, 1.0])
    }
    table = pd.DataFrame({"columns": spans}).rename_axis("tau")
    return Summary("Quantile regression model", (Facts(describe_model(model)), Table(table)))


def describe_model(model: QuantileModel) -> dict[str, str]:
    facts = {"Formula": model.formula, "Rows": _rows(model._design)}
    return facts if model.structure == "free" else facts | {"Structure": model.structure}


def describe(fit: BaseFit) -> dict[str, str]:
    """The model and the kind of errors, as the facts under a table."""
    method = COV_TYPES[fit.cov_type]
    if fit.cov_type == "bootstrap":
        units, options = "clusters" if fit._clustered else "rows", fit._resampling
        method = f"{options.n_resamples:,} resamples of {units}, seed {options.seed}"
    elif fit._process.design.clusters is not None and not fit._clustered:
        method += ", clusters ignored"
    return describe_model(fit.model) | {"Errors": f"{fit.cov_type} ({method})"}


def summarise(fit: BaseFit, alpha: float) -> Summary:
    taus, facts = fit._process.taus, describe(fit)
    quality = {"Pseudo-R²": fit._prsquared, "Check loss": fit._losses}
    if fit._penalised:
        quality["edf"] = fit._edf
    parts: list[Part] = [*_coefficient_tables(fit, alpha), *_smooth_tables(fit)]
    if len(taus) == 1:
        facts |= {name: format_number(values[0]) for name, values in quality.items()}
        title = f"Quantile regression at {tau_list(taus)}"
    else:
        parts.append(Table(pd.DataFrame(quality, pd.Index(map(tau_text, taus), name="tau"))))
        title = f"Quantile regression at {len(taus)} quantiles"
    return Summary(title, (Facts(facts), *parts, *_notes(fit)))


def _rows(design: Design) -> str:
    text = f"{len(design.y):,}"
    if design.clusters is not None:
        text += f" in {design.clusters.max() + 1:,} clusters"
    if design.weights is not None:
        text += ", weighted"
    return text + (f" ({design.n_dropped:,} dropped)" if design.n_dropped else "")


def smooth_columns(fit: BaseFit) -> set[str]:
    """The columns that are spline bases, whose coefficients mean nothing one by one."""
    return {
        name
        for branch in fit._branches
        for term in branch.terms
        if term.smooth is not None
        for name in branch.columns[term.columns]
    }


def _coefficient_tables(fit: BaseFit, alpha: float) -> list[Table]:
    tidy = fit.tidy(alpha)
    tidy = tidy[~tidy["term"].isin(smooth_columns(fit))]
    if tidy.empty:
        return []
    tidy = tidy.assign(tau=tidy["tau"].map(tau_text))
    if len(fit._process.taus) > _MOST_IN_FULL:
        order = {"index": tidy["tau"].unique(), "columns": tidy["term"].unique()}
        return [
            Table(
                tidy.set_index(["tau", "term"])[name]
                .unstack()
                .reindex(**order)
                .rename_axis(columns=None),
                caption,
            )
            for name, caption in (("estimate", "Coefficients"), ("std_error", "Standard errors"))
        ]
    ends = [f"{100 * level:g}%" for level in (alpha / 2, 1 - alpha / 2)]
    frame = tidy.set_index(["tau", "term"]).set_axis(["coef", "std err", "t", "p", *ends], axis=1)
    return [_by_tau(frame, fit, "p")]


def _smooth_tables(fit: BaseFit) -> list[Table]:
    if not smooth_columns(fit):
        return []
    tables = {
        tau_text(tau): smooth_table(
            branch, tau, fit._coefficients[k], fit._covariance.between(k, k), fit._column_edf[k]
        )
        for k, (tau, branch) in enumerate(zip(fit._process.taus, fit._branches, strict=True))
        if any(term.smooth is not None for term in branch.terms)
    }
    frame = pd.concat(tables, names=["tau", "smooth"]).rename(columns={"pvalue": "p"})
    return [_by_tau(frame, fit, "p")]


def _by_tau(frame: pd.DataFrame, fit: BaseFit, pvalues: str) -> Table:
    """A table indexed by τ and a name, with a rule between the τ; a single τ goes unsaid."""
    if len(fit._process.taus) == 1:
        return Table(frame.droplevel("tau").rename_axis(None), pvalues=(pvalues,))
    starts = np.flatnonzero(~frame.index.get_level_values("tau").duplicated())
    return Table(frame, pvalues=(pvalues,), rules=tuple(starts[1:].tolist()))


def _notes(fit: BaseFit) -> list[str]:
    where: dict[str, list[float]] = {}
    for tau, note in fit._covariance.notes:
        where.setdefault(note, []).append(tau)
    notes = [
        note if len(taus) == len(fit._process.taus) else f"At {tau_list(sorted(taus))}: {note}"
        for note, taus in where.items()
    ]
    dropped = {
        fit._branches[k].columns[j]: None
        for k, j in fit._places
        if np.isnan(fit._coefficients[k][j])
    }
    if dropped:
        notes.append(f"Dropped as collinear: {listed(dropped)}.")
    notes += _cluster_notes(fit)
    if len(fit._process.taus) > 1:
        worst = crossing_table(fit._process).sort_values("rows", kind="stable").iloc[-1]
        if worst["rows"]:
            notes.append(
                f"The fitted quantiles cross, most often between tau = {worst['lower_tau']:g} and "
                f"{worst['upper_tau']:g} ({worst['rows']:,} of the rows). See crossings()."
            )
    return notes


def _cluster_notes(fit: BaseFit) -> list[str]:
    clusters = fit._process.design.clusters
    if clusters is None or not fit._clustered:
        return []
    if clusters.max() + 1 < _FEW_CLUSTERS:
        return [f"With fewer than {_FEW_CLUSTERS} clusters the errors tend to be too small."]
    confined = {
        name: None
        for block in fit._process.blocks
        for name, column in zip(block.branch.columns, block.matrix().T, strict=True)
        if np.count_nonzero(np.bincount(clusters[column != 0])) < _FEW_CLUSTERS_OF_A_COLUMN
    }
    if not confined:
        return []
    return [f"Only a few clusters have {listed(confined)}: their errors are too small."]
