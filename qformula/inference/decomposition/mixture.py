"""The quantiles of a mixture of conditional laws, each known by its quantiles on a grid."""

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.solvers.compiling import kernel, step

_NEWTON_STEPS = 12


@kernel
def mixture_quantiles(
    quantiles: Floats, grid: Floats, shares: Floats, taus: Floats, tolerance: float
) -> Floats:
    """Invert the mixture of the rows' cdfs, each given by its sorted quantiles on the grid.

    Newton steps inside a bracket. Where they stall, at a jump of the cdf, bisection takes over.
    """
    cursors = np.zeros(len(shares), dtype=np.int64)
    found = np.empty(len(taus))
    lowest, highest = quantiles[:, 0].min() - tolerance, quantiles[:, -1].max()
    y = quantiles[:, int(taus[0] * len(grid))].mean()
    for k, tau in enumerate(taus):
        low, high, steps = lowest, highest, 0
        while True:
            cdf, density = _mixture(quantiles, grid, shares, cursors, y)
            low, high = (y, high) if cdf < tau else (low, y)
            middle, steps = (low + high) / 2, steps + 1
            if abs(cdf - tau) < 1e-13 or high - low <= tolerance or not low < middle < high:
                break
            newton = y + (tau - cdf) / density if density > 0 else middle
            y = newton if low < newton < high and steps <= _NEWTON_STEPS else middle
        found[k] = y
    return found


@step
def _mixture(
    quantiles: Floats, grid: Floats, shares: Floats, cursors: Ints, y: float
) -> tuple[float, float]:
    """The cdf and density at y. `cursors` keeps each row's count of quantiles up to the last y."""
    cdf, density, size = 0.0, 0.0, len(grid)
    for i in range(len(shares)):
        row, k = quantiles[i], cursors[i]
        while k < size and row[k] <= y:
            k += 1
        while k > 0 and row[k - 1] > y:
            k -= 1
        cursors[i] = k
        if k == size:
            cdf += shares[i]
        elif k > 0:
            slope = (grid[k] - grid[k - 1]) / (row[k] - row[k - 1])
            cdf += shares[i] * (grid[k - 1] + slope * (y - row[k - 1]))
            density += shares[i] * slope
    return cdf, density
