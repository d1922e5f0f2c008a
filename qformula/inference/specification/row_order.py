"""The signs that rows which were declared independent are a series, or lie in clusters."""

import numpy as np

from qformula.arrays import Floats
from qformula.estimators.process import Process
from qformula.uncertainty.dependence import dependence_of

_FEWEST_ROWS = 30
_LEAST_CORRELATION, _STANDARD_ERRORS = 0.15, 4.5
_FAR_LAGS = 10


def independence_notes(process: Process) -> tuple[str, ...]:
    """What a test that takes the rows to be independent should add to its summary."""
    design = process.design
    if not dependence_of(design.sample).independent:
        return (
            "This test assumes independent rows, and ignores time=. On a persistent series it "
            'rejects a correct formula far too often; method="score" does not.',
        )
    n = len(design.y)
    if n < _FEWEST_ROWS or _is_sorted(design.y):
        return ()
    ranks = sum(np.sign(own) for block in process.blocks for own in block.residuals())
    correlation = _neighbour_correlation(np.asarray(ranks))
    if correlation < max(_LEAST_CORRELATION, _STANDARD_ERRORS / np.sqrt(n)):
        return ()
    return (
        f"Neighbouring rows have similar ranks in their fitted distributions (autocorrelation "
        f"{correlation:.2f}), but this test assumes independent rows, so its p-value may be too "
        "small. If they are a series, give quantreg time=; if they come in groups, cluster=.",
    )


def _neighbour_correlation(ranks: Floats) -> float:
    """How much more alike neighbours are than rows about √n apart.

    If the rows are sorted by a column, misfit along it makes both alike, and so cancels.
    """
    far = int(np.sqrt(len(ranks)))
    lags = [1, *np.linspace(far, 2 * far, _FAR_LAGS).astype(int)]
    near, *others = (np.square(ranks[lag:] - ranks[:-lag]).mean() for lag in lags)
    return float(1 - near / np.mean(others)) if any(others) else 0.0


def _is_sorted(y: Floats) -> bool:
    """Whether the rows are in the response's order, perhaps within groups.

    Then it steps back seldom and far. A series that trends steps back seldom too, but not far.
    """
    steps = np.diff(y)
    back, onward = sorted((-steps[steps < 0], steps[steps > 0]), key=len)
    return not len(back) or (2 * len(back) < len(onward) and back.mean() > 2 * onward.mean())
