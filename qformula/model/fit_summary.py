"""What a model and its fits print."""

from functools import partial
from itertools import compress, pairwise

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from qformula.design import Design
from qformula.errors import DataError, listed
from qformula.estimators.cautions import spikes
from qformula.estimators.posterior import smooth_table
from qformula.model.estimability import undetermined_in_words
from qformula.model.estimation import Estimation
from qformula.model.meaning import reference_levels, references_in_words
from qformula.model.prediction import crossing_table
from qformula.report import Facts, Summary, Table, format_number
from qformula.report.parts import Part
from qformula.uncertainty.cov_types import COV_TYPES
from qformula.uncertainty.dependence import Dependence, dependence_of
from qformula.uncertainty.estimates import all_names
from qformula.uncertainty.wording import tau_list, tau_text

_MOST_IN_FULL = 5  # τ; beyond this, each has one row of coefficients and one of errors


def summarise_model(design: Design, structure: str) -> Summary:
    spans = {
        f"{tau_text(low)} to {tau_text(high)}": listed(design.branch((low + high) / 2).columns)
        for low, high in pairwise([0.0, *design.cuts, 1.0])
    }
    table = pd.DataFrame({"columns": spans}).rename_axis("tau")
    facts = Facts(describe_model(design, structure))
    return Summary("Quantile regression model", (facts, Table(table)))


def describe_model(design: Design, structure: str) -> dict[str, str]:
    facts = {"Formula": design.formula, "Rows": _rows(design)}
    if design.sample.times is not None:
        facts["Step of time"] = design.sample.time_step
    return facts if structure == "free" else facts | {"Structure": structure}


def describe(fit: Estimation) -> dict[str, str]:
    """The model and the kind of errors, as the facts under a table."""
    declared = dependence_of(fit.process.design.sample)
    method = fit.dependence.describe_errors(fit.cov_type) or COV_TYPES[fit.cov_name]
    if fit.cov_type == "bootstrap":
        method = f"{fit.resampling.n_resamples:,} {method}, seed {fit.resampling.seed}"
    elif fit.dependence.independent and not declared.independent:
        method += f", {'time' if declared.cov_type == 'hac' else declared.unit} ignored"
    facts = describe_model(fit.process.design, fit.estimator.name)
    if levels := reference_levels(fit.process.branches):
        facts["Reference"] = references_in_words(levels)
    return facts | {"Errors": f"{fit.cov_name} ({method})"}


def summarise(fit: Estimation, alpha: float) -> Summary:
    taus, facts = fit.process.taus, describe(fit)
    quality = {"Pseudo-R²": fit.prsquared, "Check loss": fit.process.losses}
    if fit.process.penalised:
        quality["edf"] = fit.edf
    parts: list[Part] = [*_coefficient_tables(fit, alpha), *_smooth_tables(fit)]
    if len(taus) == 1:
        facts |= {name: format_number(values[0]) for name, values in quality.items()}
        title = f"Quantile regression at {tau_list(taus)}"
    else:
        parts.append(Table(pd.DataFrame(quality, pd.Index(map(tau_text, taus), name="tau"))))
        title = f"Quantile regression at {len(taus)} quantiles"
    return Summary(title, (Facts(facts), *parts, *caveats(fit)))


def _rows(design: Design) -> str:
    text = dependence_of(design.sample).describe() + ", weighted" * (design.weights is not None)
    return text + (f" ({design.n_dropped:,} dropped)" if design.n_dropped else "")


def smooth_columns(fit: Estimation) -> set[str]:
    """The columns that are spline bases, whose coefficients mean nothing one by one."""
    return {
        name
        for branch in fit.process.branches
        for term in branch.terms
        if term.smooth is not None
        for name in branch.columns[term.columns]
    }


def _coefficient_tables(fit: Estimation, alpha: float) -> list[Table]:
    tidy = fit.estimates.tidy(alpha)
    tidy = tidy[~tidy["term"].isin(smooth_columns(fit))]
    if tidy.empty:
        return []
    tidy = tidy.assign(tau=tidy["tau"].map(tau_text))
    if len(fit.process.taus) > _MOST_IN_FULL:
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


def _smooth_tables(fit: Estimation) -> list[Table]:
    if not smooth_columns(fit):
        return []
    tables = {
        tau_text(tau): smooth_table(
            branch,
            tau,
            fit.process.coefficients[k],
            fit.covariance.between(k, k),
            fit.column_edf[k],
            partial(_tail, fit.dependence, fit.estimates.df[k]),
        )
        for k, (tau, branch) in enumerate(zip(fit.process.taus, fit.process.branches, strict=True))
        if any(term.smooth is not None for term in branch.terms)
    }
    frame = pd.concat(tables, names=["tau", "smooth"]).rename(columns={"pvalue": "p"})
    return [_by_tau(frame, fit, "p")]


def _tail(dependence: Dependence, df: float, count: int, statistic: float) -> float:
    """A smooth's p-value. A covariance from few groups is noisy, which the F law allows for."""
    if dependence.independent:
        return chdtrc(count, statistic)
    try:
        factor, df = dependence.f_law(count, df)
    except DataError:  # too few groups for so many degrees of freedom
        return np.nan
    return fdtrc(count, df, factor * statistic / count)


def _by_tau(frame: pd.DataFrame, fit: Estimation, pvalues: str) -> Table:
    """A table indexed by τ and a name, with a rule between the τ; a single τ goes unsaid."""
    if len(fit.process.taus) == 1:
        return Table(frame.droplevel("tau").rename_axis(None), pvalues=(pvalues,))
    starts = np.flatnonzero(~frame.index.get_level_values("tau").duplicated())
    return Table(frame, pvalues=(pvalues,), rules=tuple(starts[1:].tolist()))


def caveats(fit: Estimation, with_errors: bool = True) -> list[str]:
    """What a reader of the fit's numbers should be told, in its summary and in `qformula.table`.

    Without errors the covariance is left alone, as it may cost a bootstrap.
    """
    where: dict[str, list[float]] = {}
    on_spikes = spikes(fit.process, fit.estimator.separate)
    for tau, note in (*on_spikes, *(fit.covariance.notes if with_errors else ())):
        where.setdefault(note, []).append(tau)
    notes = [
        note if len(taus) == len(fit.process.taus) else f"At {tau_list(sorted(taus))}: {note}"
        for note, taus in where.items()
    ]
    if fit.process.dropped:
        pairs = zip(fit.process.names, fit.undetermined, strict=True)
        hidden = all_names(list(compress(names, marks)) for names, marks in pairs)
        rest = f" {undetermined_in_words(fit.process, hidden)}" if hidden else ""
        notes.append(f"Dropped as collinear: {listed(fit.process.dropped)}.{rest}")
    if with_errors:
        notes += fit.dependence.caveats(
            pair
            for block in fit.process.blocks
            for pair in zip(block.branch.columns, block.matrix.T, strict=True)
        )
    if len(fit.process.taus) > 1:
        worst = crossing_table(fit.process).sort_values("rows", kind="stable").iloc[-1]
        if worst["rows"]:
            notes.append(
                f"The fitted quantiles cross, most often between tau = {worst['lower_tau']:g} and "
                f"{worst['upper_tau']:g} ({worst['rows']:,} of the rows). See crossings()."
            )
    return notes
