"""The check loss convolved with an Epanechnikov kernel, and line searches along it.

With a kernel of half-width h, and v the residual over h, clipped to [-1, 1], the smoothed loss has

    first derivative   τ - 1/2 + (3v - v³) / 4,        second derivative   3 (1 - v²) / (4h).

Outside the kernel these are the check loss's own. The first derivative is called the *score*.

Residuals are held with one row for each τ. The first entries of a row belong to the data; the
rest belong to the penalties' pseudo-rows (see `problem`), whose loss is quadratic. So `scores @
stacked` is minus the gradient of the whole objective.

The compiled code serves single and double precision alike, and its inner loops have no branches.
"""

from typing import NamedTuple

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.solvers.compiling import kernel, step

# Single precision, in which they are exact, so that they never widen the arithmetic.
_ONE, _THREE_QUARTERS, _QUARTER, _ZERO = np.array([1, 0.75, 0.25, 0], dtype=np.float32)


class Loss(NamedTuple):
    """The parameters of the objective at several τ.

    At τ number t, data row i has a kernel of half-width 1 / (sharpness[t] * precision[i]).
    """

    tilts: Floats  # τ - 1/2
    sharpness: Floats
    stiffness: Floats  # τ by rows of the roots: the curvature of each quadratic loss
    precision: Floats
    weights: Floats

    def at(self, t: int) -> "Loss":
        """The objective at τ number t alone."""
        one = slice(t, t + 1)
        return Loss(self.tilts[one], self.sharpness[one], self.stiffness[one], *self[3:])

    def single(self) -> "Loss":
        """A copy in single precision."""
        return Loss(*(np.ascontiguousarray(part, dtype=np.float32) for part in self))


def curvatures(residuals: Floats, loss: Loss) -> Floats:
    """The second derivative of each data row's loss, at a single τ."""
    sharpness = loss.sharpness[0] * loss.precision
    position = np.clip(residuals[: len(sharpness)] * sharpness, -1, 1)
    return 0.75 * loss.weights * sharpness * (1 - position**2)


@kernel
def step_and_score(
    residuals: Floats,
    changes: Floats,
    descents: Floats,
    longest: float,
    active: Ints,
    loss: Loss,
    scores: Floats,
) -> Floats:
    """Move each active τ to the minimum along its direction, and write its scores there.

    `changes[a]` is the change in fitted values for a unit step of τ number `active[a]`, and
    `descents[a]` the rate at which its objective starts to fall; at zero it stays. Gives the steps.
    """
    lengths = np.zeros(len(active), residuals.dtype)
    for a in range(len(active)):
        t = active[a]
        if descents[a] > 0:
            lengths[a] = _line_search(residuals[t], changes[a], descents[a], longest, loss, t)
        _move(residuals[t], changes[a], lengths[a], loss, t, scores[a])
    return lengths


@step
def _line_search(
    residuals: Floats, change: Floats, descent: float, longest: float, loss: Loss, t: int
) -> float:
    """Newton's method on the slope, which never falls, kept inside a bracket of its zero."""
    low, high, length = 0.0, np.inf, 1.0
    for _ in range(60):
        slope, curvature = _derivatives(residuals, change, residuals.dtype.type(length), loss, t)
        if abs(slope) <= 0.01 * descent or (slope < 0 and length >= longest):
            break
        if slope < 0:
            low = length
        else:
            high = length
        guess = length - slope / curvature if curvature > 0 else np.inf
        if high == np.inf:
            length = min(guess, 8 * length, longest)
        else:
            length = guess if low < guess < high else (low + high) / 2
    return length


@step
def _derivatives(
    residuals: Floats, change: Floats, length: float, loss: Loss, t: int
) -> tuple[float, float]:
    """The first two derivatives of the objective along a direction, at a step of `length`."""
    tilt, sharpness, stiffness = loss.tilts[t], loss.sharpness[t], loss.stiffness[t]
    precision, weights = loss.precision, loss.weights
    slope = curvature = tilt * _ZERO
    for i in range(len(weights)):
        scale = sharpness * precision[i]
        position = min(max((residuals[i] - length * change[i]) * scale, -_ONE), _ONE)
        square, pull = position * position, weights[i] * change[i]
        slope -= pull * (tilt + position * (_THREE_QUARTERS - _QUARTER * square))
        curvature += pull * change[i] * scale * _THREE_QUARTERS * (_ONE - square)
    roughness, bending = residuals[len(weights) :], change[len(weights) :]
    for j in range(len(stiffness)):
        slope -= stiffness[j] * bending[j] * (roughness[j] - length * bending[j])
        curvature += stiffness[j] * bending[j] * bending[j]
    return slope, curvature


@step
def _move(
    residuals: Floats, change: Floats, length: float, loss: Loss, t: int, scores: Floats
) -> None:
    """Update the residuals for a step of `length`, and write their scores."""
    tilt, sharpness, stiffness = loss.tilts[t], loss.sharpness[t], loss.stiffness[t]
    precision, weights = loss.precision, loss.weights
    for i in range(len(residuals)):
        residuals[i] -= length * change[i]
    for i in range(len(weights)):
        position = min(max(residuals[i] * sharpness * precision[i], -_ONE), _ONE)
        cubic = position * (_THREE_QUARTERS - _QUARTER * position * position)
        scores[i] = weights[i] * (tilt + cubic)
    roughness, forces = residuals[len(weights) :], scores[len(weights) :]
    for j in range(len(stiffness)):
        forces[j] = stiffness[j] * roughness[j]
