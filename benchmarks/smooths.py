"""Time the paper's model S6 against qgam: choosing the smoothing, and one bootstrap draw.

    python -m benchmarks.smooths [--rows FILE] [--size 2000] [--peer-taus 0.5] [--limit 100]
    python -m benchmarks.smooths --large

FILE is a folder of AEMO's files, or a CSV with the columns day, hour, demand and price. Without it
the rows are simulated. All times are CPU seconds on one thread.
"""

import argparse
import os
import platform
import shutil
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import qformula as qf
from qformula.report import Summary, Table
from qformula.runtime.blas import one_blas_thread

RESULTS = Path(__file__).parents[1] / "docs" / "results"
S6 = (
    "y ~ s(day, k=5) + s(hour, k=5) + s(demand, k=5) + ti(day, hour) + ti(day, demand)"
    " + ti(hour, demand) + ti(day, hour, demand)"
)
TAUS = np.arange(1, 50) / 50
LARGE_ROWS = 500_000


def simulated(n, rng):
    """Log prices with a season, a daily cycle, an interaction and heavy tails."""
    day, hour = rng.integers(1, 366, n), rng.integers(0, 24, n)
    season, cycle = np.cos(2 * np.pi * day / 182), -np.cos(2 * np.pi * (hour - 4) / 24)
    load = 0.4 * season + cycle + 0.6 * rng.normal(size=n)
    noise = 0.15 * np.exp(0.2 * load) * rng.standard_t(3, n)
    y = 4.5 + 0.2 * load + 0.1 * np.sin(day / 50) + 0.08 * season * load + noise
    return pd.DataFrame({"day": day, "hour": hour, "demand": 22_000 + 3_000 * load, "y": y})


def electricity(path, n, rng):
    data = qf.datasets.read_nem(path) if path.is_dir() else pd.read_csv(path)
    data["y"] = np.log(data.price - data.price.min() + 1)
    return data[["day", "hour", "demand", "y"]].sample(n, random_state=rng, ignore_index=True)


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def our_times(data):
    """Seconds to choose the smoothing and fit, for one draw of the test, and for a whole test."""

    def test(n_resamples):
        model = qf.quantreg(S6, data)
        qf.spec_test(model, grid=TAUS, n_resamples=n_resamples, rng=0, n_jobs=1, progress=False)

    test(19)  # loads the compiled kernels
    choose = min(seconds(lambda: qf.quantreg(S6, data).fit(TAUS)) for _ in range(3))
    few, whole = seconds(lambda: test(99)), seconds(lambda: test(499))
    return choose, (whole - few) / 400, whole


def peer_times(data, resample, peer_taus, limit):
    """The peer's name, its seconds for all τ to choose and to refit, and a note on it."""
    if shutil.which("Rscript") is None:
        return "R", np.nan, np.nan, "R is not installed, so there is no peer."
    taus, stopped = ",".join(map(str, peer_taus)), False
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("data.csv", "resample.csv")]
        for frame, file in zip((data, resample), files, strict=True):
            frame.to_csv(file, index=False)
        try:
            output = run_r([*files, taus, "choose"], limit * len(peer_taus))
        except subprocess.TimeoutExpired:
            output, stopped = run_r([*files, taus, "given"], None), True
    name, version, choose, refit, blas = output.split()[-5:]
    note = f"qgam was timed at τ = {taus.replace(',', ', ')}, and its time a τ multiplied by 49."
    if name != "qgam":
        note = "qgam is not installed. The baseline is 49 fits of the mean by mgcv's gam."
    if stopped:
        choose = limit
        note += (
            f" It was stopped after {limit:g} s a τ without having chosen the smoothing, so that "
            "time is a lower bound, and its refits use sp = 1."
        )
    note += f" R's BLAS is {blas}."
    return f"{name} {version}", len(TAUS) * float(choose), len(TAUS) * float(refit), note


def run_r(arguments, timeout):
    command = ["Rscript", Path(__file__).with_suffix(".R"), *arguments]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    options = {"stdout": subprocess.PIPE, "text": True, "check": True}
    return subprocess.run(command, env=one_thread, timeout=timeout, **options).stdout


def against_the_peer(path, n, peer_taus, limit):
    rng = np.random.default_rng(0)
    data = simulated(n, rng) if path is None else electricity(path, n, rng)
    choose, draw, whole = our_times(data)
    peer, their_choice, their_draw, note = peer_times(
        data, data.sample(n, replace=True, random_state=rng), peer_taus, limit
    )
    rows = {
        "Choose the smoothing, and fit": (choose, their_choice),
        "One bootstrap draw": (draw, their_draw),
        "A test with 499 draws": (whole, their_choice + 499 * their_draw),
    }
    table = pd.DataFrame(rows, ["qformula", peer]).T
    table["times faster"] = table[peer] / table["qformula"]
    source = "simulated rows" if path is None else "rows of electricity prices"
    return Table(table), (
        f"CPU seconds on one thread ({platform.machine()}) for S6, 125 columns, on {n:,} "
        f"{source} at 49 τ. {note} Our draw includes resampling and the statistic; the peer's is "
        "its refits alone, and its whole test is computed from the two rows above."
    )


def on_many_rows():
    data = simulated(LARGE_ROWS, np.random.default_rng(0))
    qf.quantreg(S6, data[:500]).fit()
    tracemalloc.start()
    elapsed = seconds(lambda: qf.quantreg(S6, data).fit([0.1, 0.5, 0.9]).summary())
    peak, matrix = tracemalloc.get_traced_memory()[1], 8 * LARGE_ROWS * 125
    return (
        f"S6 on {LARGE_ROWS:,} simulated rows at three τ, with its summary: {elapsed:.0f} CPU "
        f"seconds and at most {peak / 1e9:.2f} GB, which is {peak / matrix:.1f} times its design "
        "matrix.",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=Path, help="AEMO's files, or a CSV of hourly prices")
    parser.add_argument("--size", type=int, default=2_000, help="how many rows")
    parser.add_argument("--peer-taus", type=float, nargs="+", default=[0.5], help="qgam is slow")
    parser.add_argument("--limit", type=float, default=100, help="seconds a τ for the peer")
    parser.add_argument("--large", action="store_true", help=f"fit {LARGE_ROWS:,} rows instead")
    arguments = parser.parse_args()
    with one_blas_thread():
        summary = Summary(
            "",
            on_many_rows()
            if arguments.large
            else against_the_peer(
                arguments.rows, arguments.size, arguments.peer_taus, arguments.limit
            ),
        )
    name = "smooth_memory.md" if arguments.large else "smooth_speed.md"
    (RESULTS / name).write_text(summary.as_markdown(), encoding="utf-8")
    print(summary)


if __name__ == "__main__":
    main()
