import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qformula as qf
from qformula.inference.shift import khmaladze
from qformula.runtime.seeds import generator
from qformula.uncertainty.dependence import Dependence

GRID = np.arange(1, 10) / 10
OPTIONS = {"resampling": {"n_resamples": 99, "rng": 0, "n_jobs": 1}, "khmaladze": {}}


def sample(n, seed=0, stretch=0.0, skew=0.0):
    rng = np.random.default_rng(seed)
    x, z, e = rng.uniform(0, 2, n), rng.normal(size=n), rng.normal(size=n)
    return pd.DataFrame(
        {"x": x, "z": z, "y": x + z + (1 + stretch * x) * e + skew * x * np.sign(e) * e**4}
    )


def run(data, null, method, formula="y ~ x + z", **options):
    return qf.shift_test(
        qf.quantreg(formula, data), null, method=method, **OPTIONS[method], **options
    )


@pytest.mark.parametrize("null", ["location", "location-scale"])
@pytest.mark.parametrize("statistic", ["cm", "ks"])
def test_resampling_against_a_plain_transcription(null, statistic):
    data, draws = sample(120, stretch=1), 25
    centre = np.array([1, data.x.mean(), data.z.mean()])

    def departure(rows):
        paths = qf.quantreg("y ~ x + z", rows).fit(GRID).params.to_numpy().T
        shape = np.column_stack([np.ones(9), paths @ centre][: 1 + (null != "location")])
        return (paths - shape @ np.linalg.lstsq(shape, paths, rcond=None)[0])[:, 1:]

    counts = (Dependence(120).resample(generator(7, b)) for b in range(draws))
    observed = departure(data)
    resampled = np.array([departure(data.loc[data.index.repeat(c)]) for c in counts]) - observed
    inverses = np.array([np.linalg.inv(np.cov(resampled[:, t].T)) for t in range(9)])
    paths = np.concatenate([observed[None], resampled])
    squares = np.einsum("bti,tij,btj->bt", paths, inverses, paths)
    expected = squares.mean(axis=1) if statistic == "cm" else np.sqrt(squares.max(axis=1))

    model = qf.quantreg("y ~ x + z", data)
    test = qf.shift_test(model, null, statistic=statistic, grid=GRID, n_resamples=draws, rng=7)
    assert_allclose([test.statistic, *test.null_distribution], expected, rtol=1e-6)
    assert test.pvalue == (1 + np.sum(expected[1:] >= expected[0])) / (draws + 1)
    np.testing.assert_equal(
        test.critical_values.tolist()[1:], [test.null_distribution.max(), np.nan]
    )


def test_the_transform_turns_any_drifting_bridge_into_brownian_motion():
    taus = np.array([0.1, 0.15, 0.3, 0.4, 0.55, 0.6, 0.7, 0.8, 0.9])
    scores = stats.norm.ppf(taus)
    drifts = stats.norm.pdf(scores)[:, None] * np.column_stack([np.ones(9), scores])
    root = np.linalg.cholesky(np.minimum.outer(taus, taus) - np.outer(taus, taus))
    seen, motion = khmaladze.transform(taus, root, drifts)  # linear, so this is a root too
    times = (seen - taus[0]) / (seen[-1] - taus[0])
    assert_allclose(motion @ motion.T, np.minimum.outer(times, times), atol=1e-10)
    assert_allclose(khmaladze.transform(taus, drifts, drifts)[1], 0, atol=1e-10)


def test_the_limit_law_against_the_series_for_the_largest_absolute_value():
    steps, k = 100, np.arange(50)
    law = khmaladze.limit_law(tuple(np.linspace(0.1, 0.9, steps + 1)), 1, "ks", 0)
    for value in (1.0, 2.0, 2.5):
        level = value + 0.5826 / np.sqrt(steps)  # Siegmund's correction for a discrete grid
        terms = (-1) ** k / (2 * k + 1) * np.exp(-((np.pi * (2 * k + 1) / level) ** 2) / 8)
        assert np.mean(law <= value) == pytest.approx(4 / np.pi * terms.sum(), abs=0.006)


@pytest.mark.parametrize(("null", "stretch"), [("location", 0), ("location-scale", 1)])
def test_khmaladze_holds_its_level(null, stretch):
    pvalues = [run(sample(400, seed, stretch), null, "khmaladze").pvalue for seed in range(50)]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


@pytest.mark.parametrize("method", OPTIONS)
def test_power_and_which_slope_is_to_blame(method):
    test = run(sample(1500, stretch=3), "location", method)
    assert test.pvalue <= 0.01 and test.statistic > test.critical_values[0.01]
    assert test.table["pvalue"]["x"] <= 0.01 < test.table["pvalue"]["z"]
    assert "rejected at the 1% level" in repr(test)
    assert_allclose(test.plot().axes[0].lines[0].get_ydata(), test.process["x"])
    assert run(sample(1500, skew=1), "location-scale", method).pvalue <= 0.05


@pytest.mark.parametrize("method", OPTIONS)
@pytest.mark.parametrize("null", ["location", "location-scale"])
def test_units_origins_and_the_order_of_terms_do_not_matter(method, null):
    data = sample(150, stretch=1)
    moved = data.assign(x=1e6 * (data.x + 50), y=1e-9 * data.y)
    first = run(data, null, method, grid=GRID)
    second = run(moved, null, method, "y ~ z + x", grid=GRID)
    assert second.statistic == pytest.approx(first.statistic, rel=1e-6)


@pytest.mark.parametrize(
    ("formula", "settings", "options", "message"),
    [
        ("y ~ 1", {}, {}, "no slopes"),
        ("y ~ x - 1", {}, {}, "intercept"),
        ("y ~ x | tau<0.5 ; z | else", {}, {}, "changes with tau"),
        ("y ~ s(x)", {}, {}, "penalty"),
        ("y ~ x", {"cluster": np.arange(100) % 20}, {"method": "khmaladze"}, "independent rows"),
        ("y ~ x", {}, {"grid": [0.25, 0.75]}, "at least 5"),
        ("y ~ x", {}, {"null": "scale"}, "unknown null"),
        ("y ~ x + z", {}, {"n_resamples": 9}, "at least 20"),
        ("I(2 * x) ~ x", {}, {"n_resamples": 19}, "fit is exact"),
        ("I(1.0 * (y > 4)) ~ x", {}, {"method": "khmaladze"}, "tied"),
    ],
)
def test_refusals(formula, settings, options, message):
    with pytest.raises(qf.QFormulaError, match=message):
        qf.shift_test(qf.quantreg(formula, sample(100), **settings), **options)
