"""The error of penalised fits beside qgam's, the coverage of their bands, and their tests' level.

Run with `make study-smooth_accuracy`. It needs no R: qgam's errors on the same samples are stored
in qgam/errors.json by qgam/store.py.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from smooth_designs import DESIGNS, TAUS

import qformula as qf
from qformula.estimators.posterior import smooth_table
from qformula.model.base_fit import estimation_of
from qformula.report import Summary, Table
from qformula.runtime.blas import one_blas_thread

HERE = Path(__file__).parent
RESULTS = HERE.parent / "docs" / "results" / "smooth_accuracy.md"
LEVEL_DESIGNS, LEVEL_SAMPLES = ("skewed", "heteroscedastic"), 150


def compare(design, qgam):
    """One row for each τ, over the samples that qgam has fitted."""
    theirs, errors, coverages, total = np.array(qgam["error"]), [], [], 0.0
    for seed in range(len(theirs)):
        data = design.sample(seed)
        truth = np.column_stack([design.quantile(data, tau) for tau in TAUS])
        prediction = qf.quantreg(design.formula, data).fit(TAUS).get_prediction()
        limits = prediction.conf_int()
        errors.append(np.sqrt(((prediction.predicted - truth) ** 2).mean()))
        coverages.append(((limits["lower"] <= truth) & (truth <= limits["upper"])).mean())
        total += data.y.sum()
    if not np.isclose(total, qgam["sum_of_y"]):
        raise SystemExit(
            "These are not the samples that qgam saw: run python -m studies.qgam.store"
        )
    ours = np.array(errors)
    ratio = ours.mean(axis=0) / theirs.mean(axis=0)
    noise = (ours - ratio * theirs).std(axis=0, ddof=1) / np.sqrt(len(ours))
    columns = {
        "error": ours.mean(axis=0),
        "ratio to qgam": ratio,
        "±": noise / theirs.mean(axis=0),
        "coverage": np.mean(coverages, axis=0),
        "qgam's coverage": np.mean(qgam["coverage"], axis=0),
    }
    return pd.DataFrame(columns, index=[f"{tau:g}" for tau in TAUS])


def false_alarms(design):
    """How often the summary's test rejects a smooth of a covariate that has no effect."""
    pvalues = []
    for seed in range(LEVEL_SAMPLES):
        fits = estimation_of(qf.quantreg(design.formula + " + s(c)", design.sample(seed)).fit(TAUS))
        tables = (
            smooth_table(
                branch, tau, fits.process.coefficients[k], fits.covariance.between(k, k), edf
            )
            for k, (tau, branch, edf) in enumerate(
                zip(TAUS, fits.process.branches, fits.column_edf, strict=True)
            )
        )
        pvalues.append([table.loc["s(c)", "pvalue"] for table in tables])
    return pd.Series(np.mean(np.array(pvalues) <= 0.05, axis=0), [f"τ = {tau}" for tau in TAUS])


def main():
    stored = json.loads((HERE / "qgam" / "errors.json").read_text())
    tables = {
        f"{name}, n = {each.n}": compare(each, stored[name]) for name, each in DESIGNS.items()
    }
    table = pd.concat(tables, names=["design", "τ"])
    ratios, first = table["ratio to qgam"], next(iter(stored.values()))
    accuracy = (
        f"{len(first['error'])} samples of each design; qgam {first['version']} with its defaults "
        "and P-splines of the same size. The error is the root mean square distance from the true "
        "quantile, and ± is the Monte Carlo error of the ratio. Coverage is that of 95% bands, "
        f"averaged over the rows. The mean ratio is {ratios.mean():.3f} and the largest "
        f"{ratios.max():.3f}; the mean coverage is {table['coverage'].mean():.3f} and the lowest "
        f"{table['coverage'].min():.3f}."
    )
    levels = pd.DataFrame({name: false_alarms(DESIGNS[name]) for name in LEVEL_DESIGNS}).T
    level = (
        "How often the test in the summary rejects, at 5%, a smooth that has no effect "
        f"({LEVEL_SAMPLES} samples, so ±{np.sqrt(0.0475 / LEVEL_SAMPLES):.3f}):"
    )
    parts = Table(table, digits=3), accuracy, level, Table(levels.rename_axis("design"), digits=3)
    summary = Summary("", parts)
    RESULTS.write_text(summary.as_markdown(), encoding="utf-8")
    print(summary)


if __name__ == "__main__":
    with one_blas_thread():
        main()
