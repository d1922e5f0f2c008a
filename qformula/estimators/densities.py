"""The density of each row's response at its fitted quantile, as each cov_type estimates it."""

from collections.abc import Iterator

import numpy as np

from qformula.arrays import Floats
from qformula.design import Design
from qformula.estimators.block import Block, without_nan
from qformula.solvers.exact import solve_exact
from qformula.uncertainty.densities import (
    bandwidth,
    common_density,
    nearest_kernel,
    normal_kernel,
    uniform_kernel,
)


def densities(block: Block, cov_type: str) -> Iterator[Floats]:
    """One density a row, at each τ of the block in turn.

    "nearest" is no cov_type of its own: it serves series and two-way clusters.
    """
    if cov_type in ("nid", "auto"):
        yield from _difference_quotients(block)
        return
    design = block.design
    weights = design.weights_or_ones
    for tau, values in zip(block.taus, block.residuals(), strict=True):
        if cov_type == "iid":
            yield np.full(len(values), common_density(values, weights, tau, int(block.kept.sum())))
        elif cov_type == "nearest":
            yield nearest_kernel(values, tau)
        elif cov_type == "ker":
            yield weights * normal_kernel(weights * values, tau)
        else:
            yield uniform_kernel(values, tau)


def _difference_quotients(block: Block) -> Iterator[Floats]:
    """Hendricks and Koenker: a step in τ over the step that it makes in the fitted quantile."""
    design = block.design
    windows = np.array([_window(design, float(tau)) for tau in block.taus])
    if block.branch.varies_with_tau:
        low, high = (_fitted_anew(block, tau) for tau in windows[0])
        steps = iter([high - low])
    else:
        ends, where = np.unique(windows.ravel(), return_inverse=True)
        fits = solve_exact(block.matrix, design.y, ends, design.weights).coefficients
        changes = without_nan(fits[:, where[1::2]] - fits[:, where[::2]])
        steps = (block.matrix @ change for change in changes.T)
    for (start, stop), step in zip(windows, steps, strict=True):
        yield np.divide(stop - start, step, out=np.zeros_like(step), where=step > block.resolution)


def _window(design: Design, tau: float) -> tuple[float, float]:
    """τ ± h, cut short at the ends of τ's branch: beyond them its terms are not the model."""
    h = bandwidth(tau, len(design.y))
    low, high = design.span(tau)
    return max(tau - h, low), min(tau + h, high)


def _fitted_anew(block: Block, tau: float) -> Floats:
    matrix = block.branch.matrix(float(tau))
    solution = solve_exact(matrix, block.design.y, np.array([tau]), block.design.weights)
    return matrix @ without_nan(solution.coefficients[:, 0])
