"""The specification test: validate, compute, bootstrap, p-value."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.design import Design
from qformula.estimators.estimator import Estimator
from qformula.inference.specification.methods import resolve, score_marks, set_up
from qformula.inference.specification.provenance import provenance_of, provenance_of_scores
from qformula.inference.specification.result import SpecTest
from qformula.inference.specification.score.misfit import misfit_size
from qformula.inference.specification.score.whole import ScoreStatistics
from qformula.inference.specification.shares import shares_below
from qformula.model.conversion import as_model
from qformula.model.model import parts_of
from qformula.runtime.blas import one_blas_thread
from qformula.runtime.options import check_resampling
from qformula.runtime.progress import Progress
from qformula.runtime.seeds import Rng, as_seed
from qformula.uncertainty import pvalues
from qformula.uncertainty.resampling import Resampling

_PAPER = "Kutzker, Klein and Wied"


def spec_test(
    model_or_fit: Any,
    method: str = "auto",
    *,
    grid: int | Sequence[float] | None = None,
    covariates: str | Iterable[str] | None = None,
    reference: str | None = None,
    ties: str = "auto",
    n_resamples: int = 999,
    rng: Rng = None,
    n_jobs: int = -1,
    progress: Progress = "auto",
) -> SpecTest:
    """Test whether a formula is right at every quantile.

    The paper's tests compare the joint distribution of response and covariates that the model
    implies with that of the data, and the distance with that of samples drawn from the model and
    refitted. The score test asks whether lying below a fitted quantile is related to the
    covariates. It refits nothing, allows for clusters, panels and series, and sizes the misfit.

    Parameters
    ----------
    model_or_fit : QuantileModel, a fit of one, or a statsmodels QuantReg or its results
        The test is of all quantiles, whichever were fitted.
    method : {"auto", "cm", "cm*", "ks", "combined", "score"}
        ``"auto"`` is ``"cm"`` for independent rows, and ``"score"`` for a model with ``cluster``,
        ``unit`` or ``time``. ``"cm"`` and ``"ks"`` take the mean square and the largest distance
        from the empirical cdf. ``"cm*"`` takes the mean square distance from a flexible reference
        model. ``"combined"`` joins ``"cm"`` with three further statistics, for more power.
    grid : int or sequence of float, optional
        The taus over which the model is integrated, or their number. The default is 50 to 200
        midpoints, by the number of rows, and 20 for ``"score"``. A coarse grid costs power.
    covariates : str or sequence of str, optional
        The columns along which to look for misfit. The default is those that the formula and
        the reference use. Add a column to ask whether it was wrongly left out.
    reference : str, optional
        A formula for the flexible model of ``"cm*"`` and ``"combined"``. The default adds
        quadratic splines and pairwise products of the covariates to the tested formula.
    ties : {"auto", "match", "ignore"}
        Tied responses make the plain test reject a correct model. ``"match"`` corrects for
        them, ``"ignore"`` does not, and ``"auto"`` corrects when they are frequent enough to
        matter.
    n_resamples : int
        Bootstrap draws. The smallest possible p-value is ``1 / (n_resamples + 1)``.
    rng : int or numpy.random.Generator, optional
        One seed gives one result, whatever `n_jobs`.
    n_jobs : int
        Threads; -1 for all cores.
    progress : bool or "auto"
        Whether to show a progress bar. ``"auto"`` shows one for long runs at a prompt.

    Returns
    -------
    SpecTest

    See Also
    --------
    misfit_profile : At which quantiles, and along which covariate, a model fails.

    References
    ----------
    Kutzker, Klein and Wied, "Flexible specification testing in quantile regression models",
    Scandinavian Journal of Statistics 51(1), arXiv:2105.09003.

    Examples
    --------
    >>> import qformula as qf
    >>> wage = qf.datasets.load("wage")
    >>> test = qf.spec_test(qf.quantreg("wage ~ age", wage), n_resamples=99, rng=0)
    >>> test.pvalue
    0.01
    """
    design, estimator = parts_of(as_model(model_or_fit))
    check_resampling(n_resamples, n_jobs, progress)
    (method,) = resolve(design, [method], reference)
    resampling = Resampling(n_resamples, as_seed(rng), n_jobs, progress)
    options = {"grid": grid, "covariates": covariates, "ties": ties}
    if method == "score":
        return _score_test(design, estimator, resampling, options)
    return _refitting_test(
        design, estimator, resampling, method, options | {"reference": reference}
    )


def _score_test(
    design: Design, estimator: Estimator, resampling: Resampling, options: dict[str, Any]
) -> SpecTest:
    with one_blas_thread():
        statistics = ScoreStatistics(score_marks(design, estimator, **options), resampling.seed)
        sums, observed = statistics.sums, statistics.observed()
        sums.warn_if_few()
        covariates = sums.marks.covariates
        shares = shares_below(design, estimator, covariates, options["ties"], sums.partitions)
        provenance = provenance_of_scores(sums, resampling)
    outcome = _outcome(observed, statistics.bootstrap(resampling), statistics.components)
    with one_blas_thread():
        misfit, interval = misfit_size(sums, outcome["pvalue"] <= 0.05) or (None, None)
    return SpecTest(
        **vars(provenance),
        **outcome,
        method="score",
        name="score",
        source="marked process and scan",
        cdf_gap=None,
        data=None,
        dominated_share=None,
        shares=shares,
        misfit=misfit,
        misfit_interval=interval,
    )


def _refitting_test(
    design: Design,
    estimator: Estimator,
    resampling: Resampling,
    method: str,
    options: dict[str, Any],
) -> SpecTest:
    with one_blas_thread():
        statistics = set_up(design, estimator, [method], **options)
        null_model = statistics.null_model
        data = null_model.observed()
        (observed,), (gaps,) = statistics.measure(data)
        shares = shares_below(design, estimator, null_model.covariates, options["ties"])
        provenance = provenance_of(null_model, resampling)
    draws = null_model.bootstrap(statistics, resampling)
    columns = {design.response: design.y} | {c.name: c.labelled for c in null_model.covariates}
    name, source = _name_and_source(method, design)
    return SpecTest(
        **vars(provenance),
        **_outcome(observed, draws, statistics.components),
        method=method,
        name=name,
        source=source,
        cdf_gap=pd.Series(
            len(gaps) ** 0.5 * gaps[np.argsort(data.rows[0])], design.index, name="cdf gap"
        ),
        data=pd.DataFrame(columns, index=design.index),
        dominated_share=null_model.dominated_share,
        shares=shares,
    )


def _outcome(observed: Floats, draws: Floats, names: Sequence[str]) -> dict[str, Any]:
    """The fields of a result that come from ranking the data among the draws."""
    values = np.vstack([observed, draws])
    overall = pvalues.overall(values)
    components = {"statistic": observed, "pvalue": [pvalues.pvalue(column) for column in values.T]}
    return {
        "statistic": float(overall[0]),
        "pvalue": pvalues.pvalue(overall),
        "critical_values": pvalues.critical_values(overall[1:]),
        "null_distribution": overall[1:],
        "components": pd.DataFrame(components, index=list(names)),
    }


def _name_and_source(method: str, design: Design) -> tuple[str, str]:
    if method == "combined":
        return "combined", "CM, marked process, loss ratio and score scan"
    if method == "cm*":
        return "CM*", _PAPER
    name = method.upper()
    if any(term.smooth for branch in design.branches for term in branch.terms):
        return f"{name},S", _PAPER
    changes = len(design.branches) > 1 or design.branches[0].varies_with_tau
    return name, _PAPER if changes else "Rothe and Wied"
