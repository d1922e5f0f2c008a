"""Time a tenth of the paper's Table 3 on two cores, and write docs/results/table3.md.

Run with `python -m benchmarks.table3`. The bundled wages stand in for the paper's incomes. They
are a hard case: nearly every test rejects, and so cannot stop drawing early.
"""

import argparse
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import joblib

import qformula as qf
from qformula.report import Facts, Summary

RESULTS = Path(__file__).parents[1] / "docs" / "results" / "table3.md"
SUBSAMPLES, DRAWS = 50, 199
SIZES = [500, 1000, 1400]
FORMULAS = {
    "S1": "logwage ~ age | 0.1<tau<0.9 ; age**2 | else",
    "S2": "logwage ~ age**2 | tau<=0.1 ; age | else",
    "S3": "logwage ~ age | tau<0.9 ; age**2 | else",
    "S4": "logwage ~ age",
    "S5": "logwage ~ age**2",
}


@contextmanager
def two_processes() -> Iterator[None]:
    from distributed import Client

    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(host="127.0.0.1", **cluster), joblib.parallel_config(backend="dask"):
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subsamples", type=int, default=SUBSAMPLES, help="fewer, to extrapolate")
    parser.add_argument("--dask", action="store_true", help="two processes, not two threads")
    arguments = parser.parse_args()
    wage, count = qf.datasets.load("wage"), arguments.subsamples
    options = {"sizes": SIZES, "by": "jobclass", "rng": 0, "n_jobs": 2}
    with two_processes() if arguments.dask else nullcontext():
        qf.rejection_rates(FORMULAS, wage, n_subsamples=1, n_resamples=19, **options)  # compiles
        start = time.perf_counter()
        result = qf.rejection_rates(
            FORMULAS, wage, n_subsamples=count, n_resamples=DRAWS, **options
        )
        seconds = time.perf_counter() - start

    workers = "two Dask processes" if arguments.dask else "two threads"
    whole = seconds * SUBSAMPLES / count
    facts = {
        "Work": f'5 formulas, 3 sizes, 3 groups, {count} sub-samples, {DRAWS} draws, "cm"',
        "Tests that rejected": f"{result.table['rate'].mean():.0%}",
        "Time": f"{seconds:.0f} s on {workers} ({platform.machine()}, {joblib.cpu_count()} "
        "logical cores)" + f", which makes {whole:.0f} s for {SUBSAMPLES}" * (count != SUBSAMPLES),
    }
    summary = Summary("", (Facts(facts),))
    RESULTS.write_text(summary.as_markdown(), encoding="utf-8")
    print(summary)


if __name__ == "__main__":
    main()
