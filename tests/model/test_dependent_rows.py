"""Series, panels and two-way clusters, from the user's side."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.stats import sandwich_covariance as theirs

import qformula as qf
from qformula.uncertainty.densities import bandwidth

QUICK = {"n_resamples": 39, "rng": 0, "n_jobs": 1}


def series(n=400, rho=0.7, seed=0):
    x, e = lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=(2, n)))
    return pd.DataFrame({"x": x, "y": x + e, "t": pd.period_range("1980", periods=n, freq="M")})


def panel(seed=0):
    rng, (firm, year) = np.random.default_rng(seed), np.divmod(np.arange(1200), 40)
    x, e = rng.normal(size=(2, 30))[:, firm] + rng.normal(size=(2, 40))[:, year]
    x, e = np.array([x, e]) + rng.normal(size=(2, 1200))
    g = rng.choice(["a", "b", "c"], 1200)
    return pd.DataFrame({"firm": firm, "year": 1980 + year, "x": x, "g": g, "y": x + e})


def scores_and_bread(fit):
    X, r = fit.model.design().to_numpy(), fit.resid.round(10).to_numpy()
    width = np.quantile(np.abs(r[r != 0]), 2 * bandwidth(fit.tau, len(r)))
    near = X[(r != 0) & (np.abs(r) <= width)]
    return (fit.tau - (r <= 0))[:, None] * X, np.linalg.inv(near.T @ near / (2 * width))


def test_newey_west_errors_are_statsmodels():
    fit = qf.quantreg("y ~ x", series(), time="t").fit(0.3, maxlags=6)
    assert fit.cov_type == "hac" and "Newey-West, 6 lags" in repr(fit) and "1 month" in repr(fit)
    scores, bread = scores_and_bread(fit)
    meat = theirs.S_hac_simple(scores, 6) * 400 / 398
    assert_allclose(fit.cov_params(), bread @ meat @ bread, rtol=1e-6)


def test_driscoll_kraay_and_two_way_errors_are_statsmodels():
    data = panel()
    fit = qf.quantreg("y ~ x", data, unit="firm", time="year").fit(0.3, cov_type="hac", maxlags=2)
    scores, bread = scores_and_bread(fit)
    meat = theirs.S_hac_groupsum(scores, data.year - 1980, 2) * 1200 / 1198
    assert_allclose(fit.cov_params(), bread @ meat @ bread, rtol=1e-6)

    both = qf.quantreg("y ~ x", data, cluster=["firm", "year"]).fit(0.3)
    ways = [(1, data.firm), (1, data.year - 1980), (-1, data.index.to_series())]
    meat = sum(
        sign * theirs.S_crosssection(scores, way) * way.nunique() / (way.nunique() - 1)
        for sign, way in ways
    )
    assert_allclose(both.cov_params(), bread @ meat @ bread * 1199 / 1198, rtol=1e-6)
    assert both.get_prediction().df == [29] and "30 × 40 clusters" in repr(both)


def test_units_are_the_clusters_and_may_lie_in_the_index():
    data = panel()
    indexed = qf.quantreg("y ~ .", data.set_index(["firm", "year"]), unit="firm", time="year").fit()
    named = qf.quantreg("y ~ .", data, unit="firm", time="year").fit()
    assert_allclose(indexed.bse, qf.quantreg("y ~ x + g", data, cluster="firm").fit().bse)
    assert_allclose(named.bse, indexed.bse)
    by_year = qf.quantreg("y ~ x", data, unit="firm", cluster="year").fit()
    assert_allclose(by_year.bse, qf.quantreg("y ~ x", data, cluster=data.year).fit().bse)


@pytest.mark.parametrize("formula", ["y ~ x", "round(y / 3) ~ I(x > 0)", "y ~ s(x)"])
def test_the_order_of_the_rows_changes_nothing(formula):
    data = series().drop([5, 6, 200])
    first, second = (
        qf.quantreg(formula, rows, time="t").fit([0.3, 0.6])
        for rows in (data, data.sample(frac=1, random_state=0))
    )
    assert_allclose(first.params, second.params, rtol=1e-6, atol=1e-9)
    assert_allclose(first.bse, second.bse, rtol=1e-6)


def test_distance_is_measured_in_time_across_dropped_rows():
    data = series()
    data.loc[1::2, "y"] = np.nan
    fit = qf.quantreg("y ~ x", data, time="t").fit(maxlags=1)
    assert_allclose(fit.bse, fit.model.fit(maxlags=0).bse)  # no two rows are one step apart


@pytest.mark.parametrize("options", [{"cluster": ["firm", "year"]}, {"time": "year"}])
def test_no_error_depends_on_an_origin_a_unit_or_a_base_level(options):
    data = panel().query("firm < 12")
    moved = data.assign(x=1000 + data.x / 50, g=data.g.replace("a", "z"))
    first, second = (qf.quantreg("y ~ x + g", d, **options).fit([0.3, 0.6]) for d in (data, moved))
    assert_allclose(first.get_prediction().se, second.get_prediction().se, rtol=1e-5)


def test_the_window_grows_with_persistence_and_is_kept_by_a_saved_member(tmp_path):
    def lags(fit):
        return fit._estimation.dependence.maxlags

    calm, persistent = (
        qf.quantreg("y ~ x", series(rho=r), time="t").fit([0.2, 0.5]) for r in (0, 0.9)
    )
    assert 2 * lags(calm) < lags(persistent)
    qf.save(persistent[0.2], tmp_path / "fit.qf")
    assert_allclose(qf.load(tmp_path / "fit.qf").conf_int(), persistent[0.2].conf_int())


def test_the_bootstrap_of_a_series_agrees_with_its_sandwich():
    model = qf.quantreg("y ~ x", series(2000), time="t")
    drawn = model.fit(cov_type="bootstrap", n_resamples=149, rng=0, n_jobs=1)
    assert_allclose(drawn.bse, model.fit().bse, rtol=0.25)
    assert (drawn.bse > 1.3 * model.fit(cov_type="nid").bse).all()


def test_copies_of_rows_make_a_smooth_no_rougher_when_they_are_clustered():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=150)
    once = pd.DataFrame({"x": x, "y": np.sin(4 * x) + rng.normal(size=150) / 2, "id": range(150)})
    often = pd.concat([once] * 12)
    true, naive, clustered = (
        qf.quantreg("y ~ s(x, k=20)", rows, cluster=cluster).fit().edf
        for rows, cluster in ((once, None), (often, None), (often, "id"))
    )
    assert abs(clustered - true) < (naive - true) / 3


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({}, {"cov_type": "hac"}, "needs the time"),
        ({"time": "year"}, {"cov_type": "cluster"}, "needs clusters"),
        ({"unit": "firm", "time": "year"}, {"maxlags": 2}, "belongs to"),
        ({"time": "year"}, {"maxlags": 40}, "from 0 to 39"),
        ({"unit": "g", "time": "year"}, {}, "same time in several rows"),
        ({"time": "g"}, {}, "to_datetime"),
        ({"time": "year", "subset": "year == 1990"}, {}, "same time"),
        ({"unit": "firm", "subset": "firm == 1"}, {}, "one unit"),
        ({"cluster": ["firm", "yaer"]}, {}, "Did you mean 'year'"),
    ],
)
def test_refusals(settings, options, message):
    with pytest.raises(qf.QFormulaError, match=message):
        qf.quantreg("y ~ x", panel(), **settings).fit(**options)


def test_a_short_series_gets_a_warning():
    fit = qf.quantreg("y ~ x", series(40, 0.9), time="t").fit(maxlags=11)
    with pytest.warns(qf.QFormulaWarning, match="independent blocks of time") as caught:
        assert "blocks of time" in repr(fit)
    assert caught[0].filename == __file__


def test_driscoll_kraay_errors_that_miss_the_units_effects_get_a_note():
    rng, (firm, year) = np.random.default_rng(0), np.divmod(np.arange(2400), 60)
    x, e = rng.normal(size=(2, 40))[:, firm] + rng.normal(size=(2, 2400))
    data = {"firm": firm, "year": year, "x": x, "y": x + e}
    data["shocked"] = x + rng.normal(size=60)[year] + rng.normal(size=2400)

    def noted(formula, cov_type="hac"):
        model = qf.quantreg(formula, data, unit="firm", time="year")
        return "less than half" in " ".join(repr(model.fit(0.5, cov_type=cov_type)).split())

    assert noted("y ~ x")
    assert not any([noted("y ~ x", "cluster"), noted("y ~ x + C(firm)"), noted("shocked ~ x")])


def test_fractional_degrees_of_freedom_are_printed_short():
    fit = qf.quantreg("y ~ x", series(), time="t").fit(0.5, maxlags=6)
    assert re.search(r"F\(1, \d+\.\d\) ", repr(fit.wald_test("x = 1")))
