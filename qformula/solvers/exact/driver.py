"""Run the kernel: choose its guesses and band sizes, and keep a long run open to Ctrl-C."""

from concurrent.futures import ThreadPoolExecutor, wait
from threading import current_thread, main_thread
from typing import Any, NamedTuple

import numpy as np

from qformula.arrays import Bools, Floats
from qformula.solvers.exact.interior import near_optimum
from qformula.solvers.exact.path import SHORT_STEP, trace_paths
from qformula.solvers.exact.state import BLOCK, OPTIMAL, STALLED, Optima, Problem, workspace

_LONG_RUN = 2e8  # a rough count of multiplications, beyond which a run may be felt
_WIDE = 60  # columns from which an interior point is the quicker way to a distant optimum
_DISTANT = 0.15  # a step in tau
_SEED = 0x9E3779B97F4A  # not one that simulated data is likely to share


class Guide(NamedTuple):
    """Where the optima are expected, and how many rows it should take to find each."""

    path: Floats  # taus x p
    sizes: Floats


def find_optima(problem: Problem, taus: Floats) -> Optima | None:
    """The proved optima, or None if the columns lack rank or rounding defeats the proof."""
    wide = len(problem.columns) >= _WIDE
    runs = []
    for run in np.split(taus, 1 + np.flatnonzero(np.diff(taus) > _DISTANT)) if wide else [taus]:
        guide = _guide_from_subsample(problem, run) or _guide_from_start(problem, run)
        if (optima := _follow_alone(problem, run, guide)) is None:
            return None
        runs.append(optima)
    return Optima(*map(np.concatenate, zip(*runs, strict=True)))


def follow_guide(problems: Problem, taus: Floats, guide: Guide) -> tuple[Optima, Bools]:
    """The optima of several problems, and which are proved. The guide affects only the time."""
    count, p, n = problems.columns.shape
    path = guide.path[None].repeat(count, axis=0)
    optima = Optima(path, np.empty(path.shape, np.int64), np.zeros(path.shape[:2]))
    room, outcomes = (np.empty(n), np.empty(min(n, BLOCK))), np.full(count, STALLED)
    stop = np.zeros(1, dtype=bool)
    arguments = (problems, room, workspace(p, n), taus, guide.sizes, optima, outcomes, stop)
    brief = count * n * p * (p + 5) * len(taus) < _LONG_RUN
    if brief or current_thread() is not main_thread():  # only that one hears Ctrl-C
        trace_paths(*arguments)
    else:
        _trace_interruptibly(arguments, stop)
    return optima, outcomes == OPTIMAL


def _follow_alone(problem: Problem, taus: Floats, guide: Guide) -> Optima | None:
    optima, proved = follow_guide(Problem(*(part[None] for part in problem)), taus, guide)
    return Optima(*(part[0] for part in optima)) if proved[0] else None


def guide_from_fits(path: Floats, taus: Floats, n: int, sampled: int) -> Guide:
    """Follow the fits to `sampled` like rows. Their error sets the width of the bands."""
    p, steps = path.shape[1], _steps(taus)
    doubtful = 5.0 * n * np.sqrt(p * steps * (1.0 - steps) / sampled)
    return Guide(path, doubtful + _spare_rows(p, n * steps))


def _guide_from_subsample(problem: Problem, taus: Floats) -> Guide | None:
    columns, lengths, y, weights = problem
    p, n = columns.shape
    sampled = int(2.0 * n ** (2 / 3) * p ** (1 / 3))
    if n <= 2_000 or n <= 4 * sampled:
        return None
    # Rows of high leverage, such as a rare level's, are drawn more often and weigh less.
    chances = np.minimum(lengths**2 * (sampled / (n * p)), 1.0)
    rows = np.flatnonzero(np.random.default_rng(_SEED).random(n) < chances)
    shares = weights[rows] / chances[rows] * (len(rows) / n)
    sample = Problem(columns.take(rows, axis=1), lengths[rows], y[rows], shares)
    optima = _follow_alone(sample, taus, _guide_from_start(sample, taus))
    return None if optima is None else guide_from_fits(optima.path, taus, n, sampled)


def _guide_from_start(problem: Problem, taus: Floats) -> Guide:
    """Expect each fit where the last one was."""
    p, n = problem.columns.shape
    crossing = n * _steps(taus)
    sizes = 3.0 * crossing + 4.0 * np.sqrt(p * crossing) + _spare_rows(p, crossing)
    path, sizes[0] = np.zeros((len(taus), p)), n
    if p >= _WIDE:
        path[:] = near_optimum(problem.columns, problem.y, problem.weights, taus[0])
        sizes[0] = 2 * p
    return Guide(path, sizes)


def _spare_rows(p: int, crossing: Floats) -> Floats:
    """A band needs rows to pivot on, and more if it is to last for several short steps."""
    return 6.0 * p + np.where(crossing <= SHORT_STEP, 40.0, 16.0)


def _steps(taus: Floats) -> Floats:
    return np.abs(taus - np.concatenate([[0.0], taus[:-1]]))


def _trace_interruptibly(arguments: tuple[Any, ...], stop: Bools) -> None:
    """Compiled code is deaf to Ctrl-C, so it runs on a thread while this one listens."""
    pool = ThreadPoolExecutor(1)
    try:
        running = pool.submit(trace_paths, *arguments)
        while not wait([running], timeout=0.1).done:
            pass
        running.result()
    finally:
        stop[0] = True
        pool.shutdown(wait=False)
