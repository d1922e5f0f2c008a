"""Quantile levels, and the stretches of them that share a set of terms."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np

from qformula.arrays import Floats
from qformula.errors import QFormulaError
from qformula.runtime.limits import MAX_GRID

_DECIMALS = 12  # so that 0.1 + 0.2 falls on the same side of a cut as 0.3


def round_tau(tau: float) -> float:
    """Round tau as `check_taus` does."""
    return round(float(tau) * 10**_DECIMALS) / 10**_DECIMALS


def check_taus(tau: Any) -> Floats:
    """Sorted, rounded quantile levels from a number or a sequence of numbers."""
    rule = "tau must be a number strictly between 0 and 1, or a sequence of such numbers"
    try:
        given = np.atleast_1d(list(tau) if isinstance(tau, set | frozenset) else tau)
        if given.dtype.kind not in "fiuO" or given.ndim != 1 or tau is None:
            raise TypeError
        # 0.9 in single precision is 0.89999998, which would fall short of a cut at 0.9.
        taus = (given.astype(str) if given.dtype == np.float32 else given).astype(float)
    except (TypeError, ValueError):
        raise QFormulaError(f"{rule}; got {tau!r:.80}.") from None
    if taus.size == 0:
        raise QFormulaError(f"{rule}; got an empty sequence.")
    if taus.size > MAX_GRID:
        raise QFormulaError(f"got {taus.size:,} values of tau; the limit is {MAX_GRID:,}.")
    rounded = np.round(np.clip(taus, -1, 2), _DECIMALS)
    outside = taus[~((rounded > 0) & (rounded < 1))]
    if outside.size:
        hint = f" Did you mean {outside[0] / 100:g}?" if 1 < outside[0] < 100 else ""
        raise QFormulaError(f"{rule}; got {outside[0]:g}.{hint}")
    rounded.sort()
    repeated = rounded[1:][np.diff(rounded) == 0]
    if repeated.size:
        raise QFormulaError(f"{rule}, each given once; {repeated[0]:g} is repeated.")
    return rounded


@dataclass(frozen=True)
class Regimes:
    """Which branch holds at each tau.

    The cuts divide (0, 1) into cells: the stretch below the first cut, that cut itself, the
    stretch up to the next, and so on. `owners` has the number of the branch for each cell.
    """

    cuts: tuple[float, ...] = ()
    owners: tuple[int, ...] = (0,)

    def owner(self, tau: float) -> int:
        return self.owners[self._cell(tau) if self.cuts else 0]

    def span(self, tau: float) -> tuple[float, float]:
        """The ends of the stretch that has tau's branch; both are tau if it holds there alone."""
        cell = self._cell(tau)
        edges = (0.0, *self.cuts, 1.0)
        if cell % 2:
            sides = [
                side for side in (cell - 1, cell + 1) if self.owners[side] == self.owners[cell]
            ]
            cell = sides[0] if sides else cell
        return edges[(cell + 1) // 2], edges[cell // 2 + 1]

    def inside(self, owner: int) -> float:
        """A tau at which this branch holds."""
        return cell_centres(self.cuts)[self.owners.index(owner)]

    def _cell(self, tau: float) -> int:
        tau = round_tau(tau)
        below = bisect_left(self.cuts, tau)
        return 2 * below + (self.cuts[below : below + 1] == (tau,))


def cell_centres(cuts: tuple[float, ...]) -> list[float]:
    """One tau in each cell."""
    edges = (0.0, *cuts, 1.0)
    cells = range(2 * len(cuts) + 1)
    return [(edges[(cell + 1) // 2] + edges[cell // 2 + 1]) / 2 for cell in cells]
