import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qformula as qf
from qformula.uncertainty.densities import bandwidth

ENGEL = qf.datasets.load("engel")
COV_TYPES = ["nid", "iid", "ker", "jitter", "cluster", "bootstrap"]


def fit_with(model, tau, cov_type, n_resamples=19):
    options = {"n_resamples": n_resamples, "rng": 0} if cov_type == "bootstrap" else {}
    return model.fit(tau, cov_type=cov_type, n_jobs=1, **options)


def normal_sample(n, seed=0):
    rng = np.random.default_rng(seed)
    x, e = rng.uniform(1, 2, n), rng.normal(size=n)
    return pd.DataFrame({"x": x, "e": e, "y": x + e})


@pytest.mark.parametrize("cov_type", COV_TYPES)
def test_errors_follow_the_units_and_ignore_the_scale_of_weights(cov_type):
    def fit(data, scale=1):
        weights, cluster = scale * (1 + ENGEL.index % 3), ENGEL.index % 47
        model = qf.quantreg("foodexp ~ income", data, weights=weights, cluster=cluster)
        return fit_with(model, 0.9, cov_type)

    plain = fit(ENGEL)
    scaled = fit(ENGEL.assign(income=ENGEL.income * 1e6, foodexp=ENGEL.foodexp * 1e-9), 1e4)
    assert_allclose(scaled.bse, plain.bse * [1e-9, 1e-15], rtol=1e-7)
    assert_allclose(scaled.pvalues, plain.pvalues, rtol=1e-5)
    shifted = fit(ENGEL + 1e8)
    assert shifted.bse["income"] == pytest.approx(plain.bse["income"], rel=1e-4)


@pytest.mark.parametrize("cov_type", COV_TYPES)
def test_weighted_errors_are_those_of_sampling_weights(cov_type):
    data = normal_sample(8000)
    weights = np.where(data.x > 1.7, 5.0, 1.0)
    cluster = data.index if cov_type == "cluster" else None
    fit = fit_with(qf.quantreg("y ~ x", data, weights=weights, cluster=cluster), 0.5, cov_type, 99)
    X = np.column_stack([np.ones(len(data)), data.x])
    bread = np.linalg.inv(X.T * weights @ X * stats.norm.pdf(0))
    truth = np.sqrt(np.diag(0.25 * bread @ (X.T * weights**2 @ X) @ bread))
    assert_allclose(fit.bse, truth, rtol=0.2)  # the density is estimated from about 700 rows


def test_weighted_iid_errors_have_the_shape_of_the_sandwich():
    weights = 1.0 + ENGEL.index.to_numpy() % 5
    model = qf.quantreg("foodexp ~ income", ENGEL, weights=weights)
    X = model.design().to_numpy()
    bread = np.linalg.inv(X.T * weights @ X)
    ratio = model.fit(cov_type="iid").cov_params() / (bread @ (X.T * weights**2 @ X) @ bread)
    assert_allclose(ratio, ratio.iloc[0, 0])


def test_the_covariance_across_a_cut_against_the_formula():
    """τ = 0.6 lies on the cut, so its difference quotient looks upward only."""
    data, h = normal_sample(600), {tau: bandwidth(tau, 600) for tau in (0.3, 0.6)}
    sides = {
        0.3: ("y ~ x", [0.3 - h[0.3], 0.3 + h[0.3]]),
        0.6: ("y ~ x**2", [0.6, 0.6 + h[0.6]]),
    }
    influence = []
    for formula, window in sides.values():
        model = qf.quantreg(formula, data)
        X, steps = model.design().to_numpy(), np.diff(model.fit(window).fittedvalues)[:, 0]
        density = np.diff(window) / np.where(steps > 1e-9, steps, np.inf)
        influence.append(X @ np.linalg.inv(X.T * density @ X))
    joint = qf.quantreg("y ~ x | tau<0.6 ; x**2 | else", data).fit([0.3, 0.6]).cov_params()
    assert_allclose(joint.loc[0.3, 0.6], 0.3 * 0.4 * influence[0].T @ influence[1])
    assert_allclose(joint.loc[0.6, 0.6], 0.6 * 0.4 * influence[1].T @ influence[1])


