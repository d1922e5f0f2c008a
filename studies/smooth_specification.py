"""The size and power of the specification test for models with smooths, the paper's CM,S.

Run with `make study-smooth_specification`. In the two designs for size every quantile is a
polynomial that the model's splines hold exactly.
"""

import argparse
from pathlib import Path

import pandas as pd

import qformula as qf
from qformula.inference.rejection.rates import with_errors
from qformula.report import Summary, Table
from qformula.simulation import Design, design

RESULTS = Path(__file__).parents[1] / "docs" / "results" / "smooth_specification.md"
ROWS, DRAWS = 500, 99


def additive(n, rng):
    x1, x2 = rng.uniform(-1, 1, size=(2, n))
    y = 2 * x1**3 - x1 + x2**2 + (0.5 + 0.25 * x1) * rng.normal(size=n)
    return {"y": y, "x1": x1, "x2": x2}


def interacting(n, rng):
    x1, x2 = rng.uniform(-1, 1, size=(2, n))
    y = x1 + x2**2 + 2 * x1**2 * x2 + 0.3 * rng.gamma(3, size=n)
    return {"y": y, "x1": x1, "x2": x2}


def rates(designs, n_samples, n_jobs):
    options = {"n_samples": n_samples, "n_resamples": DRAWS, "rng": 0, "n_jobs": n_jobs}
    table = qf.simulation.study(designs, sizes=ROWS, methods="cm", **options).table
    columns = {"rejected (Monte Carlo error)": with_errors(table), "samples": table["samples"]}
    return pd.DataFrame(columns).droplevel(list(range(2, table.index.nlevels)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=400, help="for size; power takes a quarter")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    paper = design(15)
    true = [
        Design("additive, unequal scale", additive, {"B2": paper.nulls["B2"].formula}),
        Design("interacting, skewed", interacting, {"B3": paper.nulls["B3"].formula}),
    ]
    tables = {
        "size": rates(true, arguments.samples, arguments.jobs),
        "power": rates(paper.only("B1", "B2"), arguments.samples // 4, arguments.jobs),
    }
    note = (
        f"Level 5%, n = {ROWS}, {DRAWS} draws a test. Design 15 is the paper's; B1 is tested with "
        "both covariates named in covariates=."
    )
    summary = Summary("", (Table(pd.concat(tables, names=["measures"])), note))
    RESULTS.write_text(summary.as_markdown(), encoding="utf-8")
    print(summary)


if __name__ == "__main__":
    main()
