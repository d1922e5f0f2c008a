"""The numbers are compared with quantreg's in tests/model/test_against_peers.py."""

import numpy as np
import pandas as pd
import pytest

import qformula as qf

WAGE = qf.datasets.load("wage").iloc[:800]


def fit(formula, tau=0.5, data=WAGE, **settings):
    return qf.quantreg(formula, data, **settings).fit(tau)


def test_nesting_is_by_span_and_in_either_order():
    small, large = fit("wage ~ age"), fit("wage ~ age + age**2 + age**3")
    expected = large.wald_test("age**2 = 0, age**3 = 0")
    for pair in [(small, large), (large, small), (small, fit("wage ~ poly(age, 3)"))]:
        assert qf.anova(*pair).statistic == pytest.approx(expected.statistic, rel=1e-6)
        assert qf.anova(*pair).df == expected.df


def test_nested_models_differ_only_in_one_branch():
    taus = [0.25, 0.75, 0.8]
    large = fit("wage ~ age + (year | tau>0.5)", taus)
    test = qf.anova(fit("wage ~ age", taus), large)
    assert test.table.index.tolist() == ["0.75", "0.8"]
    assert test.statistic == pytest.approx(large.wald_test("year = 0").statistic)


def test_equal_slopes_hold_their_level():
    rng, pvalues = np.random.default_rng(0), []
    for x, e in rng.normal(size=(100, 2, 400)):
        pvalues.append(qf.anova(fit("y ~ x", [0.25, 0.75], {"x": x, "y": x + e})).pvalue)
    assert 0.1 <= np.mean(np.array(pvalues) <= 0.2) <= 0.32  # three Monte Carlo errors


@pytest.mark.parametrize(
    ("fits", "message"),
    [
        (lambda: [fit("wage ~ 1", [0.2, 0.8])], "no slopes"),
        (lambda: [fit("wage ~ age")], "several tau"),
        (lambda: [fit("wage ~ age - 1", [0.2, 0.8])], "needs an intercept"),
        (lambda: [fit("wage ~ age | tau<0.5 ; year | else", [0.2, 0.8])], "different terms"),
        (lambda: [fit("wage ~ age", [0.2, 0.8], structure="location")], "imposes"),
        (lambda: [fit("wage ~ age"), fit("wage ~ s(age)")], "penalty"),
        (lambda: [qf.quantreg("wage ~ age", WAGE)], "compares fits"),
        (lambda: [fit("wage ~ age"), fit("wage ~ age", 0.9)], "same tau"),
        (lambda: [fit("wage ~ age"), fit("wage ~ I(age / 2)")], "same columns"),
        (lambda: [fit("wage ~ age"), fit("wage ~ year + jobclass")], "neither"),
        (lambda: [fit("wage ~ 1"), fit("wage ~ age", data=WAGE[1:])], "800 rows and wage on 799"),
        (lambda: [fit("wage ~ 1"), fit("wage ~ age", weights="age")], "different weights"),
    ],
)
def test_refusals(fits, message):
    with pytest.raises(qf.QFormulaError, match=message):
        qf.anova(*fits())


def test_a_structure_gains_no_constraints_from_further_taus():
    def structured(formula, tau, structure):
        model = qf.quantreg(formula, WAGE, structure=structure)
        return model.fit(tau, n_resamples=99, rng=0, n_jobs=1)

    def summary(*fits):
        test = qf.anova(*fits)
        return test.statistic, test.df[0]

    many = [0.1, 0.3, 0.5, 0.7, 0.9]
    for structure, few in [("location", [0.1]), ("location-scale", [0.1, 0.9])]:
        full, short = (
            [structured(formula, tau, structure) for formula in ("wage ~ age", "wage ~ age + year")]
            for tau in (many, few)
        )
        assert summary(*full) == pytest.approx(summary(*short))
    assert summary(full[1]) == pytest.approx(summary(short[1]))


def test_slopes_that_stand_in_for_a_dropped_intercept_are_refused():
    old = (WAGE["age"] > 40).astype(float)
    model = qf.QuantileModel.from_arrays(WAGE["wage"], np.c_[old, 1 - old, np.ones(len(old))])
    for test in (lambda: qf.anova(model.fit([0.25, 0.75])), lambda: qf.shift_test(model)):
        with (
            pytest.warns(qf.QFormulaWarning, match="dropped"),
            pytest.raises(qf.FormulaError, match="intercept was dropped"),
        ):
            test()


def test_the_advice_on_unlike_rows_works_for_a_lag():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 2)), columns=["x", "y"])
    data["t"] = range(80)
    fit = qf.quantreg("y ~ x + lag(x)", data, time="t").fit(0.5)
    with pytest.raises(qf.DataError, match=r"subset=data.index.isin\(fit.resid.index\)"):
        qf.anova(qf.quantreg("y ~ x", data, time="t").fit(0.5), fit)
    small = qf.quantreg("y ~ x", data, time="t", subset=data.index.isin(fit.resid.index))
    assert qf.anova(small.fit(0.5), fit).statistic == pytest.approx(fit.tvalues["lag(x)"] ** 2)
