import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import qformula as qf

TAUS = [0.1, 0.5, 0.9]


def sample(n, scale):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2, n)
    return pd.DataFrame({"x": x, "y": 1 + 2 * x + scale(x) * rng.normal(size=n)})


def test_location_is_least_squares_plus_the_residuals_quantiles():
    data = sample(101, np.ones_like)
    slope, _ = np.polyfit(data.x, data.y, 1)
    params = qf.quantreg("y ~ x", data, structure="location").fit(TAUS).params
    np.testing.assert_allclose(params.loc["x"], slope)
    quantiles = np.quantile(data.y - slope * data.x, TAUS, method="inverted_cdf")
    np.testing.assert_allclose(params.loc["Intercept"], quantiles)


@pytest.mark.parametrize("base", [1.0, 0.0])
def test_location_scale_recovers_a_linear_scale_even_where_it_touches_zero(base):
    data = sample(100_000, lambda x: base + x)
    params = qf.quantreg("y ~ x", data, structure="location-scale").fit(TAUS).params
    z = norm.ppf(TAUS)
    np.testing.assert_allclose(params, [1 + base * z, 2 + z], atol=0.04)  # four standard errors


def test_a_scale_that_would_turn_negative_is_kept_positive():
    data = sample(300, lambda x: x**6)
    fit = qf.quantreg("y ~ x", data, structure="location-scale").fit(TAUS)
    assert (np.diff(fit.fittedvalues, axis=1) > 0).all()


def test_weights_count_as_repeated_rows():
    data = sample(61, np.sqrt).assign(w=np.arange(61) % 3 + 1)
    weighted = qf.quantreg("y ~ x", data, weights="w", structure="location").fit(TAUS)
    repeated = qf.quantreg("y ~ x", data.loc[data.index.repeat(data.w)], structure="location")
    np.testing.assert_allclose(weighted.params, repeated.fit(TAUS).params)


@pytest.mark.parametrize("structure", ["location", "location-scale"])
def test_coefficients_follow_the_units(structure):
    data = sample(80, np.sqrt)
    plain, scaled = (
        qf.quantreg("y ~ x", each, structure=structure).fit(TAUS).params.to_numpy()
        for each in (data, data.assign(x=data.x * 1e8, y=data.y * 1e-9))
    )
    np.testing.assert_allclose(scaled, plain * [[1e-9], [1e-17]], rtol=1e-8)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x - 1", "needs an intercept"),
        ("y ~ x | tau<0.5 ; x**2 | else", "changes with tau"),
        ("y ~ s(x)", "no penalty"),
    ],
)
def test_formulas_that_cannot_have_a_structure_are_refused(formula, message):
    with pytest.raises(qf.FormulaError, match=message):
        qf.quantreg(formula, sample(50, np.sqrt), structure="location").fit(0.5)
