"""The size and power of the score test: on dependent rows, and beside CM on the paper's designs.

Run with `make study-score_test`.
"""

import argparse
import warnings
from functools import partial

import joblib
import numpy as np
import pandas as pd
from specification import dependent
from specification.dependent import firms, series, smooths, two_ways
from specification.page import RESULTS

import qformula as qf
from qformula.inference.specification.decisions import rejects
from qformula.report import Summary, Table
from qformula.runtime.parallel import run
from qformula.runtime.seeds import generator

DRAWS = 199
BRANCHES = "y ~ x + z | tau<0.75 ; x + x**2 + z | else"
TRUE = {
    "80 clusters of 6": firms,
    "60 clusters of lognormal sizes": dependent.uneven_firms,
    "12 clusters of 30": partial(firms, sizes=(30,) * 12),
    "Clusters, weights and t(3) errors": partial(
        firms, error=dependent.heavy_tails, weights="weight"
    ),
    "Clusters, a heaped response": partial(firms, after=dependent.heaped),
    "Clusters, a branch that bends": partial(firms, formula=BRANCHES, missing=dependent.upper_bend),
    "Clusters, a skewed location model": partial(
        firms, error=dependent.skewed, structure="location"
    ),
    "Two-way clusters, 20 × 25": two_ways,
    "x and errors AR(0.7)": partial(series, rho=0.7),
    "x and errors AR(0.9)": partial(series, rho=0.9),
    "Overlapping, volatile errors; gaps": dependent.volatile_with_gaps,
    "A panel's common shocks, by time alone": dependent.common_shocks,
    "Two smooths, AR(0.7)": smooths,
    "Independent, five rows a dummy": dependent.many_dummies,
    "Independent, five values of x, y rounded to 1 sd": dependent.rounded_at_few_values,
    "Independent, a spread of x²": dependent.fanning,
}
FALSE = {
    "Clusters, + 0.25·x²": partial(firms, missing=lambda d: 0.25 * d.x**2),
    "Clusters, + x·z": partial(firms, missing=lambda d: d.x * d.z),
    "Clusters, the spread grows with x²": partial(firms, missing=lambda d: 0.35 * d.x**2 * d.u),
    "Clusters, + 0.8·x² in the top quarter": partial(firms, missing=dependent.upper_bend),
    "Two-way clusters, + 0.25·x²": partial(two_ways, bend=0.25),
    "AR(0.7), + 0.25·x²": partial(series, rho=0.7, bend=0.25),
    "Two smooths, AR(0.7), + 0.8·a·b": partial(smooths, product=0.8),
}
PAPER = [(qf.simulation.design(number), "linear") for number in (3, 10, 11, 12)]
PAPER += [(qf.simulation.design(number), "location") for number in (6, 7, 8)]
PAPER += [(qf.simulation.design(9, gamma=0.2), "location")]


def of_the_paper(design, label, rng):
    null = design.nulls[label]
    return qf.quantreg(null.formula, design.sample(100, rng), structure=null.structure)


def decisions(make, methods, number):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qf.QFormulaWarning)
        model = make(generator(3, number))
        return rejects(model, methods, alphas=[0.05], n_resamples=DRAWS, seed=number)[:, 0]


def rates(cases, methods, samples, jobs):
    rows = {}
    for name, make in cases.items():
        with joblib.parallel_config(backend="loky"):
            task = partial(decisions, make, methods)
            found = run(task, range(samples), n_jobs=jobs, progress="auto", description=name)
        rows[name] = np.mean(found, axis=0)
        print(name, rows[name], flush=True)
    return pd.DataFrame(rows, methods).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--samples", type=int, default=1000, help="for a size; a power takes a fifth"
    )
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    count, fewer = options.samples, options.samples // 5
    papers = {
        f"Design {design.name}": partial(of_the_paper, design, null) for design, null in PAPER
    }
    sizes = rates(TRUE, ["score"], count, options.jobs).set_axis(["size"], axis=1)
    powers = rates(FALSE, ["score"], fewer, options.jobs).set_axis(["power"], axis=1)
    beside = rates(papers, ["score", "cm"], fewer, options.jobs)
    beside.loc["Mean"] = beside.mean()
    tables = (
        Table(sizes.rename_axis("True formula"), f"{count:,} samples each", digits=3),
        Table(powers.rename_axis("False formula"), f"{fewer:,} samples each", digits=2),
        Table(beside.rename_axis("Power, n = 100"), f"{fewer:,} samples each", digits=2),
    )
    summary = Summary("", tables)
    (RESULTS / "score_test.md").write_text(summary.as_markdown().rstrip() + "\n", "utf-8")
    print(summary)


if __name__ == "__main__":
    main()
