"""One seed gives one table: on a thread, on two, and on a cluster of two processes."""

import os
import threading
import time

import joblib
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info

import qformula as qf
from qformula.runtime.checkpoint import Checkpoint
from qformula.runtime.parallel import run

distributed = pytest.importorskip("distributed")

QUIET = {"progress": False, "description": "test"}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def rates(**options):
    def root(x):
        return np.sqrt(x)

    return qf.rejection_rates(
        {"line": "logwage ~ age", "root": "logwage ~ root(age) | tau<0.5 ; age | else"},
        qf.datasets.load("wage"),
        **{"sizes": [60, 80], "n_subsamples": 10, "alpha": 0.3, "n_resamples": 19} | options,
        rng=0,
    ).table


def study(**options):
    return qf.simulation.study(
        3, sizes=50, methods="cm", n_samples=8, alpha=0.5, n_resamples=19, rng=0, **options
    ).table


def decomposition(**options):
    return qf.decompose(
        "logwage ~ log(age)",
        qf.datasets.load("wage")[:300],
        group="jobclass",
        baseline="1. Industrial",
        n_resamples=19,
        rng=0,
        **options,
    ).table


def specification_test(**options):
    model = qf.quantreg("foodexp ~ income", qf.datasets.load("engel"))
    return pd.DataFrame(qf.spec_test(model, n_resamples=19, rng=0, **options).null_distribution)


@pytest.mark.parametrize("table", [rates, study, decomposition, specification_test])
def test_every_back_end_gives_the_same_table(client, table):
    expected = table(n_jobs=1)
    pd.testing.assert_frame_equal(table(n_jobs=2), expected, check_exact=True)
    with joblib.parallel_config(backend="dask"):
        pd.testing.assert_frame_equal(table(), expected, check_exact=True)


def test_workers_get_the_data_once_and_use_one_thread_each(client, tmp_path):
    class Task:  # defined here, so that it travels by value
        def __getstate__(self):
            return tmp_path

        def __setstate__(self, folder):
            with open(folder / str(os.getpid()), "a") as arrivals:
                arrivals.write("x")

        def __call__(self, item):
            time.sleep(0.02)
            inner = run(lambda _: threading.get_ident(), range(3), n_jobs=-1, **QUIET)
            blas = {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}
            return os.getpid(), set(inner) == {threading.get_ident()} and blas <= {1}

    with joblib.parallel_config(backend="dask"):
        processes, serial = zip(*run(Task(), range(40), n_jobs=-1, **QUIET), strict=True)
    assert all(serial)
    assert set(processes) == set(client.run(os.getpid).values())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["x", "x"]


def test_an_error_on_a_worker_reaches_the_caller(client):
    with joblib.parallel_config(backend="dask"), pytest.raises(qf.DataError):
        rates(sizes=1)


def test_the_table_survives_the_loss_of_the_workers_that_hold_the_data(
    client, tmp_path, monkeypatch
):
    write, written = Checkpoint.write, []
    before = set(client.run(os.getpid).values())

    def write_then_kill(self, number, result):
        write(self, number, result)
        written.append(number)
        if len(written) == 5:
            for process in before:
                os.kill(process, 9)

    monkeypatch.setattr(Checkpoint, "write", write_then_kill)
    with joblib.parallel_config(backend="dask"):
        table = rates(checkpoint=tmp_path)
    assert not before & set(client.run(os.getpid).values())
    pd.testing.assert_frame_equal(table, rates(n_jobs=1), check_exact=True)
