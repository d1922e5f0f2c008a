"""The B-spline basis of one variable, and differences of its coefficients."""

from dataclasses import dataclass

import numpy as np

from qformula.arrays import Floats
from qformula.design.smooths.options import MarginOptions

_PADDING = 0.001  # of the range, on each side; mgcv's, so that equal k gives equal knots
_USUAL_CYCLES = (7, 12, 24, 48, 52, 60, 360, 365)
_FAR = 10  # a gap this many times as wide as the data on its near side cuts values off


@dataclass(frozen=True, eq=False)
class Margin:
    """B-splines on `knots`, which include `degree` knots beyond each end of the basis's span.

    `low` and `high` are the range of the data, or the period of a cyclic basis.
    """

    knots: Floats
    degree: int
    cyclic: bool
    low: float
    high: float

    @property
    def size(self) -> int:
        return len(self.knots) - self.degree - 1 - (self.degree if self.cyclic else 0)

    def basis(self, x: Floats) -> Floats:
        """One row for each x. Beyond the data the basis wraps round, or follows its tangent."""
        from scipy.interpolate import BSpline

        functions = np.eye(self.size)[np.arange(len(self.knots) - self.degree - 1) % self.size]
        splines = BSpline(self.knots, functions, self.degree)
        if self.cyclic:
            return splines(self.low + (x - self.low) % (self.high - self.low))
        nearest = np.clip(x, self.low, self.high)
        basis, beyond = splines(nearest), x != nearest
        if self.degree and beyond.any():
            basis[beyond] += (x - nearest)[beyond, None] * splines(nearest[beyond], nu=1)
        return basis

    def differences(self, order: int) -> Floats:
        """Rows that map coefficients to those of a derivative, up to positive factors.

        On even knots these are Eilers and Marx's plain differences. On uneven knots they are
        divided by the knots' spacing, so that polynomials below `order` still map to zero. All
        rows have the same length, so a curve may bend faster where knots are closer.
        """
        rows = np.eye(self.size)
        steps = (self.knots - self.knots[0]) / np.ptp(self.knots)
        for done in range(order):
            rows = np.roll(rows, -1, axis=0) - rows if self.cyclic else np.diff(rows, axis=0)
            if (reach := self.degree - done) > 0:
                starts = np.arange(len(rows)) + done + 1
                rows /= (steps[starts + reach] - steps[starts])[:, None]
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def place_knots(x: Floats, options: MarginOptions) -> Margin:
    """Learn a margin from the training values."""
    low, high = options.period or (float(x.min()), float(x.max()))
    degree = options.degree
    padding = 0.0 if options.cyclic else _PADDING * (high - low)
    intervals = options.k if options.cyclic else options.k - degree
    knots = np.linspace(low - padding, high + padding, intervals + 1)
    if options.knots == "quantile":
        within = low + (x - low) % (high - low) if options.cyclic else x
        knots[1:-1] = _quantile_knots(np.unique(within), intervals - 1)
    elif not isinstance(options.knots, str):
        knots[1:-1] = options.knots

    gaps = np.diff(knots)
    before, after = np.full(degree, gaps[0]), np.full(degree, gaps[-1])
    if options.cyclic:
        before, after = gaps[::-1][:degree], gaps[:degree]
    outer = knots[0] - before.cumsum()[::-1], knots[-1] + after.cumsum()
    return Margin(np.concatenate([outer[0], knots, outer[1]]), degree, options.cyclic, low, high)


def lost_step(x: Floats, low: float, high: float, *, ends_given: bool) -> float | None:
    """By how much a cycle from `low` to `high` is too short, if it joins two of its places.

    Ends that were given are doubted only if they are the first and last place of a usual cycle.
    """
    if (x.min(), x.max()) != (low, high) or (step := _cycle_step(x)) is None:
        return None
    is_usual = low == step == 1 or (low == 0 and high + step in _USUAL_CYCLES)
    return step if is_usual or not ends_given else None


def _cycle_step(x: Floats) -> float | None:
    """The step of values that count the places in a cycle, as months and half-hours do."""
    distinct = np.unique(x)
    steps = np.diff(distinct)
    if len(distinct) < 3:
        return None
    if (distinct % 1 == 0).all():
        return float(np.gcd.reduce(steps.astype(np.int64)))
    is_even = np.allclose(steps, steps.mean(), rtol=1e-3, atol=0)
    return float(steps.mean()) if is_even and len(x) >= 2 * len(distinct) else None


def middle(distinct: Floats, share: float) -> tuple[int, int]:
    """The positions between which sorted values lie once `share` is trimmed from each end."""
    trimmed = max(int(share * len(distinct)), 1 if len(distinct) > 5 else 0)
    return trimmed, len(distinct) - 1 - trimmed


def _quantile_knots(distinct: Floats, count: int) -> Floats:
    """Interior knots at quantiles of the distinct values.

    One polynomial piece cannot serve both the edge of the data and a value far beyond it. On a
    side that has such values, up to two of the knots therefore stand just beyond that edge.
    """
    first, last = middle(distinct, 0.1)
    gaps = np.diff(distinct)
    below = np.flatnonzero(gaps[:first] > _FAR * (distinct[last] - distinct[1 : first + 1]))
    above = last + np.flatnonzero(gaps[last:] > _FAR * (distinct[last:-1] - distinct[first]))
    bulk = distinct[below[-1] + 1 if len(below) else 0 : above[0] + 1 if len(above) else None]
    sides = [(bulk[0], -1)] * bool(len(below)) + [(bulk[-1], 1)] * bool(len(above))
    each = min(2, max(count - 2, min(count, 2)) // len(sides)) if sides else 0
    fences = [end + sign * np.ptp(bulk) * (k + 1) / 5 for end, sign in sides for k in range(each)]
    pieces = count - len(fences) + 1
    return np.sort(np.r_[np.quantile(bulk, np.arange(1, pieces) / pieces), fences])


def row_products(bases: list[Floats]) -> Floats:
    """The tensor product basis: the Kronecker product of the margins' rows, row by row."""
    product = bases[0]
    for basis in bases[1:]:
        width = product.shape[1] * basis.shape[1]
        product = (product[:, :, None] * basis[:, None, :]).reshape(len(basis), width)
    return product
