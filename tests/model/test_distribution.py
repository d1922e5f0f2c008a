"""The law's z-scores and means, against quadrature and known truths."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qformula as qf

NEW = pd.DataFrame({"x": [0.2, np.nan, 1.5]}, index=["a", "b", "c"])


def sample(n, seed, low=-np.inf, high=np.inf):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 2, n)
    return pd.DataFrame({"x": x, "y": np.clip(x + (1 + x) * rng.normal(size=n), low, high)})


def by_quadrature(law, start, stop, cells=20_000):
    """The mean of the quantile function between two levels, on a grid of normal scores."""
    edges = np.linspace(*np.clip(stats.norm.ppf([start, stop]), -8, 8), cells + 1)
    quantiles = law.ppf(stats.norm.cdf((edges[1:] + edges[:-1]) / 2)[:, None])
    return np.diff(stats.norm.cdf(edges)) @ quantiles / (stop - start)


@pytest.mark.parametrize("calibrated", [False, True])
@pytest.mark.parametrize("limits", [(), (0,), (0, 3)])
def test_means_against_quadrature(limits, calibrated):
    model = qf.quantreg("y ~ x | tau<0.7 ; x**2 | else", sample(300, 0, *limits))
    law = model.distribution(NEW, calibrate=sample(200, 1, *limits) if calibrated else None)
    assert law.mean().index.equals(NEW.index) and np.isnan(law.mean()["b"])
    assert_allclose(law.mean(), by_quadrature(law, 0, 1), atol=1e-5)
    for tau in (0.0001, 0.05, 0.6, 0.999):
        assert_allclose(law.expected_shortfall(tau), by_quadrature(law, 0, tau), atol=1e-5)
        upper = law.expected_shortfall(tau, upper=True)
        assert_allclose(upper, by_quadrature(law, tau, 1), atol=1e-5)


def test_a_normal_law_is_recovered():
    x = NEW.x.to_numpy()
    law = qf.quantreg("y ~ x", sample(20_000, 2)).fit().distribution(NEW)
    tail = (1 + x) * stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05
    assert_allclose(law.mean(), x, atol=0.08)
    assert_allclose(law.expected_shortfall(0.05), x - tail, atol=0.15)
    assert_allclose(law.expected_shortfall(0.95, upper=True), x + tail, atol=0.15)
    assert_allclose(law.zscore(2), (2 - x) / (1 + x), atol=0.08)


def test_a_skewed_law_is_recovered():
    y = np.random.default_rng(3).exponential(size=20_000)
    law = qf.quantreg("y ~ 1", {"y": y}).distribution({"any": [0]})
    assert law.mean()[0] == pytest.approx(y.mean(), abs=0.003)
    assert law.expected_shortfall(0.9, upper=True)[0] == pytest.approx(1 + np.log(10), abs=0.08)
    assert law.zscore(np.log(40))[0] == pytest.approx(1.96, abs=0.05)


def test_broadcasting_and_the_far_tails():
    law = qf.quantreg("y ~ x", sample(300, 0)).distribution(NEW)
    levels = np.array([1e-30, 0.1, 0.5, 0.975])[:, None]
    scores = law.zscore(law.ppf(levels))
    values = law.ppf(levels) + 1e-6  # off the small masses where neighbouring fits agree
    assert_allclose(law.zscore(values), stats.norm.ppf(law.cdf(values)), atol=1e-9)
    assert_allclose(scores[0, [0, 2]], stats.norm.ppf(1e-30), atol=1e-5)
    assert np.isnan(scores[:, 1]).all()
    assert 10 < law.zscore(1000)["a"] < np.inf
    shortfalls = law.expected_shortfall(levels)
    assert (shortfalls < law.ppf(levels))[:, [0, 2]].all()
    assert law.expected_shortfall([0.1, 0.3, 0.5])["c"] == pytest.approx(shortfalls[2, 2])


@pytest.mark.parametrize(("tau", "upper"), [(0, False), (1, True), (5, False), (-0.1, True)])
def test_a_tail_must_exist(tau, upper):
    law = qf.quantreg("y ~ x", sample(50, 0)).distribution(NEW)
    with pytest.raises(qf.QFormulaError, match="leave a tail"):
        law.expected_shortfall(tau, upper=upper)


def test_a_law_of_the_first_release_has_the_same_methods():
    law = qf.load(Path(__file__).parents[1] / "released/78a4dd8/saved/distribution.qf")
    assert_allclose(law.mean(), by_quadrature(law, 0, 1), atol=1e-5)
    assert_allclose(law.zscore(law.interval(0.95)[1]).dropna(), 1.96, atol=1e-3)


@pytest.mark.parametrize("calibrated", [False, True])
def test_a_point_mass_scores_at_its_middle(calibrated):
    held_out = sample(300, 1, 0, 3) if calibrated else None
    law = qf.quantreg("y ~ x", sample(500, 0, 0, 3)).distribution(NEW, calibrate=held_out)
    assert_allclose(law.zscore(0), stats.norm.ppf(law.cdf(0) / 2), atol=1e-6)
    assert_allclose(law.zscore(3), stats.norm.isf(law.sf(3 - 1e-8) / 2), atol=1e-4)
    assert (law.zscore(-1)["a"], law.zscore(4)["a"]) == (-np.inf, np.inf)


def test_a_table_or_a_name_in_place_of_a_column():
    new = sample(5, 1)
    law = qf.quantreg("y ~ x", sample(100, 0)).distribution(new)
    assert law.zscore(new[["y"]][::-1]).equals(law.zscore(new.y))
    with pytest.warns(qf.QFormulaWarning, match="table of one column"):
        assert law.cdf(new[["y"]]).shape == (5, 5)
    with pytest.raises(qf.QFormulaError, match="not its name"):
        law.zscore("y")
