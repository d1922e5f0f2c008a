"""Weights, clusters, subsets, other columns on the same rows, and designs from arrays."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qformula import DataError
from qformula.design import build_design, design_from_arrays

DATA = pd.DataFrame(
    {
        "y": [3.0, 1.0, 4.0, 1.5, 5.0, 9.0],
        "x": [1.0, 2.0, 3.0, np.nan, 5.0, 6.0],
        "z": [2.0, 7.0, 1.0, 8.0, np.nan, 8.0],
        "g": list("aabbcc"),
        "w": [1.0, 0.0, 2.0, 1.0, 3.0, np.nan],
    },
    index=list("pqrstu"),
)


@pytest.mark.parametrize("weights", ["w", DATA["w"].to_numpy() * 1e300, DATA["w"][::-1]])
def test_weights(weights):
    design = build_design("y ~ x", DATA, weights=weights)
    assert (design.index.tolist(), design.n_dropped) == (["p", "r", "t"], 2)
    assert_allclose(design.weights, [0.5, 1, 1.5])


def test_clusters_are_numbered_among_the_rows_kept():
    design = build_design("y ~ x", DATA, cluster=["b", None, "a", "lost", "b", "10"])
    assert design.sample.clusters.tolist() == [0, 1, 0, 2]


@pytest.mark.parametrize(
    "subset",
    [
        "z != 7 & g %in% c('a', 'b', 'c')",
        "1 <= z < 7 or z > limit",
        "z.notna() and z != 7",
        DATA["z"].astype("Float64") != 7,
        [True, False, True, True, False, True],
    ],
)
def test_subset(subset):
    design = build_design("y ~ x", DATA, subset=subset, context={"limit": 7})
    assert (design.index.tolist(), design.n_dropped) == (["p", "r", "u"], 1)


def test_a_missing_value_leaves_a_condition_open_as_in_r():
    data = DATA.assign(g=[None, *"abbcc"], flag=[True, None, False, False, False, True])
    expected = {"z > 7 or x > 4": "stu", "not z > 7": "pqr", "g != 'b'": "qtu", "not flag": "rst"}
    for subset, labels in expected.items():
        assert "".join(build_design("y ~ 1", data, subset=subset).index) == labels


def test_a_subset_can_ask_about_dates():
    data = DATA.assign(day=pd.date_range("2020-12-30", periods=6))
    for subset in ("day < '2021-01-01'", "day.dt.year == 2020"):
        assert build_design("y ~ x", data, subset=subset).index.tolist() == ["p", "q"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, -1, 1, 1, 1, 1]}, "negative at index 'q'"),
        ({"weights": [1, np.inf, 1, 1, 1, 1]}, "infinite"),
        ({"weights": np.zeros(6)}, "every weight is zero"),
        ({"weights": "g"}, "must be numbers"),
        ({"weights": "W"}, "Did you mean 'w'"),
        ({"weights": [1, 2]}, "each of the 6 rows"),
        ({"weights": pd.Series(np.ones(6))}, "index differs"),
        ({"cluster": ["a"] * 6}, "one cluster"),
        ({"cluster": ["g", "w", "g"]}, "one or two columns"),
        ({"subset": [0, 1, 2]}, "True or False"),
        ({"subset": np.arange(6)}, "True or False"),
        ({"subset": "x + 1"}, "True or False"),
        ({"subset": "x > 100"}, "selects no row"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(DataError, match=message):
        build_design("y ~ x", DATA, **options)


def test_a_dot_leaves_out_the_response_weights_and_clusters():
    assert build_design("log(y) ~ .", DATA, weights="w", cluster="g").covariates == ("x", "z")


def test_categorical_covariates():
    data = DATA.assign(o=pd.Categorical(DATA["g"], ordered=True), k=[1, 2] * 3, m=[1, 2] * 3)
    assert build_design("y ~ g + o + C(k) + C(m):log(m)", data).categorical == {"g", "k"}


def test_later_changes_to_the_data_do_not_reach_the_design():
    data = DATA.dropna()
    design = build_design("y ~ x", data)
    data.loc[:, ["y", "x", "z"]] = 0.0
    assert design.y.tolist() == [3, 1, 4]
    assert design.columns(["x", "z"]).to_numpy().tolist() == [[1, 2], [2, 7], [3, 1]]


def test_another_formula_keeps_the_rows():
    design = build_design("y ~ I(x**k)", DATA, weights="w", context={"k": 2})
    other = design.with_formula("y ~ g + I(k*x)")
    assert other.branch(0.5).matrix(0.5).tolist() == [[1, 0, 0, 2], [1, 1, 0, 6], [1, 0, 1, 10]]
    assert_array_equal(other.weights, design.weights)
    with pytest.raises(DataError, match="'z' is missing in 1 of the model's rows, at index 't'"):
        design.with_formula("y ~ z")


def test_another_formula_may_leave_out_the_response():
    data = DATA.rename(columns={"y": "my y"})
    for response in ("`my y`", "log(`my y`)"):
        design = build_design(f"{response} ~ x", data)
        assert design.with_formula("g").formula == f"{response} ~ g"


def test_float_columns_are_copied_at_most_about_twice():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(100_000, 11))).add_prefix("x")
    data.iloc[0, 0] = np.nan
    tracemalloc.start()
    build_design("x0 ~ .", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    snapshots = int(pd.__version__.startswith("2"))  # pandas 3 shares memory safely
    assert peak < (2.5 + snapshots) * data.to_numpy().nbytes


def on_new(design, new):
    return design.branch(0.5).matrix(0.5, design.prepare(new).frame).tolist()


def test_arrays_get_names_and_no_intercept():
    X = np.c_[DATA["x"], np.ones(6)]
    design = design_from_arrays(DATA["y"].to_numpy(), X, weights=[1, 1, 1, 1, 0, 1])
    branch = design.branch(0.5)
    assert (branch.columns, branch.intercept, design.covariates) == (("x1", "const"), 1, ("x1",))
    assert (design.rows.tolist(), design.n_dropped) == ([0, 1, 2, 5], 1)
    X[:] = 0
    assert branch.matrix(0.5)[:, 0].tolist() == design.frame["x1"].tolist() == [1, 2, 3, 6]
    assert on_new(design, [[7, 1]]) == on_new(design, {"x1": [7]}) == [[7, 1]]
    assert not design_from_arrays(DATA["y"], DATA["x"]).branch(0.5).has_intercept


def test_a_frame_of_columns_is_matched_by_name():
    design = design_from_arrays(DATA["y"], DATA[["x", "z"]])
    assert on_new(design, {"z": [1], "x": [2]}) == on_new(design, pd.Series({"z": 1, "x": 2}))
    assert on_new(design, np.array([2, 1])) == on_new(design, {"z": [1], "x": [2]}) == [[2, 1]]
    with pytest.raises(DataError, match="lack the column 'z'"):
        design.prepare({"x": [1], "other": [2]})
    with pytest.raises(DataError, match="has 2 columns"):
        design.prepare([[1, 2, 3]])


@pytest.mark.parametrize("kind", ["matrix", "dataframe"])
def test_patsy_matrices_keep_their_terms(kind):
    design = design_from_arrays(
        *patsy.dmatrices("y ~ g + center(z)", DATA[:4].assign(g=list("abca")), return_type=kind)
    )
    terms = [(term.name, term.columns) for term in design.branch(0.5).terms]
    assert terms == [("Intercept", slice(0, 1)), ("g", slice(1, 3)), ("center(z)", slice(3, 4))]


def test_patsy_builds_the_new_rows():
    design = design_from_arrays(*patsy.dmatrices("y ~ g + x", DATA))
    new = pd.DataFrame({"g": ["c", "a", "b"], "x": [4, np.nan, 2]}, index=[5, 5, 6])
    assert on_new(design, new) == [[1, 0, 1, 4], [1, 1, 0, 2]]
    assert design.prepare(new).complete.tolist() == [True, False, True]
    with pytest.raises(DataError, match="'d'"):
        design.prepare({"g": ["d"], "x": [1]})
    assert on_new(pickle.loads(pickle.dumps(design)), [[1, 0, 1, 4]]) == [[1, 0, 1, 4]]


def test_patsys_log_is_not_taken_for_a_ready_column():
    design = design_from_arrays(*patsy.dmatrices("y ~ np.log(x)", DATA))
    assert_allclose(on_new(design, {"x": [np.e]}), [[1, 1]])


@pytest.mark.parametrize(
    ("y", "X", "message"),
    [
        ([1, 2], [[1], [2], [3]], "y has 2 rows and X has 3"),
        (DATA[["x", "z"]], DATA["y"], "The order is y, X"),
        (DATA["y"], DATA[["x"]][::-1], "different indexes"),
        (DATA["y"], DATA[["g"]], "Use a formula"),
        ([1, 2], [[1], [np.inf]], "not finite"),
        ([1, 2], [[1], [1, 2]], "differ in length"),
    ],
)
def test_bad_arrays(y, X, message):
    with pytest.raises(DataError, match=message):
        design_from_arrays(y, X)
