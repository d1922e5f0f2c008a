import _thread
import threading

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import qformula as qf
from qformula.inference.specification.methods import set_up
from qformula.inference.specification.null_model import NullModel
from qformula.model.model import parts_of

QUICK = {"n_resamples": 19, "rng": 0, "n_jobs": 1}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(0, 2, (2, 200))
    frame = pd.DataFrame({"x": x, "z": z, "g": rng.choice(["a", "b", "c"], 200)})
    return frame.assign(y=x**2 + 2 * z + 0.3 * rng.normal(size=200), id=np.arange(200) // 5)


@pytest.fixture(scope="module")
def model(data):
    return qf.quantreg("y ~ x + z", data)


def words(result):
    return " ".join(result.summary().as_text().split())


def experiment_of(model, method="cm", **options):
    defaults = {"grid": None, "covariates": None, "reference": None, "ties": "auto"}
    return set_up(*parts_of(model), [method], **(defaults | options)).null_model


@pytest.mark.parametrize("method", ["cm", "combined"])
def test_one_seed_gives_one_result_whatever_the_threads_or_the_fitted_tau(model, method):
    one = qf.spec_test(model, method, **QUICK)
    two = qf.spec_test(model.fit(0.3), method, n_resamples=19, rng=0, n_jobs=2)
    other = qf.spec_test(model, method, n_resamples=19, rng=1, n_jobs=1)
    np.testing.assert_array_equal(one.null_distribution, two.null_distribution)
    assert not np.array_equal(one.null_distribution, other.null_distribution)
    assert one.pvalue == (1 + np.sum(one.null_distribution >= one.statistic)) / 20


def test_the_reported_seed_repeats_an_unseeded_test(model):
    first = qf.spec_test(model, n_resamples=5)
    again = qf.spec_test(model, n_resamples=5, rng=first.seed)
    np.testing.assert_array_equal(first.null_distribution, again.null_distribution)


def test_an_omitted_variable_is_found_only_when_it_is_named(data):
    model = qf.quantreg("y ~ x + x**2", data)
    options = {"n_resamples": 99, "rng": 0, "n_jobs": 1}
    assert qf.spec_test(model, **options).pvalue > 0.05
    assert qf.spec_test(model, covariates=["x", "z"], **options).pvalue == 0.01


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x | tau<0.4 ; x + x**2 | else", "y ~ s(x, k=6)"])
def test_draws_follow_the_law_that_made_the_data(formula):
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 1, 4000)
    data = {"x": x, "y": x + (1 + x) * rng.normal(size=4000)}
    draw = experiment_of(qf.quantreg(formula, data)).draw([rng])
    errors = (draw.samples.y[0] - x[draw.rows[0]]) / (1 + x[draw.rows[0]])
    assert stats.kstest(errors, "norm").statistic < 0.045  # two samples of 4,000, at 0.1%
    assert 2400 < len(set(draw.rows[0])) < 2650


def test_matched_draws_take_the_observed_responses(data):
    rounded = data.assign(y=(2 * data.y).round())
    draw = experiment_of(qf.quantreg("y ~ x", rounded)).draw([np.random.default_rng(0)])
    np.testing.assert_array_equal(draw.samples.y[0], np.sort(rounded.y))


def test_ties_are_corrected_only_when_they_matter(data):
    def ties(y, **options):
        return qf.spec_test(qf.quantreg("y ~ x", data.assign(y=y)), **options, **QUICK).ties

    assert ties(data.y) == ties(data.y.round(3)) == "ignore"
    assert ties(data.y.round(1)) == ties(data.y.clip(lower=1.5)) == "match"
    assert ties(data.y, ties="match") == "match"
    assert ties(data.y.round(1), ties="ignore") == "ignore"


@pytest.mark.parametrize("structure", ["free", "location", "location-scale"])
@pytest.mark.filterwarnings("ignore:column .g. has only one row")
def test_a_level_with_one_row_loses_no_draw(data, structure):
    rare = data.assign(g=["only", *data.g[1:]])
    test = qf.spec_test(qf.quantreg("y ~ x + g", rare, structure=structure), "cm*", **QUICK)
    assert np.isfinite(test.null_distribution).sum() == 19


