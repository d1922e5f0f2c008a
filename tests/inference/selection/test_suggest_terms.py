"""`suggest_terms` names a term that is known to be missing, in a formula that can be pasted."""

import numpy as np
import pandas as pd
import pytest

import qformula as qf

QUICK = {"n_resamples": 99, "rng": 0, "n_jobs": 1}


def sample(missing=lambda d: 0, n=1200, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x", "z", "my v", "u"])
    data = data.assign(g=rng.choice(list("abc"), n), k=rng.integers(3, size=n), size=np.exp(data.z))
    return data.assign(y=data.x + data.z + data.u + missing(data), firm=np.arange(n) // 8)


@pytest.mark.parametrize(
    ("terms", "missing", "term"),
    [
        ("x + z", lambda d: 0.3 * d.x**2, "x**2"),
        ("x + z", lambda d: 0.6 * np.sin(4 * d.x), "s(x)"),
        ("x + z", lambda d: 0.3 * d.x * d.z, "x:z"),
        (
            "x + z + x:z",
            lambda d: np.cos(d.x) * np.sin(2 * d.z) - 0.6 * np.sin(2 * d.z),
            "ti(x, z)",
        ),
        ("x + z + g", lambda d: 0.6 * d.x * (d.g == "b"), "x:g"),
        ("x + z + C(k)", lambda d: 0.6 * d.x * (d.k == 1), "x:C(k)"),
        ("x + log(size)", lambda d: 0.3 * d.x * d.z, "x:log(size)"),
        ("x + z + `my v`", lambda d: 0.3 * d["my v"] ** 2, "`my v`**2"),
        ("z + s(x, k=5)", lambda d: 0.3 * d.x * d.z, "z:x"),
    ],
)
def test_the_missing_term_comes_first_and_can_be_pasted(terms, missing, term):
    data = sample(missing)
    result = qf.suggest_terms(qf.quantreg(f"y ~ {terms}", data, cluster="firm"), **QUICK)
    assert result.table.index[0] == term
    assert result.formula == f"y ~ {terms} + {term}"
    assert str(result).startswith(f"Suggested formula: {result.formula}\n")
    assert (result.table["pvalue"] <= result.table["pvalue_adjusted"]).all()
    assert result.table["pvalue_adjusted"].is_monotonic_increasing
    assert qf.quantreg(result.formula, data).nobs == len(data)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_term_of_one_tail_gets_a_condition_in_the_branches_that_reach_it(sign):
    data = sample(lambda d: sign * d.x**2 * (sign * d.u > 0.84), n=2000)
    model = qf.quantreg("y ~ x + z | tau<0.5 ; x + z + g | else", data)
    result = qf.suggest_terms(model, **QUICK)
    ends = result.table.loc["x**2", ["lower_tau", "upper_tau"]].tolist()
    assert ends == pytest.approx([0.78, 1] if sign > 0 else [0, 0.22], abs=0.08)
    assert result.formula.count("(x**2 | tau") == 1
    better = qf.quantreg(result.formula, data)
    assert "I(x ** 2)" in better.design(0.5 + 0.4 * sign)
    assert "I(x ** 2)" not in better.design(0.5)


def test_nothing_is_suggested_for_a_right_formula_and_spanned_terms_are_not_tried():
    data = sample().assign(square=lambda d: d.x**2)
    result = qf.suggest_terms(
        qf.quantreg("y ~ x * z + square", data).fit(), covariates=["x", "z"], **QUICK
    )
    assert result.formula == "y ~ x * z + square"
    assert set(result.table.index) == {"z**2", "s(x)", "s(z)", "ti(x, z)"}
    assert "No candidate is significant" in str(result)
    saturated = qf.suggest_terms(qf.quantreg("y ~ g", data), **QUICK)
    assert saturated.table.empty
    assert "No candidate" in str(saturated)


def test_steps_add_unused_columns_and_the_holdout_tests_the_result():
    data = sample(lambda d: (d.g == "a") + 0.5 * d.x * d.z)
    data.loc[:4, "y"] = np.nan
    model = qf.quantreg("y ~ x", data, cluster="firm")
    result = qf.suggest_terms(model, covariates=["x", "z", "g"], steps=9, holdout=0.4, **QUICK)
    assert result.added.index[0] == "z"
    assert set(result.added.index) == {"z", "g", "x:z"}
    assert result.held_out[8:].groupby(data.firm).nunique().max() == 1
    assert result.nobs + result.held_out.sum() == model.nobs
    unseen = qf.quantreg(result.formula, data, cluster="firm", subset=result.held_out)
    assert result.holdout_test.pvalue == qf.spec_test(unseen, **QUICK).pvalue > 0.05
    assert result.plot().axes[0].get_yticklabels()[-1].get_text() == "z"


def test_a_lag_is_a_covariate_like_any_other():
    data = sample(lambda d: 0.4 * d.x.shift() ** 2).assign(t=np.arange(1200))
    result = qf.suggest_terms(qf.quantreg("y ~ x + z + lag(x)", data, time="t"), steps=2, **QUICK)
    assert result.formula == "y ~ x + z + lag(x) + lag(x)**2"


def test_a_location_model_is_offered_only_what_it_can_take():
    data = sample(lambda d: np.sin(4 * d.x) + d.z**2 * (d.u > 0.84))
    result = qf.suggest_terms(qf.quantreg("y ~ x + z", data, structure="location"), **QUICK)
    assert set(result.table.index) == {"x**2", "z**2", "x:z"}
    assert set(result.table["effect"]) == {"location"}


def test_a_rejected_test_names_the_next_call():
    data = sample(lambda d: d.x**2, n=200)
    for method in ("cm", "score"):
        wrong, right = (qf.quantreg(text, data) for text in ("y ~ x + z", "y ~ x + x**2 + z"))
        assert "qf.suggest_terms(model)" in str(qf.spec_test(wrong, method, **QUICK))
        assert "suggest_terms" not in str(qf.spec_test(right, method, **QUICK))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 0}, "steps must be"),
        ({"holdout": 1}, "holdout must be"),
        ({"holdout": 0.999}, "leaves no row"),
        ({"holdout": 0.02}, "too few rows to test with: 2,"),
        ({"alpha": 5}, "alpha must lie"),
        ({"n_resamples": 9}, "Use at least 19"),
        ({"covariates": ["y"]}, "is the response"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(qf.QFormulaError, match=message):
        qf.suggest_terms(qf.quantreg("y ~ x", sample(n=100)), **options)


def test_a_model_from_arrays_is_refused():
    data = sample(n=100)
    with pytest.raises(qf.DataError, match="made from arrays"):
        qf.suggest_terms(qf.QuantileModel.from_arrays(data.y, data[["x", "z"]]))


@pytest.mark.parametrize(
    ("response", "copy"),
    [("wage", "logwage"), ("log(wage)", "logwage"), ("logwage", "wage"), ("wage", "rounded")],
)
def test_a_copy_of_the_response_is_left_out(response, copy):
    data = qf.datasets.load("wage")[:600].assign(rounded=lambda d: -d.logwage.round(1))
    model = qf.quantreg(f"{response} ~ age", data)
    with pytest.warns(qf.QFormulaWarning, match="looks like a copy. It is left out"):
        result = qf.suggest_terms(model, covariates=["age", "education", copy], **QUICK)
    assert result.covariates == ("age", "education")
    with pytest.warns(qf.QFormulaWarning, match="even a right model is rejected"):
        qf.spec_test(model, "score", covariates=["age", copy], **QUICK)


def test_groups_that_lie_far_apart_are_no_copy():
    model = qf.quantreg("y ~ x", sample(lambda d: 50 * d.k, n=300))
    assert "k" in qf.suggest_terms(model, covariates=["x", "k"], **QUICK).formula


def test_the_advice_for_a_new_lag_works():
    data, options = sample(n=200).assign(t=np.arange(200)), {"covariates": ["x", "lag(y)"], **QUICK}
    with pytest.raises(qf.DataError, match="subset=") as error:
        qf.suggest_terms(qf.quantreg("y ~ x", data, time="t"), **options)
    model = qf.quantreg("y ~ x", data, time="t", subset=str(error.value).split('"')[-2])
    assert qf.suggest_terms(model, **options).nobs == 199


def test_a_square_does_not_stand_for_its_variable():
    data = sample(lambda d: d.x**2 + d.x * d.z)
    result = qf.suggest_terms(qf.quantreg("y ~ x**2 + z", data), steps=3, **QUICK)
    assert {"x", "x*z"} <= set(result.table.index)
    assert result.formula.count("x**2") == 1
    assert set(qf.quantreg(result.formula, data).design(0.5)) >= {"x", "z", "I(x ** 2)"}


@pytest.mark.parametrize(
    ("missing", "term"),
    [(lambda d: d.x**2, "center(x)**2"), (lambda d: d.x * d.z, "center(x):center(z)")],
)
def test_numbers_far_from_zero_are_centred(missing, term):
    data = sample(missing).assign(x=lambda d: d.x + 2e5, z=lambda d: d.z + 2e5)
    result = qf.suggest_terms(qf.quantreg("y ~ x + z", data), steps=2, **QUICK)
    assert result.formula == f"y ~ x + z + {term}"
    assert qf.quantreg(result.formula, data).fit().params.iloc[-1] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("missing", "second"), [(lambda d: 0, "x + z"), (lambda d: 3 * d.z**2 - d.z, "x + z + z**2")]
)
def test_a_branch_gets_only_what_it_lacks(missing, second):
    model = qf.quantreg("y ~ x + z | tau<0.5 ; x | else", sample(missing))
    assert qf.suggest_terms(model, **QUICK).formula == f"y ~ {second} | tau<0.5 ; {second} | else"


def test_a_holdout_that_the_formula_fits_exactly_is_blamed():
    model = qf.quantreg("y ~ x * z * `my v`", sample(n=320))
    with pytest.raises(qf.DataError, match=r"holdout=0\.02 leaves"):
        qf.suggest_terms(model, holdout=0.02, **QUICK)
