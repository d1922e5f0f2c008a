"""lag, lead and diff against a search through the rows, and in everything that reads a design."""

import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import qformula as qf
from qformula import DataError, FormulaError, QFormulaError, QFormulaWarning
from qformula.design import build_design
from qformula.model.model import parts_of

PANEL = {"time": "t", "unit": "firm"}
QUICK = {"n_resamples": 19, "rng": 0, "n_jobs": 1}


def panel(seed=0, firms=6, years=14):
    """Shuffled, with rows that are absent, values that are missing, and repeated labels."""
    rng, n = np.random.default_rng(seed), firms * years
    data = pd.DataFrame({"firm": np.repeat(list("abcdefghijklmnopqrst"[:firms]), years)})
    data["t"], data["g"] = np.tile(np.arange(years) + 2000, firms), rng.choice(["p", "q", "r"], n)
    data["y"], data["x"], data["flag"] = (
        rng.normal(size=n),
        rng.uniform(1, 5, n),
        rng.random(n) < 0.5,
    )
    data["x"] = data["x"].mask(rng.random(n) < 0.05)
    return data.sample(frac=0.92, random_state=seed).set_axis(np.arange(round(0.92 * n)) % 50)


def series(n=80):
    rng = np.random.default_rng(0)
    y = np.cumsum(rng.normal(size=n)) * 0.3 + rng.normal(size=n)
    return pd.DataFrame(
        {"t": pd.date_range("2000", periods=n, freq="QE"), "y": y, "x": rng.normal(size=n)}
    )


def back(data, values, k=1):
    known = dict(zip(zip(data["firm"], data["t"], strict=True), values, strict=True))
    return pd.Series([known.get((firm, t - k), np.nan) for firm, t in known], data.index)


def matrix(design, new=None):
    return design.branch(0.5).matrix(0.5, design.prepare(new).frame)


BY_SEARCH = {
    "lag(x)": ("own", lambda d: back(d, d.x)),
    "lag(y, k=3)": ("own", lambda d: back(d, d.y, 3)),
    "lag(x, steps)": ("own", lambda d: back(d, d.x, 2)),
    "lag(x, 0)": ("own", lambda d: d.x),
    "lead(x, 2)": ("own", lambda d: back(d, d.x, -2)),
    "diff(x)": ("own", lambda d: d.x - back(d, d.x)),
    "diff(log(x), 2)": ("own", lambda d: np.log(d.x / back(d, d.x, 2))),
    "lag(lag(x))": ("own", lambda d: back(d, back(d, d.x))),
    "lag(diff(y))": ("own", lambda d: back(d, d.y - back(d, d.y))),
    "lag(x * y)^2": ("own^2", lambda d: back(d, d.x * d.y)),
    "lag(x > 3)": ("own", lambda d: back(d, (d.x > 3) + 0 * d.x)),
    "I(lag(x) > 3)": ("I(own > 3)", lambda d: back(d, d.x)),
    "lag(x).fillna(0)": ("own", lambda d: back(d, d.x).fillna(0)),
    "lag(x.fillna(0))": ("own", lambda d: back(d, d.x.fillna(0))),
    "lag(g)": ("own", lambda d: back(d, d.g)),
    "lag(C(g, Sum))": ("C(own, Sum)", lambda d: back(d, d.g)),
    "I(g != lag(g))": ("I(g != own)", lambda d: back(d, d.g)),
    "lag(flag)/x": ("own/x", lambda d: back(d, d.flag)),
    "lag(poly(x, 2))": ("poly(own, 2)", lambda d: back(d, d.x)),
    "s(lag(x), k=5)": ("s(own, k=5)", lambda d: back(d, d.x)),
    "lag(g) + s(x, by=lag(g), k=4)": ("own + s(x, by=own, k=4)", lambda d: back(d, d.g)),
    "I(lag(x)**tau)": ("I(own**tau)", lambda d: back(d, d.x)),
    "log(`lag(x)`)": ("log(own)", lambda d: back(d, d.x)),
}


