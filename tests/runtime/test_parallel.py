import _thread
import threading
import time

import joblib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_info

from qformula import QFormulaError
from qformula.runtime.bootstrap import bootstrap
from qformula.runtime.checkpoint import Checkpoint
from qformula.runtime.options import check_resampling
from qformula.runtime.parallel import run
from qformula.runtime.seeds import as_seed, generator

QUIET = {"progress": False, "description": "test"}


@settings(max_examples=15)
@given(st.integers(1, 300), st.integers(0, 2**70), st.sampled_from([1, 2, 3, -1]))
def test_draw_b_comes_from_stream_b(n_resamples, seed, n_jobs):
    draws = bootstrap(
        lambda rng: rng.random(2), n_resamples=n_resamples, seed=seed, n_jobs=n_jobs, **QUIET
    )
    streams = np.random.SeedSequence(seed).spawn(n_resamples)
    np.testing.assert_array_equal(draws, [np.random.default_rng(s).random(2) for s in streams])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("at_once", [None, 3, 100])
def test_a_settled_bootstrap_stops_soon_and_at_the_same_draw(at_once):
    full = np.array([[generator(3, b).random()] for b in range(200)])
    needed = np.flatnonzero(np.cumsum(full > 0.8) == 10)[0] + 1
    serial, threaded = (
        bootstrap(
            (lambda rngs: [rng.random(1) for rng in rngs]) if at_once else lambda rng: rng.random(),
            n_resamples=5000,
            seed=3,
            n_jobs=n_jobs,
            at_once=at_once,
            settled=lambda so_far: (so_far > 0.8).sum() >= 10,
            **QUIET,
        )
        for n_jobs in (1, 2)
    )
    assert needed <= len(serial) < needed + (at_once if at_once == 3 else needed / 3)
    np.testing.assert_array_equal(serial, full[: len(serial)])
    np.testing.assert_array_equal(threaded, serial)


def test_a_reported_seed_repeats():
    assert as_seed(np.int64(7)) == 7
    assert as_seed(np.random.default_rng(1)) == as_seed(np.random.default_rng(1))
    assert as_seed(None) != as_seed(None)


@pytest.mark.parametrize("rng", [-1, 0.5, "1", True, np.random.RandomState(0)])
def test_a_bad_seed_is_refused(rng):
    with pytest.raises(QFormulaError, match="rng must be"):
        as_seed(rng)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ((0, 1, False), "n_resamples"),
        ((99.5, 1, False), "n_resamples"),
        ((10**7, 1, False), "n_resamples"),
        ((99, 0, False), "n_jobs"),
        ((99, None, False), "n_jobs"),
        ((99, 1, "yes"), "progress"),
    ],
)
def test_bad_options_are_named(options, name):
    with pytest.raises(QFormulaError, match=name):
        check_resampling(*options)


@pytest.mark.parametrize("backend", ["threading", "sequential", "loky", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_every_back_end_of_joblib_gives_the_same_draws_and_errors(backend):
    data = np.arange(200_000.0)  # large enough for joblib to map it into memory, if allowed

    def draw(rng):
        threads = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
        return rng.choice(data), data.flags.writeable, threads <= {1}

    options = {"n_resamples": 40, "seed": 0, **QUIET}
    with joblib.parallel_config(backend=backend):
        draws = bootstrap(draw, n_jobs=2, **options)
        with pytest.raises(ZeroDivisionError):
            run(lambda item: 1 / item, [1, 0], n_jobs=2, **QUIET)
    np.testing.assert_array_equal(draws, bootstrap(draw, n_jobs=1, **options))
    assert draws[:, 1:].all()


def test_a_back_end_that_works_in_rounds_keeps_what_it_has_finished(tmp_path):
    store = Checkpoint.open(tmp_path, {})
    with joblib.parallel_config(backend="sequential"), pytest.raises(ZeroDivisionError):
        run(lambda item: 1 / item, range(-40, 1), n_jobs=2, checkpoint=store, **QUIET)
    assert len(store.read()) == 40


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_nested_work_stays_on_its_thread(n_jobs):
    def outer(_):
        inner = run(lambda _: threading.get_ident(), range(6), n_jobs=4, **QUIET)
        return set(inner) == {threading.get_ident()}

    assert all(run(outer, range(4), n_jobs=n_jobs, **QUIET))


def test_two_jobs_run_at_once():
    both = threading.Barrier(2, timeout=30)
    assert sorted(run(lambda _: both.wait(), [0, 1], n_jobs=2, **QUIET)) == [0, 1]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_error_reaches_the_caller(n_jobs):
    with pytest.raises(ZeroDivisionError):
        run(lambda item: 1 / item, [3, 2, 1, 0], n_jobs=n_jobs, **QUIET)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_also_ends_the_draws_inside_running_pieces(n_jobs):
    first, calls, ended = threading.Lock(), [], threading.Semaphore(0)

    def draw(rng):
        calls.append(1)
        if len(calls) > 5 and first.acquire(blocking=False):
            _thread.interrupt_main()
        time.sleep(0.005)
        return 0.0

    def piece(_):
        try:
            return bootstrap(draw, n_resamples=5000, seed=0, n_jobs=1, **QUIET)
        finally:
            ended.release()

    with pytest.raises(KeyboardInterrupt):
        run(piece, range(50), n_jobs=n_jobs, **QUIET)
    assert ended.acquire(timeout=60)
    assert len(calls) < 5000


def test_progress_shows_when_asked_for_and_not_in_a_log(capsys):
    run(abs, range(3), n_jobs=1, progress="auto", description="samples")
    assert capsys.readouterr().err == ""
    run(abs, range(3), n_jobs=1, progress=True, description="samples")
    assert "3/3" in capsys.readouterr().err
