"""Where a model fails: the statistics of a test, kept apart by tau."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.design import Design, check_taus
from qformula.estimators.estimator import Estimator
from qformula.estimators.grid import Grid
from qformula.inference.specification.covariates import coordinates, read_covariates
from qformula.inference.specification.null_model import Fitted, NullModel
from qformula.inference.specification.profile_result import MisfitProfile
from qformula.inference.specification.provenance import (
    Provenance,
    provenance_of,
    provenance_of_scores,
)
from qformula.inference.specification.score.by_tau import ScoresByTau
from qformula.inference.specification.score.marks import Marks
from qformula.inference.specification.scores import MarkedProcess
from qformula.inference.specification.shifts import missing_shifts
from qformula.inference.specification.statistics import loss_ratios
from qformula.model.conversion import as_model
from qformula.model.model import parts_of
from qformula.runtime.blas import one_blas_thread
from qformula.runtime.options import check_resampling
from qformula.runtime.progress import Progress
from qformula.runtime.seeds import Rng, as_seed
from qformula.uncertainty.dependence import dependence_of
from qformula.uncertainty.resampling import Resampling


def misfit_profile(
    model_or_fit: Any,
    *,
    tau: float | Sequence[float] | None = None,
    covariates: str | Iterable[str] | None = None,
    n_resamples: int = 999,
    rng: Rng = None,
    n_jobs: int = -1,
    progress: Progress = "auto",
) -> MisfitProfile:
    """Find at which quantiles, and along which covariate, a model fails.

    With ``cluster``, ``unit`` or ``time`` it uses the score test's statistics and draws.

    Parameters
    ----------
    model_or_fit : QuantileModel, a fit of one, or a statsmodels QuantReg or its results
    tau : float or sequence of float, optional
        The quantiles to examine. The default is 0.05, 0.10, ..., 0.95, and the middle of any
        branch that those would miss.
    covariates, n_resamples, rng, n_jobs, progress
        As in `spec_test`. Tied responses are corrected for where they matter.

    Returns
    -------
    MisfitProfile

    Examples
    --------
    >>> import qformula as qf
    >>> model = qf.quantreg("wage ~ age", qf.datasets.load("wage"))
    >>> profile = qf.misfit_profile(model, tau=[0.25, 0.75], n_resamples=99, rng=0)
    >>> profile.table["pvalue_adjusted"].tolist()
    [0.01, 0.01]
    """
    design, estimator = parts_of(as_model(model_or_fit))
    check_resampling(n_resamples, n_jobs, progress)
    resampling = Resampling(n_resamples, as_seed(rng), n_jobs, progress)
    taus = _default_taus(design) if tau is None else check_taus(tau)
    grid = Grid(taus, np.full(len(taus), 1 / len(taus)))
    examine = _by_refits if dependence_of(design.sample).independent else _by_scores
    joint, single, shifts, provenance = examine(design, estimator, grid, covariates, resampling)
    index = pd.Index(taus, name="tau")
    table = {
        "statistic": joint[0],
        "pvalue": (joint >= joint[0]).mean(axis=0),
        "pvalue_adjusted": _adjusted(joint),
    }
    return MisfitProfile(
        **vars(provenance),
        table=pd.DataFrame(table, index=index),
        by_covariate=pd.DataFrame(_adjusted(single).T, index, list(provenance.covariates)),
        shifts=shifts,
        cuts=design.cuts,
        omitted=tuple(name for name in provenance.covariates if name not in design.covariates),
    )


class _Findings(NamedTuple):
    """Standardised statistics, of the data and then of each draw, with the tau last."""

    joint: Floats
    by_covariate: Floats
    shifts: pd.DataFrame
    provenance: Provenance


def _by_refits(
    design: Design, estimator: Estimator, grid: Grid, covariates: Any, resampling: Resampling
) -> _Findings:
    with one_blas_thread():
        null_model = NullModel(
            design,
            estimator,
            grid,
            covariates=covariates,
            reference=None,
            needs_reference=True,
            ties="auto",
        )
        statistics = _ByTau(null_model)
        observed = statistics.measure(null_model.observed())
        shifts = missing_shifts(null_model.null, null_model.covariates)
    values = np.vstack([observed, null_model.bootstrap(statistics, resampling)])
    scores = _standardised(values).reshape(len(values), -1, len(grid.taus))
    joint = _standardised(scores[:, 0] + scores[:, 1:].max(axis=1))
    return _Findings(joint, scores[:, 2:], shifts, provenance_of(null_model, resampling))


def _by_scores(
    design: Design, estimator: Estimator, grid: Grid, covariates: Any, resampling: Resampling
) -> _Findings:
    with one_blas_thread():
        marks = Marks(design, estimator, grid, read_covariates([design], covariates), "auto")
        statistics = ScoresByTau(marks, resampling.seed)
        sums, observed = statistics.sums, statistics.observed()
        sums.warn_if_few()
        shifts = missing_shifts(marks.process, marks.covariates, sums.partitions)
    values = np.vstack([observed, statistics.bootstrap(resampling)])
    scores = values.reshape(len(values), -1, len(grid.taus))
    joint = _standardised(scores[:, 0])
    return _Findings(joint, scores[:, 1:], shifts, provenance_of_scores(sums, resampling))


class _ByTau:
    """At each tau: the loss ratio, the marked process, and that process along each covariate."""

    def __init__(self, null_model: NullModel) -> None:
        self.null_model = null_model
        singles = [coordinates([one])[null_model.first_rows] for one in null_model.covariates]
        self.marked = [MarkedProcess(null_model, own) for own in [null_model.coordinates, *singles]]

    def __call__(self, rngs: Sequence[np.random.Generator]) -> Floats:
        return self.measure(self.null_model.draw(rngs))

    def measure(self, fitted: Fitted) -> Floats:
        ratios, scores = loss_ratios(self.null_model, fitted)
        marked = [process(fitted.samples.points, scores) for process in self.marked]
        values = np.hstack([ratios, *marked])
        return np.cbrt(values)  # squares are skewed, and their cube roots nearly normal


def _standardised(values: Floats) -> Floats:
    """Centre and scale over the data and the draws together, which keeps them exchangeable."""
    spread = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(spread > 1e-9, spread, np.inf)


def _adjusted(scores: Floats) -> Floats:
    """The data's p-values against the largest score of each draw."""
    largest = np.sort(scores.reshape(len(scores), -1).max(axis=1))
    return (len(scores) - np.searchsorted(largest, scores[0])) / len(scores)


def _default_taus(design: Design) -> Floats:
    taus = np.round(np.arange(1, 20) / 20, 12)
    seen = {design.span(float(tau)) for tau in taus}
    missed = [sum(span) / 2 for span in pairwise([0.0, *design.cuts, 1.0]) if span not in seen]
    return check_taus([*taus, *missed])
