"""Fits whose terms the first release read in its own way. Once saved, they must not change.

Each is a fit, and new rows to predict, or None where its terms cannot be computed for new rows.
"""

import numpy as np
import pandas as pd
import polars as pl

import qformula as qf

GRADES = ["low", "medium", "high"]
HOURS = pd.date_range("2020-06-01 22:00", periods=3, freq="h", tz="Europe/Berlin")
NEW_ROWS = {
    "shifted": None,
    "nested-in-flag": {"x": [1.5, 4.5, 2.0], "flag": [False, False, True]},
    "smooth-by-flag": {"x": [1.5, 4.5, 2.0], "flag": [False, False, True]},
    "single-precision": {"dose": np.float32([0.1, 0.2, 0.3]), "x": [2, 2, 2]},
    "category-order": {"grade": GRADES},
    "enum-order": {"grade": GRADES},
    "zoned-times": {"hour": HOURS.tz_convert(None)},
    "far-covariate": {"far": [1.5, 3.0, 4.5]},
    "cycle-ends": {"month": [1, 6, 12]},
    "bounded-spline": {"x": [2.1, 3.0, 3.9]},
    "level-of-one-row": {"region": ["North", "North.", "South"]},
}


def fits():
    rng, n = np.random.default_rng(0), 120
    data = pd.DataFrame({"x": rng.uniform(1, 5, n).round(3), "flag": rng.random(n) < 0.5})
    data["y"] = (np.where(data.flag, 3 + 2 * data.x, 10 - data.x) + rng.normal(size=n)).round(3)
    data["month"], data["far"] = np.arange(n) % 12 + 1, np.r_[99, data.x[1:]]
    data["dose"] = np.float32([0.1, 0.2, 0.3] * 40)
    data["grade"] = pd.Categorical(GRADES * 40, GRADES)
    data["region"] = ["North.", *(["North", "South"] * 60)[1:]]
    grade = pl.Series(GRADES * 40, dtype=pl.Enum(GRADES))
    polars = pl.DataFrame({"y": data.y, "grade": grade, "hour": pl.Series(HOURS.repeat(40))})
    models = {
        "shifted": ("y ~ I(x.shift(1, fill_value=0))", data, "month <= 6"),
        "nested-in-flag": ("y ~ flag/x", data, None),
        "smooth-by-flag": ("y ~ flag + s(x, by=flag, k=5)", data, None),
        "single-precision": ("y ~ I(dose <= 0.2) + x", data, "dose > 0.1"),
        "category-order": ("y ~ I(grade >= 'medium')", data, None),
        "enum-order": ("y ~ I(grade >= 'medium')", polars, None),
        "zoned-times": ("y ~ C(hour)", polars, None),
        "far-covariate": ("y ~ s(far)", data, None),
        "cycle-ends": ("y ~ cc(month, df=6)", data, None),
        "bounded-spline": ("y ~ bs(x, df=6, lower_bound=2, upper_bound=4)", data, None),
        "level-of-one-row": ("y ~ region", data, None),
    }
    return {
        name: qf.quantreg(formula, rows, subset=subset).fit(0.5)
        for name, (formula, rows, subset) in models.items()
    }


def readings(name, fit):
    """The numbers of such a fit, and its design as it is rebuilt from the terms."""
    found = {"params": fit.params, "bse": fit.bse, "fittedvalues": fit.fittedvalues}
    found["design"] = fit.model.design()
    if NEW_ROWS[name] is not None:
        found["predictions"] = fit.predict(NEW_ROWS[name])
    return found
