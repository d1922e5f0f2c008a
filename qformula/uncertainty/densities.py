"""The density of the response at its fitted quantile, on which every analytic error rests.

Each estimator returns one value a row, and zeros where it can see no density.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from qformula.arrays import Floats
from qformula.design import Design
from qformula.estimators.process import Block, without_nan
from qformula.solvers.exact import solve_exact

_ROOT_TWO_PI = np.sqrt(2 * np.pi)
# The rows behind each estimate, in units of n h; for the kernels, under normal errors.
_ROWS_PER_BANDWIDTH = {
    "iid": 1.0,
    "nid": 2.0,
    "ker": 4 * np.sqrt(np.pi),
    "cluster": 4 * ndtri(0.75),
}


def normal_density(z: Floats | float) -> Floats:
    return np.exp(-0.5 * np.square(z)) / _ROOT_TWO_PI


def hall_sheather(tau: float, n: int) -> float:
    """Hall and Sheather's bandwidth, on the scale of τ."""
    z = ndtri(tau)
    return float((ndtri(0.975) ** 2 * 1.5 * normal_density(z) ** 2 / (2 * z**2 + 1) / n) ** (1 / 3))


def bandwidth(tau: float, n: int) -> float:
    """Hall and Sheather's bandwidth, halved until τ ± h lies inside (0, 1)."""
    h = hall_sheather(tau, n)
    while h >= min(tau, 1 - tau):
        h /= 2
    return h


def density_df(cov_type: str, tau: float, n: int) -> float:
    """The degrees of freedom of a variance that is as noisy as this density estimate.

    A density counted from m rows has a relative variance of 1/m, and so has the standard error.
    That of a standard error with ν degrees of freedom is 1/(2ν).
    """
    return _ROWS_PER_BANDWIDTH[cov_type] * n * bandwidth(tau, n) / 2


def resolution(design: Design, block: Block) -> float:
    """The gap between fitted values that is only rounding. It follows the units of y.

    Medians keep one wild response, which moves no quantile, from blurring all the residuals.
    """
    step = max(1, len(design.y) // 1000)
    y = design.y[::step]
    summands = np.abs(block.matrix()[::step]) @ np.abs(without_nan(block.coefficients))
    deviations = np.abs(y - np.median(y))
    spread = np.median(deviations) or deviations.mean()
    return float(1e-10 * spread + 1e-13 * np.median(summands.mean(axis=0)))


def residuals(design: Design, block: Block) -> Iterator[Floats]:
    """The residuals at each τ in turn, exactly zero where the fit passes through the row."""
    rounding = resolution(design, block) + 1e-13 * np.abs(design.y)
    for coefficients in without_nan(block.coefficients).T:
        values = design.y - block.matrix() @ coefficients
        values[np.abs(values) <= rounding] = 0.0
        yield values


def densities(design: Design, block: Block, cov_type: str) -> Iterator[Floats]:
    """The density of each row at each τ of the block in turn."""
    if cov_type == "nid":
        yield from _difference_quotients(design, block)
        return
    weights = np.ones(len(design.y)) if design.weights is None else design.weights
    rank = int(np.isfinite(block.coefficients[:, 0]).sum())
    for tau, values in zip(block.taus, residuals(design, block), strict=True):
        if cov_type == "iid":
            yield np.full(len(values), _common_density(values, weights, tau, rank))
        elif cov_type == "ker":
            yield weights * _normal_kernel(weights * values, tau)
        else:
            yield _uniform_kernel(values, tau)


def _difference_quotients(design: Design, block: Block) -> Iterator[Floats]:
    """Hendricks and Koenker: a step in τ over the step that it makes in the fitted quantile."""
    windows = np.array([_window(design, float(tau)) for tau in block.taus])
    rounding = resolution(design, block)
    if block.branch.varies_with_tau:
        low, high = (_fitted_anew(design, block, tau) for tau in windows[0])
        steps = iter([high - low])
    else:
        ends, where = np.unique(windows.ravel(), return_inverse=True)
        fits = solve_exact(block.matrix(), design.y, ends, design.weights).coefficients
        changes = without_nan(fits[:, where[1::2]] - fits[:, where[::2]])
        steps = (block.matrix() @ change for change in changes.T)
    for (start, stop), step in zip(windows, steps, strict=True):
        yield np.divide(stop - start, step, out=np.zeros_like(step), where=step > rounding)


def _window(design: Design, tau: float) -> tuple[float, float]:
    """τ ± h, cut short at the ends of τ's branch: beyond them its terms are not the model."""
    h = bandwidth(tau, len(design.y))
    low, high = design.span(tau)
    return max(tau - h, low), min(tau + h, high)


def _fitted_anew(design: Design, block: Block, tau: float) -> Floats:
    matrix = block.branch.matrix(float(tau))
    solution = solve_exact(matrix, design.y, np.array([tau]), design.weights)
    return matrix @ without_nan(solution.coefficients[:, 0])


def _common_density(values: Floats, weights: Floats, tau: float, rank: int) -> float:
    """The inverse slope of the residuals' quantile function, from the residuals nearest zero."""
    n = len(values)
    zeros = n - np.count_nonzero(values)
    count = max(rank + 1, int(np.ceil(n * hall_sheather(tau, n)))) + 1
    if zeros + count > n:
        return 0.0
    nearest = np.argsort(np.abs(values), kind="stable")[zeros : zeros + count]
    nearest = nearest[np.argsort(values[nearest], kind="stable")]
    levels = (zeros + np.cumsum(weights[nearest]) - (weights[nearest] - 1) / 2) / (n - rank)
    line = np.column_stack([np.ones(count), levels])
    slope = solve_exact(line, values[nearest], np.array([0.5])).coefficients[1, 0]
    return 1 / slope if slope > 1e-8 * np.abs(values[nearest]).max() else 0.0


def _score_width(tau: float, n: int) -> float:
    h = bandwidth(tau, n)
    return float(ndtri(tau + h) - ndtri(tau - h))


def _normal_kernel(values: Floats, tau: float) -> Floats:
    """Powell's estimator."""
    lower, upper = np.quantile(values, [0.25, 0.75])
    if upper == lower:
        return np.zeros(len(values))
    width = _score_width(tau, len(values)) * min(values.std(ddof=1), (upper - lower) / 1.34)
    return normal_density(values / width) / width


def _uniform_kernel(values: Floats, tau: float) -> Floats:
    """The estimator of Parente and Santos Silva, which goes with clustered errors."""
    width = _score_width(tau, len(values)) * np.median(np.abs(values - np.median(values)))
    return (np.abs(values) < width) / (2 * width) if width > 0 else np.zeros(len(values))
