import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import qformula as qf
from qformula.inference.decomposition.gaps import PARTS
from qformula.inference.decomposition.mixture import mixture_quantiles

TAUS = [0.2, 0.5, 0.8]
Z = stats.norm.ppf(TAUS)


def groups(n, shift=0.5, slope=2.0, scale=1.5, seed=0):
    """a: x ~ N(0, 1), y = x + u. b: x ~ N(shift, 1), y = slope x + scale u."""
    rng = np.random.default_rng(seed)
    b = np.arange(2 * n) >= n
    x = shift * b + rng.normal(size=2 * n)
    y = np.where(b, slope, 1) * x + np.where(b, scale, 1) * rng.normal(size=2 * n)
    return pd.DataFrame({"y": y, "x": x, "g": np.where(b, "b", "a")})


def decompose(data, formula="y ~ x", **options):
    defaults = {"group": "g", "baseline": "a", "tau": TAUS, "n_resamples": 19, "rng": 0}
    return qf.decompose(formula, data, **defaults | {"n_jobs": 1} | options)


def assert_near(table, part, truth):
    assert (np.abs(table[part] - truth) < 4 * table[f"{part}_se"]).all()


@pytest.mark.parametrize(
    ("method", "unexplained"), [("machado-mata", (2.5 - np.sqrt(2)) * Z), ("conditional", 0.5 * Z)]
)
@pytest.mark.parametrize(
    "formula", ["y ~ x", "y ~ x | tau<0.33 ; x + x**2 | else", "y ~ s(x, k=6)"]
)
def test_a_known_answer_is_recovered(method, unexplained, formula):
    table = decompose(groups(2000), formula, method=method).table
    assert_near(table, "explained", 1.0)
    assert_near(table, "unexplained", unexplained)
    assert table[["explained_se", "unexplained_se"]].max().max() < 0.13
    np.testing.assert_allclose(table["explained"] + table["unexplained"], table["gap"])
    np.testing.assert_allclose(table["raw_gap"] - table["gap"], table["residual"])


@pytest.mark.parametrize("formula", ["y ~ x | tau<0.33 ; x + x**2 | else", "y ~ x + I(x**2 * tau)"])
def test_both_methods_agree_with_separate_fits(formula):
    data = groups(150)
    a, b = (qf.quantreg(formula, part) for _, part in data.groupby("g"))
    rows_a, rows_b = (part for _, part in data.groupby("g"))
    pairs = (a, rows_a), (b, rows_a), (b, rows_b)

    means = [model.fit(TAUS).predict(rows).mean() for model, rows in pairs]
    table = decompose(data, formula, method="conditional").table
    np.testing.assert_allclose(table[["unexplained", "explained"]].T, np.diff(means, axis=0))

    fine = (np.arange(150) + 0.5) / 150
    laws = [model.fit(fine).predict(rows, rearrange=True) for model, rows in pairs]
    pooled = [np.quantile(law, TAUS) for law in laws]
    table = decompose(data, formula).table
    # The two integrate on different grids; the standard errors are about 0.2.
    np.testing.assert_allclose(
        table[["unexplained", "explained"]].T, np.diff(pooled, axis=0), atol=0.02
    )


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 8), st.booleans())
def test_mixture_quantiles_invert_the_mixture(seed, n, atoms):
    rng = np.random.default_rng(seed)
    grid, shares = (np.arange(40) + 0.5) / 40, rng.dirichlet(np.ones(n))
    quantiles = np.sort(rng.normal(size=(n, 40)) + rng.normal(size=(n, 1)), axis=1)
    quantiles = np.maximum(quantiles, 0) if atoms else quantiles

    def cdf(y):
        return shares @ [np.interp(y, row, grid, left=0, right=1) for row in quantiles]

    found = mixture_quantiles(quantiles, grid, shares, np.array(TAUS), 1e-12)
    assert (cdf(found - 1e-9) <= np.array(TAUS) + 1e-12).all()
    assert (cdf(found + 1e-9) >= np.array(TAUS) - 1e-12).all()


@pytest.mark.parametrize("method", ["machado-mata", "conditional"])
def test_equal_laws_leave_nothing_unexplained_and_equal_covariates_nothing_explained(method):
    same_law = decompose(groups(1000, slope=1, scale=1), method=method)
    assert_near(same_law.table, "unexplained", 0)
    assert same_law.pvalues["explained"] == 0.05
    data = groups(300)
    data["x"] = np.tile(data["x"][:300], 2)
    same_covariates = decompose(data, method=method)
    assert (same_covariates.table["explained"] == 0).all()
    assert same_covariates.pvalues["explained"] == 1


def test_the_errors_are_those_of_theory():
    table = decompose(groups(1000), method="conditional", n_resamples=199).table
    raw = np.sqrt(np.multiply(TAUS, TAUS[::-1]) * (2 + 6.25) / 1000) / stats.norm.pdf(Z)
    # The bootstrap error of a quantile settles only at the rate n**-0.25.
    np.testing.assert_allclose(table["raw_gap_se"].mean(), raw.mean(), rtol=0.25)
    np.testing.assert_allclose(table["explained_se"], np.sqrt(8 / 1000 + 0.001), rtol=0.2)
    widths = (table["gap_upper"] - table["gap"]) / table["gap_se"]
    assert widths.between(1.96, 2.9).all()


