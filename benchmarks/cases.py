"""What is measured. Each case returns a record of plain numbers, for `tables.py` to show."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import qformula as qf
from benchmarks.measuring import best_time, in_own_process, peak_memory
from benchmarks.peers import Peers
from benchmarks.problems import PERCENTILES, Problem, linear, quadratic
from qformula.arrays import Floats
from qformula.solvers.exact import check_loss

Record = dict[str, Any]

DRAWS = 999
PEER_DRAWS = 10


def warm_up() -> None:
    """Load the compiled kernels, so that no case pays for that."""
    for covariates in (1, 2, 3):
        model = qf.quantreg(*linear(100, covariates))
        model.fit(PERCENTILES)
        _test(model, 19)


def fit(problem: Problem, taus: Floats, peers: Peers) -> Record:
    """Coefficients from the design matrix, as the peers get it, and from the formula."""
    X, y = problem.arrays()

    def from_arrays() -> Floats:
        return qf.QuantileModel.from_arrays(y, X).fit(taus).params.to_numpy()

    def ours() -> Record:
        record = _time_and_memory(from_arrays, runs=9)
        record["formula_seconds"] = best_time(lambda: qf.quantreg(*problem).fit(taus).params)
        return record | {"loss": check_loss(y[:, None] - X @ from_arrays(), taus).sum()}

    record = {"n": len(y), "p": X.shape[1], "taus": len(taus)} | in_own_process(ours)
    record["peers"] = peers.in_python((X, y), taus)
    if quantreg := peers.quantreg([(X, y)], taus):
        record["peers"]["quantreg"] = quantreg
    for name, peer in record["peers"].items():
        if record["loss"] > peer["loss"] * (1 + 1e-12):
            raise SystemExit(f"our loss, {record['loss']!r}, exceeds {name}'s, {peer['loss']!r}")
    return record


def whole_test(n: int, covariates: int, peers: Peers) -> Record:
    """A test from formula to p-value, against the peer's fits to as many like samples."""
    make = partial(quadratic, n) if covariates == 1 else partial(linear, n, covariates)
    problem = make(0)
    ours = partial(_time_and_memory, lambda: _test(qf.quantreg(*problem), DRAWS), runs=3)
    record = {"n": n, "covariates": covariates} | in_own_process(ours)
    samples = [make(seed).arrays() for seed in range(PEER_DRAWS)]
    if quantreg := peers.quantreg(samples, PERCENTILES):
        record["quantreg"] = {"method": quantreg["method"], "seconds": quantreg["seconds"] * DRAWS}
    return record


def threads(n: int, runs: int) -> Record:
    """Elapsed time on one and two threads, and what two separate processes gain here."""
    model = qf.quantreg(*quadratic(n))

    def two_processes() -> None:
        if (child := os.fork()) == 0:
            try:
                _test(model, DRAWS)
            finally:
                os._exit(0)
        _test(model, DRAWS)
        os.waitpid(child, 0)

    ways = partial(_test, model, DRAWS, 1), partial(_test, model, DRAWS, 2), two_processes
    # In turns, because a shared machine's speed drifts by more than the gain that is in question.
    rounds = [
        [best_time(way, runs=1, clock=time.perf_counter) for way in ways] for _ in range(runs)
    ]
    one, two, both = np.median(rounds, axis=0)
    return {"n": n, "one": one, "two": two, "processes": both / 2}


def growth(covariates: int, n: int = 10_000) -> Record:
    """The cost of one draw, on a fixed grid, at `n` rows and at ten times as many."""

    def per_draw(rows: int, extra: int) -> float:
        model = qf.quantreg(*linear(rows, covariates))
        few, more = (best_time(partial(_test, model, 1 + k), runs=2) for k in (0, extra))
        return (more - few) / extra

    extra = 24 if covariates < 3 else 6  # enough to outweigh the noise in setting up
    small, large = per_draw(n, 5 * extra), per_draw(10 * n, extra)
    return {"covariates": covariates, "small": small, "large": large}


def fit_memory(n: int) -> Record:
    problem, deciles = linear(n, 9), np.arange(1, 10) / 10
    work = partial(_time_and_memory, lambda: qf.quantreg(*problem).fit(deciles).params, runs=1)
    return {"n": n, "matrix": 8 * n * 10} | in_own_process(work)


def memory_of_a_test(n: int) -> Record:
    """The whole process, data and libraries included, with the default grid."""
    script = (
        "import time, qformula as qf; from benchmarks import measuring, problems\n"
        f"model = qf.quantreg(*problems.linear({n}, 2))\n"
        "qf.spec_test(model, n_resamples=2, rng=0, n_jobs=1, progress=False)\n"
        "print(time.process_time(), measuring.peak_memory())"
    )
    seconds, peak = in_own_process(lambda: _python(script).stdout.split())
    return {"n": n, "seconds": float(seconds), "peak": int(peak)}


def imports() -> Record:
    def seconds(statement: str) -> float:
        script = (
            f"import time; t = time.process_time(); {statement}; print(time.process_time() - t)"
        )
        return min(float(_python(script).stdout) for _ in range(3))

    return {
        "ours": seconds("import qformula"),
        "ready": seconds("from qformula import quantreg, spec_test"),
        "statsmodels": seconds("import statsmodels.formula.api"),
    }


def _test(model: qf.QuantileModel, n_resamples: int, n_jobs: int = 1) -> None:
    qf.spec_test(
        model, grid=PERCENTILES, n_resamples=n_resamples, rng=0, n_jobs=n_jobs, progress=False
    )


def _time_and_memory(work: Callable[[], Any], runs: int) -> Record:
    warm_up()  # a forked process counts the libraries' pages only once it touches them
    before = peak_memory()
    seconds = best_time(work, runs=runs)
    return {"seconds": seconds, "added": peak_memory() - before}


def _python(script: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
