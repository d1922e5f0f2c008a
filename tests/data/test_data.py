"""Data as people have them: each gives the clean result, or names the cause and the fix."""

import io
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qformula import DataError, FormulaError, QFormulaWarning
from qformula.design import build_design

CLEAN = pd.DataFrame(
    {
        "wage": [1200.5, 980.25, 2100.0, 1750.75, 1320.5, 3050.0],
        "age": [20.0, 31.0, 45.0, 52.0, 28.0, 60.0],
        "union": [1.0, 0.0, 0.0, 1.0, 1.0, 0.0],
        "region": ["East", "West", "North", "East", "West", "North"],
    }
)
FORMULA = "wage ~ age^2 + age:union + I(age*age*age) + region"


def assert_clean(data, expected=CLEAN):
    found, clean = build_design(FORMULA, data), build_design(FORMULA, expected)
    assert found.branch(0.5).columns == clean.branch(0.5).columns
    assert_array_equal(found.branch(0.5).matrix(0.5), clean.branch(0.5).matrix(0.5))
    assert_array_equal(found.y, clean.y)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.astype(object),
        CLEAN.assign(wage=[Decimal(str(value)) for value in CLEAN["wage"]]),
        CLEAN.astype({"wage": "Float64", "age": "Int64", "union": "boolean", "region": "string"}),
        CLEAN.astype({"wage": "float32", "age": "int8", "union": bool, "region": "category"}),
        CLEAN.astype({"union": bool}).convert_dtypes(dtype_backend="pyarrow"),
        CLEAN.astype({"age": "Sparse[float]"}),
        CLEAN.astype({"region": pd.CategoricalDtype(["Centre", "East", "North", "West"])}),
        CLEAN.to_dict("list"),
        CLEAN.to_dict("records"),
        pl.DataFrame(CLEAN.to_dict("list")),
        pl.DataFrame(CLEAN.to_dict("list")).cast(
            {"age": pl.Int8, "union": pl.Boolean, "region": pl.Categorical}
        ),
    ],
)
def test_any_dtype_or_container_gives_the_clean_result(data):
    assert_clean(data)


def test_every_kind_of_missing_value_drops_its_row():
    gaps = {"wage": [np.nan, *CLEAN["wage"][1:]], "union": [True, None, False, True, True, False]}
    columns = CLEAN.to_dict("list") | gaps
    assert_clean(pl.DataFrame(columns), CLEAN[2:])
    assert_clean(pd.DataFrame(columns).convert_dtypes(), CLEAN[2:])
    assert_clean(pd.DataFrame(columns).convert_dtypes(dtype_backend="pyarrow"), CLEAN[2:])
    assert_clean(CLEAN.assign(region=["", " ", *CLEAN["region"][2:]]), CLEAN[2:])


def test_one_set_of_rows_serves_all_branches():
    data = pd.DataFrame(
        {
            "y": [np.nan, 2, 3, 4, 5, 6],
            "x": [1, np.nan, 3, 4, 5, 9],
            "z": [1, 2, np.nan, 4, 5, 6],
            "unused": np.nan,
            "g": list("abcdde"),
        },
        index=[7, 7, 7, 8, 8, 9],
    )
    design = build_design("y ~ center(x) + g | tau<0.5 ; z | else", data)
    assert (design.n_dropped, design.rows.tolist()) == (3, [3, 4, 5])
    assert design.index.tolist() == [8, 8, 9]
    assert design.branch(0.1).matrix(0.1).tolist() == [[1, -2, 0], [1, -1, 0], [1, 3, 1]]
    assert design.branch(0.9).matrix(0.9)[:, 1].tolist() == [4, 5, 6]


@pytest.mark.parametrize(
    ("formula", "term"),
    [
        ("wage ~ log(union)", "log(union)"),
        ("log(union) ~ age", "log(union)"),
        ("wage ~ big", "big"),
    ],
)
def test_a_value_that_is_not_finite_names_the_term_and_rows(formula, term):
    data = CLEAN.assign(big=np.where(CLEAN["union"], 1, np.inf)).set_axis(list("abcdef"))
    with pytest.raises(DataError, match=rf"{re.escape(term)} is not finite.*'b', 'c', 'f'"):
        build_design(formula, data)


def csv(wage=str, separator=";"):
    rows = [
        [wage(row.wage), f"{row.age:g}", f"{row.union:g}", row.region] for row in CLEAN.itertuples()
    ]
    return "\n".join(separator.join(row) for row in [list(CLEAN.columns), *rows])


def grouped(thousands, decimal="."):
    return lambda value: f"{value:,}".translate({44: thousands, 46: decimal})


