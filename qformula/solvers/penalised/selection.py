"""Smoothing parameters by Wood and Fasiolo's generalised Fellner-Schall iteration.

At a maximum of the marginal likelihood each penalty satisfies

    sp × roughness = dispersion × edf,

where edf counts the degrees of freedom that are spent on the functions that it penalises. The
iteration refits, and solves this equation for sp as if nothing else depended on it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qformula.arrays import Floats
from qformula.solvers.penalised.problem import Problem, gram, inverse_root, leverages

_BORROWED_WEIGHT = 0.5
MAX_ROUNDS = 100
SMALLEST_SP = 1e-8


class Smoothing(NamedTuple):
    """Smoothing parameters, the fit that they give, and its effective degrees of freedom."""

    sp: Floats
    coefficients: Floats
    edf: float
    converged: bool
    penalised_edf: Floats | float = 0.0  # the edf of each penalty
    roughness: Floats | float = 0.0


def choose_smoothing(
    problem: Problem,
    fit: Callable[[Floats, Floats, Floats], Floats],
    start: Smoothing,
    *,
    information: Floats,
    variability: Floats,
    tolerance: float,
    borrowed: Smoothing | None = None,
    dependent: Floats | None = None,
) -> Smoothing:
    """Alternate `fit(sp, coefficients, root)` with updates of sp until the equation holds.

    The loss has Hessian `information` and its gradient has covariance `variability`, both in the
    units in which the penalty is sp × roughness / 2; root root' inverts the penalised Hessian.
    `tolerance` is in degrees of freedom. A `borrowed` choice counts as a second, weaker look at
    the same roughness: it keeps a noisy tail from losing a bend that the median shows clearly.
    If rows depend on each other, `dependent` is the covariance of the gradient that allows for
    that. Each penalty's dispersion then grows by its design effect.
    """
    free = np.isnan(problem.fixed_sp)
    sp, coefficients = np.where(free, start.sp, problem.fixed_sp), start.coefficients
    acceleration, last = np.ones(len(sp)), np.zeros(len(sp))
    for _ in range(MAX_ROUNDS):
        root = inverse_root(information + problem.penalty(sp))
        coefficients = fit(sp, coefficients, root)
        inverse = root @ root.T
        edf = float(np.vdot(inverse, information))
        dispersion = np.vdot(inverse, variability) / edf
        if dependent is not None:
            dispersion = dispersion * _design_effects(problem, inverse, variability, dependent)
        penalised_edf = np.maximum(_penalised_edf(problem, sp, root), 1e-10)
        roughness = _by_penalty(problem, (problem.roots @ coefficients) ** 2)
        choice = Smoothing(sp, coefficients, edf, True, penalised_edf, roughness)
        if borrowed is not None:
            penalised_edf = penalised_edf + _BORROWED_WEIGHT * borrowed.penalised_edf
            roughness = roughness + _BORROWED_WEIGHT * borrowed.roughness
        scaled_roughness = np.maximum(sp * roughness / dispersion, 1e-20)

        change = np.where(free, np.log(penalised_edf / scaled_roughness), 0.0)
        change[(sp <= SMALLEST_SP) & (change < 0) | (sp >= problem.largest_sp) & (change > 0)] = 0
        # A penalty that has all but removed its functions is settled only if it is still growing.
        settled = (np.abs(penalised_edf - scaled_roughness) < tolerance) & (change > -0.2) | (
            np.abs(change) < 0.005
        )
        if settled.all():
            return choice
        acceleration = np.where(
            change * last > 0, np.minimum(1.6 * acceleration, 8), np.minimum(acceleration / 2, 1)
        )
        acceleration[last == 0], last = 1.0, change
        moved = sp * np.exp(np.clip(acceleration * change, -2.5, 2.5))
        sp = np.where(free, np.clip(moved, SMALLEST_SP, problem.largest_sp), sp)
    return choice._replace(converged=False)


def _design_effects(problem: Problem, inverse: Floats, plain: Floats, dependent: Floats) -> Floats:
    """For each penalty, how many times the dependence multiplies the roughness that noise brings.

    It is never less than one: a curve that follows the noise hides the dependence in it.
    """
    rows = problem.roots @ inverse
    both = [_by_penalty(problem, np.sum((rows @ own) * rows, axis=1)) for own in (dependent, plain)]
    return np.maximum(both[0] / np.maximum(both[1], np.finfo(float).tiny), 1.0)


def _penalised_edf(problem: Problem, sp: Floats, root: Floats) -> Floats:
    """For each penalty, its share of the rank of their sum, less what it shrinks away."""
    strengths = sp[problem.owners]
    shares = np.ones(len(strengths))
    for rows, basis in problem.groups:
        own = np.maximum(strengths[rows] / strengths[rows].max(), 1e-12)
        shares[rows] = own * leverages(basis, inverse_root(gram(basis, own)))
    return _by_penalty(problem, shares - strengths * leverages(problem.roots, root))


def _by_penalty(problem: Problem, values: Floats) -> Floats:
    return np.bincount(problem.owners, values, minlength=len(problem.fixed_sp)).astype(float)