@pytest.mark.parametrize("right", BY_SEARCH)
@settings(max_examples=2)
@given(seed=st.integers(0, 1000))
def test_a_lag_equals_its_column_found_by_search(right, seed):
    plain, search = BY_SEARCH[right]
    data = panel(seed)
    options = PANEL | {"subset": "t != 2005", "context": {"steps": 2}}
    found = build_design(f"y ~ {right}", data, **options)
    expected = build_design(f"y ~ {plain}", data.assign(own=search(data)), **options)
    assert (found.rows.tolist(), found.n_dropped) == (expected.rows.tolist(), expected.n_dropped)
    assert_allclose(matrix(found), matrix(expected), atol=1e-10)
    some = found.rows[::3]
    assert_allclose(matrix(found, data.iloc[some]), matrix(found)[::3], atol=1e-10)


def test_the_order_of_the_rows_changes_nothing():
    data, formula = panel().reset_index(drop=True), "lead(y) ~ y + diff(x) + lag(g)"
    first, second = (qf.quantreg(formula, d, **PANEL) for d in (data, data.sort_values("y")))
    assert first.design().equals(second.design().sort_index())
    assert_allclose(first.fit(0.43).params, second.fit(0.43).params)


MONTHS = pd.period_range("2019-11", periods=6, freq="M")
TIMES = {
    "month ends": MONTHS.to_timestamp(how="end").normalize(),
    "periods": MONTHS,
    "dates": MONTHS.to_timestamp().date,
    "codes": [201911, 201912, 202001, 202002, 202003, 202004],
    "weekdays": pd.bdate_range("2024-01-03", periods=6),
    "hours": pd.date_range("2020-10-25", periods=6, freq="h", tz="Europe/Berlin"),
    "fifth years": range(1990, 2020, 5),
    "waves": pd.Categorical(list("uvwxyz"), ordered=True),
}


@pytest.mark.filterwarnings("ignore:.*standard error")
@pytest.mark.parametrize("kind", TIMES)
def test_any_kind_of_time_steps_back_and_goes_on(kind, tmp_path):
    data = pd.DataFrame({"t": TIMES[kind], "y": [1.0, 2, 4, 8, 16, 32]})
    fit = qf.quantreg("y ~ lag(y) - 1", data[:5].drop(1), time="t").fit(cov_type="ker")
    assert fit.model.design()["lag(y)"].to_dict() == {3: 4, 4: 8}
    qf.save(fit, tmp_path / "fit.qf")
    assert_allclose(qf.load(tmp_path / "fit.qf").predict(data[["t"]][5:]), [32])


def test_the_time_may_be_in_the_index_and_the_data_in_polars():
    data = series()
    expected = qf.quantreg("y ~ lag(y)", data, time="t").fit().predict(data).to_numpy()
    named, unnamed = data.set_index("t"), data.set_index("t").rename_axis(None)
    for rows, time in [
        (named, "t"),
        (unnamed, unnamed.index),
        (data, data["t"]),
        (pl.from_pandas(data), "t"),
    ]:
        assert_allclose(qf.quantreg("y ~ lag(y)", rows, time=time).fit().predict(rows), expected)


def test_new_rows_take_their_history_from_themselves_and_then_from_the_model(tmp_path):
    data = series()
    old, new = data[:70], data[70:]
    fit = qf.quantreg("y ~ lag(y) + lag(y, 2) + diff(x)", old, time="t", subset="t < '2015'").fit()
    terms = np.c_[np.ones(80), data["y"].shift(1), data["y"].shift(2), data["x"].diff()]
    expected = terms @ fit.params.to_numpy()
    qf.save(fit, tmp_path / "fit.qf")
    qf.save(qf.load(tmp_path / "fit.qf"), tmp_path / "fit.qf")
    for each in (fit, qf.load(tmp_path / "fit.qf"), pickle.loads(pickle.dumps(fit))):
        assert_allclose(each.predict(data), expected)
        assert_allclose(each.predict(new[::-1]), expected[:69:-1])
        assert_allclose(each.predict(new[["t", "x"]][:2]), [expected[70], np.nan])
    assert_allclose(fit.predict({"t": "2017-09-30", "x": data["x"][70]}), expected[70])
    assert_allclose(fit.predict({"lag(y)": 1, "lag(y, 2)": 1, "diff(x)": 1}), fit.params.sum())
    revised = data[68:71].assign(y=[1.0, np.nan, 0])
    assert_allclose(fit.predict(revised).isna(), [False, False, True])
    assert len(fit.predict(new[:0])) == 0


