"""Bell and McCaffrey's correction of the marks for the leverage of their groups.

A fit follows its own rows, so their marks vary less than those of the true quantiles, and draws
built from them would vary too little. Multiplying a group's marks by (I - H_gg)^(-1/2), with H_gg
its block of the hat matrix, undoes that. If the group's rows of an orthonormal basis are U S V',
that matrix is I + U ((1 - S²)^(-1/2) - 1) U'.
"""

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.inference.specification.score.marks import Marks

_NEGLIGIBLE = 1e-3  # a group's whole leverage
_OWN_EFFECT = 1 - 1e-8  # the leverage of a column that is zero outside the group
_MOST_LEVERAGE = 0.99
_NUMBERS_AT_A_TIME = 2**21


def corrected_marks(marks: Marks, groups: Ints) -> Floats:
    """`marks.psi` after the correction; the same array if no group has leverage to speak of."""
    psi, n = marks.psi, len(groups)
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    starts, root = np.cumsum(sizes) - sizes, np.sqrt(marks.weights)
    for (block, basis), own in zip(marks.spans, marks.leverages, strict=True):
        chosen = np.flatnonzero(np.bincount(groups, own) > _NEGLIGIBLE)
        if len(chosen) and psi is marks.psi:
            psi = psi.copy()
        for size in np.unique(sizes[chosen]):
            alike = chosen[sizes[chosen] == size]
            numbers = len(alike) * size * (basis.shape[1] + len(block.taus))
            for some in np.array_split(alike, min(numbers // _NUMBERS_AT_A_TIME + 1, len(alike))):
                rows = order[starts[some, None] + np.arange(size)]  # groups by their rows
                scale, at = root[rows][..., None], (block.positions, rows[..., None])
                left, values, _ = np.linalg.svd(scale * basis[rows], full_matrices=False)
                along = left.swapaxes(1, 2) @ (psi[at] / scale)
                psi[at] += scale * (left @ (_stretch(values**2 / n)[..., None] * along))
    return psi


def _stretch(leverages: Floats) -> Floats:
    """Nothing can restore what a group's own effect has absorbed, so that is left as it is."""
    stretch = (1 - np.minimum(leverages, _MOST_LEVERAGE)) ** -0.5 - 1
    return np.where(leverages < _OWN_EFFECT, stretch, 0.0)
