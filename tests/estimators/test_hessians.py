"""The default errors where Hendricks and Koenker's density is unsound."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import qformula as qf
from qformula.estimators.block import rank_scores


def firms(rng, count, rows):
    firm = np.repeat(np.arange(count), rows)
    x = rng.normal(size=len(firm))
    y = x + rng.normal(size=count)[firm] + rng.normal(size=len(firm))
    return pd.DataFrame({"firm": firm, "x": x, "y": y})


def text(result):
    return " ".join(repr(result).split())


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 6), st.floats(0.05, 0.95))
def test_rank_scores_are_the_linear_programs_dual(seed, columns, tau):
    rng = np.random.default_rng(seed)
    X, y, w = rng.normal(size=(30, columns)), rng.normal(size=30), rng.uniform(0.2, 3, 30)
    (block,) = qf.QuantileModel.from_arrays(y, X, weights=w).fit(tau)._process.blocks
    bounds = np.outer(w, [tau - 1, tau])
    dual = optimize.linprog(-y, A_eq=X.T, b_eq=np.zeros(columns), bounds=bounds).x
    assert_allclose(rank_scores(X, next(block.residuals()), tau, w), dual, atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"cluster": "firm"}])
@pytest.mark.parametrize(("rows", "tau"), [(3, 0.25), (6, 0.5)])
def test_errors_match_the_spread_with_few_rows_a_dummy(rows, tau, options):
    rng = np.random.default_rng(0)
    models = (qf.quantreg("y ~ x + C(firm)", firms(rng, 25, rows), **options) for _ in range(50))
    slopes, errors = np.array([(f.params["x"], f.bse["x"]) for f in (m.fit(tau) for m in models)]).T
    assert 0.75 < errors.mean() / slopes.std() < 1.45  # the spread itself is known to a tenth


def test_the_summary_names_the_estimate_and_nid_stays_with_a_warning():
    model = qf.quantreg("y ~ x + C(firm)", firms(np.random.default_rng(0), 30, 6))
    fit, nid = model.fit(0.5), model.fit(0.5, cov_type="nid")
    assert fit.cov_type == "jitter" and "few rows lie near the quantile" in text(fit)
    with pytest.warns(qf.QFormulaWarning) as caught:
        assert nid.bse["x"] != fit.bse["x"]
    assert any("several times too small" in str(each.message) for each in caught)


def test_each_tau_chooses_for_itself():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=600)
    model = qf.quantreg("y ~ x", {"x": x, "y": np.maximum(x + rng.normal(size=600), 0)})
    fit = model.fit([0.05, 0.7])
    assert [own.cov_type for own in fit] == ["jitter", "nid"]
    assert_allclose(fit[0.7].bse, model.fit(0.7, cov_type="nid").bse)
    assert_allclose(fit[0.05].bse, model.fit(0.05).bse)
    assert (fit.bse > 0).all(axis=None)


def test_jittered_errors_follow_a_spread_that_differs_between_groups():
    rng, wide = np.random.default_rng(0), np.arange(4000) % 2
    y = (1 + 19 * wide) * rng.normal(size=4000)
    fit = qf.quantreg("y ~ C(g) - 1", {"y": y, "g": wide}).fit(0.25, cov_type="jitter")
    truth = np.sqrt(0.25 * 0.75 / 2000) / stats.norm.pdf(stats.norm.ppf(0.25)) * np.array([1, 20])
    assert_allclose(fit.bse, truth, rtol=0.25)


def test_jittered_errors_ignore_the_order_of_the_rows():
    data = firms(np.random.default_rng(0), 20, 5).round({"y": 1})
    first, second = (
        qf.quantreg("y ~ x + C(firm)", rows).fit(0.3).bse for rows in (data, data[::-1])
    )
    assert_allclose(first, second, rtol=1e-6)


def test_an_exact_fit_has_no_errors():
    fit = qf.quantreg("y ~ x", {"x": np.arange(50), "y": 2 * np.arange(50)}).fit()
    with pytest.warns(qf.QFormulaWarning, match="the fit is exact"):
        assert fit.bse.isna().all()