def test_weights_act_like_repeated_rows_and_clusters_undo_the_repetition():
    data = groups(200).assign(w=np.tile([1, 2, 3, 4], 100), id=np.arange(400))
    weighted = decompose(data, weights="w")
    repeated = decompose(data.loc[data.index.repeat(data["w"])], cluster="id")
    columns = [*PARTS, *(f"{part}_se" for part in PARTS)]  # bands allow for the count of clusters
    pd.testing.assert_frame_equal(weighted.table[columns], repeated.table[columns], atol=1e-6)


def test_results_follow_units_and_not_threads_or_the_order_of_rows():
    data = groups(200)
    table = decompose(data).table
    pd.testing.assert_frame_equal(decompose(data, n_jobs=2).table, table, check_exact=True)
    rescaled = decompose(data.assign(y=data["y"] * 1e-9, x=data["x"] * 1e6)).table
    np.testing.assert_allclose(rescaled * 1e9, table, atol=1e-6)
    np.testing.assert_allclose(decompose(data[::-1]).table[list(PARTS)], table[list(PARTS)])
    swapped = decompose(data, baseline="b").table
    np.testing.assert_allclose(swapped[["raw_gap", "gap"]], -table[["raw_gap", "gap"]])


def test_rows_without_a_group_are_dropped_and_counted():
    data = groups(100)
    data["g"] = (data["g"] == "b").astype(float).mask(data.index < 3)
    data.loc[150, "x"] = np.nan
    result = decompose(data, baseline=0)
    assert (result.nobs, result.n_dropped, result.other) == ((97, 99), 4, "g = 1.0")


def test_a_mass_at_zero_gives_gaps_of_zero():
    data = groups(300, shift=0)
    data["y"] = data["y"].clip(lower=0)
    result = decompose(data, "y ~ 1", tau=0.2)
    assert (result.table == 0).all().all()
    assert "% Explained" in repr(result)


def test_summary_and_plot_show_the_table():
    data = groups(200)
    result = decompose(data.assign(y=data["y"] + 20))
    text = result.summary(percent=True).as_text()
    for row in ("Raw gap", "Model gap", "% Explained", "% Unexplained", "Residual", "b minus a"):
        assert row in text
    lines = result.plot(percent=True).axes[0].lines
    expected = 100 * result.table["explained"] / result.baseline_quantiles
    np.testing.assert_allclose(lines[1].get_ydata(), expected)
    with pytest.raises(qf.QFormulaError, match="not positive"):
        decompose(data).summary(percent=True)


def test_covariates_that_do_not_overlap_get_a_warning():
    with pytest.warns(qf.QFormulaWarning, match="'x' lies beyond the rows of b"):
        decompose(groups(200, shift=4))
    data = groups(200, shift=0)
    data["z"] = np.where(data["g"] == "a", 1, -1) * data["x"] + np.tile([-0.2, 0.2], 200)
    with pytest.warns(qf.QFormulaWarning, match="'x' with 'z'"):
        decompose(data, "y ~ x + z")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "three"}, "exactly two values, and has 3"),
        ({"group": "one"}, "exactly two values, and has 1"),
        ({"group": "gg"}, "'g'"),
        ({"baseline": "A"}, "which has 'a', 'b'"),
        ({"formula": "y ~ x + g"}, "uses the group column"),
        ({"formula": "y ~ rare"}, "level 'yes' of 'rare' never occurs in the group b"),
        ({"formula": "y ~ x + dummy"}, "says nothing about the column 'dummy'"),
        ({"formula": "y ~ x + half"}, "every row of the group b"),
        ({"cluster": "g"}, "within one cluster"),
        ({"method": "oaxaca"}, "'machado-mata', 'conditional'"),
        ({"tau": 1e-5}, "less extreme"),
        ({"n_resamples": 5}, "at least 19"),
        ({"alpha": 95}, "alpha must"),
    ],
)
def test_bad_input(options, message):
    data = groups(60, shift=0).assign(three=np.arange(120) % 3, one=1, dummy=0.0)
    data.loc[:2, "dummy"] = 1.0
    data["rare"] = np.where(data["dummy"] == 1, "yes", "no")
    data["half"] = data["x"].where(data["g"] == "a") ** 2
    with pytest.raises(qf.QFormulaError, match=message):
        decompose(data, **options)


def test_few_clusters_do_not_make_equal_groups_differ():
    rng, cluster = np.random.default_rng(0), np.arange(80) // 10  # four in each group
    options = {"group": "g", "baseline": 0, "tau": 0.5, "method": "conditional", "n_resamples": 19}
    rejected = 0
    for _ in range(150):
        data = {"y": 3 * rng.normal(size=8)[cluster] + rng.normal(size=80), "g": cluster % 2}
        with pytest.warns(qf.QFormulaWarning, match="only 4 clusters"):
            result = qf.decompose("y ~ 1", data, cluster=cluster, rng=rng, n_jobs=1, **options)
        rejected += result.pvalues["gap"] <= 0.2
    assert 10 <= rejected <= stats.binom.ppf(0.99, 150, 0.2)