def test_rescaled_weights_change_nothing(data):
    first, second = (
        qf.spec_test(qf.quantreg("y ~ x", data, weights=scale * (1 + data.z)), **QUICK)
        for scale in (1, 1000)
    )
    np.testing.assert_allclose(first.null_distribution, second.null_distribution)


def test_the_default_reference_gains_knots_until_it_extends_the_formula(data):
    small = data.head(40)
    assert "0 interior" in qf.spec_test(qf.quantreg("y ~ x", small), "cm*", **QUICK).reference
    test = qf.spec_test(qf.quantreg("y ~ x + x**2", small), "cm*", **QUICK)
    assert "1 interior" in test.reference
    assert test.statistic > 0


def test_a_written_reference_may_be_penalised_and_brings_its_covariates(data):
    test = qf.spec_test(qf.quantreg("y ~ x", data), "cm*", reference="y ~ s(x) + z", **QUICK)
    assert test.covariates == ("x", "z")
    assert test.pvalue == 0.05


@pytest.mark.parametrize("smooth", ["s(x, k=6)", "s(x, k=6, shape='increasing')"])
def test_a_penalised_formula_takes_the_default_reference(data, smooth):
    model = qf.quantreg(f"y ~ {smooth}", data)
    test = qf.spec_test(model, "combined", covariates=["x", "z"], grid=9, **QUICK)
    assert test.pvalue == 0.05


def test_the_default_grid_sees_a_narrow_branch(data):
    test = qf.spec_test(qf.quantreg("y ~ x | tau<0.995 ; z | else", data), **QUICK)
    assert test.grid.max() > 0.995


@pytest.mark.parametrize(
    ("formula", "title"),
    [
        ("y ~ x", "CM (Rothe and Wied)"),
        ("y ~ x | tau<0.5 ; z | else", "CM (Kutzker, Klein and Wied)"),
        ("y ~ s(x)", "CM,S (Kutzker, Klein and Wied)"),
    ],
)
def test_the_summary_says_whose_test_it_is(data, formula, title):
    assert title in words(qf.spec_test(qf.quantreg(formula, data), **QUICK))


def test_the_summary_runs_from_the_null_to_the_method(model):
    text = words(qf.spec_test(model, "combined", **QUICK))
    landmarks = ["Null hypothesis", "p-value", "pvalue", "is rejected", "Observations", "Seed"]
    places = [text.index(landmark) for landmark in landmarks]
    assert places == sorted(places)


def test_the_summary_says_when_the_draws_cannot_reach_a_level(model):
    test = qf.spec_test(model, n_resamples=9, rng=0)
    assert test.critical_values.isna().tolist() == [False, True, True]
    assert "cannot reject at the 5% level" in words(test)
    assert "not rejected" not in words(test)


def test_many_covariates_bring_a_caution(model):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 8)), columns=list("yabcdefg"))
    assert "little power" in words(qf.spec_test(qf.quantreg("y ~ .", wide), **QUICK))
    assert "little power" not in words(qf.spec_test(model, **QUICK))


def test_a_saturated_formula_is_pointed_out(data):
    model = qf.quantreg("y ~ g", data)
    with pytest.warns(qf.QFormulaWarning, match="cannot be wrong"):
        qf.spec_test(model, **QUICK)
    with pytest.raises(qf.FormulaError, match="already holds"):
        qf.spec_test(model, "cm*", **QUICK)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cvm"}, "'cm', 'cm\\*', 'ks', 'combined'"),
        ({"ties": True}, "'auto', 'match', 'ignore'"),
        ({"reference": "y ~ s(x)"}, "uses no reference"),
        ({"method": "cm*", "reference": "y ~ z + x"}, "adds nothing"),
        ({"method": "cm*", "reference": "id ~ x + x**2"}, "same left-hand side"),
        ({"covariates": ["zz"]}, "zz"),
        ({"covariates": []}, "no covariate"),
        ({"covariates": ["x", "y"]}, "is the response"),
        ({"grid": [0.5]}, "from 2 to"),
        ({"grid": 10**6}, "from 2 to"),
        ({"grid": [10, 50]}, "0.1"),
        ({"n_resamples": 0}, "n_resamples"),
    ],
)
def test_bad_options_are_named(model, options, message):
    with pytest.raises(qf.QFormulaError, match=message):
        qf.spec_test(model, **options)


