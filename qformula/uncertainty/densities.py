"""The density of the response at its fitted quantile, on which every analytic error rests.

Each estimator takes the residuals at one τ, and gives zero where it can see no density.
"""

import numpy as np
from scipy.special import ndtri

from qformula.arrays import Floats
from qformula.solvers.exact import solve_exact

_ROOT_TWO_PI = np.sqrt(2 * np.pi)
# The rows behind each estimate, in units of n h; for the kernels, under normal errors.
_ROWS_PER_BANDWIDTH = {
    "iid": 1.0,
    "nid": 2.0,
    "auto": 2.0,
    "jitter": 2.0,
    "ker": 4 * np.sqrt(np.pi),
    "hac": 2.0,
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


def common_density(values: Floats, weights: Floats, tau: float, rank: int) -> float:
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


def normal_kernel(values: Floats, tau: float) -> Floats:
    """Powell's estimator: one density a row, from a normal kernel in its residual."""
    lower, upper = np.quantile(values, [0.25, 0.75])
    if upper == lower:
        return np.zeros(len(values))
    width = _score_width(tau, len(values)) * min(values.std(ddof=1), (upper - lower) / 1.34)
    return normal_density(values / width) / width


def uniform_kernel(values: Floats, tau: float) -> Floats:
    """The estimator of Parente and Santos Silva, which goes with clustered errors."""
    width = _score_width(tau, len(values)) * np.median(np.abs(values - np.median(values)))
    return (np.abs(values) < width) / (2 * width) if width > 0 else np.zeros(len(values))


def nearest_kernel(values: Floats, tau: float) -> Floats:
    """A uniform kernel over the share 2h of the rows that lie nearest the fit, but not on it.

    Its width follows the density at τ, where the two above are too wide for the tails.
    """
    sizes = np.abs(values[values != 0])
    if not len(sizes):
        return np.zeros(len(values))
    width = np.quantile(sizes, 2 * bandwidth(tau, len(values)))
    return ((values != 0) & (np.abs(values) <= width)) / (2 * width)
