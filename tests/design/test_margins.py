"""True and False each get their columns wherever one of them would go unfitted."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import qformula as qf

R = json.loads((Path(__file__).parents[1] / "reference/term_meanings.json").read_text())
DATA = pd.DataFrame(R["data"])


@pytest.mark.parametrize("case", R["spans"], ids=lambda case: case["formula"])
def test_the_columns_span_what_rs_do(case):
    ours, theirs = qf.quantreg(case["formula"], DATA).design(), np.array(case["matrix"])
    ranks = [np.linalg.matrix_rank(m, tol=1e-8) for m in (ours, theirs, np.c_[ours, theirs])]
    assert ranks == [ours.shape[1]] * 3


@pytest.mark.parametrize(
    ("right", "columns"),
    [
        ("flag", "Intercept flag"),
        ("flag*x", "Intercept flag x flag:x"),
        ("flag/x", "Intercept flag flag[False]:x flag[True]:x"),
        ("flag + g - 1", "flag g[a] g[b] g[c]"),
        ("flag + rest - 1", "flag rest"),
        ("x:flag + x:rest", "Intercept x:flag x:rest"),
        ("number/x", "Intercept number number:x"),
    ],
)
def test_one_column_serves_wherever_it_is_enough(right, columns):
    data = DATA.assign(rest=~DATA["flag"], number=DATA["flag"] * 1)
    assert list(qf.quantreg(f"y ~ {right}", data).design()) == columns.split()


def test_a_hinge_keeps_its_one_column():
    assert qf.quantreg("y ~ x + I(x > 3):I(x - 3)", DATA).design().shape[1] == 3


def two_lines():
    rng = np.random.default_rng(0)
    x, flag = rng.uniform(1, 5, 200), rng.random(200) < 0.5
    y = np.where(flag, 3 + 2 * x, 10 - x) + 0.1 * rng.normal(size=200)
    return pd.DataFrame({"y": y, "x": x, "flag": flag, "z": np.where(flag, 1.0, -1.0)})


@pytest.mark.parametrize(
    "right",
    [
        "flag/x",
        "flag + s(x, by=flag)",
        "I(z > 0) + s(x, by=z > 0)",
        "s(x) + s(x, by=flag)",
        "flag + s(x) + x:flag",
        "flag/x | tau<0.7 ; flag*x | else",
    ],
)
def test_each_group_gets_its_own_line_also_after_saving(right, tmp_path):
    qf.save(qf.quantreg(f"y ~ {right}", two_lines()).fit([0.5, 0.75]), tmp_path / "fit.qf")
    fit = qf.load(tmp_path / "fit.qf")
    new = {"x": [1.5, 4.5] * 2, "flag": [False, False, True, True], "z": [-1, -1, 1, 1]}
    assert_allclose(fit.predict(new), np.c_[[8.5, 5.5, 6, 12], [8.5, 5.5, 6, 12]], atol=0.25)


@pytest.mark.parametrize("dtype", ["boolean", "bool[pyarrow]", object, "polars"])
def test_true_and_false_are_known_in_any_type_and_with_gaps(dtype):
    data = two_lines()
    flag = [None, *data["flag"][1:].tolist()]
    if dtype == "polars":
        gapped = pl.DataFrame(data.to_dict("list") | {"flag": flag})
    else:
        gapped = data.assign(flag=pd.Series(flag, dtype=dtype))
    assert (
        qf.quantreg("y ~ flag/x", gapped)
        .design()
        .equals(qf.quantreg("y ~ flag/x", data[1:]).design())
    )


def test_both_curves_are_drawn():
    effects = qf.quantreg("y ~ flag + s(x, by=flag)", two_lines()).fit().term_effects()
    assert sum(name.startswith("s(x") for name in effects) == 2
