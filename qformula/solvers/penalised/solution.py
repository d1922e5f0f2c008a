"""A penalised fit at many τ: choose the smoothing, fit the data, and fit resamples."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from qformula.arrays import Bools, Floats, Ints
from qformula.errors import ConvergenceError, warn
from qformula.runtime.memory import require_memory
from qformula.solvers.exact import independent_columns
from qformula.solvers.penalised.descent import descend
from qformula.solvers.penalised.loss import Loss, curvatures
from qformula.solvers.penalised.newton import newton
from qformula.solvers.penalised.noise import Noise
from qformula.solvers.penalised.pilot import Meat, Pilot, fit_pilot
from qformula.solvers.penalised.problem import (
    PenaltyLike,
    Problem,
    gram,
    inverse_root,
    leverages,
    make_problem,
)

ANCHORS = np.array([0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98])
"""Where smoothing is chosen. Fixed, so a fit does not depend on which other τ are asked for."""

_DATA_TOLERANCE = 1e-6  # in squared standard errors, as is the next
_REFIT_TOLERANCE = 1e-3  # for each degree of freedom
_ROWS_TO_TRUST = 20  # inside the kernel, for each degree of freedom; see `hessian`


@dataclass(frozen=True, eq=False)
class PenalisedSolution:
    """The minimisers of the smoothed check loss plus density × Σ sp × roughness / 2."""

    noise: Noise
    taus: Floats
    sp: Floats  # τ by penalties
    whitened: Floats  # τ by kept columns

    @property
    def problem(self) -> Problem:
        return self.noise.problem

    @cached_property
    def coefficients(self) -> Floats:
        return self.problem.original(self.whitened)

    def refit(self, rows: Ints | None, y: Floats, weights: Floats | None = None) -> Floats:
        """Minimise the same objective on other data: each row keeps its kernel, each τ its sp."""
        return self._refit(self._loss, rows, y, np.ones(len(y)) if weights is None else weights)

    def refit_each(self, rows: Ints, y: Floats, weights: Floats | None) -> Floats:
        """As `refit`, for several samples along a first axis of each argument and of the result."""
        own = [None] * len(rows) if weights is None else weights
        return np.array([self.refit(*sample) for sample in zip(rows, y, own, strict=True)])

    def perturbed(self, weights: Floats) -> Floats:
        """A draw from the coefficients' sampling law, given the weights of a weighted bootstrap.

        A refit alone would vary about a tenth too little. The kernel's width and its correction
        for bias are estimates too, so they follow the weights. And the fit pulls rows into its
        kernel, which overstates the curvature by their mean leverage, so the move is stretched.
        """
        loss = self.noise.reweighted(weights).loss(self.taus, self.sp)
        refitted = self._refit(loss, None, self.problem.y * self.problem.unit, weights)
        return refitted + self._leverage * (refitted - self.coefficients)

    def curvatures(self, t: int) -> Floats:
        """The second derivative of each row's loss at τ number t; zero outside the kernel."""
        return curvatures(self.problem.y - self.problem.design @ self.whitened[t], self._loss.at(t))

    def hessian(self, t: int) -> Floats:
        """The Hessian of the loss at τ number t, without the penalty.

        The observed Hessian is consistent whatever the noise, but rests on the rows inside the
        kernel. While those are few, the noise model's expected Hessian has most of the weight.
        """
        problem, curvature = self.problem, self.curvatures(t)
        inside = np.count_nonzero(curvature)
        trust = inside / (inside + _ROWS_TO_TRUST * self.noise.edf)
        expected = self.noise.density(self.taus[t]) * self.noise.information
        return trust * gram(problem.design, curvature) + (1 - trust) * expected

    @cached_property
    def _loss(self) -> Loss:
        return self.noise.loss(self.taus, self.sp)

    @cached_property
    def _leverage(self) -> Floats:
        """At each τ, the mean leverage of the rows inside the kernel, weighted by curvature."""
        problem, means = self.problem, np.zeros(len(self.taus))
        for t, density in enumerate(self.noise.density(self.taus)):
            curvature = self.curvatures(t)
            if len(inside := np.flatnonzero(curvature)):
                root = inverse_root(self.noise.information + problem.penalty(self.sp[t]))
                own = curvature[inside] * leverages(problem.design[inside], root) / density
                means[t] = np.average(np.minimum(own, 1.0), weights=curvature[inside])
        return means

    def _refit(self, loss: Loss, rows: Ints | None, y: Floats, weights: Floats) -> Floats:
        """Fit a sample by conjugate gradients, and by Newton's method at any τ that they leave."""
        problem, weights = self.problem, weights / weights.mean()
        precision = loss.precision if rows is None else loss.precision[rows]
        loss = loss._replace(precision=precision, weights=weights)
        y = y / problem.unit

        whitened, converged = self.whitened, np.zeros(len(self.taus), dtype=bool)
        if not len(problem.constraints):
            descended, converged = self._descend(rows, y, loss)
            whitened = np.where(converged[:, None], descended, whitened)
        if not converged.all():
            stacked, whitened = problem.resampled(rows), whitened.copy()
            for t in np.flatnonzero(~converged).tolist():
                whitened[t] = _minimum(
                    self.noise, self.taus[t], stacked, y, loss.at(t), whitened[t], _REFIT_TOLERANCE
                )
        return self._without_lost_columns(problem.original(whitened), rows, weights)

    def _descend(self, rows: Ints | None, y: Floats, loss: Loss) -> tuple[Floats, Bools]:
        stacked, origin, fitted, inverses, tolerances = self._prepared
        n = len(origin)
        every = np.concatenate([np.arange(n) if rows is None else rows, np.arange(n, len(stacked))])
        residuals = fitted.take(every, axis=1)
        residuals[:, : len(y)] += (y - origin[every[: len(y)]]).astype(np.float32)
        moved, converged = descend(
            stacked.take(every, axis=0), residuals, loss.single(), inverses, tolerances
        )
        return self.whitened + moved, converged

    @cached_property
    def _prepared(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """What every refit needs, in single precision; fitted values are relative to `origin`."""
        problem, noise, n = self.problem, self.noise, len(self.problem.y)
        (length, p), count = problem.stacked.shape, len(self.taus)
        require_memory(
            4 * (2 * length * p + 6 * length * count + count * p * p),
            f"refitting {p:,} columns at {count:,} quantiles",
            "Use fewer quantiles, rows or columns.",
        )
        origin = problem.design @ self.whitened[count // 2]
        fitted = -self.whitened @ problem.stacked.T
        fitted[:, :n] += origin
        inverses, edf = np.empty((count, p, p), np.float32), np.empty(count)
        for t, density in enumerate(noise.density(self.taus)):
            root = inverse_root(noise.information + problem.penalty(self.sp[t]))
            inverse = root @ root.T
            inverses[t], edf[t] = inverse / density, np.vdot(inverse, noise.information)
        tolerances = _REFIT_TOLERANCE * edf * noise.loss_scale(self.taus)
        single = problem.stacked.astype(np.float32)
        return single, origin, fitted.astype(np.float32), inverses, tolerances

    def _without_lost_columns(
        self, coefficients: Floats, rows: Ints | None, weights: Floats
    ) -> Floats:
        """Blank the unpenalised columns that a resample cannot tell from earlier ones.

        Such a column need not be zero, as when the baseline level is lost, so the earlier ones
        take over its part of the fit.
        """
        columns = self.problem.unpenalised
        if len(columns) < 2:
            return coefficients
        used = np.flatnonzero(weights) if rows is None else rows[weights > 0]
        matrix = self.problem.parametric.take(used, axis=0)
        kept = independent_columns(matrix)
        if not kept.all():
            basis, triangle = np.linalg.qr(matrix[:, kept])
            part = matrix[:, ~kept] @ coefficients[columns[~kept]]
            coefficients[columns[kept]] += np.linalg.solve(triangle, basis.T @ part)
            coefficients[columns[~kept]] = np.nan
        return coefficients


def solve_penalised(
    X: Floats,
    y: Floats,
    taus: Floats,
    weights: Floats | None,
    penalties: Sequence[PenaltyLike],
    constraints: Floats | None,
    meat: Meat | None = None,
) -> PenalisedSolution:
    """Fit sorted taus under the penalties, subject to `constraints @ coefficients >= 0`.

    Penalties either act on the same columns or share none. `meat` tells the choice of smoothing
    how the rows depend on each other, if they do.
    """
    n, p = X.shape
    require_memory(
        8 * (n * (p + 20) + 20 * p * p),
        f"a penalised fit of {n:,} rows and {p:,} columns",
        "Lower k, or fit a sample of the rows.",
    )
    problem = make_problem(X, y, weights, penalties, constraints)
    pilot = fit_pilot(problem, meat)
    sp, starts = _share_smoothing(pilot, taus)
    loss = pilot.noise.loss(taus, sp)
    whitened = [
        _minimum(
            pilot.noise, taus[t], problem.stacked, problem.y, loss.at(t), start, _DATA_TOLERANCE
        )
        for t, start in enumerate(starts)
    ]
    return PenalisedSolution(pilot.noise, taus, sp, np.array(whitened))


def _share_smoothing(pilot: Pilot, taus: Floats) -> tuple[Floats, Floats]:
    """Smoothing parameters and starting coefficients for each τ, from the anchors on either side.

    Log sp is interpolated in the normal score of τ. An anchor with fewer than five rows expected
    beyond it says little, so it is left out; beyond the outermost, sp stays as it is there.
    """
    problem = pilot.noise.problem
    beyond = problem.effective_rows * np.minimum(ANCHORS, 1 - ANCHORS)
    anchors = ANCHORS[(beyond >= 4.999) | (ANCHORS == 0.5)]
    log_sp, starts = np.zeros((len(taus), len(problem.fixed_sp))), pilot.start(taus)
    for anchor, indicator in zip(anchors, np.eye(len(anchors)), strict=True):
        shares = np.interp(ndtri(taus), ndtri(anchors), indicator)[:, None]
        if not shares.any():
            continue
        choice = pilot.choose(anchor)
        if not choice.converged:
            warn(
                f"the choice of smoothing did not converge at tau = {anchor:g}. The curves near "
                "it may be too rough or too smooth: look at them, and lower k or set sp."
            )
        log_sp += shares * np.log(choice.sp)
        starts += shares * (choice.coefficients - pilot.start(np.array([anchor])))
    return np.where(np.isnan(problem.fixed_sp), np.exp(log_sp), problem.fixed_sp), starts


def _minimum(
    noise: Noise,
    tau: float,
    stacked: Floats,
    y: Floats,
    loss: Loss,
    start: Floats,
    tolerance: float,
) -> Floats:
    """The coefficients at one τ by Newton's method; `tolerance` is in squared standard errors."""
    level = np.array(tau)
    minimum = newton(
        stacked,
        y,
        loss,
        start,
        expected=noise.density(level) * noise.information,
        constraints=noise.problem.constraints,
        tolerance=tolerance * float(noise.loss_scale(level)),
    )
    if not minimum.converged:
        raise ConvergenceError(
            f"the penalised fit did not converge at tau = {tau:.6g}. Lower k, raise sp, or fit "
            "a less extreme quantile."
        )
    return minimum.coefficients
