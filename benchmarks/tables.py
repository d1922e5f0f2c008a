"""Turn the stored records into the manual's tables and plot."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.cases import DRAWS, Record
from benchmarks.peers import PYTHON_LIMIT
from qformula.report import Summary, Table
from qformula.report.figures import line_style, marker, panels

PEERS = ("quantreg", "statsmodels", "pyfixest", "sklearn")


def report(records: dict[str, Record]) -> Summary:
    sections = {
        "Fits": _fit_row,
        f"Whole tests with {DRAWS} draws": _test_row,
        "Threads": _threads_row,
        "One draw as the rows grow tenfold": _growth_row,
        "Memory": _memory_row,
        "Reading a clean file": _read_row,
        "Starting up": _start_row,
    }
    kinds = ("fit", "test", "threads", "growth", "memory", "read", "start")
    parts: list[Any] = []
    for (caption, row), kind in zip(sections.items(), kinds, strict=True):
        rows = {name: row(r) for name, r in records.items() if name.split("-")[0] == kind}
        if rows:
            parts.append(Table(pd.DataFrame(rows).T.rename_axis("case"), caption))
    machines = dict.fromkeys(record["machine"] for record in records.values())
    versions = {k: v for record in records.values() for k, v in record["versions"].items()}
    peers = ", ".join(f"{name} {versions.get(name, 'not installed')}" for name in PEERS)
    parts.append(f"Measured on {'; and on '.join(machines)}. Peers: {peers}.")
    if "fit-cps1988" not in records:
        parts.append("The case fit-cps1988 was skipped, as its data was not at hand.")
    return Summary("", tuple(parts))


def plot(records: dict[str, Record], path: Path) -> None:
    """Time against rows, for the fits with ten columns of simulated data."""
    fits = [r for name, r in records.items() if name.startswith("fit-") and "x10" in name]
    fits = sorted((r for r in fits if r["p"] == 10), key=lambda r: r["n"])
    if not fits:
        return
    figure, axes = panels(2)
    for ax, count, title in zip(axes, (1, 49), ("One quantile", "49 quantiles"), strict=True):
        for i, name in enumerate(("qformula", *PEERS)):
            runs = [(r["n"], r["peers"].get(name) if i else r) for r in fits if r["taus"] == count]
            points = [(n, run["seconds"]) for n, run in runs if run and run["seconds"] < math.inf]
            if points:
                ax.plot(*zip(*points, strict=True), label=name, marker=marker(i), **line_style(i))
        ax.set(xscale="log", yscale="log", xlabel="rows", ylabel="seconds")
        ax.set_title(f"{title}, 10 columns")
    if axes[0].lines:
        axes[0].legend(frameon=False, loc="lower right")
    figure.savefig(path, dpi=110)


def _fit_row(record: Record) -> dict[str, str]:
    peers = record["peers"]
    return {
        "rows × columns": f"{record['n']:,} × {record['p']}",
        "τ": str(record["taus"]),
        "qformula": _time(record["seconds"]),
        **_against_quantreg(record, peers.get("quantreg")),
        **{name: _time(peers[name]["seconds"]) if name in peers else "" for name in PEERS[1:]},
        "from a formula": _time(record["formula_seconds"]),
        "memory added": _size(record["added"]),
    }


def _test_row(record: Record) -> dict[str, str]:
    return {
        "rows": f"{record['n']:,}",
        "covariates": str(record["covariates"]),
        "qformula": _time(record["seconds"]),
        **_against_quantreg(record, record.get("quantreg")),
        "memory added": _size(record["added"]),
    }


def _against_quantreg(record: Record, peer: Record | None) -> dict[str, str]:
    if peer is None:
        return {"quantreg": "", "times faster": ""}
    ratio = peer["seconds"] / record["seconds"]
    return {
        "quantreg": f"{_time(peer['seconds'])} ({peer['method']})",
        "times faster": f"{ratio:.1f}",
    }


def _threads_row(record: Record) -> dict[str, str]:
    gain = record["one"] / record["two"]
    return {
        "rows": f"{record['n']:,}",
        "one thread": _time(record["one"]),
        "two threads": _time(record["two"]),
        "gain": f"{gain:.2f}",
        "gain of two processes": f"{record['one'] / record['processes']:.2f}",
    }


def _growth_row(record: Record) -> dict[str, str]:
    ratio = record["large"] / record["small"]
    return {
        "covariates": str(record["covariates"]),
        "10,000 rows": _time(record["small"]),
        "100,000 rows": _time(record["large"]),
        "ratio": f"{ratio:.1f}",
        "power of n": f"{math.log10(ratio):.2f}" if ratio > 0 else "",
    }


def _memory_row(record: Record) -> dict[str, str]:
    if "matrix" in record:
        used = record["added"] / record["matrix"]
        work, memory = "nine τ, 10 columns", f"{_size(record['added'])} added, {used:.1f} matrices"
    else:
        work, memory = "a test with two draws, two covariates", f"{_size(record['peak'])} in all"
    return {
        "rows": f"{record['n']:,}",
        "work": work,
        "time": _time(record["seconds"]),
        "peak memory": memory,
    }


def _read_row(record: Record) -> dict[str, str]:
    ratio = record["seconds"] / record["pandas"]
    return {
        "rows": f"{record['n']:,}",
        "qf.read": _time(record["seconds"]),
        "pandas.read_csv": _time(record["pandas"]),
        "ratio": f"{ratio:.2f}",
    }


def _start_row(record: Record) -> dict[str, str]:
    return {
        "import qformula": _time(record["ours"]),
        "with quantreg and spec_test": _time(record["ready"]),
        "import statsmodels.formula.api": _time(record["statsmodels"]),
    }


def _time(seconds: float) -> str:
    if math.isnan(seconds):
        return "failed"
    if math.isinf(seconds):
        return f"over {PYTHON_LIMIT:g} s"
    value, unit = (1e3 * seconds, "ms") if seconds < 1 else (seconds, "s")
    return f"{value:.{1 if value < 100 else 0}f} {unit}"


def _size(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:.2f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:.0f} MB"
