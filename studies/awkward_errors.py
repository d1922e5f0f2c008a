"""How often the default 95% interval covers a slope: with many dummies, ties and dependent rows.

Run with `make study-awkward_errors`. Name `independent` or `dependent` in ARGS for one table alone.
Throughout, x and e are standard normal, and y = x + e unless the design says otherwise.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import qformula as qf
from qformula.report import Summary, Table
from qformula.runtime.parallel import run
from qformula.runtime.seeds import generator

RESULTS = Path(__file__).parents[1] / "docs" / "results"
TAUS = np.array([0.1, 0.25, 0.5])


def dummies(rng, rows, firms=40, cluster=None, weighted=False):
    firm = np.repeat(np.arange(firms), rows)
    x, e = rng.normal(size=(2, len(firm)))
    data = {"firm": firm, "x": x, "y": x + rng.normal(size=firms)[firm] + e}
    weights = rng.lognormal(size=len(firm)) if weighted else None
    return qf.quantreg("y ~ x + C(firm)", data, cluster=cluster, weights=weights)


def wide(rng, n=300, columns=30):
    data = pd.DataFrame(rng.normal(size=(n, columns))).rename(columns={0: "x"})
    return qf.quantreg("y ~ .", data.assign(y=data.x + rng.normal(size=n)))


def rounded(rng, slope, n=500):
    x, e = rng.normal(size=(2, n))
    step = np.hypot(slope, 1) / 2
    return qf.quantreg("y ~ x", {"x": x, "y": step * np.round((slope * x + e) / step)})


def autoregression(rng, rho, *shape):
    noise = rng.normal(size=(*shape[:-1], shape[-1] + 200))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise)[..., 200:]


def series(rng, rho, n=500, kept=1.0):
    x, e = autoregression(rng, rho, 2, n)
    data = {"x": x, "y": x + e, "t": np.arange(n)}
    return qf.quantreg("y ~ x", data, time="t", subset=rng.random(n) < kept)


def common_shocks(rng, units=10, dates=200):
    x, e = np.sqrt(0.5) * (
        autoregression(rng, 0.7, 2, 1, dates) + rng.normal(size=(2, units, dates))
    ).reshape(2, -1)
    return qf.quantreg("y ~ x", {"x": x, "y": x + e}, time=np.tile(np.arange(dates), units))


def two_way(rng, shared, side=40):
    """Each way has the share `shared` of the variance of x and of e."""
    firm, year = np.divmod(np.arange(side**2), side)
    effects = rng.normal(size=(2, side))[:, firm] + rng.normal(size=(2, side))[:, year]
    x, e = np.sqrt(shared) * effects + np.sqrt(1 - 2 * shared) * rng.normal(size=(2, side**2))
    return qf.quantreg("y ~ x", {"x": x, "y": x + e}, cluster=[firm, year])


TABLES = {
    "independent": {
        "3 rows a dummy": partial(dummies, rows=3),
        "6 rows a dummy": partial(dummies, rows=6),
        "20 rows a dummy": partial(dummies, rows=20, firms=25),
        "6 rows a dummy, clustered by it": partial(dummies, rows=6, cluster="firm"),
        "6 rows a dummy, log-normal weights": partial(dummies, rows=6, weighted=True),
        "30 covariates, 300 rows": wide,
        "y rounded to half its sd": partial(rounded, slope=1.0),
        "the same, slope 0.4": partial(rounded, slope=0.4),
    },
    "dependent": {
        "series, independent": partial(series, rho=0.0),
        "series, AR(0.7)": partial(series, rho=0.7),
        "series, AR(0.9)": partial(series, rho=0.9),
        "AR(0.7), 150 rows": partial(series, rho=0.7, n=150),
        "AR(0.7), a third of 750 rows absent": partial(series, rho=0.7, n=750, kept=2 / 3),
        "10 units, 200 dates, shared AR(0.7) shocks": common_shocks,
        "40 × 40 clusters, a third each": partial(two_way, shared=1 / 3),
        "40 × 40 clusters, a tenth each": partial(two_way, shared=0.1),
        "40 × 40 clusters, independent": partial(two_way, shared=0.0),
    },
}


def truth_of(design):
    """One, but for a rounded response, whose own coefficient is found from two million rows."""
    if getattr(design, "func", None) is not rounded:
        return np.ones(len(TAUS))
    return design(generator(1), n=2_000_000).fit(TAUS).params.loc["x"].to_numpy()


def covers(design, truth, number):
    model, hits = design(generator(0, number)), []
    for cov_type in (None, "nid"):  # a missing error counts as a miss
        fits = [model.fit(tau, cov_type=cov_type) for tau in TAUS]
        lower, upper = np.transpose([fit.conf_int().loc["x"] for fit in fits])
        hits += [*((lower <= truth) & (truth <= upper))]
    return hits


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES))
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", qf.QFormulaWarning)
    loop = {"n_jobs": options.jobs, "progress": False, "description": ""}
    for table in options.tables:
        rows = {}
        for name, design in TABLES[table].items():
            hits = run(partial(covers, design, truth_of(design)), range(options.samples), **loop)
            rows[name] = 100 * np.mean(hits, axis=0)
            print(name, rows[name].round(1), flush=True)
        columns = [f"{kind}, {tau:g}" for kind in ("default", "nid") for tau in TAUS]
        frame = pd.DataFrame(rows, index=columns).T.rename_axis("Design")
        note = (
            f"Per cent of {options.samples:,} samples in which the 95% interval covers the slope "
            "of x, by errors and tau. The Monte Carlo error is "
            f"{100 * np.sqrt(0.05 * 0.95 / options.samples):.1f}."
        )
        text = Summary("", (Table(frame, digits=1), note)).as_markdown()
        (RESULTS / f"errors_{table}.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
