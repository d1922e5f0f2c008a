"""What the residuals of a median fit say about the noise: its local scale and its density.

The residual of row i is modelled as u / precision[i], with one law for u. The model sets the
kernel's width and the expected Hessian. It never weights the loss, so where it is wrong the fit
still estimates the same quantile as the rows grow.

The law of u is read on the scale of normal scores z = Φ⁻¹(τ), on which its quantiles are close to
a straight line, so that wide differences have little bias.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from qformula.arrays import Floats, Ints
from qformula.solvers.penalised.loss import Loss
from qformula.solvers.penalised.problem import Problem, gram

_WIDTH = 3.0  # from 2 to 4 the error hardly changes; wider kernels begin to bias the tails
_SMALLEST_SLOPE = 1e-5  # of the spread of y, for data without noise


@dataclass(frozen=True, eq=False)
class Noise:
    """The law of the standardised residuals u = residual * precision.

    `values` are the u in rising order, and `levels` their weighted empirical cdf. `precision` is
    each row's inverse scale, with weighted mean one. `edf` counts the median fit's effective
    degrees of freedom.
    """

    problem: Problem
    precision: Floats
    values: Floats
    levels: Floats
    edf: float
    rows: Ints  # of the values

    @cached_property
    def information(self) -> Floats:
        """The expected Hessian of the loss, for a unit density."""
        return gram(self.problem.design, self.problem.weights * self.precision)

    def reweighted(self, weights: Floats) -> "Noise":
        """The law of the same values, had the rows had these weights."""
        return replace(self, levels=_levels(weights[self.rows]))

    def quantile(self, taus: Floats) -> Floats:
        return np.interp(taus, self.levels, self.values)

    def spread(self, taus: Floats) -> Floats:
        """The slope of u's quantiles near τ. For normal u it is the standard deviation."""
        return self._slope(ndtri(taus))

    def density(self, taus: Floats) -> Floats:
        return np.exp(-(ndtri(taus) ** 2) / 2) / np.sqrt(2 * np.pi) / self.spread(taus)

    def half_width(self, taus: Floats) -> Floats:
        """The bandwidth of the smoothed loss at each τ, in the units of u.

        It follows the side of τ on which u is denser, so that a tail's kernel avoids the bulk.
        """
        n, scores = self.problem.effective_rows, ndtri(taus)
        sides = np.minimum(
            self._slope(scores - self._half_window), self._slope(scores + self._half_window)
        )
        return _WIDTH * np.minimum(sides, self._slope(scores)) * ((self.edf + np.log(n)) / n) ** 0.4

    def corrected_level(self, taus: Floats) -> Floats:
        """The level to ask of the smoothed loss so that its minimum is the quantile at τ.

        Smoothing adds noise of variance width² / 5 to u, which moves the share below a point by
        half that times the slope of the density. That slope has two parts: the normal density's
        own, and the change of `spread` with the score.
        """
        scores, step = ndtri(taus), self._half_window / 2
        stretch = np.log(self._slope(scores + step) / self._slope(scores - step)) / (2 * step)
        added = (self.half_width(taus) / self._slope(scores)) ** 2 / 5
        return ndtr((scores - added / 2 * np.clip(stretch, -2, 2)) / np.sqrt(1 + added))

    def score_variance(self, taus: Floats) -> Floats:
        """Smoothing lowers the variance of a score below τ(1 - τ), by 9/35 of width × density."""
        plain = taus * (1 - taus)
        return plain * np.exp(-9 / 35 * self.half_width(taus) * self.density(taus) / plain)

    def loss_scale(self, taus: Floats) -> Floats:
        """The unit of tolerances: twice the fall in the objective from one useless coefficient.

        A change of one standard error in the coefficients moves the objective by about half of it.
        """
        return self.score_variance(taus) / self.density(taus)

    def loss(self, taus: Floats, sp: Floats) -> Loss:
        """The objective at these τ, with one row of smoothing parameters for each."""
        stiffness = self.density(taus)[:, None] * sp.take(self.problem.owners, axis=1)
        tilts, sharpness = self.corrected_level(taus) - 0.5, 1 / self.half_width(taus)
        return Loss(tilts, sharpness, stiffness, self.precision, self.problem.weights)

    @cached_property
    def _half_window(self) -> float:
        """Half the range of normal scores over which a slope of the quantiles is taken."""
        return 1.5 * self.problem.effective_rows**-0.2

    @cached_property
    def _furthest_score(self) -> float:
        """The score beyond which a difference would rest on the last two rows."""
        return max(-ndtri(min(2 / self.problem.effective_rows, 0.5)) - self._half_window, 0.0)

    @cached_property
    def _least_slope(self) -> float:
        """Where responses are tied the quantiles of u are flat, but a kernel needs a width."""
        overall = np.ptp(self.quantile(ndtr(np.array([-1.0, 1.0])))) / 2
        return max(0.02 * float(overall), _SMALLEST_SLOPE)

    def _slope(self, scores: Floats) -> Floats:
        """A difference quotient of u's quantiles against the normal score, around these scores."""
        centres = np.minimum(np.maximum(scores, -self._furthest_score), self._furthest_score)
        low, high = ndtr(centres - self._half_window), ndtr(centres + self._half_window)
        slope = (self.quantile(high) - self.quantile(low)) / (2 * self._half_window)
        return np.maximum(slope, self._least_slope)


def describe_noise(problem: Problem, residuals: Floats, precision: Floats, edf: float) -> Noise:
    """The law of the standardised residuals, widened to their size had each row been left out.

    That errs on the wide side, which keeps a flexible fit to few rows from explaining its own
    noise away: narrower residuals would call for less smoothing, and so on until it interpolates.
    """
    n = len(residuals)
    values = residuals * precision * n / max(n - edf, 1.0)
    order = np.argsort(values)
    return Noise(problem, precision, values[order], _levels(problem.weights[order]), edf, order)


def _levels(weights: Floats) -> Floats:
    return (weights.cumsum() - weights / 2) / weights.sum()
