"""Run the kernel: choose its guesses and band sizes, and keep a long run open to Ctrl-C."""

from concurrent.futures import ThreadPoolExecutor, wait
from threading import current_thread, main_thread
from typing import Any, NamedTuple

import numpy as np

from qformula.arrays import Bools, Floats, Ints
from qformula.solvers.exact.interior import near_optimum
from qformula.solvers.exact.path import SHORT_STEP, trace_paths
from qformula.solvers.exact.state import (
    BLOCK,
    LIGHT,
    PLACEHOLDER,
    STALLED,
    Optima,
    Problem,
    workspace,
)

_LONG_RUN = 2e8  # a rough count of multiplications, beyond which a run may be felt
_WIDE = 60  # columns from which an interior point is the quicker way to a distant optimum
_DISTANT = 0.15  # a step in tau
_SEED = 0x9E3779B97F4A  # not one that simulated data is likely to share


class WarmStart(NamedTuple):
    """A guess at the coefficients at each tau, and the size of the band to search around it."""

    path: Floats  # taus x p
    sizes: Floats


def find_optima(problem: Problem, taus: Floats) -> Optima:
    """Solve at each tau by the fast method. `are_proved` tells where it succeeded."""
    gaps = (np.diff(taus) > _DISTANT) & (len(problem.columns) >= _WIDE)
    runs = []
    for run in np.split(taus, 1 + np.flatnonzero(gaps)):
        while len(run):  # the kernel stops at a failure, and is started again beyond it
            start = _start_from_subsample(problem, run) or _cold_start(problem, run)
            optima = _solve_one(problem, run, start)
            tried = 1 + np.count_nonzero(optima.bases[:, 0] != PLACEHOLDER)
            runs.append([part[:tried] for part in optima])
            run = run[tried:]
    return Optima(*map(np.concatenate, zip(*runs, strict=True)))


def are_proved(bases: Ints, weights: Floats) -> Bools:
    """Which of the fast method's fits can be trusted. Both arguments may have an axis of samples.

    Its check allows for the rounding of a sum over all rows off the basis. That says nothing of
    a basis row that is much lighter than they are.
    """
    found, total = bases[..., 0] != PLACEHOLDER, weights.sum(axis=-1, keepdims=True)
    if weights.min() >= LIGHT * total.max() / weights.shape[-1]:
        return found
    own = np.take_along_axis(weights[..., None, :], bases, axis=-1)
    rest = total * (1.0 + 1e-15) - own.sum(axis=-1)  # rounded up, if the basis has nearly all
    return found & (own.min(axis=-1) >= LIGHT * np.maximum(rest / weights.shape[-1], 1.0))


def solve_from(problems: Problem, taus: Floats, start: WarmStart) -> Optima:
    """Solve several problems by the fast method, from a warm start that affects only the time."""
    count, p, n = problems.columns.shape
    path = start.path[None].repeat(count, axis=0)
    optima = Optima(path, np.full(path.shape, PLACEHOLDER), np.zeros(path.shape[:2]))
    row_buffers, outcomes = (np.empty(n), np.empty(min(n, BLOCK))), np.full(count, STALLED)
    stop = np.zeros(1, dtype=bool)
    arguments = (problems, row_buffers, workspace(p, n), taus, start.sizes, optima, outcomes, stop)
    brief = count * n * p * (p + 5) * len(taus) < _LONG_RUN
    if brief or current_thread() is not main_thread():  # only that one hears Ctrl-C
        trace_paths(*arguments)
    else:
        _trace_interruptibly(arguments, stop)
    return optima


def _solve_one(problem: Problem, taus: Floats, start: WarmStart) -> Optima:
    optima = solve_from(Problem(*(part[None] for part in problem)), taus, start)
    return Optima(*(part[0] for part in optima))


def start_from_fits(path: Floats, taus: Floats, n: int, sampled: int) -> WarmStart:
    """A warm start for n rows, from the coefficients `path` of `sampled` rows of the same law.

    Those miss each change between taus by a sampling error of order sqrt(p / sampled). The bands
    are sized to hold the rows that such an error could put on the wrong side.
    """
    p, steps = path.shape[1], _steps(taus)
    doubtful = 5.0 * n * np.sqrt(p * steps * (1.0 - steps) / sampled)
    return WarmStart(path, doubtful + _spare_rows(p, n * steps))


def _start_from_subsample(problem: Problem, taus: Floats) -> WarmStart | None:
    """A warm start from the fits to a subsample, or None if the problem is too small to gain."""
    columns, norms, y, weights = problem
    p, n = columns.shape
    sampled = int(2.0 * n ** (2 / 3) * p ** (1 / 3))
    if n <= 2_000 or n <= 4 * sampled:
        return None
    # Rows of high leverage, such as a rare level's, are drawn more often and weigh less.
    chances = np.minimum(norms**2 * (sampled / (n * p)), 1.0)
    rows = np.flatnonzero(np.random.default_rng(_SEED).random(n) < chances)
    shares = weights[rows] / chances[rows] * (len(rows) / n)
    sample = Problem(columns.take(rows, axis=1), norms[rows], y[rows], shares)
    optima = _solve_one(sample, taus, _cold_start(sample, taus))
    failed = optima.bases[-1, 0] == PLACEHOLDER
    return None if failed else start_from_fits(optima.path, taus, n, sampled)


def _cold_start(problem: Problem, taus: Floats) -> WarmStart:
    """Guess that each fit is where the last one was, with bands wide enough for the move."""
    p, n = problem.columns.shape
    crossing = n * _steps(taus)
    sizes = 3.0 * crossing + 4.0 * np.sqrt(p * crossing) + _spare_rows(p, crossing)
    path, sizes[0] = np.zeros((len(taus), p)), n
    if p >= _WIDE:
        path[:] = near_optimum(problem.columns, problem.y, problem.weights, taus[0])
        sizes[0] = 2 * p
    return WarmStart(path, sizes)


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
