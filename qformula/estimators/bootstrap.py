"""Coefficients refitted on resampled or reweighted rows. One set of draws serves every τ."""

import numpy as np

from qformula.arrays import Floats
from qformula.errors import listed, warn
from qformula.estimators.process import Process
from qformula.runtime.bootstrap import bootstrap
from qformula.runtime.memory import require_memory
from qformula.uncertainty.covariance import Covariance
from qformula.uncertainty.dependence import Dependence
from qformula.uncertainty.resampling import Resampling
from qformula.uncertainty.wording import tau_list

_LEFT_OUT_WEIGHT = 1e-3  # much lighter rows would need the slow solver of extended precision
_FIXED_SMOOTHING = "The draws keep the smoothing fixed, so the errors can be somewhat too small."
_TOLERATED_SHARE = 0.05  # of draws that lose a column, beyond which the user is warned


def stacked(process: Process) -> Floats:
    """All coefficients, block after block and within a block τ after τ."""
    return np.concatenate([block.coefficients.T.ravel() for block in process.blocks])


class _Draw:
    """One resample's coefficients, followed by whether it had lost a column."""

    def __init__(self, process: Process, dependence: Dependence) -> None:
        self.process, self.dependence = process, dependence
        self.fitted = np.isfinite(stacked(process))
        process.solutions  # noqa: B018 (a loaded fit finds them once, before the threads start)

    def __call__(self, rng: np.random.Generator) -> Floats:
        design = self.process.design
        if not self.dependence.has_groups:
            weights = self.dependence.multipliers(rng)
            weights = weights if design.weights is None else weights * design.weights
            return np.append(stacked(self.process.perturbed(weights)), False)
        counts = self.dependence.resample(rng)
        rows = np.repeat(np.arange(len(counts)), counts)
        values = stacked(self.process.refit(rows))
        lost = np.isnan(values[self.fitted]).any()
        if lost:
            # Without a level the other coefficients change their meaning. The rows left out
            # come back, too light to matter for what the resample itself determines.
            weights = np.maximum(counts, _LEFT_OUT_WEIGHT)
            weights = weights if design.weights is None else weights * design.weights
            values = stacked(self.process.refit(None, weights=weights))
        return np.append(np.where(self.fitted, values, np.nan), lost)


def coefficient_draws(
    process: Process, dependence: Dependence, options: Resampling
) -> tuple[list[Floats], int]:
    """For each τ the draws (draws by columns), and how many resamples had lost a column."""
    require_memory(
        24 * options.n_resamples * len(stacked(process)),
        "the bootstrap draws",
        "Use fewer quantiles or fewer resamples.",
    )
    draws = bootstrap(_Draw(process, dependence), **vars(options))
    by_position, start = {}, 0
    for block in process.blocks:
        for position in block.positions:
            by_position[position] = draws[:, start : start + len(block.coefficients)]
            start += len(block.coefficients)
    return [by_position[k] for k in range(len(process.taus))], int(draws[:, -1].sum())


def bootstrap_covariance(
    process: Process, dependence: Dependence, options: Resampling
) -> Covariance:
    """The sample covariance of the draws."""
    draws, lost = coefficient_draws(process, dependence, options)
    factors = [(own - own.mean(axis=0)) / np.sqrt(len(own) - 1) for own in draws]
    notes = _blank_the_unmoved(process, factors)
    for block in process.blocks:
        notes += [(float(tau), _FIXED_SMOOTHING) for tau in block.taus if block.branch.penalised]
    if lost:
        message = (
            f"{lost} of {options.n_resamples} resamples missed a rare level altogether. They kept "
            "its rows at a negligible weight, so the error of that level is too small."
        )
        notes += [(float(tau), message) for tau in process.taus]
        if lost > _TOLERATED_SHARE * options.n_resamples:
            warn(f"{message} The other errors stand. Merge rare levels to avoid this.")
    return Covariance(process.taus, tuple(factors), bridge=False, notes=tuple(notes))


def _blank_the_unmoved(process: Process, factors: list[Floats]) -> list[tuple[float, str]]:
    """Give no error to a coefficient that no resample moves: zero would claim certainty."""
    names: dict[str, None] = {}
    taus = []
    for block in process.blocks:
        sizes = np.maximum(block.matrix.max(axis=0), -block.matrix.min(axis=0))
        for position, tau in zip(block.positions, block.taus, strict=True):
            unmoved = np.linalg.norm(factors[position], axis=0) * sizes <= block.resolution
            if unmoved.any() and not block.branch.penalised:
                factors[position][:, unmoved] = np.nan
                names |= dict.fromkeys(block.names(unmoved))
                taus.append(float(tau))
    reason = "every resample gave the same value, because responses are tied or the fit is exact"
    if taus:
        warn(f"no bootstrap standard error for {listed(names)} at {tau_list(taus)}: {reason}.")
    return [(tau, f"Where an error is blank, {reason}.") for tau in taus]
