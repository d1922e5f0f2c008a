"""Whether `decompose` recovers a known answer, and how often its uniform bands cover it.

Run with `make study-decomposition`. In both groups y = mean(x) + scale(x) u with u standard
normal, and x on (0, 1) with the density 1 + tilt (2x - 1). The truth comes from quadrature.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import qformula as qf
from qformula.report import Summary, Table
from qformula.runtime.parallel import run
from qformula.runtime.seeds import generator

RESULTS = Path(__file__).parents[1] / "docs" / "results" / "decomposition.md"
TAUS = np.arange(1, 10) / 10
PARTS = ["gap", "explained", "unexplained"]
ROWS, DRAWS = 200, 99


class Group(NamedTuple):
    mean: Callable
    scale: Callable
    tilt: float

    def density(self, x):
        return 1 + self.tilt * (2 * x - 1)


class Case(NamedTuple):
    baseline: Group
    other: Group
    formula: str = "y ~ x"
    weighted: bool = False  # x is drawn uniformly, and weighted to its density
    cluster_size: int = 0  # half the variance of u is shared within a cluster


LOW = Group(lambda x: 2 * x, lambda x: 1 + 0 * x, -0.7)
HIGH = Group(lambda x: 3 * x, lambda x: 1 + x, 0.7)
WAVE = HIGH._replace(mean=lambda x: 3 * x + np.sin(6 * x))
CASES = {
    "laws and covariates differ": Case(LOW, HIGH),
    "equal laws": Case(HIGH._replace(tilt=-0.7), HIGH),
    "equal covariates, branches": Case(
        LOW._replace(tilt=0.7), HIGH, "y ~ x | tau<0.75 ; x + x**2 | else"
    ),
    "sampling weights": Case(LOW, HIGH, weighted=True),
    "40 clusters of 5": Case(LOW, HIGH, cluster_size=5),
    "a wave, fitted by a smooth": Case(LOW, WAVE, "y ~ s(x, k=8)"),
    "10 clusters of 20": Case(LOW, HIGH, cluster_size=20),
}


def true_quantiles(law, covariates, method):
    x = (np.arange(2000) + 0.5) / 2000
    mass, mean, scale = covariates.density(x) / len(x), law.mean(x), law.scale(x)
    if method == "conditional":
        return mass @ mean + mass @ scale * ndtri(TAUS)
    return np.array(
        [brentq(lambda y, t=t: mass @ ndtr((y - mean) / scale) - t, -20, 20) for t in TAUS]
    )


def truth(case, method):
    pairs = (case.baseline, case.baseline), (case.other, case.baseline), (case.other, case.other)
    own, counterfactual, other = (true_quantiles(*pair, method) for pair in pairs)
    return np.column_stack([other - own, other - counterfactual, counterfactual - own])


def sample_group(case, group, rng):
    x, u = rng.random(ROWS), rng.normal(size=ROWS)
    if not case.weighted:
        flat = 1 - group.tilt
        x = (np.sqrt(flat**2 + 4 * group.tilt * x) - flat) / (2 * group.tilt)
    if case.cluster_size:
        u = (u + rng.normal(size=ROWS // case.cluster_size).repeat(case.cluster_size)) / np.sqrt(2)
    return pd.DataFrame({"y": group.mean(x) + group.scale(x) * u, "x": x, "w": group.density(x)})


def one_sample(position, method, number):
    """The estimates, their errors, and the two ends of their bands."""
    case, rng = list(CASES.values())[position], generator(0, position, number)
    data = pd.concat([sample_group(case, case[g], rng).assign(g=g) for g in (0, 1)])
    table = qf.decompose(
        case.formula,
        data,
        group="g",
        baseline=0,
        method=method,
        weights="w" if case.weighted else None,
        cluster=np.arange(len(data)) // case.cluster_size if case.cluster_size else None,
        n_resamples=DRAWS,
        rng=rng,
    ).table
    return [table[[part + end for part in PARTS]] for end in ("", "_se", "_lower", "_upper")]


def measure(position, method, n_samples, n_jobs):
    task = partial(one_sample, position, method)
    results = run(task, range(n_samples), n_jobs=n_jobs, progress="auto", description=method)
    estimates, errors, lower, upper = np.array(results).swapaxes(0, 1)
    true = truth(list(CASES.values())[position], method)
    covered = ((lower <= true) & (true <= upper)).all(axis=1).mean(axis=0)
    scatter = estimates.std(axis=0, ddof=1)
    return {f"covers {part}": share for part, share in zip(PARTS, covered, strict=True)} | {
        "largest bias": np.abs((estimates - true).mean(axis=0) / scatter).max(),
        "error ratio": (errors.mean(axis=0) / scatter).mean(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    rows = {}
    for method in ("machado-mata", "conditional"):
        for position, name in enumerate(CASES):
            rows[method, name] = measure(position, method, arguments.samples, arguments.jobs)
            print(method, name, np.round(list(rows[method, name].values()), 3), flush=True)
    note = (
        f"{arguments.samples} samples of {ROWS} rows a group, {DRAWS} draws, 95% bands over the "
        f"deciles. A coverage has a Monte Carlo error of {np.sqrt(0.0475 / arguments.samples):.3f}"
        f", and a bias one of {arguments.samples**-0.5:.2f}."
    )
    frame = pd.DataFrame(rows).T.rename_axis(["Method", "Design"])
    summary = Summary("", (Table(frame, digits=3), note))
    RESULTS.write_text(summary.as_markdown(), encoding="utf-8")
    print(summary)


if __name__ == "__main__":
    main()