def test_scenarios_may_share_a_date_unless_a_lag_looks_to_it():
    data = series()
    fit = qf.quantreg("y ~ lag(y) + x", data[:70], time="t").fit()
    scenarios = data.iloc[[70, 70]].assign(x=[0, 1])
    assert_allclose(np.diff(fit.predict(scenarios)), fit.params["x"])
    with pytest.raises(DataError, match="one scenario at a time"):
        fit.predict(data.iloc[[70, 70, 71]])


def test_a_new_unit_borrows_from_no_other():
    data = panel()
    fit = qf.quantreg("y ~ lag(y)", data, **PANEL).fit()
    last = data[data["t"] == 2013].iloc[0]
    found = fit.predict({"firm": [last["firm"], "new", None], "t": 2014})
    assert_allclose(found, [fit.params @ [1, last["y"]], np.nan, np.nan])


def test_a_led_response_is_forecast_from_the_last_row_and_scored_on_later_ones():
    data = series()
    fit = qf.quantreg("lead(y, 4) ~ y", data[:60], time="t").fit(0.1)
    assert fit.nobs == 56
    assert_allclose(fit.predict({"y": [1.0]}), fit.params.sum())
    errors = (data["y"].shift(-4) - fit.predict(data))[60:].dropna()
    assert_allclose(fit.score(data[60:]), np.mean(errors * (0.1 - (errors < 0))))


def test_what_a_lagged_expression_learns_comes_from_the_rows_in_use():
    data = series()
    design = build_design("y ~ lag(center(x))", data, time="t", subset=np.arange(80) >= 40)
    assert_allclose(matrix(design)[:, 1], data["x"][39:79] - data["x"][40:].mean())
    assert_allclose(matrix(design, data[:2]), [[1, data["x"][0] - data["x"][40:].mean()]])


def test_a_lag_keeps_the_type_of_its_column():
    grade = pd.Categorical(["low", "high", "mid"] * 2, ["low", "mid", "high"], ordered=True)
    data = {"t": range(6), "y": range(6), "grade": grade, "dose": np.float32([0.1, 0.2, 0.3] * 2)}
    design = build_design("y ~ I(lag(grade) > 'mid') + I(lag(dose) <= 0.2)", data, time="t")
    assert matrix(design)[:, 1:].T.tolist() == [[0, 1, 0, 0, 1], [1, 1, 0, 1, 1]]
    assert_array_equal(matrix(design, data), matrix(design))


def test_rows_that_carry_their_lag_as_a_column_need_no_time():
    data = series()
    some = data.assign(**{"lag(y)": data["y"].shift()})[5::7]
    assert_array_equal(matrix(build_design("y ~ lag(y)", some))[:, 1], data["y"][4:-1:7])


@pytest.mark.filterwarnings("ignore:.*(blocks|persistent)")
def test_windows_of_a_series_keep_their_lags():
    data = series().assign(ready=lambda d: d["y"].shift())
    options = {"time": "t", "sizes": 60, "n_subsamples": 4, "alpha": 0.5, **QUICK}
    found, expected = (
        qf.rejection_rates({"one": f"y ~ {lag}"}, data, **options) for lag in ("lag(y)", "ready")
    )
    assert found.covariates == ("lag(y)",)
    assert found.table.equals(expected.table)


