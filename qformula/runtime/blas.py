"""Hold BLAS to one thread, so that results do not depend on how many it would have used."""

import os
import threading
from functools import cache
from typing import Any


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
