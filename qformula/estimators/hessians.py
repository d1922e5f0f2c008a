"""The inverse Hessian of an exact fit at each τ, from a density estimate that is sound there."""

from collections.abc import Iterator
from functools import cache, partial
from itertools import repeat
from typing import NamedTuple

import numpy as np

from qformula.arrays import Bools, Floats
from qformula.estimators.block import Block
from qformula.estimators.densities import densities
from qformula.estimators.jitter import Jitter
from qformula.uncertainty.densities import bandwidth

_CROSSED_SHARE = 0.05
_FEW_ROWS = 2  # of a column, expected within the bandwidth, below which its density is guesswork
_FEW_COLUMNS, _ROWS_A_COLUMN = 5, 8  # the rows are those within the bandwidth
_TIED_SHARE, _TIED_ROWS = 0.25, 5  # of those rows, on the fit beyond the ones that any fit has

WIDE = "few rows lie near the quantile for each column"
TIED = "many tied responses lie on the fit"
RARE = "a rare level has few rows near the quantile"
CROSSED = f"the fits on either side cross in over {_CROSSED_SHARE:.0%} of the rows"
DOMINATED = "the fits on either side nearly meet at one row"
UNSEEN = "too few rows lie near the quantile to show the density for every column"

STANDING = ("nid", "iid", "ker")  # asked for by name, these stay as other software has them


class Hessian(NamedTuple):
    """At one τ: a root A with A A' = H⁻¹, and the coefficients that H leaves `unknown`."""

    root: Floats
    unknown: Bools
    fault: str = ""  # why the cov_type's own density estimate is unsound here, if it is
    jittered: bool = False


def hessians(block: Block, cov_type: str) -> Iterator[Hessian]:
    """At each τ of the block: the cov_type's own estimate, or `Jitter`'s where that is unsound."""
    faults = list(map(partial(_evident_fault, block), block.taus.tolist(), block.residuals()))
    replaces = cov_type not in STANDING
    skips = cov_type == "jitter" or (replaces and all(faults))
    estimates = repeat(None) if skips else densities(block, cov_type)
    jitter = cache(lambda: Jitter(block))
    for tau, residuals, fault, density in zip(
        block.taus.tolist(), block.residuals(), faults, estimates, strict=False
    ):
        own = Hessian(np.zeros((len(block.kept), 0)), block.kept, fault)
        if density is not None:
            own = _from_density(block, density, residuals, cov_type in ("auto", "nid"))
            own = own._replace(fault=fault or own.fault)
        # Crossing comes from the formula, and pooled densities then do no better than these.
        if skips or (replaces and own.fault not in ("", CROSSED)):
            root = jitter().inverse_root(tau, residuals)
            if root is not None:
                own = Hessian(root, np.zeros_like(block.kept), own.fault, jittered=True)
        yield own


def thin_columns(block: Block, tau: float) -> Bools:
    """The columns with hardly a row near the quantile."""
    share = 2 * bandwidth(tau, len(block.matrix))
    return block.kept & (share * block.bread.informing_rows < _FEW_ROWS)


def _evident_fault(block: Block, tau: float, residuals: Floats) -> str:
    """What spoils any estimate from the residuals or the neighbouring fits."""
    near, columns = 2 * bandwidth(tau, len(residuals)) * len(residuals), block.kept.sum()
    if np.count_nonzero(residuals == 0) - columns > max(_TIED_SHARE * near, _TIED_ROWS):
        return TIED
    if columns > _FEW_COLUMNS and near < _ROWS_A_COLUMN * columns:
        return WIDE
    thin = thin_columns(block, tau) & (near >= _FEW_ROWS * columns)  # or all columns are thin
    return RARE if thin.any() and (thin & ~block.bread.of_one_row).any() else ""


def _from_density(block: Block, density: Floats, residuals: Floats, quotients: bool) -> Hessian:
    bread, weights = block.bread, block.design.weights
    mass = density if weights is None else density * weights
    root, unknown = bread.inverse_root(mass)
    # A level of one row has no error under any estimate, and is no fault of this one.
    if unknown.any() and bread.inverse_root(mass + (bread.leverages > 0.999) * mass.max())[1].any():
        return Hessian(root, unknown, UNSEEN)
    if quotients and np.mean(density == 0) > _CROSSED_SHARE:
        tied = np.count_nonzero(residuals == 0) > block.kept.sum()
        return Hessian(root, unknown, TIED if tied else CROSSED)
    return Hessian(root, unknown, DOMINATED if quotients and bread.is_dominated(root, mass) else "")
