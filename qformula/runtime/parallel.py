"""The one way in which work is spread over threads or machines.

A result never depends on how the work was spread: every piece draws from a stream of its own,
BLAS runs on one thread, and work started from inside a piece runs serially.
"""

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from qformula.runtime.blas import one_blas_thread
from qformula.runtime.checkpoint import Checkpoint
from qformula.runtime.progress import Progress, progress_bar

_PIECES_A_ROUND = 8  # for each worker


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
    finished = checkpoint.read() if checkpoint else {}
    results = {number: piece.result for number, piece in finished.items()}
    waiting = [(number, item) for number, item in enumerate(items) if number not in results]
    with (
        outermost_bar(progress, description, len(items), len(results)) as advance,
        closing(as_finished(task, waiting, n_jobs)) as completed,
    ):
        for number, result in completed:
            if checkpoint:
                checkpoint.write(number, result)
            results[number] = result
            advance(1)
    return [results[number] for number in range(len(items))]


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


def stop_if_abandoned() -> None:
    """Call between the parts of a long piece: it ends the piece if its loop was interrupted."""
    if _local.job and _local.job.abandoned:
        raise _Abandoned


def outermost_bar(progress: Progress, description: str, total: int, done: int = 0) -> Any:
    """A progress bar, unless this loop runs inside a piece of another."""
    return progress_bar(False if _local.job else progress, description, total, done)


def as_finished(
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

        backend, _ = get_active_backend()
        if (client := getattr(backend, "client", None)) is not None:
            yield from _on_dask(_Job(task), pieces, client)
        elif backend.supports_return_generator:
            yield from _on_joblib(_Job(task), pieces, n_jobs)
        else:
            yield from _in_rounds(_Job(task), pieces, n_jobs)


def _on_joblib(job: _Job, pieces: list[tuple[int, Any]], n_jobs: int) -> Iterator[tuple[int, Any]]:
    from joblib import Parallel, delayed

    calls = (delayed(job)(piece) for piece in takewhile(lambda _: not job.abandoned, pieces))
    results = iter(())
    try:
        # Without max_nbytes=None, processes would be handed large arrays that are read-only.
        results = Parallel(
            int(n_jobs), prefer="threads", return_as="generator_unordered", max_nbytes=None
        )(calls)
        for result in results:  # noqa: UP028  ("yield from" would close it, and joblib would warn)
            yield result
    finally:
        job.abandoned = True
        for _ in results:
            pass


def _in_rounds(job: _Job, pieces: list[tuple[int, Any]], n_jobs: int) -> Iterator[tuple[int, Any]]:
    """For back ends such as "multiprocessing", which return nothing until all calls have ended.

    Short rounds let checkpoints, progress bars and early stops work there too.
    """
    from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects

    portable = wrap_non_picklable_objects(job, keep_wrapper=False)  # it may hold local functions
    size = _PIECES_A_ROUND * effective_n_jobs(int(n_jobs))
    with Parallel(int(n_jobs)) as parallel:
        for start in range(0, len(pieces), size):
            batch = pieces[start : start + size]
            yield from parallel(delayed(_run_piece)(piece, portable) for piece in batch)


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
