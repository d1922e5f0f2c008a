"""Whether `suggest_terms` names the missing term, and whether `misfit` has the right size.

Run with `make study-suggest_terms`.
"""

import argparse
from functools import partial

import joblib
import numpy as np
import pandas as pd
from scipy.stats import norm
from specification.page import RESULTS

import qformula as qf
from qformula.estimators.grid import midpoint_grid
from qformula.report import Summary, Table
from qformula.runtime.parallel import run
from qformula.runtime.seeds import generator

FORMULA = "y ~ x + z + v + w + g"
DRAWS = {"n_resamples": 199, "n_jobs": 1, "progress": False}
# What is missing: the term that mends it, and its value given the data and the error.
MISSING = {
    "nothing": (None, lambda d, u: 0),
    "0.25·x·z": ("x:z", lambda d, u: 0.25 * d.x * d.z),
    "a slope higher by 0.5 in one group": ("x:g", lambda d, u: 0.5 * d.x * (d.g == "b")),
    "0.8·x² above τ = 0.8": ("x**2", lambda d, u: 0.8 * d.x**2 * (u > norm.ppf(0.8))),
    "0.5·sin(3x)": ("s(x)", lambda d, u: 0.5 * np.sin(3 * d.x)),
}
# The mean and the standard deviation of a normal response.
LAWS = {
    "nothing": lambda d: (d.x + d.z, 1),
    "0.1·x²": lambda d: (d.x + d.z + 0.1 * d.x**2, 1),
    "0.25·x·z": lambda d: (d.x + d.z + 0.25 * d.x * d.z, 1),
    "a spread of 1 + 0.3·x²": lambda d: (d.x + d.z, 1 + 0.3 * d.x**2),
}


def normals(rng, n, columns, size):
    """Of unit variance. Within clusters of `size` rows, half of it is shared."""
    own, shared = rng.normal(size=(2, n, columns))
    return (own + shared[np.arange(n) // size]) / np.sqrt(2)


def model_of(formula, data, size):
    return qf.quantreg(formula, data, cluster=data.index // size if size > 1 else None)


def suggestion(missing, size, number):
    rng, (term, value) = generator(1, size, number), MISSING[missing]
    *columns, u = normals(rng, 1000, 5, size).T
    data = pd.DataFrame(dict(zip("xzvw", columns, strict=True)))
    data["g"] = rng.choice(list("abc"), 1000)
    data["y"] = sum(columns) + (data.g == "a") + value(data, u) + u
    result = qf.suggest_terms(model_of(FORMULA, data, size), rng=rng, **DRAWS)
    suggested = len(result.added) > 0
    return {
        "suggests": suggested,
        "the right term": suggested and result.table.index[0] == term if term else np.nan,
        "in a tail": "tau" in result.formula,
    }


def misfit(missing, size, number):
    """The truth is that of the sample's own fit, at its own covariates."""
    rng, taus = generator(2, size, number), midpoint_grid((), 20).taus
    x, z, u = normals(rng, 20_000, 3, size).T
    data = pd.DataFrame({"x": x, "z": z})
    mean, spread = (np.c_[part * np.ones(len(u))] for part in LAWS[missing](data))
    data["y"] = mean[:, 0] + spread[:, 0] * u
    model = model_of("y ~ x + z", data, size)
    fitted = np.c_[np.ones(len(u)), x, z] @ model.fit(taus).params.to_numpy()
    gaps = norm.cdf(fitted, mean, spread) - taus
    # What is within the span is the noise of the fit, and no fault of the formula.
    columns = np.c_[np.ones(len(u)), x, z]
    gaps -= columns @ np.linalg.lstsq(columns, gaps, rcond=None)[0]
    truth = 0.0 if missing == "nothing" else np.sqrt(np.mean(gaps**2))
    test = qf.spec_test(model, "score", rng=rng, **DRAWS)
    return {
        "truth": truth,
        "mean estimate": test.misfit,
        "within 20%": abs(test.misfit / truth - 1) < 0.2 if truth else np.nan,
        "covered": test.misfit_interval[0] <= truth <= test.misfit_interval[1],
    }


def tabulate(task, cases, jobs, name):
    rows = {}
    for missing, size, samples in cases:
        with joblib.parallel_config(backend="loky"):
            work = partial(task, missing, size)
            found = run(work, range(samples), n_jobs=jobs, progress="auto", description=missing)
        label = missing, f"clusters of {size}" if size > 1 else "independent", samples
        rows[label] = pd.DataFrame(found).astype(float).mean()
    table = pd.DataFrame(rows).T.rename_axis(["missing", "rows", "samples"])
    summary = Summary("", (Table(table, digits=3),))
    (RESULTS / name).write_text(summary.as_markdown().rstrip() + "\n", "utf-8")
    print(summary, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=500, help="for a level; the rest take fewer")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    count, fewer = options.samples, options.samples // 5
    cases = [("nothing", 1, count), ("nothing", 10, count)]
    cases += [(missing, 1, fewer) for missing in list(MISSING)[1:]] + [("0.25·x·z", 10, fewer)]
    tabulate(suggestion, cases, options.jobs, "suggest_terms.md")
    cases = [(missing, 1, fewer) for missing in LAWS] + [("0.25·x·z", 10, fewer)]
    tabulate(misfit, cases, options.jobs, "misfit_size.md")


if __name__ == "__main__":
    main()