def test_a_subset_may_ask_about_lags():
    data = panel()
    design = build_design("y ~ 1", data, subset="!(diff(x) > 0) & t > 2003", **PANEL)
    assert_array_equal(
        design.rows, np.flatnonzero((data.x <= back(data, data.x)) & (data.t > 2003))
    )


@pytest.mark.parametrize(
    ("formula", "covariates"),
    [
        ("y ~ lag(y)", ("lag(y)",)),
        ("lead(y, 4) ~ y", ("y",)),
        ("diff(y) ~ lag(diff(y)) + x", ("lag(diff(y))", "x")),
        ("y ~ lag(y) + lag(y, 1)^2", ("lag(y)",)),
    ],
)
def test_a_model_is_tested_along_its_lags(formula, covariates):
    assert qf.spec_test(qf.quantreg(formula, series(), time="t"), **QUICK).covariates == covariates


def test_everything_downstream_sees_what_it_would_with_a_ready_column(tmp_path):
    data = panel(firms=20).reset_index(drop=True)
    data = data.assign(ready=back(data, data["y"]), group=data["firm"] > "j")

    def results(lag):
        formula = f"y ~ x + {lag}"
        model = qf.quantreg(formula, data, **PANEL)
        fit = model.fit([0.3, 0.6])
        yield qf.spec_test(model, **QUICK).statistic
        yield qf.misfit_profile(model, **QUICK).by_covariate
        yield fit.term_effects()[lag]
        yield fit.plot(x=lag).axes[0].lines[0].get_xydata()
        yield qf.decompose(
            formula, data, group="group", baseline=False, tau=0.5, **PANEL, **QUICK
        ).table
        yield qf.compare(
            [formula, f"y ~ x * {lag}"], data, tau=0.5, folds=2, forecast=True, **PANEL
        ).table["loss"]

    for found, expected in zip(results("lag(y)"), results("ready"), strict=True):
        assert_allclose(np.asarray(found, float), np.asarray(expected, float), atol=1e-9)


def test_other_lags_can_be_asked_of_a_model_on_its_rows(tmp_path):
    data = series()
    model = qf.quantreg("lead(y) ~ lag(y)", data, time="t", subset="t > '2001'")
    design = build_design(model.formula, data, time="t", subset="t > '2001'")
    assert_array_equal(design.columns("lag(x, 2)")["lag(x, 2)"], data["x"][2:-3])
    wider = design.with_formula("lag(y) + lag(y, 3)")
    assert (wider.formula, wider.covariates) == (
        "lead(y) ~ lag(y) + lag(y, 3)",
        ("lag(y)", "lag(y, 3)"),
    )
    assert_array_equal(matrix(wider, data[10:11])[0, 1:], data["y"][[9, 7]])
    with pytest.raises(DataError, match="missing in 1 of the model's rows"):
        design.with_formula("lag(y, 5)")
    qf.save(model, tmp_path / "model.qf")
    loaded = qf.load(tmp_path / "model.qf")
    tests = [
        qf.spec_test(m, "cm*", reference="poly(lag(y), 2)", grid=5, **QUICK)
        for m in (model, loaded)
    ]
    assert tests[0].statistic == tests[1].statistic
    with pytest.raises(DataError, match="needs all the rows"):
        qf.spec_test(loaded, "cm*", reference="lag(y) + lag(lag(y))")


def test_a_file_holds_the_history_of_lagged_columns_only(tmp_path):
    for formula, columns in (("y ~ x + lag(y)", ["y"]), ("y ~ x", None)):
        qf.save(qf.quantreg(formula, series(), time="t"), tmp_path / "model.qf")
        history = parts_of(qf.load(tmp_path / "model.qf"))[0].history
        assert (history and list(history.data)) == columns


