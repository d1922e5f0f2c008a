"""Seeds, and the one way in which work is spread over threads or machines.

A result never depends on how the work was spread: every piece draws from a stream of its own,
BLAS runs on one thread, and work started from inside a piece runs serially.
"""

import os
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import takewhile
from numbers import Integral
from typing import Any

import numpy as np

from qformula.arrays import Floats
from qformula.checkpoint import Checkpoint
from qformula.errors import QFormulaError
from qformula.limits import MAX_RESAMPLES

Rng = int | np.random.Generator | None
Progress = bool | str

_LARGEST_BATCH = 32
_WORTHWHILE_BATCH = 8  # of draws that are made at once
_QUIET_SECONDS = 2.0  # progress="auto" shows no bar for work shorter than this


def as_seed(rng: Rng) -> int:
    """The integer that stands for ``rng``, and that repeats the result when passed as ``rng``."""
    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**53))  # exact in JSON and as a float
    if not _is_integer(rng) or rng < 0:
        raise QFormulaError(
            f"rng must be a non-negative integer, a numpy Generator or None, not {rng!r}."
        )
    return int(rng)


def generator(seed: int, *key: int) -> np.random.Generator:
    """The random stream that belongs to ``key``, independent of those of all other keys."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def check_count(option: str, value: Any, most: int = MAX_RESAMPLES) -> None:
    """Refuse anything but a whole number from 1 to ``most``."""
    if not _is_integer(value) or not 1 <= value <= most:
        raise QFormulaError(f"{option} must be a whole number from 1 to {most:,}, not {value!r}.")


def check_resampling(n_resamples: int, n_jobs: int, progress: Progress) -> None:
    """Refuse bad resampling options before any long work."""
    check_count("n_resamples", n_resamples)
    if not _is_integer(n_jobs) or n_jobs == 0:
        raise QFormulaError(
            f"n_jobs must be a number of threads, or -1 for all cores, not {n_jobs!r}."
        )
    if not isinstance(progress, bool | np.bool_) and progress != "auto":
        raise QFormulaError(f"progress must be True, False or 'auto', not {progress!r}.")


def run(
    task: Callable[[Any], Any],
    items: Sequence[Any],
    *,
    n_jobs: int,
    progress: Progress,
    description: str,
    checkpoint: Checkpoint | None = None,
) -> list[Any]:
    """``[task(item) for item in items]``, on threads or on the active joblib back end.

    The task holds the data, and the items are small. With a checkpoint, results must be JSON
    values; those that it holds already are not computed again.
    """
    results = checkpoint.read() if checkpoint else {}
    waiting = [(number, item) for number, item in enumerate(items) if number not in results]
    with (
        _progress_bar(progress, description, len(items), len(results)) as advance,
        closing(_completed(task, waiting, n_jobs)) as completed,
    ):
        for number, result in completed:
            if checkpoint:
                checkpoint.write(number, result)
            results[number] = result
            advance(1)
    return [results[number] for number in range(len(items))]


def bootstrap(
    draw: Callable[[Any], Any],
    *,
    n_resamples: int,
    seed: int,
    n_jobs: int,
    progress: Progress,
    description: str = "bootstrap",
    at_once: int | None = None,
    settled: Callable[[Floats], bool] | None = None,
) -> Floats:
    """One row for each draw; row b is ``draw(generator(seed, b))``.

    With ``at_once``, ``draw`` takes a list of up to so many generators, and gives a row for each.
    ``settled`` sees the rows so far after each batch, and ends the loop by returning True.
    """
    batches = list(_batches(n_resamples, at_once, growing=settled is not None))
    task = _Draws(draw, seed, together=at_once is not None)
    draws, count, early = np.empty((0, 0)), 0, {}
    with (
        _progress_bar(progress, description, n_resamples) as advance,
        closing(_completed(task, [(batch.start, batch) for batch in batches], n_jobs)) as completed,
    ):
        for start, rows in completed:
            early[start] = rows
            advance(len(rows))
            while count in early:
                rows = early.pop(count)
                if count == 0:
                    draws = np.empty((n_resamples, *rows.shape[1:]))
                draws[count : count + len(rows)] = rows
                count += len(rows)
                if settled and settled(draws[:count]):
                    return draws[:count]
    return draws


def _batches(n_resamples: int, at_once: int | None, growing: bool) -> Iterator[range]:
    """Enough to keep many cores busy, or if the loop may end early, to waste few draws.

    Draws that are made at once begin with long batches: between two, a thread may have to sleep
    until the GIL is free, and a busy virtual machine takes milliseconds to wake it.
    """
    start = 0
    while start < n_resamples:
        if growing:
            size = min(start // 3, _LARGEST_BATCH)
        elif at_once:
            size = (n_resamples - start) // (2 * (os.cpu_count() or 1) + 1)
        else:
            size = min(n_resamples // 64, _LARGEST_BATCH)
        size = min(max(size, _WORTHWHILE_BATCH), at_once) if at_once else max(size, 1)
        yield range(start, min(start + size, n_resamples))
        start += size


class _BlasLimit:
    """The limit is the whole process's, so the first to enter sets it and the last lifts it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.limiter: Any = None

    def __enter__(self) -> None:
        with self.lock:
            if self.holders == 0:
                self.limiter = _blas_libraries().limit(limits=1)
            self.holders += 1

    def __exit__(self, *exception: object) -> None:
        with self.lock:
            self.holders -= 1
            if self.holders == 0:
                self.limiter.restore_original_limits()