def test_models_that_cannot_be_tested_are_told_why(data):
    with pytest.raises(qf.QFormulaError, match="draws rows independently"):
        qf.spec_test(qf.quantreg("y ~ x", data, cluster="id"), "cm")
    with pytest.raises(qf.DataError, match="only 3 distinct values"):
        qf.spec_test(qf.quantreg("y ~ x", data.assign(y=data.id % 3)))
    with pytest.raises(qf.DataError, match="too few for the reference"):
        qf.spec_test(qf.quantreg("y ~ x + z", data.head(12)), "cm*")
    with pytest.raises(qf.QFormulaError, match=r"no tau in the branch from 0\.9 to 1"):
        qf.spec_test(qf.quantreg("y ~ x | tau<=0.9 ; z | else", data), grid=[0.1, 0.5, 0.9])


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_stops_the_draws(model, monkeypatch, n_jobs):
    draw, calls, lock = NullModel.draw, [], threading.Lock()

    def interrupting(self, rngs):
        with lock:
            if len(calls) < 10 <= len(calls) + len(rngs):
                _thread.interrupt_main()
            calls.extend(rngs)
        return draw(self, rngs)

    monkeypatch.setattr(NullModel, "draw", interrupting)
    with pytest.raises(KeyboardInterrupt):
        qf.spec_test(model, n_resamples=20_000, n_jobs=n_jobs)
    assert len(calls) < 2000


def test_the_plot_draws_the_numbers_of_the_result(data):
    test = qf.spec_test(qf.quantreg("y ~ x + g", data), **QUICK)
    null, *covariates, _ = test.plot().axes
    assert null.lines[-1].get_xdata()[0] == test.statistic
    assert {panel.get_xlabel() for panel in covariates} == {"x", "g"}
    colours = [c.get_array() for c in covariates[0].collections if c.get_array() is not None]
    np.testing.assert_array_equal(np.sort(np.concatenate(colours)), np.sort(test.cdf_gap))

    figure, ax = pyplot.subplots()
    assert test.plot(ax=ax) is figure


@pytest.mark.parametrize("response", ["log(wage)", "I(1 / wage)"])
def test_the_column_behind_the_response_is_no_covariate(response):
    model = qf.quantreg(f"{response} ~ age", qf.datasets.load("wage"))
    with pytest.raises(qf.DataError, match="is the response"):
        qf.spec_test(model, covariates=["age", "wage"])


@pytest.mark.filterwarnings("ignore:column .g. has only one row")
def test_draws_of_a_smooth_do_not_depend_on_which_rare_level_is_the_baseline(data):
    def draws(rare):
        frame = data.assign(g=[rare, *data.g[1:]], y=data.y + 5 * (data.index > 0))
        return qf.spec_test(qf.quantreg("y ~ s(x, k=6) + g", frame), **QUICK).null_distribution

    np.testing.assert_allclose(draws("Z"), draws("z"), rtol=0.2)  # refits stop at a tolerance


def test_p_values_stay_uniform_where_hardly_a_row_is_below_another():
    def tested(seed):
        wide = pd.DataFrame(
            np.random.default_rng(seed).normal(size=(80, 9)), columns=[*"yabcdefgh"]
        )
        return qf.spec_test(qf.quantreg("y ~ .", wide), grid=15, **(QUICK | {"rng": seed}))

    tests = [tested(seed) for seed in range(30)]
    assert np.mean([test.pvalue for test in tests]) < 0.75  # 0.525, give or take four errors
    assert "own covariates" in words(tests[0])


@pytest.mark.parametrize("method", ["cm*", "combined"])
def test_few_rows_for_each_column_get_a_warning(method):
    rng = np.random.default_rng(0)
    data = {"x": rng.random(100), "g": np.arange(100) // 5, "y": rng.normal(size=100)}
    with pytest.warns(qf.QFormulaWarning, match="21 columns for 100 rows"):
        qf.spec_test(qf.quantreg("y ~ x + C(g)", data), method, n_resamples=1)
