"""Hold BLAS to one thread, so that results do not depend on how many it would have used.

A library has one limit for the whole process (the OpenBLAS of numpy's wheels), or one for each
thread (MKL, and OpenBLAS on OpenMP, since threadpoolctl 3.7). So every thread that works sets the
limit itself. It lifts its own limits when it leaves, and the last to leave lifts the shared ones.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

Counts = dict[Any, int]  # threads, by threadpoolctl's controller of a library


class _Limits:
    """Which threads hold the limit, and the counts that are to be given back."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders: dict[threading.Thread, Counts] = {}  # each with the counts of its own
        self.shared: Counts = {}
        self.is_shared: dict[Any, bool] = {}

    def take(self) -> None:
        with self.lock:
            own = self.holders[threading.current_thread()] = {}
            for library in _libraries().lib_controllers:
                count = library.num_threads
                if count == 1 and library in self.shared:
                    # Before threadpoolctl 3.7, OpenBLAS on OpenMP reports another thread's limit.
                    library.set_num_threads(1)
                elif count not in (1, None) and self._lower(library):
                    (self.shared if self.is_shared[library] else own)[library] = count
            _release_control()

    def give_back(self) -> None:
        with self.lock:
            counts = self.holders.pop(threading.current_thread(), {})
            if not self.holders:
                counts, self.shared = counts | self.shared, {}
            for library, count in counts.items():
                if library.num_threads == 1:  # or the user has set another limit meanwhile
                    library.set_num_threads(count)
            _release_control()

    def _lower(self, library: Any) -> bool:
        """Set one thread, and tell whether that worked. The first time, see whom it affects."""
        is_known = library in self.is_shared
        elsewhere = None if is_known else _count_on_another_thread(library)
        library.set_num_threads(1)
        if library.num_threads != 1:  # another thread is inside a threadpool_limits of the user's
            return False
        if not is_known:
            self.is_shared[library] = _count_on_another_thread(library) != elsewhere
        return True

    def after_fork(self) -> None:
        """Only the thread that forked lives on in the child, and the lock may have been held."""
        this = threading.current_thread()
        self.lock = threading.Lock()
        self.holders = {this: self.holders[this]} if this in self.holders else {}


_limits = _Limits()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limits.after_fork)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context, cheap and re-entrant, in which this thread's calls of BLAS use one thread."""
    if threading.current_thread() in _limits.holders:
        yield
        return
    try:
        _limits.take()
        yield
    finally:
        _limits.give_back()


def _count_on_another_thread(library: Any) -> int:
    counts = []
    thread = threading.Thread(target=lambda: counts.append(library.num_threads))
    thread.start()
    thread.join()
    return counts[0]


def _release_control() -> None:
    """Let other threads set limits again.

    Since threadpoolctl 3.8, OpenBLAS obeys only the first thread that sets its limit, until that
    thread leaves its outermost ``with`` block of limits. This one changes no limit.
    """
    with _libraries().limit(limits=None):
        pass


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (scipy has a BLAS of its own, which must be loaded to be seen)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