_blas_limit = _BlasLimit()
if hasattr(os, "register_at_fork"):  # a child must not inherit a lock that is held
    os.register_at_fork(after_in_child=lambda: setattr(_blas_limit, "lock", threading.Lock()))


def one_blas_thread() -> _BlasLimit:
    """A context, cheap and re-entrant, in which BLAS uses one thread."""
    return _blas_limit


@cache
def _blas_libraries() -> Any:
    import scipy.linalg  # noqa: F401  (scipy has a BLAS of its own, which must be loaded to be seen)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _Abandoned(BaseException):
    """Unwinds a piece whose result nobody waits for any more."""


class _Local(threading.local):
    job: "_Job | None" = None  # the job that this thread is working for


_local = _Local()


@dataclass
class _Job:
    """A task as a worker runs it."""

    task: Callable[[Any], Any]
    abandoned: bool = False

    def __call__(self, piece: tuple[int, Any]) -> tuple[int, Any]:
        number, item = piece
        _local.job = self
        try:
            with one_blas_thread():
                return number, self.task(item)
        except _Abandoned:
            return number, None
        finally:
            _local.job = None


@dataclass(frozen=True)
class _Draws:
    draw: Callable[[Any], Any]
    seed: int
    together: bool

    def __call__(self, batch: range) -> Floats:
        rngs = [generator(self.seed, b) for b in batch]
        if self.together:
            return self._unless_abandoned(rngs)
        return np.array([self._unless_abandoned(rng) for rng in rngs])

    def _unless_abandoned(self, source: Any) -> Floats:
        if _local.job and _local.job.abandoned:
            raise _Abandoned
        return np.array(self.draw(source), dtype=float, ndmin=1)


def _completed(
    task: Callable[[Any], Any], pieces: list[tuple[int, Any]], n_jobs: int
) -> Generator[tuple[int, Any], None, None]:
    """Each piece's number and result, as they finish. Closing the iterator stops the work."""
    if _local.job:
        yield from ((number, task(item)) for number, item in pieces)
        return
    with one_blas_thread():
        if n_jobs == 1 or not pieces:
            yield from map(_Job(task), pieces)
            return
        from joblib.parallel import get_active_backend

        client = getattr(get_active_backend()[0], "client", None)
        if client is None:
            yield from _on_joblib(_Job(task), pieces, n_jobs)
        else:
            yield from _on_dask(_Job(task), pieces, client)


def _on_joblib(job: _Job, pieces: list[tuple[int, Any]], n_jobs: int) -> Iterator[tuple[int, Any]]:
    from joblib import Parallel, delayed

    calls = (delayed(job)(piece) for piece in takewhile(lambda _: not job.abandoned, pieces))
    results = iter(())
    try:
        results = Parallel(int(n_jobs), prefer="threads", return_as="generator_unordered")(calls)
        for result in results:  # noqa: UP028  ("yield from" would close it, and joblib would warn)
            yield result
    finally:
        job.abandoned = True
        for _ in results:
            pass


def _on_dask(job: _Job, pieces: list[tuple[int, Any]], client: Any) -> Iterator[tuple[int, Any]]:
    # joblib would scatter the data, and scattered data dies with the worker that holds it. As a
    # node of the graph it also travels to each worker once, and the scheduler can make it again.
    import cloudpickle
    from distributed import as_completed

    shared = client.submit(cloudpickle.loads, cloudpickle.dumps(job), pure=False)
    try:
        for future in as_completed(
            client.map(_run_piece, pieces, job=shared, pure=False), loop=client.loop
        ):
            yield future.result()
    finally:
        client.cancel([shared])  # and with it every piece that still depends on it


def _run_piece(piece: tuple[int, Any], job: _Job) -> tuple[int, Any]:
    return job(piece)


@contextmanager
def _progress_bar(
    progress: Progress, description: str, total: int, done: int = 0
) -> Iterator[Callable[[int], Any]]:
    automatic = progress == "auto"
    if _local.job or not progress or (automatic and not _someone_watches()):
        yield lambda count: None
        return
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # or tqdm starts a thread of its own

    delay = _QUIET_SECONDS if automatic else 0
    with Bar(total=total, initial=done, desc=description, delay=delay, leave=not automatic) as bar:
        yield bar.update


def _someone_watches() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def _is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
