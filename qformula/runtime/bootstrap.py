"""The one bootstrap loop. Draw b always uses random stream b, however the draws are batched."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from qformula.arrays import Floats
from qformula.runtime.parallel import as_finished, outermost_bar, stop_if_abandoned
from qformula.runtime.progress import Progress
from qformula.runtime.seeds import generator

_LARGEST_BATCH = 32
_WORTHWHILE_BATCH = 8  # of draws that are made at once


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
        outermost_bar(progress, description, n_resamples) as advance,
        closing(
            as_finished(task, [(batch.start, batch) for batch in batches], n_jobs)
        ) as completed,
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
        stop_if_abandoned()
        return np.array(self.draw(source), dtype=float, ndmin=1)
