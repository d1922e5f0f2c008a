"""An expression sees all the data, and rows are chosen by its result."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import qformula as qf
from qformula import DataError, QFormulaWarning
from qformula.design import build_design

R = json.loads((Path(__file__).parents[1] / "reference/term_meanings.json").read_text())
DATA = pd.DataFrame(R["data"])
CONTEXT = {
    "pd": pd,
    "stats": stats,
    "previous": lambda x: np.r_[0, x[:-1]],
    "fill": lambda x: x.fillna(-1),
    "high": lambda x: x > 0,
    "band": lambda x: np.digitize(x, [0, 1]),
    "chosen": lambda x: np.where(x > 0, 1, 0),
}


def design_of(formula, data=DATA, **options):
    return build_design(formula, data, context=CONTEXT, **options)


def matrix(design, new=None):
    return design.branch(0.5).matrix(0.5, design.prepare(new).frame)


@pytest.mark.filterwarnings("ignore:bs.. is asked")
@pytest.mark.parametrize("case", R["same"], ids=lambda case: case["formula"])
def test_rows_and_columns_equal_rs(case):
    design = design_of(case["formula"])
    assert design.rows.tolist() == case["rows"]
    assert_allclose(matrix(design), case["matrix"], atol=1e-9)


BY_HAND = {
    "x.shift(1, fill_value=0)": lambda d: d.x.shift(1, fill_value=0),
    "x.shift(1)": lambda d: d.x.shift(1),
    "log(x.shift(-2))": lambda d: np.log(d.x.shift(-2)),
    "I(z * u.shift(1))": lambda d: d.z * d.u.shift(1),
    "I(u > 0).shift(1)": lambda d: (d.u > 0).astype(float).where(d.u.notna()).shift(1),
    "u.shift(1).fillna(0)": lambda d: d.u.shift(1).fillna(0),
    "x.pct_change()": lambda d: d.x / d.x.shift(1) - 1,
    "x.rolling(3).mean()": lambda d: d.x.rolling(3).mean(),
    "x.groupby(g).shift()": lambda d: d.x.shift(3),
    "x.groupby(g).rolling(2).sum()": lambda d: d.x + d.x.shift(3),
    "np.cumsum(x)": lambda d: d.x.cumsum(),
    "np.arange(len(x))": lambda d: np.arange(len(d)),
    "previous(x)": lambda d: d.x.shift(1, fill_value=0),
    "u.ffill()": lambda d: d.u.ffill(),
    "u.interpolate()": lambda d: d.u.interpolate(),
    "u.fillna(0)": lambda d: d.u.fillna(0),
    "u.fillna(v)": lambda d: d.u.fillna(d.v),
    "u.fillna(u.mean())": lambda d: d.u.fillna(d.u.mean()),
    "np.nan_to_num(u)": lambda d: d.u.fillna(0),
    "np.where(np.isnan(u), 7, u)": lambda d: d.u.fillna(7),
    "fill(u)": lambda d: d.u.fillna(-1),
    "x.where(x > 2)": lambda d: d.x.where(d.x > 2),
    "I(u - np.median(u))": lambda d: d.u - d.u.median(),
    "I(x / max(x))": lambda d: d.x / d.x.max(),
    "stats.zscore(u)": lambda d: (d.u - d.u.mean()) / d.u.std(ddof=0),
    "ifelse(u > np.median(u), v, 0)": lambda d: d.v.where(d.u > d.u.median(), 0 * d.u),
    # Python finds that NaN > 0 is False. These rows stay missing all the same.
    "high(u)": lambda d: (d.u > 0) + 0 * d.u,
    "u.where(u > 0, 0)": lambda d: d.u.clip(lower=0),
    "chosen(u)": lambda d: (d.u > 0) + 0 * d.u,
    "band(u)": lambda d: np.digitize(d.u, [0, 1]) + 0 * d.u,
    "u.map(lambda value: 1 if value > 0 else 0)": lambda d: (d.u > 0) + 0 * d.u,
    "ifelse(as.numeric(u) > 0, 1, 0)": lambda d: (d.u > 0) + 0 * d.u,
}


@pytest.mark.parametrize("term", BY_HAND)
@settings(max_examples=2)
@given(seed=st.integers(0, 1000))
def test_a_term_equals_its_column_made_beforehand(term, seed):
    rng = np.random.default_rng(seed)
    data = DATA.assign(y=DATA["y"].mask(rng.random(40) < 0.1), own=BY_HAND[term](DATA))
    data.index = rng.integers(0, 9, 40)
    options = {"subset": rng.random(40) < 0.8, "weights": rng.integers(0, 9, 40)}
    found, expected = (design_of(f"y ~ {own}", data, **options) for own in (term, "own"))
    assert (found.rows.tolist(), found.n_dropped) == (expected.rows.tolist(), expected.n_dropped)
    assert_allclose(matrix(found), matrix(expected), atol=1e-12)


def test_the_response_and_the_argument_of_a_smooth_see_all_rows_too():
    data = DATA.assign(change=DATA["y"].diff(), before=DATA["x"].shift(), last=DATA["g"].shift())
    found = design_of("y.diff() ~ s(x.shift(), k=4) + g.shift()", subset="z > -1")
    expected = design_of("change ~ s(before, k=4) + last", data, subset="z > -1")
    assert_array_equal(found.y, expected.y)
    assert_allclose(matrix(found), matrix(expected))


def test_a_matrix_of_shifts_sees_all_rows():
    context = {"both": lambda x: pd.DataFrame({"one": x.shift(1), "two": x.shift(2)})}
    design = build_design("y ~ both(x) - 1", DATA, subset="g == 'a'", context=context)
    assert design.branch(0.5).columns == ("both(x)[one]", "both(x)[two]")
    assert_array_equal(matrix(design).T, [DATA["x"][2:-1:3], DATA["x"][1:-2:3]])


def test_what_is_learnt_comes_from_the_rows_in_use():
    used = DATA["g"] == "a"
    before = DATA["x"].shift()[used].dropna()
    assert_allclose(
        matrix(design_of("y ~ center(x.shift())", subset=used))[:, 1], before - before.mean()
    )
    design = design_of("y ~ ifelse(is.na(u), mean(u), u)", subset=used)
    assert_allclose(matrix(design)[:, 1], DATA["u"][used].fillna(DATA["u"][used].mean()))
    assert_allclose(matrix(design, {"u": [np.nan]})[0, 1], DATA["u"][used].mean())
    formula = "y ~ bs(u, knots=np.quantile(u, [0.5]))"
    assert_allclose(matrix(design_of(formula, subset=used)), matrix(design_of(formula, DATA[used])))


@pytest.mark.parametrize(
    ("right", "covariates"),
    [
        ("y.shift(1)", ("y.shift(1)",)),
        ("I(z * x.shift())", ("z", "x.shift()")),
        ("x + I((x - x.mean())**2)", ("x",)),
        ("x.groupby(g).transform('mean')", ("x", "g")),
        ("u.fillna(0)", ("u.fillna(0)",)),
        ("x.fillna(0)", ("x",)),
        ("u + ifelse(x > 3, u, 0)", ("u", "x")),
    ],
)
def test_the_covariates_are_what_the_terms_vary_along(right, covariates):
    design = design_of(f"y ~ {right}")
    assert set(design.covariates) == set(covariates)
    assert not design.frame.isna().any().any()


def test_new_rows_are_filled_as_the_training_rows_were(tmp_path):
    fit = qf.quantreg("y ~ is.na(u) + ifelse(is.na(u), 0, u) + ifelse(x > 3, v, 0)", DATA).fit()
    qf.save(fit, tmp_path / "fit.qf")
    for each in (fit, qf.load(tmp_path / "fit.qf")):
        assert_allclose(each.predict(DATA).dropna(), fit.fittedvalues)


@pytest.mark.parametrize(
    "term", ["h.str.contains('a')", "h.str.contains('a', na=True)", "pmax(u, np.zeros(len(u)))"]
)
def test_other_python_that_works_by_row_predicts_despite_gaps(term):
    data = DATA.assign(h=DATA["g"].where(DATA["u"].notna()))
    design = design_of(f"y ~ {term}", data)
    assert len(design.y) == (40 if "na=" in term else 35)
    assert_array_equal(matrix(design, data), matrix(design))


def test_a_shift_is_saved_tested_and_drawn_but_not_guessed_for_new_rows(tmp_path):
    fit = qf.quantreg("y ~ y.shift(1)", DATA, subset="z > -1").fit()
    qf.save(fit, tmp_path / "fit.qf")
    loaded = qf.load(tmp_path / "fit.qf", context={})
    assert loaded.model.design().equals(fit.model.design())
    assert qf.spec_test(loaded, n_resamples=19, grid=5, rng=0).covariates == ("y.shift(1)",)
    assert loaded.term_effects()
    assert_allclose(loaded.predict({"y.shift(1)": [1.0]}), fit.params.sum())
    with pytest.raises(DataError, match="depends on the others"):
        loaded.predict(DATA)
    with pytest.raises(DataError, match="needs all the rows"):
        qf.spec_test(loaded, "cm*", reference="y ~ y.shift(1) + y.shift(2, fill_value=0)")


def test_another_formula_sees_all_rows_and_a_dot_leaves_derived_columns_out():
    design = design_of("y ~ x.shift(1)", DATA[["y", "x"]], subset="x > 2")
    other = design.with_formula("x.cumsum() + .")
    assert other.covariates == ("x.cumsum()", "x")
    assert_allclose(matrix(other)[:, 1], DATA["x"].cumsum()[design.rows])


def test_sub_samples_carry_their_shifts_with_them():
    data = DATA.assign(before=DATA["x"].shift(), filled=DATA["u"].fillna(0))
    options = {"sizes": 30, "n_subsamples": 4, "n_resamples": 19, "rng": 0, "n_jobs": 1}
    found, expected = (
        qf.rejection_rates({"one": formula}, data, alpha=0.5, **options).table
        for formula in ("y ~ x.shift() + u.fillna(0)", "y ~ before + filled")
    )
    assert found.equals(expected)


def test_a_function_that_fails_on_the_other_rows_gets_those_in_use():
    def root(x):
        assert (x > 0).all()
        return np.sqrt(x)

    options = {"subset": "z > 0", "context": {"root": root}}
    assert_allclose(
        matrix(build_design("y ~ root(z)", DATA, **options))[:, 1] ** 2, DATA["z"][DATA["z"] > 0]
    )
    with pytest.warns(QFormulaWarning, match="only after some were left out"):
        build_design("y ~ root(z).cumsum()", DATA, **options)


def test_an_undefined_value_is_still_an_error():
    for term in ("log(z.shift())", "ifelse(x > 3, log(z), u)"):
        with pytest.raises(DataError, match="not finite"):
            design_of(f"y ~ {term}")


def test_the_data_are_left_alone():
    data = DATA.copy()
    design_of("y ~ x.shift() + u.fillna(0)", data).prepare(data)
    assert data.equals(DATA)


def test_the_callers_own_names_come_before_those_added_to_the_language():
    NA, is_na = 2.0, np.square  # noqa: F841
    assert_allclose(
        qf.quantreg("y ~ is_na(x + NA)", DATA).design().iloc[:, 1], (DATA["x"] + 2) ** 2
    )
