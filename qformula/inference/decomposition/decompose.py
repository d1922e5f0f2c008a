"""The gap between two groups' quantiles, split into covariates' and coefficients' parts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from qformula.arrays import Floats, Ints
from qformula.data.frames import as_frame, get_column
from qformula.data.listing import listing
from qformula.design import Design, build_design, capture_context, check_taus
from qformula.errors import DataError, FormulaError, QFormulaError, check_choice, warn
from qformula.inference.decomposition.gaps import PARTS, Gaps
from qformula.inference.decomposition.overlap import check_overlap
from qformula.inference.decomposition.result import METHODS, Decomposition
from qformula.runtime.blas import one_blas_thread
from qformula.runtime.bootstrap import bootstrap
from qformula.runtime.options import check_resampling
from qformula.runtime.progress import Progress
from qformula.runtime.seeds import Rng, as_seed
from qformula.solvers.exact import independent_columns
from qformula.solvers.location import sample_quantiles
from qformula.uncertainty.dependence import Clustered, Dependence, Scores, Serial, dependence_of

DECILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_FURTHEST_TAIL = 0.001
_FEW_CLUSTERS = 10


def decompose(
    formula: str,
    data: Any,
    *,
    group: str,
    baseline: Any,
    tau: Any = DECILES,
    method: str = "machado-mata",
    weights: Any = None,
    cluster: Any = None,
    time: Any = None,
    unit: Any = None,
    alpha: float = 0.05,
    context: Mapping[str, Any] | None = None,
    n_resamples: int = 999,
    rng: Rng = None,
    n_jobs: int = -1,
    progress: Progress = "auto",
) -> Decomposition:
    """Split the gap between two groups' quantiles into an explained and an unexplained part.

    The formula is fitted to each group. The explained part is what the difference in covariates
    is worth at the other group's coefficients. The unexplained part is what the difference in
    coefficients is worth at the baseline's covariates.

    Parameters
    ----------
    formula : str
        Any formula of `quantreg`, without the group column.
    data : DataFrame, polars DataFrame or dict
    group : str
        A column with exactly two values. Rows where it is missing are dropped.
    baseline
        One of the two. Gaps are the other group minus this one.
    tau : float or sequence of float
        The quantiles to compare; by default the deciles.
    method : {"machado-mata", "conditional"}
        Compare the groups' unconditional quantiles, or their conditional quantiles at the mean
        of each group's design matrix.
    weights, cluster, time, unit, context
        As in `quantreg`. A cluster, a unit or a date may hold rows of both groups.
    alpha : float
        The bands hold with probability 1 - alpha.
    n_resamples : int
        Bootstrap draws.
    rng : int or Generator, optional
    n_jobs : int
        Threads; -1 for all cores.
    progress : bool or "auto"

    Returns
    -------
    Decomposition

    Notes
    -----
    The draws keep the smoothing parameters of the first fit. The manual has the coverage that was
    measured.

    Examples
    --------
    >>> import qformula as qf
    >>> result = qf.decompose(
    ...     "logwage ~ age + age**2 + education", qf.datasets.load("wage"),
    ...     group="jobclass", baseline="1. Industrial", tau=[0.25, 0.75], n_resamples=19, rng=0,
    ... )
    >>> result.table["explained"].round(1).tolist()
    [0.1, 0.1]
    """
    context = capture_context(1) if context is None else context
    check_resampling(n_resamples, n_jobs, progress)
    check_choice("method", method, METHODS)
    taus, seed = check_taus(tau), as_seed(rng)
    _check_reach(taus, method, alpha, n_resamples)

    frame = as_frame(data)
    if not isinstance(group, str):
        raise QFormulaError(f"group must be the name of a column, not a {type(group).__name__}.")
    labels = get_column(frame, group)
    levels = _two_levels(labels, group, baseline)
    design = build_design(
        formula,
        frame,
        weights=weights,
        cluster=cluster,
        time=time,
        unit=unit,
        subset=labels.notna().to_numpy(),
        context=context,
    )
    names = [level if isinstance(level, str) else f"{group} = {level}" for level in levels]
    members = _members(design, group, labels, levels, names)
    dependence = _dependence(design)
    clusters = _fewest_clusters(dependence, members)
    check_overlap(design, members)
    _warn_without_constant(design)

    with one_blas_thread():
        gaps = Gaps.fitted(design, dependence, members, taus, method)
        estimates = gaps.estimate()
    draws = bootstrap(gaps, n_resamples=n_resamples, seed=seed, n_jobs=n_jobs, progress=progress)
    table, pvalues = _with_errors(estimates, draws, taus, alpha, clusters)
    first, second = (fit.design for fit in gaps.fits)
    return Decomposition(
        table=table,
        pvalues=pvalues,
        baseline_quantiles=pd.Series(sample_quantiles(first.y, taus, first.weights), table.index),
        formula=design.formula,
        response=design.response,
        method=method,
        group=group,
        baseline=names[0],
        other=names[1],
        nobs=(len(first.y), len(second.y)),
        n_dropped=len(frame) - len(design.y),
        n_clusters=dependence.n_groups if isinstance(dependence, Clustered) else None,
        draws="" if dependence.has_groups else dependence.describe_errors("bootstrap"),
        weighted=design.weights is not None,
        penalised=any(branch.penalised for branch in design.branches),
        cuts=design.cuts,
        alpha=float(alpha),
        n_resamples=int(n_resamples),
        seed=seed,
    )


def _check_reach(taus: Floats, method: str, alpha: float, n_resamples: int) -> None:
    if not isinstance(alpha, float | np.floating) or not 0 < alpha < 1:
        raise QFormulaError(f"alpha must lie between 0 and 1, as 0.05 does, not {alpha!r}.")
    if n_resamples < (least := max(2, int(np.ceil(1 / alpha - 1e-9)) - 1)):
        raise QFormulaError(
            f"bands at alpha={alpha:g} need n_resamples of at least {least}, not {n_resamples}."
        )
    if method == "machado-mata" and not _FURTHEST_TAIL <= taus[0] <= taus[-1] <= 1 - _FURTHEST_TAIL:
        raise QFormulaError(
            f"unconditional quantiles are found for tau from {_FURTHEST_TAIL} to "
            f'{1 - _FURTHEST_TAIL}. Use less extreme ones, or method="conditional".'
        )


def _two_levels(labels: pd.Series, group: str, baseline: Any) -> list[Any]:
    """The baseline, and then the other value."""
    levels = labels.dropna().drop_duplicates().tolist()
    listed = listing(levels)
    if len(levels) != 2:
        raise DataError(
            f"the group column {group!r} must have exactly two values, and has {len(levels)} "
            f"({listed}). Keep the rows of two groups, or make a column that tells two apart."
        )
    if np.ndim(baseline) or baseline is pd.NA or baseline not in levels:
        raise DataError(f"baseline={baseline!r} is not a value of {group!r}, which has {listed}.")
    return levels if levels[0] == baseline else levels[::-1]


def _members(
    design: Design, group: str, labels: pd.Series, levels: list[Any], names: list[str]
) -> dict[str, Ints]:
    if group in design.covariates:
        raise FormulaError(
            f"the formula uses the group column {group!r}, which is constant within a group. "
            "Leave it out: each group gets coefficients of its own."
        )
    members: dict[str, Ints] = {}
    for level, name in zip(levels, names, strict=True):
        rows = np.flatnonzero(labels.iloc[design.rows].isin([level]))
        if not len(rows):
            raise DataError(f"every row of the group {name} has a missing value or no weight.")
        members[name] = rows
    return members


def _warn_without_constant(design: Design) -> None:
    for number, branch in enumerate(design.branches):
        if branch.has_intercept:
            continue
        matrix = branch.matrix(design.regimes.inside(number))
        if independent_columns(np.column_stack([matrix, np.ones(len(matrix))]))[-1]:
            warn(
                "the formula has no constant, so its slopes also carry each group's level, and the "
                'split into explained and unexplained depends on where zero lies. Remove the "- 1".'
            )
            return


def _dependence(design: Design) -> Dependence:
    """A series takes its window from the response and the covariates, which both move the gaps."""
    dependence = dependence_of(design.sample)
    if not isinstance(dependence, Serial):
        return dependence
    values = np.column_stack([design.y > np.median(design.y), design.branch(0.5).matrix(0.5)])
    return dependence.fitted_to([Scores(np.ones(len(values)), values - values.mean(axis=0), 0)])


def _fewest_clusters(dependence: Dependence, members: dict[str, Ints]) -> float | None:
    if dependence.independent:
        return None
    counts = {name: dependence.fewest_groups(rows) for name, rows in members.items()}
    name = min(counts, key=counts.__getitem__)
    if counts[name] < 2:
        raise DataError(
            f"the group {name} lies within one cluster or at one date, from which no error can be "
            "estimated. Cluster by a finer column."
        )
    if counts[name] < _FEW_CLUSTERS:
        warn(
            f"the group {name} has only {counts[name]:.0f} {dependence.unit}, so the errors are "
            "rough and the bands may be very wide. Judge by the bands and p-values, not by "
            "the errors."
        )
    return counts[name]


def _for_few_clusters(deviations: Floats, clusters: float) -> Floats:
    """Carry normal values over to t(G - 1), since errors from G clusters are noisy.

    Exponential multipliers also give only (G - 1) / (G + 1) of a mean's variance.
    """
    tail = ndtr(-np.minimum(deviations, 8.0))
    return np.abs(stdtrit(clusters - 1, tail)) * np.sqrt((clusters + 1) / (clusters - 1))


def _with_errors(
    estimates: Floats, draws: Floats, taus: Floats, alpha: float, clusters: float | None
) -> tuple[pd.DataFrame, pd.Series]:
    """Bands and tests come from the largest deviation over tau, in standard errors."""
    estimates = estimates.reshape(len(PARTS), len(taus))
    draws = draws.reshape(-1, *estimates.shape)
    errors = draws.std(axis=0, ddof=1)

    def largest(deviations: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):  # tied quantiles may never move
            return np.where(deviations == 0, 0.0, np.abs(deviations) / errors).max(axis=-1)

    null = np.sort(largest(np.where(errors > 0, draws - estimates, 0.0)), axis=0)
    if clusters:
        null = _for_few_clusters(null, clusters)
    half = null[int(np.ceil((1 - alpha) * (len(draws) + 1) - 1e-9)) - 1, :, None] * errors
    columns = dict(zip(PARTS, estimates, strict=True))
    for part, value, error, width in zip(PARTS, estimates, errors, half, strict=True):
        columns |= {
            f"{part}_se": error,
            f"{part}_lower": value - width,
            f"{part}_upper": value + width,
        }
    pvalues = (1 + (null >= largest(estimates)).sum(axis=0)) / (len(draws) + 1)
    table = pd.DataFrame(columns, index=pd.Index(taus, name="tau"))
    return table, pd.Series(pvalues, index=list(PARTS), name="pvalue")