def test_terms_in_tau_are_evaluated_at_the_ends_of_the_window():
    """Multiplying a column by τ only relabels its coefficient."""
    data, taus = normal_sample(300), np.array([0.3, 0.7])
    plain, moving = (qf.quantreg(f, data).fit(taus) for f in ("y ~ x", "y ~ I(x * tau)"))
    factors = np.array([1, 0.3, 1, 0.7])
    assert_allclose(moving.cov_params() * np.outer(factors, factors), plain.cov_params())


def test_bootstrap_and_sandwich_agree_across_tau_and_branches():
    model = qf.quantreg("y ~ x + (I((x - 1.5) ** 2) | tau>0.55)", normal_sample(3000))
    first, second = (
        fit_with(model, [0.4, 0.7], kind, 299).cov_params() for kind in ("ker", "bootstrap")
    )
    first, second = (v / np.sqrt(np.outer(np.diag(v), np.diag(v))) for v in (first, second))
    assert first.loc[0.4, 0.7].abs().max(axis=None) > 0.4
    # 299 draws leave an error of 0.06, and the sample's own gaps about as much again.
    assert_allclose(second.loc[0.4, 0.7], first.loc[0.4, 0.7], atol=0.2)


@pytest.mark.parametrize(("n", "tau"), [(235, 0.01), (5000, 0.02), (5000, 0.999)])
def test_the_window_stays_inside_the_unit_interval(n, tau):
    fit = qf.quantreg("y ~ x", normal_sample(n)).fit(tau, cov_type="ker")
    assert (fit.bse > 0).all()
    assert ("Few rows lie beyond" in repr(fit)) == (n == 235)


def test_four_rows_keep_their_coefficients():
    fit = qf.quantreg("y ~ x", {"x": [1, 2, 3, 4], "y": [1, 3, 2, 5]}).fit(0.02)
    with pytest.warns(qf.QFormulaWarning, match="too few rows"):
        assert fit.bse.isna().all()
    assert fit.params.notna().all()


@pytest.mark.filterwarnings("ignore:.*only one row")
def test_a_level_with_one_row_loses_only_its_own_error():
    data = normal_sample(200).assign(g=["z"] + ["a"] * 199)
    fit = qf.quantreg("y ~ x + g", data).fit()
    with pytest.warns(qf.QFormulaWarning, match=r"for g\[T.z\] at tau = 0.5"):
        assert fit.bse.isna().tolist() == [False, False, True]
    assert fit.get_prediction().se.isna().tolist() == (data.g == "z").tolist()


@pytest.mark.filterwarnings("ignore:.*only one row")
def test_a_resample_without_the_base_level_keeps_the_meaning_of_the_others():
    data = normal_sample(201).assign(g=["a"] + ["b", "c"] * 100)
    data["y"] += 1000 * (data.g == "a")
    fit = fit_with(qf.quantreg("y ~ g", data), 0.5, "bootstrap", 49)
    with pytest.warns(qf.QFormulaWarning) as caught:
        assert (fit.bse.iloc[1:] < 1).all()
    assert any("missed a rare level" in str(warning.message) for warning in caught)


def test_sample_quantiles_have_intervals():
    y = normal_sample(2001).e
    fit = qf.quantreg("y ~ 1", {"y": y}).fit()
    assert fit.params.iloc[0] == pytest.approx(y.median())
    assert fit.bse.iloc[0] == pytest.approx(np.sqrt(np.pi / 2 / 2001), rel=0.2)
    assert fit.prsquared == pytest.approx(0)


def test_the_method_does_not_change_with_the_number_of_rows():
    first, second = (qf.quantreg("y ~ x", normal_sample(n)).fit() for n in (1000, 1001))
    assert first.cov_type == second.cov_type == "nid"
    assert first.tidy().columns.equals(second.tidy().columns)


def test_forty_clusters_of_ten_sharing_a_shock():
    rng, group, hits = np.random.default_rng(0), np.arange(400) // 10, []
    for _ in range(200):
        x, e = rng.normal(size=(2, 400)) + 2 * rng.normal(size=(2, 40))[:, group]
        model = qf.quantreg("y ~ x", {"x": x, "y": e}, cluster=group)
        hits.append([model.fit(cov_type=kind).pvalues["x"] > 0.05 for kind in (None, "nid")])
    clustered, ignored = np.mean(hits, axis=0)
    assert clustered > 0.88 and ignored < 0.75


