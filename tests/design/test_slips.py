"""Slips of the pen, and habits from R and Stata: each works, or is named with its fix."""

import re

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from qformula import DataError, FormulaError, QFormulaWarning
from qformula.design import build_design

DATA = pd.DataFrame(
    {
        "y": [3.0, 1.0, 4.0, 1.5, 5.0, 9.0],
        "x": [1.0, 2.0, 3.0, 4.0, 5.0, 6.0],
        "k": [1, 2, 3, 1, 2, 3],
        "sex": ["female", "male"] * 3,
        "grade": pd.Categorical(list("aabbaa"), categories=list("abc")),
        "day": pd.date_range("2020-01-01", periods=6),
    }
)


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("sex != 'Female'", "'Female', which no row has. Its levels are 'female', 'male'"),
        ("x > 1 & 'Female' != sex", "'sex' is compared with 'Female'"),
        ("sex %in% c('male', 'femal')", "with 'femal', which"),
        ("grade not in ['a', 'B']", "with 'B', which"),
        ("sex != 1", "with 1, which"),
        ("k != '1'", "leave out the quotes"),
    ],
)
def test_a_comparison_with_a_value_that_no_row_has_is_warned_of(condition, message):
    with pytest.warns(QFormulaWarning, match=re.escape(message)):
        build_design("y ~ x", DATA, subset=condition)
    with pytest.warns(QFormulaWarning, match=re.escape(message)):
        build_design(f"y ~ ifelse({condition}, x, 0)", DATA)


@pytest.mark.parametrize(
    ("condition", "rows"),
    [("sex == 'male'", 3), ("k != 7", 6), ("grade != 'c'", 6), ("day != '2020-01-02'", 5)],
)
def test_other_comparisons_pass_in_silence(condition, rows):
    assert len(build_design("y ~ x", DATA, subset=condition).y) == rows


@pytest.mark.parametrize(
    ("formula", "kind", "message"),
    [
        ("y ~ x + y", FormulaError, "the response is also a term"),
        ("log(y) ~ x | tau<0.5 ; log( y ) | else", FormulaError, "the response is also a term"),
        ("y ~ I(k = 1)", FormulaError, 'write "=="'),
        ("y ~ ln(x)", FormulaError, "Did you mean log?"),
        ("y ~ cumsum(x)", FormulaError, "Write x.cumsum()"),
        ("y ~ arctan(x)", FormulaError, "Did you mean np.arctan?"),
        ("y ~ missing(x)", FormulaError, "Did you mean is.na?"),
        ("y ~ I(x - mean(x, na.rm=TRUE))", FormulaError, "Leave na.rm out"),
        ("y ~ bs(x, Boundary.knots=c(0, 9))", FormulaError, "lower_bound="),
        ("y ~ I(k %in% 1:2)", FormulaError, "c(1, 2, 3)"),
        ("y ~ i.k", DataError, "Stata's i.k is written C(k)"),
        ("y ~ c.x", DataError, "Stata's c.x is written x"),
        ("y ~ x##k", FormulaError, "a*b"),
    ],
)
def test_a_slip_is_named(formula, kind, message):
    with pytest.raises(kind, match=re.escape(message)):
        build_design(formula, DATA)


@pytest.mark.parametrize(
    "condition",
    [
        "zip == '001'",
        "zip %in% c('001')",
        "zip.isin(['001'])",
        "zip.str.endswith('1')",
        "C(zip) == '001'",
        "C(zip) == code",
        "C(zip) < '002'",
        "C(zip).map(near) == 1",
    ],
)
def test_digits_that_are_text_can_be_compared_as_text(condition):
    data = DATA.assign(zip=["001", "002", "002"] * 2)
    context = {"code": "001", "near": {"001": 1, "002": 0}}
    assert build_design("y ~ 1", data, subset=condition, context=context).index.tolist() == [0, 3]
    design = build_design(f"y ~ I({condition})", data, context=context)
    assert design.branch(0.5).matrix(0.5)[:, 1].tolist() == [1, 0, 0] * 2


def test_digits_that_are_text_can_be_a_covariate_as_advised():
    design = build_design("y ~ x", DATA.assign(zip=["001", "002"] * 3))
    with pytest.raises(DataError, match=r"write C\(zip\)"):
        design.columns(["zip"])
    assert design.columns(["C(zip)"])["C(zip)"].tolist() == ["001", "002"] * 3


def test_a_subset_knows_missing_values_and_summaries():
    data = DATA.assign(x=[1, None, 3, 4, 5, 6])
    for subset, rows in {
        "!is.na(x)": 5,
        "is.na(x)": 1,
        "x > mean(x)": 3,
        "!(center(x) > 0)": 2,
    }.items():
        assert len(build_design("y ~ 1", data, subset=subset).y) == rows


def test_one_equals_sign_in_a_subset():
    with pytest.raises(FormulaError, match='write "=="'):
        build_design("y ~ x", DATA, subset="k = 1")


def test_a_column_of_the_response_may_still_be_a_term():
    assert build_design("I(y - x) ~ x", DATA).branch(0.5).columns == ("Intercept", "x")


def test_a_numeric_reference_level_may_be_quoted_as_in_r():
    matrix = build_design("y ~ relevel(factor(k), ref='2')", DATA).branch(0.5).matrix(0.5)
    assert_array_equal(matrix[:, 1:].T, [DATA["k"] == 1, DATA["k"] == 3])


def test_new_rows_name_all_the_columns_that_they_lack():
    with pytest.raises(DataError, match=r"no column 'x'.* also lack 'sex'"):
        build_design("y ~ x + k + sex", DATA).prepare({"k": [1]})
