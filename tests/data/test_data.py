"""Data as people have them: each gives the clean result, or names the cause and the fix."""

import io
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qformula as qf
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
    ("text", "options"),
    [
        (csv(), {}),
        (csv(separator="\t"), {}),
        (csv(separator=" "), {}),
        (csv(separator=" , "), {}),
        (csv(grouped("", ",")), {}),
        (csv(grouped("", ",")), SEMICOLON),
        (csv(grouped(",")), SEMICOLON),
        (csv(grouped(" ")), SEMICOLON),
        (csv(grouped("'")), SEMICOLON),
        (csv(grouped(".", ",")), SEMICOLON),
        (csv(grouped("\xa0", ",")), SEMICOLON),
        (csv("${}".format), SEMICOLON),
        (csv(), {"sep": ";", "dtype": str}),
        (csv() + "\n.;1;1;East", SEMICOLON),
        (csv() + "\nrefused;1;1;East", SEMICOLON),
        (csv().replace("\n1750", "\nwage;age;union;region\n1750"), SEMICOLON),
        (csv().partition("\n")[2], SEMICOLON),
        ("Wages;;;\n" + csv(), SEMICOLON),
        ("Wages;;;\n\nSource;;;\n" + csv(), SEMICOLON),
        ("sep=;\n" + csv(), {}),
        ("\ufeff" + csv(), {"sep": ";", "encoding": "cp1252"}),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_following_the_advice_mends_a_misread_file(text, options):
    with pytest.raises(DataError) as error:
        build_design(FORMULA, pd.read_csv(io.BytesIO(text.encode()), **options))
    call = re.search(r"qf\.read\(.*?\)", str(error.value))[0]
    call = call.replace("[...]", str(list(CLEAN)))
    assert_clean(eval(call, {"qf": qf, "path": io.BytesIO(text.encode())}))


def test_empty_rows_are_dropped():
    assert_clean(pd.read_csv(io.StringIO(csv().replace("\n", "\n;;;\n\n")), sep=";"))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,200"] * 6, "'1,200' has a comma.*qf.read"),
        (["12%", "15%"] * 3, "'12%' has .*a unit"),
        (["−1.5", "2.5"] * 3, "unusual sign"),
        (["1.200", "950"] * 3, "qf.read"),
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
        ("wages.csv", "qf.read"),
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
        ("a ~ b", pd.read_csv(io.StringIO("a,b,c\n1.5,2,3,\n4.5,5,7,")), "qf.read"),
        ("wage ~ .", pd.read_csv(io.StringIO(CLEAN.to_csv())), "index_col=0"),
    ],
)
def test_doubtful_columns_warn(formula, data, message):
    with pytest.warns(QFormulaWarning, match=message):
        build_design(formula, data)


def with_levels(*levels):
    g = ["North", "South", "West"] * 6 + list(levels)
    return pd.DataFrame({"y": np.arange(len(g)) % 7.0, "g": g})


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ g", with_levels("Total"), r"'Total' \(a row of totals"),
        ("y ~ g", with_levels("North."), r"'North.' \(a slip for 'North'"),
        ("y ~ C(g)", with_levels("Sotuh"), r"'Sotuh' \(a slip for 'South'"),
        ("y ~ g", with_levels("Abroad"), "only one row of 'Abroad'"),
        ("y ~ g", with_levels(*"abcdef", "North.", "TOTAL"), r"of 'North.' \(.*\), 'TOTAL' "),
        ("y ~ C(g)", with_levels("").assign(g=[2018, 2019] * 9 + [2091]), "one row of 2091"),
    ],
)
def test_a_lone_level_is_named(formula, data, message):
    with pytest.warns(QFormulaWarning, match=message):
        build_design(formula, data)


@pytest.mark.filterwarnings("error")
def test_small_levels_among_their_like_are_no_surprise():
    ids = [f"firm{i}" for i in range(30) for _ in range(1 + i % 4)]
    assert build_design("y ~ C(g)", with_levels(*ids)).categorical == {"g"}
    assert len(build_design("y ~ g", with_levels("Total"), subset="g != 'Total'").y) == 18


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
    with pytest.raises(DataError, match=r"'60 or more'.*qf.read"):
        build_design(FORMULA, through_stata(coded, {"age": {60: "60 or more"}}))


def through_excel(data, **options):
    file = io.BytesIO()
    data.to_excel(file, index=False, **options)
    return pd.read_excel(file, engine="openpyxl")


def test_excel_frames():
    assert_clean(through_excel(CLEAN))
    with pytest.raises(DataError, match=r"title.*qf\.read"):
        build_design(FORMULA, through_excel(CLEAN, startrow=2))
    with pytest.raises(DataError, match=r"na_values=\['-'\]"):
        build_design(FORMULA, through_excel(CLEAN.assign(age=["-", *CLEAN["age"][1:]])))
    years = through_excel(CLEAN.rename(columns={"age": 2019}))
    assert build_design("wage ~ `2019`", years).covariates == ("2019",)
