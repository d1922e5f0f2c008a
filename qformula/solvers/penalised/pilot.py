"""The pilot fit, and the choice of smoothing at one τ.

The smoothed loss needs a bandwidth, which needs residuals. A pilot fit of the median gives them.
A second smooth, of their size, gives each row's scale. Together the two are a location-scale
model, from which the fit at every τ starts.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qformula.arrays import Floats
from qformula.solvers.penalised.newton import newton
from qformula.solvers.penalised.noise import Noise, describe_noise
from qformula.solvers.penalised.problem import Problem, gram, inverse_root, leverages
from qformula.solvers.penalised.selection import Smoothing, choose_smoothing

_MEDIAN = np.array([0.5])
_LARGEST_LOG_SCALE = 3.0
_ROUNDS_OF_DEPENDENCE = 2  # each smoother fit leaves more of it in the residuals

Meat = Callable[[Floats, Floats, float], Floats]
"""From the rows' weighted signs, a matrix and the fit's edf, the covariance of `signs @ matrix`."""


@dataclass(frozen=True, eq=False)
class Pilot:
    """The median's fit, the noise around it, and coefficients that reproduce the noise's scale."""

    noise: Noise
    median: Smoothing
    scale: Floats
    squares: Floats  # X' W² X
    dependent: Floats | None  # what takes its place if rows depend on each other

    def start(self, taus: Floats) -> Floats:
        """Coefficients, τ by columns, of a location-scale model."""
        return self.median.coefficients + self.noise.quantile(taus)[:, None] * self.scale

    def choose(self, tau: float) -> Smoothing:
        """The smoothing at one τ. It may need curvature that the median has smoothed away."""
        taus = np.array([tau])
        sp = np.minimum(self.median.sp, 1e-3 * self.noise.problem.largest_sp)
        start = self.median._replace(sp=sp, coefficients=self.start(taus)[0])
        return _choose_at(self.noise, self.squares, self.dependent, taus, start, 0.02, self.median)


def fit_pilot(problem: Problem, meat: Meat | None = None) -> Pilot:
    """Fit the median, narrowing the kernel as the residuals shrink; then model their scale."""
    design, y, weights = problem.design, problem.y, problem.weights
    flat = np.ones(len(y))
    squares, plain = gram(design, weights**2), gram(design, weights)
    sp, root = _first_smoothing(problem, plain)
    winsorised = np.clip(y, *np.quantile(y, [0.05, 0.95]))
    median = Smoothing(sp, root @ (root.T @ (weights * winsorised @ design)), 1.0, True)

    noise = describe_noise(problem, y - design @ median.coefficients, flat, median.edf)
    dependent = None
    for done in range(20):
        median = _choose_at(noise, squares, dependent, _MEDIAN, median, tolerance=0.2)
        residuals = y - design @ median.coefficients
        noise, before = describe_noise(problem, residuals, flat, median.edf), noise
        if meat is not None:
            dependent = meat(weights * np.sign(residuals), design, median.edf)
        narrowed = noise.spread(_MEDIAN) <= 0.8 * before.spread(_MEDIAN)
        if not narrowed and (meat is None or done >= _ROUNDS_OF_DEPENDENCE):
            break

    root = inverse_root(plain + problem.penalty(median.sp))
    influence = np.minimum(weights * leverages(design, root), 1.0)
    sizes = np.abs(residuals) / noise.spread(_MEDIAN)
    precision = np.exp(-_log_scale(problem, sizes, influence, plain, squares))
    precision /= np.average(precision, weights=weights)
    scale = root @ (root.T @ (weights / precision @ design))
    noise = describe_noise(problem, residuals, precision, median.edf)
    return Pilot(noise, median, scale, squares, dependent)


def _first_smoothing(problem: Problem, plain: Floats) -> tuple[Floats, Floats]:
    """Light smoothing, so that no bend is missed, but enough to leave the residuals their size."""
    for strength in len(problem.y) / 500 * 10.0 ** np.arange(12):
        sp = np.minimum(strength, problem.largest_sp)
        sp = np.where(np.isnan(problem.fixed_sp), sp, problem.fixed_sp)
        root = inverse_root(plain + problem.penalty(sp))
        if np.vdot(root, plain @ root) <= problem.effective_rows / 5:
            break
    return sp, root


def _choose_at(
    noise: Noise,
    squares: Floats,
    dependent: Floats | None,
    taus: Floats,
    start: Smoothing,
    tolerance: float,
    borrowed: Smoothing | None = None,
) -> Smoothing:
    """Choose the smoothing parameters at the one τ in `taus`, fitting by Newton's method."""
    problem, density, loss_scale = noise.problem, noise.density(taus)[0], noise.loss_scale(taus)[0]
    unit_loss = noise.loss(taus, np.ones((1, len(start.sp))))

    def fit(sp: Floats, coefficients: Floats, root: Floats) -> Floats:
        return newton(
            problem.stacked,
            problem.y,
            unit_loss._replace(stiffness=unit_loss.stiffness * sp[problem.owners]),
            coefficients,
            expected=density * noise.information,
            constraints=problem.constraints,
            tolerance=10 * tolerance * loss_scale,
        ).coefficients

    return choose_smoothing(
        problem,
        fit,
        start,
        information=noise.information,
        variability=loss_scale / density * squares,
        tolerance=tolerance,
        borrowed=borrowed,
        dependent=None if dependent is None else loss_scale / density * dependent,
    )


def _log_scale(
    problem: Problem, sizes: Floats, influence: Floats, plain: Floats, squares: Floats
) -> Floats:
    """A smooth of the residuals' log size on the model's own terms, centred, by Fisher scoring.

    Outliers are capped. A row that the median fits because of its own `influence` says that much
    less about the scale, and pulls it to the average instead.
    """
    design, weights = problem.design, problem.weights

    def predict(coefficients: Floats) -> Floats:
        log_scale = design @ coefficients
        log_scale -= np.average(log_scale, weights=weights)
        return np.clip(log_scale, -_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE)

    def fit(sp: Floats, coefficients: Floats, root: Floats) -> Floats:
        for _ in range(3):
            log_scale = predict(coefficients)
            relative = sizes * np.exp(-log_scale) + 1e-3
            relative = np.minimum(relative, 4 * np.median(relative))
            excess = relative / np.average(relative, weights=weights) - 1
            working = log_scale + (1 - influence) * excess - influence * log_scale / 2
            coefficients = root @ (root.T @ (weights * working @ design))
        return coefficients

    start = Smoothing(1e-3 * problem.largest_sp, np.zeros(design.shape[1]), 1.0, True)
    variability = 0.8 * squares  # of `excess`: 0.55 for normal noise, 1 for Cauchy
    choice = choose_smoothing(
        problem, fit, start, information=plain, variability=variability, tolerance=0.2
    )
    return predict(choice.coefficients)