def test_the_callers_own_lag_is_not_shadowed(tmp_path):
    def lag(x):
        return x.shift(2)

    data, diff = series(), 3  # noqa: F841
    model = qf.quantreg("y ~ lag(x) + diff(x, diff)", data, time="t")
    assert_allclose(model.design().iloc[:, 1:], np.c_[data["x"].shift(2), data["x"].diff(3)][3:])
    assert qf.quantreg("y ~ lag(x)", data).nobs == 78


def test_a_shift_warns_where_it_would_cross_units_or_times():
    data = panel().sort_values(["firm", "t"])
    for right in ("x.shift(1)", "log(x).diff()", "x.rolling(2).mean()"):
        with pytest.warns(QFormulaWarning, match="follows the order of the rows.*lag"):
            build_design(f"y ~ {right}", data, unit="firm")
    for rows, options in ((panel(), PANEL), (series()[::-1], {"time": "t"})):
        with pytest.warns(QFormulaWarning, match="follows the order of the rows"):
            build_design(
                "y ~ y.shift()" if "unit" not in options else "y ~ y.groupby(firm).shift()",
                rows,
                **options,
            )
    assert len(build_design("y ~ y.groupby(firm).shift()", data, **PANEL).y) == len(data) - 6
    assert len(build_design("y ~ y.shift()", series(), time="t").y) == 79


@pytest.mark.parametrize(
    ("right", "options", "kind", "message"),
    [
        ("lag(x)", {}, DataError, 'time="column"'),
        ("lag(x)", {"unit": "firm"}, DataError, 'time="column"'),
        ("lag(x)", {"time": "t"}, DataError, 'name its units in unit="column"'),
        ("lag(x)", {"time": "t", "unit": "g"}, DataError, "a unit has the same time"),
        ("lag(x)", {"time": "y"}, DataError, "not evenly spaced"),
        ("lag(x, -1)", PANEL, FormulaError, "lead(x, 1) the value one step later"),
        ("lag(x, 1.5)", PANEL, FormulaError, "whole number"),
        ("diff(x, 0)", PANEL, FormulaError, "whole number from 1"),
        ("lag(x, c(1, 2))", PANEL, FormulaError, "lag(x, 1) + lag(x, 2)"),
        ("lag(x, n=2)", PANEL, FormulaError, "lag(x, k=2)"),
        ("lag(x, t)", PANEL, FormulaError, "not a column"),
        ("lag(2)", PANEL, FormulaError, "needs a column"),
        ("lag(mean(x))", PANEL, FormulaError, "one value for each row"),
        ("lag(x**tau)", PANEL, FormulaError, "I(lag(x)**tau)"),
        ("diff(g)", PANEL, DataError, "g != lag(g)"),
        ("diff(C(g))", PANEL, FormulaError, "C(diff(x)"),
        ("lag(log(y))", PANEL, DataError, "not finite"),
        ("diff(log(y))", PANEL, DataError, "not finite"),
        ("lag(x, 99)", PANEL, DataError, "Values are missing: 'lag(x, 99)'"),
        ("L2.x", PANEL, DataError, "written lag(x, 2)"),
        ("D2.x", PANEL, DataError, "written diff(diff(x))"),
    ],
)
def test_a_lag_that_cannot_be_taken_says_why(right, options, kind, message):
    with pytest.raises(kind, match=re.escape(message)):
        build_design(f"y ~ {right}", panel(), **options)


@pytest.mark.parametrize(
    ("time", "new", "message"),
    [
        ("t", {"y": [1.0]}, "Add the column 't'"),
        ("t", {"t": ["2010-02-10", "2010-02-11"]}, "steps of 1 quarter"),
        ("t", {"t": [2021]}, "same kind"),
        ("t", {"t": ["soon"]}, "same kind"),
        (np.arange(80), {"y": [1.0]}, "came as an array"),
    ],
)
def test_new_rows_that_cannot_be_placed_in_time_are_refused(time, new, message):
    with pytest.raises(QFormulaError, match=message):
        qf.quantreg("y ~ lag(y)", series(), time=time).fit().predict(new)