SEMICOLON = {"sep": ";"}


@pytest.mark.parametrize(
    ("text", "options", "advice", "mend"),
    [
        (csv(), {}, "sep=';'", SEMICOLON),
        (csv(separator="\t"), {}, r"sep='\t'", {"sep": "\t"}),
        (csv(grouped("", ",")), {}, "sep=';'", {"sep": ";", "decimal": ","}),
        (csv(grouped("", ",")), SEMICOLON, 'decimal=","', {"decimal": ","}),
        (csv(grouped(",")), SEMICOLON, 'thousands=","', {"thousands": ","}),
        (csv(grouped(" ")), SEMICOLON, 'thousands=" "', {"thousands": " "}),
        (csv(grouped("'")), SEMICOLON, 'thousands="\'"', {"thousands": "'"}),
        (
            csv(grouped(".", ",")),
            SEMICOLON,
            'decimal=",", thousands="."',
            {"decimal": ",", "thousands": "."},
        ),
        (
            csv(grouped("\xa0", ",")),
            SEMICOLON,
            'thousands=\'\\xa0\', engine="python", decimal=","',
            {"thousands": "\xa0", "decimal": ",", "engine": "python"},
        ),
        (csv() + "\n.;1;1;East", SEMICOLON, "na_values=['.']", {"na_values": ["."]}),
        (csv() + "\nn.a.;1;1;East", SEMICOLON, "na_values=['n.a.']", {"na_values": ["n.a."]}),
        ("Wages;;;\n" + csv(), SEMICOLON, "header=1", {"header": 1}),
        ("Wages;;;\n\nSource;;;\n" + csv(), SEMICOLON, "header=2", {"header": 2}),
        ("sep=;\n" + csv(), {}, "skiprows=1", {"skiprows": 1, "sep": ";"}),
        (
            "\ufeff" + csv(),
            {"sep": ";", "encoding": "cp1252"},
            "utf-8-sig",
            {"encoding": "utf-8-sig"},
        ),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_a_misread_file_is_told_the_option_that_mends_it(text, options, advice, mend):
    with pytest.raises(DataError, match=re.escape(advice)):
        build_design(FORMULA, pd.read_csv(io.BytesIO(text.encode()), **options))
    assert_clean(pd.read_csv(io.BytesIO(text.encode()), **options | mend))


def test_empty_rows_are_dropped():
    assert_clean(pd.read_csv(io.StringIO(csv().replace("\n", "\n;;;\n\n")), sep=";"))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,200"] * 6, "'1,200' has a comma.*thousands=.*decimal="),
        (["12%", "15%"] * 3, "'12%' has a unit"),
        (["−1.5", "2.5"] * 3, "unusual sign"),
        (["1.200", "950"] * 3, 'thousands="."'),
        (["1", "2"] * 3, r"to_numeric.*C\(age\)"),
        ([1, 2.5, "n/a"] * 2, r"na_values=\['n/a'\]"),
        (["1", "2", "age"] * 2, "header 'age' is repeated"),
        (["2020-01-31", "2020-02-01"] * 3, "dates as text"),
        (["31.01.2020", "01.02.2020"] * 3, "dates as text"),
        (pd.date_range("2020", periods=6), "dates or times"),
        (pd.date_range("2020", periods=6).date, "dates or times"),
        (pd.to_timedelta(range(6), "D"), "dates or times"),
    ],
)
def test_text_and_dates_are_dummy_coded_only_on_request(values, message):
    data = CLEAN.assign(age=values)
    with pytest.raises(DataError, match=f"column 'age'.*{message}"):
        build_design("wage ~ age", data)
    design = build_design("wage ~ C(age) - 1", data)
    expected = design.branch(0.5).matrix(0.5)
    assert expected.shape[1] == data["age"].nunique()
    assert_array_equal(design.branch(0.5).matrix(0.5, design.prepare(data[2:]).frame), expected[2:])


