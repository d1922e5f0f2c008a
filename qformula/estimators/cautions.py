"""What can mislead in a fit's coefficients and errors, whatever the kind of those errors."""

from dataclasses import replace

import numpy as np

from qformula.arrays import Bools, Floats
from qformula.errors import listed
from qformula.estimators.block import Block
from qformula.estimators.process import Process
from qformula.uncertainty.bread import Bread
from qformula.uncertainty.covariance import Covariance
from qformula.uncertainty.dependence import Dependence

_SPIKE_SHARE, _SPIKE_ROWS = 0.08, 10  # of all responses at one value
_NEAR_SHARE = 0.1
_BLURRED = (
    "Many responses near this quantile have one value. A penalised fit blurs such a spike, by "
    "more than its errors allow for; smooths with sp=0 are fitted exactly."
)
_PASSED_OVER = (
    "Many responses near this quantile have one value, such as a top code. No shift of one law "
    'can follow that: compare structure="free".'
)
_ON_TIES = (
    "Many tied responses lie on the fit. Its coefficients move in jumps from one sample to the "
    "next, so their errors and p-values are only a rough guide."
)
_UNIT_EFFECTS = (
    "Some of these errors are less than half the clustered ones, and likely too small: "
    "Driscoll-Kraay errors miss lasting differences between units. Two-way clusters, by unit "
    "and date, allow for those too."
)


def spikes(process: Process, separate: bool = True) -> list[tuple[float, str]]:
    """The τ at which the fit meets a value that many responses share, each with a note.

    `separate` is the estimator's: whether each τ is fitted by itself.
    """
    y = process.design.y
    notes: list[tuple[float, str]] = []
    if len(np.unique(y)) > len(y) - _SPIKE_ROWS // 2:
        return notes
    for block in process.blocks:
        columns = block.kept.sum()
        for tau, residuals in zip(block.taus.tolist(), block.residuals(), strict=True):
            if block.branch.penalised:
                notes += [(tau, _BLURRED)] * _blurs_a_spike(y, residuals)
            elif not separate:
                notes += [(tau, _PASSED_OVER)] * _blurs_a_spike(y, residuals)
            else:  # a jump matters once it rivals the noise in the count of rows below the fit
                noise = np.sqrt(len(y) * columns * tau * (1 - tau))
                surplus = np.count_nonzero(residuals == 0) - columns
                notes += [(tau, _ON_TIES)] * bool(surplus > max(noise / 2, _SPIKE_ROWS / 2))
    return notes


def blurred_taus(process: Process) -> list[float]:
    """Where a penalised fit passes over a spike in the response."""
    return [tau for tau, note in spikes(process) if note == _BLURRED] if process.penalised else []


def _blurs_a_spike(y: Floats, residuals: Floats) -> bool:
    near = y[np.abs(residuals) <= np.quantile(np.abs(residuals), _NEAR_SHARE)]
    values, counts = np.unique(near, return_counts=True)
    everywhere = np.count_nonzero(y == values[counts.argmax()])
    return bool(
        3 * counts.max() >= len(near) and everywhere >= max(_SPIKE_SHARE * len(y), _SPIKE_ROWS)
    )


def without_confined(
    process: Process, dependence: Dependence, covariance: Covariance
) -> Covariance:
    """Blank the errors of a single cluster or date's effect, which are zero by construction."""
    if not dependence.partitions:
        return covariance
    blanks, notes = [], list(covariance.notes)
    for block in process.blocks:
        marks = confined_columns(block, dependence)
        blanks += [marks] * len(block.taus)
        if marks.any():
            notes += [
                (tau, _confinement(block.names(marks), dependence)) for tau in block.taus.tolist()
            ]
    return replace(covariance.blanked(process.in_order(blanks)), notes=tuple(notes))


def confined_columns(block: Block, dependence: Dependence) -> Bools:
    """The columns that make up the effect of a single cluster or date."""
    marks = np.zeros(len(block.kept), dtype=bool)
    free = block.kept.copy()  # a penalty's prior gives the other columns an error
    for penalty in block.branch.penalties:
        free[penalty.columns] = False
    bread = block.bread if (free == block.kept).all() else Bread(block.matrix, free)
    for groups in dependence.partitions if free.any() else ():
        marks |= bread.confined(groups)[0]
    return marks


def with_unit_effects_noted(
    process: Process, covariance: Covariance, clustered: Covariance
) -> Covariance:
    """Note where Driscoll-Kraay errors fall far below clustered ones.

    What lasts within a unit adds the same to every date's score, so their spread cannot show it.
    """
    notes = [
        (tau, _UNIT_EFFECTS)
        for k, tau in enumerate(process.taus.tolist())
        if (clustered.errors(k) > 2 * covariance.errors(k)).any()
    ]
    return replace(covariance, notes=(*covariance.notes, *notes))


def _confinement(names: list[str], dependence: Dependence) -> str:
    group = "date" if dependence.cov_type == "hac" else "cluster"
    return (
        f"No error for {listed(names)}: they make up the effect of a single {group}, and one "
        f"{group} cannot show how much {group}s vary."
    )
