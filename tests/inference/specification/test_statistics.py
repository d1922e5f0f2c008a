"""The statistics against their definitions, written out as double sums."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qformula as qf

TAUS = (np.arange(12) + 0.5) / 12
WIDTHS = np.full(12, 1 / 12)
ONE_DRAW = {"n_resamples": 1, "rng": 0, "n_jobs": 1}


def sample(n, seed, decimals=8):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "a": rng.normal(size=n),
            "b": rng.integers(5, size=n).astype(float),
            "c": rng.exponential(size=n).round(1),
            "g": rng.choice(["u", "v", "w"], n),
            "h": rng.choice(["p", "q"], n),
            "w": rng.uniform(0.2, 3, n),
        }
    )
    return data.assign(y=(data.a**2 + data.b + (1 + data.c) * rng.normal(size=n)).round(decimals))


def below(data, covariates):
    """[i, j]: whether X_i <= X_j."""
    matrix = np.ones((len(data), len(data)), dtype=bool)
    for name in covariates:
        x = data[name].to_numpy()
        matrix &= (x[:, None] == x) if name in "gh" else (x[:, None] <= x)
    return matrix


def conditional_cdf(quantiles, widths, y, tie):
    """[i, j]: F(y_j | X_i), a tie counting as `tie`."""
    difference = quantiles[:, :, None] - y
    counted = np.where(np.abs(difference) < 1e-9, tie, difference < 0)
    return np.einsum("itj,t->ij", counted, widths)


def fitted(formula, data, taus=TAUS, **options):
    return qf.quantreg(formula, data, **options).fit(taus).fittedvalues.to_numpy()


def gaps(data, covariates, null, *, widths=WIDTHS, reference=None, tie=1.0, weights=None):
    y = data["y"].to_numpy()
    flexible = (y[:, None], [1.0]) if reference is None else (reference, widths)
    difference = conditional_cdf(*flexible, y, tie) - conditional_cdf(null, widths, y, tie)
    return np.average(below(data, covariates) * difference, axis=0, weights=weights)


def score_scan(data, covariates, scores, w):
    """By projections, and with each contrast's variance from that of a Brownian bridge."""
    middles, widths = np.r_[1 / 48, np.arange(1, 12) / 12, 47 / 48], np.r_[1, [2] * 11, 1]
    heights = [middles, (middles - 0.5) ** 2]
    for inside in (side < size for size in (0.49, 0.24, 0.12) for side in (middles, 1 - middles)):
        heights.append(inside * (middles - np.average(middles, weights=inside * widths)))
    bridge, excesses = np.minimum.outer(TAUS, TAUS) - np.outer(TAUS, TAUS), []
    for name in covariates:
        ranks = data[name].rank(method="dense").to_numpy()
        for k in range(1, int(min(ranks.max() - 1, len(data) // 10)) + 1):
            waves = w[:, None] * np.cos(np.pi * np.outer((ranks - 0.5) / ranks.max(), range(k + 1)))
            projection = waves @ np.linalg.pinv(waves) - np.outer(w, w) / (w @ w)
            for contrast in np.diff(heights):
                marks = scores @ contrast / np.sqrt(contrast @ bridge @ contrast)
                excesses.append((marks @ projection @ marks - k) / np.sqrt(2 * k))
    return max(excesses)


@settings(max_examples=30)
@given(
    covariates=st.lists(st.sampled_from("abcgh"), min_size=1, max_size=4, unique=True),
    n=st.integers(40, 260),
    seed=st.integers(0, 10**6),
    decimals=st.sampled_from([0, 1, 8]),
    ties=st.sampled_from(["ignore", "match"]),
)
def test_cm_and_ks_equal_their_definitions(covariates, n, seed, decimals, ties):
    data = sample(n, seed, decimals)
    model = qf.quantreg("y ~ a + g", data)
    s = gaps(data, covariates, fitted("y ~ a + g", data), tie=1.0 if ties == "ignore" else 0.5)
    options = {"grid": TAUS, "covariates": covariates, "ties": ties, **ONE_DRAW}
    cm, ks = (qf.spec_test(model, method, **options) for method in ("cm", "ks"))
    assert cm.statistic == pytest.approx(np.sum(s**2), rel=1e-9)
    assert ks.statistic == pytest.approx(np.sqrt(n) * np.abs(s).max(), rel=1e-9)
    np.testing.assert_allclose(cm.cdf_gap, np.sqrt(n) * s, atol=1e-10)


@pytest.mark.parametrize(
    ("formula", "covariates", "widths"),
    [
        ("y ~ a + b + c + g", "abcg", [0.2, 0.2, 0.2, 0.2, 0.2]),
        ("y ~ a | tau<0.35 ; b**2 | else", "ab", [0.2, 0.15, 0.25, 0.2, 0.2]),
        ("y ~ a | tau<=0.3 ; b | else", "ab", [0.2, 0.1, 0.3, 0.2, 0.2]),
        ("y ~ a + (c | tau<0.25 or tau>0.75)", "ac", [0.25, 0.15, 0.2, 0.15, 0.25]),
        ("y ~ I(c**tau)", "c", [0.2, 0.2, 0.2, 0.2, 0.2]),
    ],
)
def test_cells_stop_at_cuts_and_covariates_come_from_every_branch(formula, covariates, widths):
    data, taus = sample(90, 1), [0.1, 0.3, 0.5, 0.7, 0.9]
    s = gaps(data, covariates, fitted(formula, data, taus), widths=widths)
    test = qf.spec_test(qf.quantreg(formula, data), grid=taus, **ONE_DRAW)
    assert test.statistic == pytest.approx(np.sum(s**2), rel=1e-9)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("structure", ["free", "location", "location-scale"])
def test_cm_star_and_the_combined_components_equal_their_definitions(structure, weighted):
    data, flexible = sample(95, 2), "y ~ a + a**2 + b + a:b"
    options = {"weights": "w" if weighted else None}
    w = (data["w"] / data["w"].mean()).to_numpy() if weighted else np.ones(95)
    null = fitted("y ~ a + b", data, structure=structure, **options)
    reference = fitted(flexible, data, **options)
    residuals = data[["y"]].to_numpy() - null

    s = gaps(data, "ab", null, reference=reference, weights=w)
    scores = w[:, None] * np.where(np.abs(residuals) < 1e-9, 0, TAUS - (residuals < 0))
    process = below(data, "ab").T @ scores / np.sqrt(95 * TAUS * (1 - TAUS))

    def loss(r):
        return w @ (r * (TAUS - (r < 0)))

    ratio = np.log(loss(residuals) / loss(data[["y"]].to_numpy() - reference))
    model = qf.quantreg("y ~ a + b", data, structure=structure, **options)
    test = qf.spec_test(model, "combined", grid=TAUS, reference=flexible, **ONE_DRAW)
    starred = qf.spec_test(model, "cm*", grid=TAUS, reference=flexible, **ONE_DRAW)
    assert starred.statistic == pytest.approx(w @ s**2, rel=1e-9)
    expected = [
        w @ gaps(data, "ab", null, weights=w) ** 2,
        np.mean(w @ process**2) / 95,
        ratio.mean(),
        score_scan(data, "ab", scores / w[:, None], w),
    ]
    np.testing.assert_allclose(test.components["statistic"], expected, rtol=2e-5)  # float32 scores


@pytest.mark.parametrize("decimals", [0, 8])
@pytest.mark.parametrize("method", ["cm", "ks", "cm*", "combined"])
def test_units_and_the_order_of_levels_change_nothing(method, decimals):
    data = sample(120, 3, decimals)
    changed = [
        data.assign(y=data.y * 1e-9, a=data.a * 1e6),
        data.assign(y=data.y * 1e7 + 1e9, a=data.a * 1e-5 + 3),
        data.assign(g=pd.Categorical(data.g, ["w", "u", "v"])),
    ]
    first, *others = (
        qf.spec_test(qf.quantreg("y ~ a + g", each), method, n_resamples=9, rng=0, n_jobs=1)
        for each in [data, *changed]
    )
    for other in others:
        np.testing.assert_allclose(other.components, first.components, rtol=1e-5)


def test_rows_are_read_in_chunks_without_a_change(monkeypatch):
    model = qf.quantreg("y ~ a + c", sample(200, 4))
    whole = qf.spec_test(model, "combined", **ONE_DRAW)
    monkeypatch.setattr("qformula.inference.specification.scores._POINTS_AT_A_TIME", 64)
    chunked = qf.spec_test(model, "combined", **ONE_DRAW)
    np.testing.assert_allclose(chunked.components, whole.components, rtol=1e-5)


def test_the_order_of_the_rows_does_not_change_the_score_scan():
    data = sample(150, 5).assign(y=lambda d: d.y * (1 + 2 * (d.g == "v")))
    first, second = (
        qf.spec_test(qf.quantreg("y ~ g", each, structure="location"), "combined", **ONE_DRAW)
        for each in (data.sort_values("g"), data.sort_values("g", key=lambda g: g != "v"))
    )
    scans = [test.components.loc["score scan", "statistic"] for test in (first, second)]
    assert scans[0] > 5
    assert scans[0] == pytest.approx(scans[1], rel=1e-5)


@pytest.mark.parametrize("method", ["cm*", "combined"])
def test_draws_made_together_equal_draws_made_alone(method, monkeypatch):
    data = sample(80, 6).assign(rare=np.arange(80) == 0)  # a third of the draws lose it
    model = qf.quantreg("y ~ a + rare | tau<0.6 ; a + b | else", data, weights="w")
    options = {"n_resamples": 20, "rng": 0, "covariates": "a"}
    together = qf.spec_test(model, method, **options)
    monkeypatch.setattr("qformula.inference.specification.null_model._EFFORT_AT_ONCE", 1)
    alone = qf.spec_test(model, method, **options)
    np.testing.assert_array_equal(together.null_distribution, alone.null_distribution)


def test_many_rows_on_a_coarse_grid_are_not_drawn_all_at_once():
    x, u = np.random.default_rng(0).random((2, 20_000))
    model = qf.quantreg("y ~ x", {"x": x, "y": x + u}, structure="location")
    qf.spec_test(model, grid=2, **ONE_DRAW)  # compiling takes memory too
    tracemalloc.start()
    qf.spec_test(model, grid=2, n_resamples=300, rng=0, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("method", ["ks", "combined"])
@pytest.mark.parametrize("tiny", [1e-100, 1e-323])
def test_a_vanishing_weight_acts_like_a_very_small_one(method, tiny):
    data = sample(100, 7).sort_values("a")
    first, second = (
        qf.spec_test(qf.quantreg("y ~ a", data, weights=np.r_[w, [1] * 99]), method, **ONE_DRAW)
        for w in (1e-12, tiny)
    )
    np.testing.assert_allclose(second.components, first.components, rtol=1e-4)
    np.testing.assert_allclose(second.cdf_gap, first.cdf_gap, atol=1e-9)