def test_labels_that_begin_with_digits_are_categories():
    data = CLEAN.assign(band=["18-24", "25-34", "65+"] * 2, grade=["1. low", "2. high"] * 3)
    assert len(build_design("wage ~ band + grade", data).branch(0.5).columns) == 4


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CLEAN.rename(columns={"age": " age"}), "stray spaces"),
        (CLEAN.rename(columns={"age": "Age"}), "Did you mean 'Age'"),
        (CLEAN.rename(columns={"age": "ages"}), "Did you mean .*'ages'"),
        (CLEAN.rename(columns={"age": "\ufeffage"}), "byte-order mark"),
        (CLEAN.rename(columns={"union": "age"}), "2 columns called 'age'"),
        (CLEAN.set_index("age"), "reset_index"),
        (CLEAN.assign(age=np.nan), "none of the 6 rows is complete.*'age' in 6"),
        (CLEAN.assign(age=[[1]] * 6), "lists"),
        (CLEAN.assign(age=1j), "complex"),
        (CLEAN.assign(wage=CLEAN["region"]), "numeric response"),
        (CLEAN[:0], "no rows"),
        ({"wage": [1, 2], "age": [1]}, "same length"),
        ({"Sheet1": CLEAN}, "several tables"),
        ("wages.csv", "read_csv"),
        (CLEAN.to_numpy(), "not a ndarray"),
        (pl.DataFrame({"wage": [1]}).lazy(), "collect"),
    ],
)
def test_unusable_data_name_the_cause(data, message):
    with pytest.raises(DataError, match=message):
        build_design("wage ~ age", data)


def test_an_identifier_is_refused():
    data = pd.DataFrame({"y": np.arange(50_000.0), "id": [f"p{i}" for i in range(50_000)]})
    with pytest.raises(DataError, match=r"50,000 levels.*cluster="):
        build_design("y ~ id", data)


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("wage ~ g", CLEAN.assign(g=["East", "east", "East "] * 2), "'East', 'East ', 'east'"),
        ("wage ~ g", CLEAN.assign(g="East"), "g adds nothing"),
        ("wage ~ g", CLEAN.assign(g=["East", "East\u200b"] * 3), "differ only in case or spacing"),
        ("a ~ b", pd.read_csv(io.StringIO("a,b,c\n1.5,2,3,\n4.5,5,7,")), "index_col=False"),
        ("wage ~ .", pd.read_csv(io.StringIO(CLEAN.to_csv())), "index_col=0"),
    ],
)
def test_doubtful_columns_warn(formula, data, message):
    with pytest.warns(QFormulaWarning, match=message):
        build_design(formula, data)


@pytest.mark.parametrize(
    "written",
    [
        "s",
        "C",
        "I",
        "log",
        "np",
        "`tau`",
        "lambda",
        "`my var`",
        "Sepal.Length",
        "größe",
        "µ",
        "`a:b`",
    ],
)
def test_awkward_column_names_work(written):
    name = written.strip("`")
    data = CLEAN.rename(columns={"age": name})
    template = "wage ~ {0} + log({0}) + {0}^-1 + C(region):{0} + s(exp({0}/9), k=4)"
    found = build_design(template.format(written), data).branch(0.5)
    assert found.columns[1] == name
    assert_allclose(
        found.matrix(0.5), build_design(template.format("age"), CLEAN).branch(0.5).matrix(0.5)
    )
    assert name in build_design("wage ~ .", data).covariates


def test_a_bare_tau_is_ambiguous_beside_a_column_of_that_name():
    with pytest.raises(FormulaError, match="backticks"):
        build_design("wage ~ I(age*tau)", CLEAN.assign(tau=1))


def through_stata(data, labels, **options):
    file = io.BytesIO()
    data.to_stata(file, write_index=False, value_labels=labels)
    return pd.read_stata(io.BytesIO(file.getvalue()), **options)


def test_stata_frames():
    coded = CLEAN.assign(region=[1, 3, 2] * 2).astype({"age": "int8", "wage": "float32"})
    assert_clean(through_stata(coded, {"region": {1: "East", 2: "North", 3: "West"}}))
    gaps = CLEAN.assign(region=["", *CLEAN["region"][1:]], age=CLEAN["age"].replace(31, np.nan))
    assert_clean(through_stata(gaps, None), CLEAN[2:])
    assert_clean(through_stata(gaps, None, convert_missing=True), CLEAN[2:])
    with pytest.raises(DataError, match=r"'60 or more'.*convert_categoricals=False"):
        build_design(FORMULA, through_stata(coded, {"age": {60: "60 or more"}}))


def through_excel(data, **options):
    file = io.BytesIO()
    data.to_excel(file, index=False, **options)
    return pd.read_excel(file)


def test_excel_frames():
    assert_clean(through_excel(CLEAN))
    with pytest.raises(DataError, match="header=2"):
        build_design(FORMULA, through_excel(CLEAN, startrow=2))
    with pytest.raises(DataError, match=r"na_values=\['-'\]"):
        build_design(FORMULA, through_excel(CLEAN.assign(age=["-", *CLEAN["age"][1:]])))
    years = through_excel(CLEAN.rename(columns={"age": 2019}))
    assert build_design("wage ~ `2019`", years).covariates == ("2019",)
