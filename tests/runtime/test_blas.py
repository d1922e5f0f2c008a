"""The limit holds wherever work runs, and every thread gets back what it had."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
import scipy.linalg  # noqa: F401 (its BLAS is to be limited too)
from threadpoolctl import ThreadpoolController, threadpool_limits

from qformula.runtime import blas
from qformula.runtime.blas import one_blas_thread
from qformula.runtime.parallel import run

QUIET = {"progress": False, "description": "test"}
INSTALLED = ThreadpoolController().select(user_api="blas")


class LikeMkl(threading.local):
    """A library in which every thread has a limit of its own."""

    user_api, prefix, filepath, num_threads = "blas", "mkl", "mkl", 2

    def set_num_threads(self, count):
        self.num_threads = count

    def info(self, *arguments, **options):
        return {"user_api": "blas", "num_threads": self.num_threads}


def on_new_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.fixture(params=["installed", "installed and per-thread"])
def counts(request, monkeypatch):
    """A function that gives the libraries' thread counts. All begin at two."""
    libraries = ThreadpoolController().select(user_api="blas")
    if "per-thread" in request.param:
        libraries.lib_controllers.append(LikeMkl())
    monkeypatch.setattr(blas, "_libraries", lambda: libraries)
    original = on_new_thread(lambda: INSTALLED.limit(limits=2))
    try:
        if {library.num_threads for library in libraries.lib_controllers} != {2}:
            pytest.skip("this BLAS cannot be given two threads")
        yield lambda _=None: {library.num_threads for library in libraries.lib_controllers}
    finally:
        on_new_thread(original.restore_original_limits)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_every_worker_is_limited_and_the_caller_gets_its_count_back(counts, n_jobs):
    assert run(counts, range(6), n_jobs=n_jobs, **QUIET) == [{1}] * 6
    assert counts() == on_new_thread(counts) == {2}


@pytest.mark.parametrize("first_to_leave", [0, 1])
def test_overlapping_calls_keep_the_limit_until_each_ends(counts, first_to_leave):
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        callers = [(one, ExitStack()), (other, ExitStack())]
        for thread, stack in callers:
            thread.submit(stack.enter_context, one_blas_thread()).result()
        for thread, stack in callers[:: -1 if first_to_leave else 1]:
            assert thread.submit(counts).result() == {1}
            thread.submit(stack.close).result()
        assert one.submit(counts).result() == other.submit(counts).result() == counts() == {2}


def test_the_users_own_limit_works_on_another_thread_afterwards(counts):
    def limited():
        with threadpool_limits(1, user_api="blas"):
            return {library.num_threads for library in INSTALLED.lib_controllers}

    with one_blas_thread():
        pass
    assert on_new_thread(limited) <= {1}


def test_inside_the_users_own_limit(counts):
    with blas._libraries().limit(limits=3):
        before = counts()
        assert run(counts, range(4), n_jobs=2, **QUIET) == [{1}] * 4
        assert counts() == before
    assert counts() == {2}


def test_nesting_and_an_error_give_the_count_back_once(counts):
    with pytest.raises(ZeroDivisionError), one_blas_thread():
        with one_blas_thread():
            pass
        assert counts() == {1}
        raise ZeroDivisionError
    assert counts() == {2}
