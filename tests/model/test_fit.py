import pickle
import tracemalloc

import numpy as np
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import qformula as qf
from qformula.model.conversion import as_model

HEADLINE = "wage ~ age | tau<0.9 ; age**2 | else"
ENGEL, WAGE = qf.datasets.load("engel"), qf.datasets.load("wage")
LINE, BRANCHED = qf.quantreg("foodexp ~ income", ENGEL), qf.quantreg(HEADLINE, WAGE)


@pytest.mark.filterwarnings("ignore:column .g. has only one row")
@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(8, 50), st.sampled_from([0.1, 0.25, 0.5, 0.9]))
def test_tied_data_end_at_an_optimum_that_mirrors(seed, n, tau):
    rng = np.random.default_rng(seed)
    data = {"x": np.arange(n) % 4, "g": ["rare"] + ["a"] * (n - 1), "y": rng.integers(0, 4, n)}
    fit = qf.quantreg("y ~ x + g", data).fit(tau)
    assert fit.loss == pytest.approx(qf.quantreg("I(-y) ~ x + g", data).fit(1 - tau).loss)
    assert (fit.resid < -1e-9).sum() <= n * tau + 1e-9
    assert (fit.resid <= 1e-9).sum() >= n * tau - 1e-9


@pytest.mark.parametrize(("y", "line"), [(3 + 2 * np.arange(30), [3, 2]), (np.full(30, 7), [7, 0])])
@pytest.mark.parametrize("cov_type", ["nid", "iid", "ker", "bootstrap"])
def test_an_exact_fit_keeps_its_coefficients_and_says_why_it_has_no_errors(y, line, cov_type):
    options = {"n_resamples": 9, "rng": 0} if cov_type == "bootstrap" else {}
    fit = qf.quantreg("y ~ x", {"x": np.arange(30), "y": y}).fit(cov_type=cov_type, **options)
    assert_allclose(fit.params, line, atol=1e-12)
    assert fit.loss == 0
    with pytest.warns(qf.QFormulaWarning, match="fit is exact"):
        assert fit.bse.isna().all()
    assert "blank" in repr(fit)


def test_a_median_that_is_not_unique_is_optimal_and_repeatable():
    model = qf.quantreg("y ~ 1", {"y": [1, 2, 3, 4]})
    assert model.fit().loss == 2
    assert model.fit().params.iloc[0] == model.fit([0.1, 0.5, 0.9]).params.loc["Intercept", 0.5]


def test_a_collinear_column_is_named_with_what_it_leaves_undetermined():
    data = ENGEL.assign(twice=2 * ENGEL.income)
    with pytest.warns(qf.QFormulaWarning, match=r"dropped twice.*cannot tell apart income, twice"):
        fit = qf.quantreg("foodexp ~ income + twice", data).fit()
    assert fit.params[["income", "twice"]].isna().all() and fit.edf == 2
    assert_allclose(fit.tidy().iloc[:1, 2:], LINE.fit().tidy().iloc[:1, 2:])
    assert_allclose(
        fit.get_prediction(data).summary_frame(), LINE.fit().get_prediction().summary_frame()
    )
    with pytest.raises(qf.DataError, match=r"collinear.*twice"):
        fit.wald_test("twice = 0")


def test_more_columns_than_rows():
    with pytest.raises(qf.DataError, match="5 columns but only 3 rows"):
        qf.QuantileModel.from_arrays([1, 2, 3], np.arange(15.0).reshape(3, 5) ** 2).fit()


@pytest.mark.parametrize("tau", [0, 1, 50, np.nan, [], [0.5, 0.5], "half"])
def test_bad_tau(tau):
    with pytest.raises(qf.QFormulaError):
        LINE.fit(tau)


def test_ways_to_give_tau():
    assert_frame_equal(LINE.fit([0.9, 0.1]).params, LINE.fit((0.1, 0.9)).params)
    assert LINE.fit(q=0.25).tau == LINE.fit(np.float64(0.25)).tau == 0.25
    assert isinstance(LINE.fit([0.5]), qf.ProcessFit)
    assert LINE.fit([0.5]).conf_int(uniform=True).shape == (2, 2)
    with pytest.raises(qf.QFormulaError, match="only one"):
        LINE.fit(0.5, q=0.5)
    with pytest.raises(TypeError):
        LINE.fit(0.5, kernel="epa")


def test_a_process_is_its_members_side_by_side():
    whole = BRANCHED.fit(np.arange(0.1, 1, 0.4))
    assert whole.params.notna().to_numpy().tolist() == [[1, 1, 1], [1, 1, 0], [0, 0, 1]]
    assert len(whole) == 3 and 0.3 + 0.6 in whole and 0.2 not in whole
    for member in whole:
        alone = BRANCHED.fit(member.tau)
        assert_frame_equal(member.tidy(), alone.tidy())
        assert_allclose(whole.cov_params().loc[alone.tau, alone.tau], alone.cov_params())
        assert_allclose(whole.pvalues[alone.tau].dropna(), alone.pvalues)
        assert_allclose(
            whole.resid[alone.tau], WAGE.wage - BRANCHED.design(alone.tau) @ alone.params, atol=1e-9
        )
        assert whole.prsquared[alone.tau] == pytest.approx(alone.prsquared)
    with pytest.raises(KeyError, match=r"has tau = 0\.1, 0\.5, 0\.9"):
        whole[0.2]


def test_editing_a_result_does_not_change_the_fit():
    fit = LINE.fit([0.25, 0.5])
    before = repr(fit)
    for table in (fit.params, fit.bse, fit.loss, LINE.design(0.5)):
        table.iloc[0] = 0.0
    assert repr(fit) == before == repr(LINE.fit([0.25, 0.5]))


