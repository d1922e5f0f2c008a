"""Whether calibrated intervals cover under a wrong formula, and `compare`'s errors are right.

Run with `make study-held_out`.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import qformula as qf
from qformula.report import Summary, Table
from qformula.runtime.parallel import run
from qformula.runtime.seeds import generator

RESULTS = Path(__file__).parents[1] / "docs" / "results"
NOISE = [f"noise{j}" for j in range(10)]
WRONG = "y ~ x + " + " + ".join(NOISE)

# The kind of rows, quantreg's options for it, and the number of calibration rows.
CALIBRATIONS = [
    ("independent", {}, 19),
    ("independent", {}, 200),
    ("rounded", {}, 200),
    ("many zeros", {}, 200),
    ("weighted", {"weights": "w"}, 200),
    ("clusters of 5", {"cluster": "firm"}, 500),
    ("AR(0.7)", {"time": "t"}, 500),
]
COMPARISONS = [
    ("independent", {}),
    ("weighted", {"weights": "w"}),
    ("clusters of 5", {"cluster": "firm"}),
    ("clusters of 5", {}),
    ("AR(0.7)", {"time": "t"}),
    ("AR(0.7)", {}),
]


def normals(kind: str, n: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normal values that hang together as the kind of rows does."""
    if kind == "AR(0.7)":
        return lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], rng.normal(size=n + 50))[50:]
    shared = 0.7 * (kind == "clusters of 5")
    by_firm = rng.normal(size=n)[np.arange(n) // 5]
    return np.sqrt(shared) * by_firm + np.sqrt(1 - shared) * rng.normal(size=n)


def covariates(kind: str, n: int, rng: np.random.Generator) -> pd.DataFrame:
    data = pd.DataFrame({name: normals(kind, n, rng) for name in ["x", "z", "u", *NOISE]})
    weights = np.where(data.x * data.z > 0, 4.0, 1.0) if kind == "weighted" else 1.0
    return data.assign(w=weights, firm=data.index // 5, t=data.index)


def parabola(kind: str, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """With skewed noise that grows with |x|."""
    data = covariates(kind, n, rng)
    y = data.x**2 + (1 + data.x.abs()) * np.exp(data.u / 2)
    altered = {"rounded": y.round(), "many zeros": np.maximum(y - 2, 0)}
    return data.assign(y=altered.get(kind, y))


def coverages(kind: str, options: dict, m: int, number: int) -> dict[str, float]:
    warnings.simplefilter("ignore", qf.QFormulaWarning)  # that a series has no guarantee
    rng = generator(0, m, number)
    train, held_out, new = (parabola(kind, n, rng) for n in (100, m, 300))
    model = qf.quantreg(WRONG, train, **options)
    plain, calibrated = model.distribution(new), model.distribution(new, calibrate=held_out)
    events = {
        "90% interval, fitted": new.y.between(*plain.interval(0.9)),
        "90% interval, calibrated": new.y.between(*calibrated.interval(0.9)),
        "ppf(0.95), fitted": new.y <= plain.ppf(0.95),
        "ppf(0.95), calibrated": new.y <= calibrated.ppf(0.95),
    }
    return {name: np.average(event, weights=new.w) for name, event in events.items()}


def difference(kind: str, options: dict, number: int) -> dict[str, float]:
    """Between two formulas that are equally good, by symmetry."""
    rng = generator(1, number)
    data = covariates(kind, 600, rng).eval("y = x + z + u")
    table = qf.compare(["y ~ x", "y ~ z"], data, tau=0.75, rng=rng, **options).table
    return table.iloc[1].to_dict()


def write(name: str, rows: dict, labels: list[str]) -> None:
    summary = Summary("", (Table(pd.DataFrame(rows).T.rename_axis(labels), digits=3),))
    (RESULTS / f"{name}.md").write_text(summary.as_markdown().rstrip() + "\n", "utf-8")
    print(summary)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=300)
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()

    def repeat(*task) -> pd.DataFrame:
        with joblib.parallel_config(backend="loky"):
            how = {"n_jobs": given.jobs, "progress": "auto", "description": "samples"}
            return pd.DataFrame(run(partial(*task), range(given.samples), **how))

    rows = {(case[0], case[2]): repeat(coverages, *case).mean() for case in CALIBRATIONS}
    write("calibration", rows, ["rows", "held out"])

    rows = {}
    for kind, options in COMPARISONS:
        found = repeat(difference, kind, options)
        spread, error = np.sqrt((found[["difference", "std_error"]] ** 2).mean())
        rows[kind, "".join(f"{name}=" for name in options) or "nothing"] = {
            "std_error / true": error / spread,
            "beyond two errors": (found["difference"] > 2 * found["std_error"]).mean(),
        }
    write("compare_errors", rows, ["rows", "declared"])


if __name__ == "__main__":
    main()
