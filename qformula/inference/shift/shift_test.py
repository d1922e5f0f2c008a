"""Tests that covariates only shift, or only shift and stretch, the law of the response."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.design import Design, check_taus
from qformula.errors import DataError, FormulaError, QFormulaError, check_choice, listed, warn
from qformula.estimators.block import without_nan
from qformula.estimators.bootstrap import coefficient_draws
from qformula.estimators.cautions import confined_columns
from qformula.estimators.free import FREE
from qformula.estimators.process import Process
from qformula.inference.anova import slope_columns
from qformula.inference.shift import khmaladze
from qformula.inference.shift.result import METHODS, NULLS, ShiftTest
from qformula.model.checks import checked_fit
from qformula.model.conversion import as_model
from qformula.model.fit_summary import describe_model
from qformula.model.model import parts_of
from qformula.runtime.blas import one_blas_thread
from qformula.runtime.options import check_resampling
from qformula.runtime.progress import Progress
from qformula.runtime.seeds import Rng, as_seed
from qformula.uncertainty.dependence import dependence_of
from qformula.uncertainty.pvalues import critical_values, pvalue
from qformula.uncertainty.resampling import RESAMPLES, Resampling
from qformula.uncertainty.wording import tau_text

_GRID = np.arange(10, 91, 2) / 100
_FEWEST_TAUS = 5
_STATISTICS = {"cm": "Cramér-von Mises", "ks": "Kolmogorov-Smirnov"}


class _Evidence(NamedTuple):
    """Statistics, each an array of the observed value followed by draws under the null."""

    joint: Floats
    single: list[Floats]
    bounds: Floats
    taus: Floats
    process: Floats
    source: str


def shift_test(
    model_or_fit: Any,
    null: str = "location",
    *,
    method: str = "resampling",
    statistic: str | None = None,
    grid: Any = None,
    n_resamples: int = RESAMPLES,
    rng: Rng = None,
    n_jobs: int = -1,
    progress: Progress = "auto",
) -> ShiftTest:
    """Test whether the covariates only shift the response, or only shift and stretch it.

    Both methods take the linear model for granted and look at how its slopes move with τ.
    `spec_test` tests the formula as well.

    Parameters
    ----------
    model_or_fit : QuantileModel, a fit, or a statsmodels QuantReg
        With an intercept, one branch and no penalty. It is fitted freely on ``grid``, whatever
        its structure and whatever τ was fitted.
    null : {"location", "location-scale"}
    method : {"resampling", "khmaladze"}
        Chernozhukov's test, whose draws keep the rows' dependence, or Koenker and Xiao's, whose
        p-value comes from a limit law and which needs independent rows.
    statistic : {"cm", "ks"}, optional
        The mean square over τ, or the largest value. The default is "cm" for "resampling" and
        "ks" for "khmaladze".
    grid : sequence of float, optional
        At least five τ. By default 0.10, 0.12, ..., 0.90.
    n_resamples : int
        The number of draws of "resampling".
    rng : int or numpy Generator, optional
        Seeds the draws. The limit law is simulated from a fixed seed unless one is given.
    n_jobs : int
        The number of threads, or -1 for all cores. It never changes the result.
    progress : bool or "auto"

    Returns
    -------
    ShiftTest

    Examples
    --------
    >>> import qformula as qf
    >>> model = qf.quantreg("foodexp ~ income", qf.datasets.load("engel"))
    >>> qf.shift_test(model, n_resamples=199, rng=0).pvalue < 0.05
    True
    >>> qf.shift_test(model, "location-scale", n_resamples=199, rng=0).pvalue < 0.05
    False
    """
    check_choice("null", null, NULLS)
    check_choice("method", method, METHODS)
    statistic = {"resampling": "cm", "khmaladze": "ks"}[method] if statistic is None else statistic
    check_choice("statistic", statistic, _STATISTICS)
    check_resampling(n_resamples, n_jobs, progress)
    taus = _GRID if grid is None else check_taus(grid)
    if len(taus) < _FEWEST_TAUS:
        raise QFormulaError(f"grid needs at least {_FEWEST_TAUS} tau. For fewer, use anova.")
    design, _ = parts_of(as_model(model_or_fit))
    _check_design(design, method)

    with one_blas_thread():
        process = checked_fit(design, FREE, taus)
        branch, scaled = process.blocks[0].branch, null == "location-scale"
        slopes = _testable_slopes(process)
        if method == "resampling":
            options = Resampling(n_resamples, as_seed(rng), n_jobs, progress)
            evidence = _resampled(process, slopes, scaled, statistic, options)
        else:
            if n_resamples != RESAMPLES:
                warn('n_resamples has no effect on method="khmaladze", which uses a limit law.')
            evidence = _transformed(
                process, slopes, scaled, statistic, as_seed(0 if rng is None else rng)
            )

    shown = ~process.blocks[0].undetermined[slopes]
    names = [branch.columns[j] for j in slopes]
    table = {
        "statistic": [values[0] for values in evidence.single],
        "pvalue": [pvalue(values) for values in evidence.single],
        "bound": evidence.bounds,
    }
    details = describe_model(design, FREE.name) | {
        "Form": _STATISTICS[statistic],
        "Grid": f"{len(taus)} tau from {tau_text(taus[0])} to {tau_text(taus[-1])}",
        "Null law": evidence.source,
    }
    return ShiftTest(
        null=null,
        method=method,
        statistic=float(evidence.joint[0]),
        pvalue=pvalue(evidence.joint),
        critical_values=critical_values(evidence.joint[1:]),
        null_distribution=evidence.joint[1:],
        table=pd.DataFrame(table, names)[shown],
        process=pd.DataFrame(evidence.process, pd.Index(evidence.taus, name="tau"), names).loc[
            :, shown
        ],
        details=details,
    )


def _check_design(design: Design, method: str) -> None:
    branch = design.branches[0]
    if len(design.branches) > 1 or branch.varies_with_tau:
        raise FormulaError(
            "a shift model has the same terms at every quantile, but this formula changes with "
            "tau. Write one branch, or test the formula itself with spec_test."
        )
    if branch.penalised:
        raise FormulaError("shift_test takes no penalty. Give the smooths sp=0 and no shape.")
    if method == "khmaladze" and not dependence_of(design.sample).independent:
        raise QFormulaError(
            'the limit law of method="khmaladze" needs independent rows. With dependent ones, use '
            'method="resampling", whose draws keep the dependence.'
        )


def _testable_slopes(process: Process) -> list[int]:
    """A single cluster's effect is the same in every resample that has it, so it is left out."""
    (block,) = process.blocks
    confined = confined_columns(block, process.dependence)
    every = slope_columns(block.branch, block.coefficients[:, 0])
    slopes = [j for j in every if not confined[j]]
    if slopes != every:
        names = listed([block.branch.columns[j] for j in every if confined[j]])
        reason = "the effect of a single cluster or date has no error"
        if not slopes:
            raise DataError(f"{names} cannot be tested, as {reason}. Add another covariate.")
        warn(f"the test leaves out {names}, as {reason}.")
    return slopes