def test_integer_weights_give_the_coefficients_of_repeated_rows():
    counts = np.arange(len(ENGEL)) % 4
    fit = qf.quantreg("foodexp ~ income", ENGEL, weights=counts).fit(0.3)
    repeated = qf.quantreg("foodexp ~ income", ENGEL.loc[ENGEL.index.repeat(counts)]).fit(0.3)
    assert_series_equal(fit.params, repeated.params)
    assert fit.prsquared == pytest.approx(repeated.prsquared)
    assert fit.nobs == np.count_nonzero(counts)


def test_fit_holds_no_array_of_rows_by_taus():
    n, taus = 20_000, np.arange(1, 200) / 200
    x, e = np.random.default_rng(0).normal(size=(2, n))
    model = qf.quantreg("y ~ x", {"x": x, "y": x + e})
    model.fit(taus[:2])  # loads the compiled solver
    tracemalloc.start()
    model.fit(taus).summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * len(taus) / 4


def test_names_come_from_the_callers_scope():
    scale = 1000.0  # noqa: F841
    fit = qf.quantreg("foodexp ~ I(income / scale)", ENGEL).fit()
    assert fit.params.iloc[1] == pytest.approx(560.1806)


def test_statsmodels_and_patsy():
    import statsmodels.formula.api as smf
    from statsmodels.iolib.summary2 import summary_col

    formula = "wage ~ bs(age, df=4) + C(jobclass, Sum)"
    theirs = smf.quantreg(formula, WAGE.iloc[::10]).fit(0.25)
    ours = as_model(theirs).fit(0.25)
    assert_frame_equal(ours.model.design(), theirs.model.data.orig_exog, check_column_type=False)
    assert ours.prsquared == pytest.approx(theirs.prsquared, rel=1e-4)  # theirs is iterative
    arrays = qf.QuantileModel.from_arrays(*patsy.dmatrices(formula, WAGE.iloc[::10]))
    assert_series_equal(arrays.fit(0.25).params, ours.params)
    with pytest.raises(qf.QFormulaError, match="not OLS"):
        as_model(smf.ols(formula, WAGE).fit())

    fits = list(BRANCHED.fit([0.5, 0.9]))
    table = summary_col([*fits, theirs], info_dict={"N": lambda fit: f"{fit.nobs:.0f}"}).tables[0]
    assert table.loc["age"].tolist() == [f"{fits[0].params['age']:.4f}", "", ""]
    assert table.loc["N"].tolist() == ["3000", "3000", "300"]


@pytest.mark.parametrize("formula", [HEADLINE, "wage ~ s(age, k=5) | tau<0.5 ; age | else"])
@pytest.mark.parametrize("options", [{}, {"cov_type": "bootstrap", "n_resamples": 9, "n_jobs": 1}])
def test_a_fit_survives_pickling_and_saving(formula, options, tmp_path):
    whole = qf.quantreg(formula, WAGE.iloc[:300]).fit([0.25, 0.9], **options)
    for fit in (whole, whole[0.25]):
        qf.save(fit, tmp_path / "fit.qf")
        copies = qf.load(tmp_path / "fit.qf"), pickle.loads(pickle.dumps(fit))
        assert [repr(copy) for copy in copies] == [repr(fit)] * 2


def test_summaries_say_what_was_done():
    data = WAGE.assign(age=WAGE.age.where(WAGE.index > 2))
    model = qf.quantreg(HEADLINE, data, weights="year", cluster=WAGE.index % 10)
    text = model.fit([0.5, 0.9]).summary(alpha=0.1).as_text()
    for fact in (HEADLINE, "2,997 in 10 clusters, weighted (3 dropped)", "95%", "fewer than 20"):
        assert fact in text
    assert "clusters ignored" in repr(model.fit(cov_type="nid"))
    treated = qf.quantreg("wage ~ I(id < 2)", WAGE.assign(id=WAGE.index % 30), cluster="id")
    assert "Only a few clusters inform I(id < 2)" in repr(treated.fit())
    assert "0.9 to 1" in repr(model)
    assert "Standard errors" in repr(LINE.fit(np.arange(1, 10) / 10))


def test_the_plot_breaks_at_cuts_and_draws_the_numbers():
    fit = BRANCHED.fit([0.25, 0.5, 0.9, 0.95])
    intercept, age, _ = fit.plot(uniform=True).axes
    solid = [line for line in intercept.lines if line.get_marker() == "o"]
    assert [list(line.get_xdata()) for line in solid] == [[0.25, 0.5], [0.9, 0.95]]
    assert_allclose(solid[1].get_ydata(), fit.params.loc["Intercept", 0.9:])
    assert any(list(line.get_xdata()) == [0.9, 0.9] for line in age.lines)
    assert_allclose(age.lines[1].get_ydata(), fit.conf_int(uniform=True)["lower"].loc["age", :0.5])


def test_a_fit_of_smooths_alone_draws_them():
    figure = qf.quantreg("wage ~ s(age, k=5)", WAGE.iloc[:300]).fit().plot()
    assert figure.axes[0].get_xlabel() == "age"


def test_plot_options():
    from matplotlib import pyplot

    fit = qf.quantreg("wage ~ age + race", WAGE).fit([0.25, 0.5])
    assert len(fit.plot("race").axes) == 3
    figure, ax = pyplot.subplots()
    assert fit[0.5].plot(ax=ax) is figure
    assert_allclose(ax.lines[0].get_xdata(), fit[0.5].params.iloc[1:])
    assert fit.plot(x="age").axes[0].get_xlabel() == "age"
    for options in ({"terms": "agee"}, {"at": {"age": 3}}, {"x": "age", "uniform": True}):
        with pytest.raises(qf.QFormulaError):
            fit.plot(**options)
