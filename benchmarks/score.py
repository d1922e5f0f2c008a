"""Time and memory of the score test, against our own fit of the same rows.

    python -m benchmarks.score [--rows 1000000]

All times are CPU seconds on one thread.
"""

import argparse
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import qformula as qf
from benchmarks.measuring import best_time
from qformula.report import Summary, Table
from qformula.runtime.blas import one_blas_thread

RESULTS = Path(__file__).parents[1] / "docs" / "results" / "score_speed.md"
TAUS = np.arange(1, 50) / 50
DRAWS = {"n_resamples": 999, "rng": 0, "n_jobs": 1, "progress": False}


def clustered(n, covariates):
    """A linear model whose rows share a shock in tens."""
    rng, firm = np.random.default_rng(0), np.arange(n) // 10
    data = pd.DataFrame(rng.normal(size=(n, covariates))).add_prefix("x")
    return data.assign(
        y=data.sum(axis=1) + rng.normal(size=n)[firm] + rng.normal(size=n), firm=firm
    )


def model(data):
    return qf.quantreg("y ~ .", data, cluster="firm")


def test(data):
    qf.spec_test(model(data), "score", **DRAWS)


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(largest):
    rows = {}
    for n in (largest // 100, largest // 10, largest):
        data = clustered(n, 10)
        fit = best_time(lambda data=data: model(data).fit(TAUS).params)
        whole = best_time(partial(test, data))
        rows[f"{n:,}"] = [fit, whole, whole / fit, peak_bytes(partial(test, data)) / 1e9]
    table = pd.DataFrame(rows, ["fit of 49 τ (s)", "test (s)", "test / fit", "peak (GB)"]).T
    table.insert(3, "growth", table["test (s)"] / table["test (s)"].shift())
    return Table(table.rename_axis("rows"), digits=2)


def many_covariates():
    data = clustered(1_000, 50)
    whole = best_time(partial(test, data))
    terms = best_time(lambda: qf.suggest_terms(model(data), **DRAWS))
    return (
        f"With 50 covariates and 1,000 rows the test takes {whole:.2f} s, and suggest_terms "
        f"{terms:.2f} s, which is {terms / whole:.1f} times as long."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000, help="of the largest sample")
    arguments = parser.parse_args()
    how = (
        "Ten covariates, clusters of ten rows, 999 draws; CPU seconds on one thread, from the "
        "formula on. Growth is the test's time over that of a tenth of the rows, and the peak is "
        "its memory beyond the data."
    )
    with one_blas_thread():
        test(clustered(500, 2))  # loads the compiled kernels
        summary = Summary("", (growth(arguments.rows), how, many_covariates()))
    RESULTS.write_text(summary.as_markdown(), encoding="utf-8")
    print(summary)


if __name__ == "__main__":
    main()
