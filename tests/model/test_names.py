"""A term has one name, in plots, tables and tests alike."""

import numpy as np
import pandas as pd
import pytest

import qformula as qf

rng = np.random.default_rng(0)
DATA = pd.DataFrame(rng.uniform(1, 2, size=(600, 4)), columns=["x", "z", "hours worked", "a-b"])
DATA["union"] = rng.choice(["no", "yes"], 600)
DATA["year"] = rng.choice([1976, 1977, 1978], 600)
DATA["degree"] = rng.choice(["<= B.A.", "Master's, 1-2", "a:b [x]"], 600)
DATA["y"] = DATA.x + 0.1 * (DATA.year - 1976) + rng.normal(size=600)
TERMS = "x + x**2 + union + C(year) + log(z + 1) + x:union + `hours worked` + `a-b` + degree"
FIT = qf.quantreg(f"y ~ {TERMS}", DATA).fit([0.25, 0.75])
YEARS = ["C(year)[T.1977]", "C(year)[T.1978]"]


@pytest.mark.parametrize(
    ("spellings", "columns"),
    [
        (["union", "union[T.yes]", "C(union)", " union "], ["union[T.yes]"]),
        (["C(year)", "C( year )", "year", "factor(year)"], YEARS),
        (["year[T.1978]", "C(year)[T.1978]"], YEARS[1:]),
        (["x**2", "x ** 2", "x^2", "x ^2", "I(x**2)", "I( x^2 )"], ["I(x ** 2)"]),
        (["log(z+1)", "log( z +1 )"], ["log(z + 1)"]),
        (["x:union", "union : x", "union[T.yes]:x"], ["x:union[T.yes]"]),
        (["hours worked", "`hours worked`", "Q('hours worked')"], ["hours worked"]),
        (["a-b", "`a-b`"], ["a-b"]),
        (["degree"], ["degree[T.Master's, 1-2]", "degree[T.a:b [x]]"]),
        (["degree[T.Master's, 1-2]"], ["degree[T.Master's, 1-2]"]),
    ],
)
def test_every_spelling_works_everywhere(spellings, columns):
    one = FIT[0.75]
    values, covariance = one.params[columns], one.cov_params().loc[columns, columns]
    statistic = values @ np.linalg.solve(covariance, values) / len(columns)
    effects = list(one.term_effects(columns))
    for name in spellings:
        assert one.wald_test(f"{name} = 0").statistic == pytest.approx(statistic)
        assert FIT.wald_test(f"2*{name}[0.75]=0").statistic == pytest.approx(statistic)
        kept = qf.table(one, keep=name, brackets=None).parts[0].frame
        assert list(kept.index[:-2]) == columns
        assert not set(columns) & set(qf.table(one, drop=name).parts[0].frame.index)
        assert str(qf.table(one, rename={name: "NEW"})).count("NEW") == len(columns)
        assert list(one.term_effects(name)) == effects
    assert [panel.get_title() for panel in FIT.plot(spellings[-1]).axes] == columns


def test_a_term_is_compared_across_tau_column_by_column():
    by_hand = FIT.wald_test([f"{name}[0.75] = {name}[0.25]" for name in YEARS])
    for text in ("C(year)[0.75] = C(year)[0.25]", "year = year[tau=0.25]"):
        assert FIT.wald_test(text).statistic == pytest.approx(by_hand.statistic)
    assert FIT.wald_test("C(year) = 0, degree = 0, union").df[0] == 10


def test_the_exact_name_wins_and_arithmetic_stays_arithmetic():
    fit = qf.quantreg("y ~ x + z + I(x*z) + I(x/2 > 0.8) + year + C(year):z", DATA).fit()
    assert list(fit.wald_test("year = 0").table.index) == ["year"]
    assert fit.wald_test("x - z = 1e-1").table["estimate"].item() == pytest.approx(
        fit.params["x"] - fit.params["z"] - 0.1
    )
    with pytest.raises(qf.QFormulaError, match="cannot read"):
        fit.wald_test("x*z = 0")


def test_a_smooth_needs_no_options_and_its_wald_test_says_what_it_is():
    fit = qf.quantreg("y ~ s(x, k=5) + C(year)", DATA).fit()
    assert list(fit.term_effects("s(x)")) == ["s(x, k=5)"]
    assert "s(x, k=5), edf" in str(qf.table(fit, keep="s( x )"))
    test = fit.wald_test("s(x) = 0")
    assert test.df[0] == 4
    assert "conservative" in str(test)
    assert "conservative" not in str(fit.wald_test("year = 0"))
    assert "1977" in fit.plot(x="x", at={"C(year)": 1977}).axes[0].get_title()


def test_what_has_no_one_meaning_is_refused():
    with pytest.raises(qf.QFormulaError, match="each have several columns"):
        FIT.wald_test("C(year) = degree")
    for call in (FIT.plot, FIT.plot_terms, lambda name: qf.table(FIT, keep=name)):
        with pytest.raises(qf.QFormulaError, match=r"Did you mean log\(z \+ 1\)"):
            call("z")
    with pytest.raises(qf.QFormulaError, match="cannot read"):
        FIT.wald_test("z = 0")
    with pytest.raises(qf.QFormulaError, match="Intercept has no covariate"):
        FIT.plot_terms("Intercept")


def test_the_null_says_that_a_bare_term_is_zero():
    assert "Null: C(year) is zero." in str(FIT.wald_test("C(year)"))
    assert FIT.wald_test(["degree = 1", "union"]).null == "degree = 1, union is zero"