def _resampled(
    process: Process, slopes: list[int], scaled: bool, statistic: str, options: Resampling
) -> _Evidence:
    design, (block,) = process.design, process.blocks
    if options.n_resamples < 10 * len(slopes):
        raise QFormulaError(
            f"the covariance of {len(slopes)} slopes needs n_resamples of at least "
            f"{10 * len(slopes)}, and {50 * len(slopes)} is better."
        )
    draws, lost = coefficient_draws(process, process.dependence, options)
    paths = np.concatenate([block.coefficients.T[None], np.stack(draws, axis=1)])
    centre = np.average(block.matrix, axis=0, weights=design.weights)
    departures = _departures(without_nan(paths), slopes, centre if scaled else None)
    departures[1:] -= departures[0]  # recentred, the draws obey the null even if the data do not

    errors = departures[1:].std(axis=0, ddof=1)
    if (errors * np.abs(block.matrix).max(axis=0)[slopes] <= block.resolution).any():
        raise DataError(
            "some slope is the same in every resample, because the responses are tied or the fit "
            "is exact. Narrow grid= to where the quantiles vary."
        )
    single = departures / errors
    deviations = (single[1:] - single[1:].mean(axis=0)).transpose(1, 0, 2)
    correlations = deviations.transpose(0, 2, 1) @ deviations / (len(single) - 2)
    inverses = np.linalg.pinv(correlations, hermitian=True)
    squares = np.sum(single * (single.transpose(1, 0, 2) @ inverses).transpose(1, 0, 2), axis=2)

    def size(squared: Floats) -> Floats:
        return squared.mean(axis=1) if statistic == "cm" else np.sqrt(squared.max(axis=1))

    drawn = process.dependence.describe_errors("bootstrap")
    source = f"{options.n_resamples:,} {drawn}, seed {options.seed}"
    source += f"; {lost} missed a rare level and kept it at a negligible weight" if lost else ""
    bounds = np.quantile(np.abs(single[1:]).max(axis=1), 0.95, axis=0)
    return _Evidence(
        size(squares), list(size(single**2).T), bounds, process.taus, single[0], source
    )


def _departures(paths: Floats, slopes: list[int], centre: Floats | None) -> Floats:
    """What is left of the slopes (samples, τ, slopes) once the null's shape is fitted over τ."""
    paths = paths - paths.mean(axis=1, keepdims=True)
    if centre is None:
        return paths[..., slopes]
    # The average row's quantiles stand in for the intercept, whose path may well be flat.
    shape = (paths @ centre)[..., None]
    length = np.linalg.norm(shape, axis=1, keepdims=True)
    shape = np.divide(shape, length, out=np.zeros_like(shape), where=length > 0)
    return paths[..., slopes] - shape * (shape * paths[..., slopes]).sum(axis=1, keepdims=True)


def _transformed(
    process: Process, slopes: list[int], scaled: bool, statistic: str, seed: int
) -> _Evidence:
    taus, joint, single = khmaladze.martingale(process, slopes, scaled)
    times = (float(process.taus[0]), *taus.tolist())

    def against_law(motion: Floats) -> Floats:
        law = khmaladze.limit_law(times, motion.shape[1], statistic, seed)
        return np.append(khmaladze.size(motion, statistic), law)

    bounds = np.full(len(slopes), np.quantile(khmaladze.limit_law(times, 1, "ks", seed), 0.95))
    source = f"Brownian motion, {khmaladze.PATHS:,} simulated paths, seed {seed}"
    singles = [against_law(motion[:, None]) for motion in single.T]
    return _Evidence(against_law(joint), singles, bounds, taus, single, source)
