"""Time qformula beside its peers, one thread each, and write docs/results/speed.*."""

# ruff: noqa: E402

import os

# Before numpy loads; the peers' processes inherit them.
for _library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"
os.environ["MPLBACKEND"] = "Agg"

import argparse
import fnmatch
import json
import platform
import re
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import cases, problems, reading, tables
from benchmarks.cases import Record
from benchmarks.peers import Peers
from benchmarks.problems import PERCENTILES

ROOT = Path(__file__).parents[1]
PEER_PYTHON = ROOT / "build" / "peers" / "bin" / "python"

Case = Callable[[], Record | None]


def catalogue(peers: Peers, cps: Path | None) -> dict[str, Case]:
    def fit(n: int, p: int, taus: np.ndarray = PERCENTILES) -> Callable[[], Record]:
        return lambda: cases.fit(problems.linear(n, p - 1), taus, peers)

    def wages() -> Record | None:
        path = cps or peers.wages_from_r()
        return cases.fit(problems.wages(path), PERCENTILES, peers) if path else None

    median = np.array([0.5])
    shapes = [(300, 3), (1_000, 3), (7_220, 3), (100, 10), (2_000, 10), (2_000, 30)]
    shapes += [(50_000, 10), (100_000, 10), (5_000, 200)]
    return {
        **{f"fit-{n}x{p}": fit(n, p) for n, p in shapes},
        "fit-dummies": lambda: cases.fit(problems.dummies(5_000), PERCENTILES, peers),
        "fit-cps1988": wages,
        **{f"fit-median-{n}x10": fit(n, 10, median) for n in (100, 10_000, 1_000_000)},
        **{
            f"test-{n}-{name}": partial(cases.whole_test, n, covariates, peers)
            for n in (1_000, 7_220)
            for name, covariates in (("one", 1), ("two", 2))
        },
        **{f"threads-{n}": partial(cases.threads, n, runs) for n, runs in ((1_000, 7), (7_220, 3))},
        **{f"growth-{k}": partial(cases.growth, k) for k in (1, 2, 3, 5)},
        "memory-fit": partial(cases.fit_memory, 10_000_000),
        "memory-test": partial(cases.memory_of_a_test, 1_000_000),
        "read-1000000": partial(reading.clean_file, 1_000_000),
        "start-import": cases.imports,
    }


def machine() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    processor = name[1] if name else platform.machine()
    return f"{processor}, {os.cpu_count()} logical cores, Python {platform.python_version()}"


def read_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", help="cases to run, such as fit-1000x3 or 'test-*'; by default all")
    add("--list", action="store_true", help="print the names of the cases")
    add("--cps", type=Path, help="a CSV of CPS1988; by default it is taken from R's package AER")
    add(
        "--pyfixest",
        type=Path,
        default=PEER_PYTHON if PEER_PYTHON.exists() else None,
        help="a Python that has pyfixest; by default that of build/peers, or this one",
    )
    add("--output", type=Path, default=ROOT / "docs" / "results", help="the folder to write to")
    options = parser.parse_args()
    for path in (options.cps, options.pyfixest):
        if path and not path.is_file():
            parser.error(f"there is no file {path}")
    return options


def main() -> None:
    options = read_options()
    stored = options.output / "speed.json"
    with Peers(options.pyfixest) as peers:
        known = catalogue(peers, options.cps)
        if options.list:
            print(*known, sep="\n")
            return
        chosen = []
        for pattern in options.names or ["*"]:
            if not (matches := fnmatch.filter(known, pattern)):
                raise SystemExit(f"no case is called {pattern!r}. Choose from {', '.join(known)}.")
            chosen += matches

        options.output.mkdir(parents=True, exist_ok=True)
        records = json.loads(stored.read_text()) if options.names and stored.exists() else {}
        cases.warm_up()
        for name in dict.fromkeys(chosen):
            start = time.perf_counter()
            if (record := known[name]()) is None:
                print(f"{name}: skipped. Name its data with --cps, or install R's package AER.")
                continue
            context = {"machine": machine(), "versions": dict(peers.versions)}
            records[name] = record | context
            records = {name: records[name] for name in known if name in records}
            stored.write_text(json.dumps(records, indent=1) + "\n")
            print(f"{name}: {time.perf_counter() - start:.0f} s", flush=True)

    summary = tables.report(records)
    (options.output / "speed.md").write_text(summary.as_markdown(), encoding="utf-8")
    tables.plot(records, options.output / "speed.png")
    print(summary)


if __name__ == "__main__":
    main()
