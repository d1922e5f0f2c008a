"""Bands, degrees of freedom and tests of fits with smooths, and the paper's specifications."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qformula as qf
from qformula.estimators.posterior import smooth_table


def truth(data, tau):
    return np.sin(5 * data.a) + data.b + (0.3 + 0.5 * data.a) * stats.norm.ppf(tau)


def sample(n=400, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(size=(n, 3)), columns=["a", "b", "c"])
    return data.assign(y=truth(data, rng.uniform(size=n)), w=rng.exponential(size=n))


def table_of(fit):
    covariance = fit.cov_params().to_numpy()
    return smooth_table(
        *fit._process.branches,
        fit.tau,
        fit.params.to_numpy(),
        covariance,
        *fit._estimation.column_edf,
    )


@pytest.mark.parametrize("weights", [None, "w"])
def test_bands_cover_and_errors_match_the_spread_of_the_estimates(weights):
    covered, slopes, errors = [], [], []
    for seed in range(30):
        data = sample(seed=seed)
        fit = qf.quantreg("y ~ b + s(a)", data, weights=weights).fit(0.75)
        limits = fit.get_prediction().conf_int()
        covered.append(truth(data, 0.75).between(limits["lower"], limits["upper"]).mean())
        slopes.append(fit.params["b"])
        errors.append(fit.bse["b"])
    assert 0.9 < np.mean(covered) < 0.99
    assert np.std(slopes) == pytest.approx(np.mean(errors), rel=0.3)  # 30 samples give ±13%


def test_the_joint_covariance_across_branches_is_near_the_bootstraps():
    model = qf.quantreg("y ~ b + (s(a) | tau<0.5 ; poly(a, 4) | else)", sample(1500))
    fits = (
        model.fit([0.3, 0.6]),
        model.fit([0.3, 0.6], cov_type="bootstrap", n_resamples=199, rng=0),
    )
    bayes, bootstrap = (fit.wald_test("b[0.3] = b[0.6]").table["std_error"].iloc[0] for fit in fits)
    assert bayes == pytest.approx(bootstrap, rel=0.3)


def test_edf_runs_from_the_basis_size_to_a_line():
    edf = [qf.quantreg(f"y ~ s(a, sp={sp})", sample()).fit().edf for sp in (1e-9, 1, 100, 1e12)]
    assert edf == sorted(edf, reverse=True)
    assert (edf[0], edf[-1]) == pytest.approx((10, 2), abs=1e-3)


def test_edf_is_how_far_the_fit_follows_a_change_of_the_response():
    data, rng = sample(2000), np.random.default_rng(1)
    fit = qf.quantreg("y ~ s(a, k=20) + s(c, sp=1)", data).fit()
    followed = []
    for _ in range(40):
        nudge = 0.1 * rng.choice([-1, 1], len(data))
        moved = fit._process.refit(None, data.y.to_numpy() + nudge).quantiles()[:, 0]
        followed.append(nudge @ (moved - fit.fittedvalues) / 0.01)
    assert np.mean(followed) == pytest.approx(fit.edf, rel=0.2)


def test_the_test_of_a_smooth_finds_an_effect_and_keeps_its_level():
    fits = (qf.quantreg("y ~ s(a) + b + s(c)", sample(300, seed)).fit() for seed in range(40))
    pvalues = pd.DataFrame([table_of(fit)["pvalue"] for fit in fits])
    assert pvalues["s(a)"].max() < 1e-6
    assert stats.kstest(pvalues["s(c)"], "uniform").pvalue > 0.01


def test_an_unpenalised_smooth_has_the_ordinary_wald_test():
    fit = qf.quantreg("y ~ s(a, k=5, sp=0)", sample()).fit()
    wald = fit.wald_test([f"{name} = 0" for name in fit.params.index[1:]])
    assert table_of(fit).iloc[0, :3].tolist() == pytest.approx([4, 4, 4 * wald.statistic])


def test_the_summary_lists_smooths_and_not_their_columns():
    data = sample().assign(g=np.tile(["u", "v"], 200))
    text = qf.quantreg("y ~ g + s(a, by=g) + te(b, c)", data).fit().summary().as_text()
    assert "s(a, by=g)[v]" in text
    assert "te(b, c)[1]" not in text


TWO, THREE = "s(a, k=5) + s(b, k=5)", "s(a, k=5) + s(b, k=5) + s(c, k=5)"
CHAIN, PAIRS = "ti(a, b) + ti(b, c)", "ti(a, b) + ti(a, c) + ti(b, c)"
PAPER = {  # each formula, and its number of columns at τ = 0.25, 0.5 and 0.75
    "B1": ("s(a, k=5)", [5, 5, 5]),
    "B2": (TWO, [9, 9, 9]),
    "B3": (f"{TWO} + ti(a, b)", [25, 25, 25]),
    "B4": (f"{TWO} + (ti(a, b) | tau<=0.25 or tau>=0.75)", [25, 9, 25]),
    "B5": (f"{TWO} + (ti(a, b) | tau<=0.25)", [25, 9, 9]),
    "B6": (f"{TWO} + (ti(a, b) | tau>=0.75)", [9, 9, 25]),
    "T1, S7": (THREE, [13, 13, 13]),
    "T2": (f"{THREE} + {CHAIN}", [45, 45, 45]),
    "T3": (f"{THREE} + ({CHAIN} | tau<=0.25 or tau>=0.75)", [45, 13, 45]),
    "T4, S11": (f"{THREE} + ({CHAIN} | tau<=0.25)", [45, 13, 13]),
    "T5": (f"{THREE} + ({CHAIN} | tau>=0.75)", [13, 13, 45]),
    "S6": (f"{THREE} + {PAIRS} + ti(a, b, c)", [125, 125, 125]),
    "S8": (f"{THREE} + ti(a, c) + ti(b, c)", [45, 45, 45]),
    "S9": (f"{THREE} + ({PAIRS} + ti(a, b, c) | 0.25<tau<0.75)", [13, 125, 13]),
    "S10": (f"{THREE} + ({PAIRS} + ti(a, b, c) | tau<=0.25)", [125, 13, 13]),
    "S12": (f"{THREE} + ({PAIRS} | 0.25<tau<0.75)", [13, 61, 13]),
    "S13": (f"{THREE} + (ti(a, c) + ti(b, c) | 0.25<tau<0.75)", [13, 45, 13]),
    "S6*": (f"{THREE} + s(a*b, k=5) + s(a*c, k=5) + s(b*c, k=5) + s(a*b*c, k=5)", [29, 29, 29]),
}


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_specifications_fit(name):
    terms, widths = PAPER[name]
    fit = qf.quantreg(f"y ~ {terms}", sample()).fit([0.25, 0.5, 0.75])
    assert fit.params.count().tolist() == widths
    assert (fit.resid < 0).mean().tolist() == pytest.approx([0.25, 0.5, 0.75], abs=0.04)