@pytest.mark.parametrize("cov_type", ["cluster", "bootstrap"])
def test_copies_of_rows_in_one_cluster_add_no_information(cov_type):
    data = normal_sample(400).assign(id=[f"person {i}" for i in range(400)])
    once, often = (
        fit_with(qf.quantreg("y ~ x", rows, cluster="id"), 0.5, cov_type, 49)
        for rows in (data, pd.concat([data] * 4))
    )
    assert_allclose(often.bse, once.bse, rtol=1e-9 if cov_type == "bootstrap" else 0.25)


def test_the_seed_is_fixed_at_fit_and_threads_change_nothing():
    model, rng = qf.quantreg("foodexp ~ income", ENGEL), np.random.default_rng(3)
    options = {"cov_type": "bootstrap", "n_resamples": 40}
    late = model.fit([0.2, 0.8], rng=rng, n_jobs=2, **options)
    rng.normal(size=5)
    early = model.fit([0.2, 0.8], rng=np.random.default_rng(3), n_jobs=1, **options)
    assert early.cov_params().equals(late.cov_params())
    alone = model.fit(0.8, rng=np.random.default_rng(3), **options)
    assert_allclose(alone.bse, late[0.8].bse)


def test_a_uniform_band_has_the_critical_value_of_its_gaussian_path():
    model, levels = qf.quantreg("y ~ x", normal_sample(5000)), []
    for seed in range(4):
        fit = model.fit([0.2, 0.4, 0.6, 0.8], cov_type="ker", rng=seed)
        ends = (fit.conf_int(uniform=True)["upper"] - fit.params).loc["x"].to_numpy()
        law = stats.multivariate_normal(cov=fit.cov_params().iloc[1::2, 1::2], seed=0)
        levels.append(law.cdf(ends, lower_limit=-ends))
    assert np.mean(levels) == pytest.approx(0.95, abs=0.003)  # each has an error of 0.0015


def test_a_location_model_has_one_error_for_a_slope():
    model = qf.quantreg("y ~ x", normal_sample(300), structure="location")
    fit = model.fit([0.2, 0.8], n_resamples=199, rng=0, n_jobs=1)
    assert_allclose(fit.bse.loc["x"], np.sqrt(12 / 300), rtol=0.2)
    assert_allclose(fit.conf_int(uniform=True).loc["x"], fit.conf_int().loc["x"], atol=0.02)
    with pytest.raises(qf.DataError, match="singular"):
        fit.wald_test("x[0.2] = x[0.8]")


@pytest.mark.parametrize(
    ("formula", "settings", "options", "message"),
    [
        ("y ~ x", {}, {"cov_type": "cluster"}, "needs clusters"),
        ("y ~ x", {}, {"cov_type": "robust"}, "statsmodels"),
        ("y ~ x", {}, {"cov_type": "boot"}, "unknown cov_type"),
        ("y ~ x", {}, {"cov_type": "bayes"}, "without a penalty"),
        ("y ~ s(x)", {}, {"cov_type": "nid"}, "penalised"),
        ("y ~ x", {"structure": "location"}, {"cov_type": "nid"}, "location model"),
        ("y ~ x", {}, {"cov_type": "bootstrap", "n_resamples": 1}, "at least 2"),
        ("y ~ x", {"cluster": np.zeros(50)}, {}, "cluster"),
    ],
)
def test_refusals(formula, settings, options, message):
    with pytest.raises(qf.QFormulaError, match=message):
        qf.quantreg(formula, normal_sample(50), **settings).fit(**options)


def test_options_that_would_mislead():
    model = qf.quantreg("foodexp ~ income", ENGEL)
    with pytest.warns(qf.QFormulaWarning, match="no effect"):
        model.fit(n_resamples=200)
    with pytest.warns(qf.QFormulaWarning, match="Did you mean 0.05"):
        model.fit().conf_int(0.95)
    with pytest.raises(qf.QFormulaError, match="alpha"):
        model.fit().conf_int(5)


def test_a_row_with_an_enormous_density_is_noted(monkeypatch):
    def summary():
        return " ".join(repr(qf.quantreg("foodexp ~ income", ENGEL).fit()).split())

    assert "nearly meet" not in summary()
    spike = np.r_[500.0, np.ones(len(ENGEL) - 1)]
    monkeypatch.setattr("qformula.estimators.hessians.densities", lambda *_: iter([spike]))
    assert "nearly meet" in summary()
