"""A basis that does not suit the data gives a good curve, or a warning whose advice does."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qformula as qf
from qformula import FormulaError, QFormulaWarning

GRID = np.linspace(0.05, 0.95, 19)


def wave(*far):
    rng = np.random.default_rng(1)
    x, z = rng.uniform(size=(2, 1000))
    y = np.sin(6 * x) + 0.3 * rng.normal(size=1000)
    return pd.DataFrame({"x": np.r_[far, x[len(far) :]], "z": z, "y": y})


@pytest.mark.parametrize("far", [(99,), (-99,), (-50, 99), (999,) * 100])
def test_far_values_are_warned_of_and_quantile_knots_serve(far):
    with pytest.warns(QFormulaWarning, match='can hardly bend.*knots="quantile"'):
        qf.quantreg("y ~ s(x)", wave(*far))
    fit = qf.quantreg('y ~ s(x, knots="quantile")', wave(*far)).fit()
    assert_allclose(fit.predict({"x": GRID}), np.sin(6 * GRID), atol=0.15)


def test_a_surface_warns_too_and_even_knots_on_request_do_not():
    with pytest.warns(QFormulaWarning, match="most values of x"):
        qf.quantreg("y ~ te(x, z)", wave(99))
    for right in ('s(x, knots="even")', "s(exp(3 * z))"):
        assert qf.quantreg(f"y ~ {right}", wave(99)).design().shape[1] == 10


@pytest.mark.parametrize("term", ["cc(t, df=6{})", "s(t, bs='cp'{})"])
@pytest.mark.parametrize(
    ("first", "step", "count"), [(1, 1, 12), (0, 0.5, 48), (0, 30, 12), (0, 1 / 12, 12)]
)
def test_the_ends_of_a_cycle_are_warned_of_and_the_advice_serves(term, first, step, count):
    t = first + step * np.arange(count)
    truth = 4 * np.sin(2 * np.pi * np.arange(count) / count)
    noise = 0.2 * np.random.default_rng(0).normal(size=20 * count)
    data = {"t": np.tile(t, 20), "y": np.tile(truth, 20) + noise}
    with pytest.warns(QFormulaWarning, match="same point") as caught:
        qf.quantreg(f"y ~ {term.format('')}", data)
    advice = re.search(r"write (.*)\.$", str(caught[0].message))[1]
    fit = qf.quantreg(f"y ~ {term.format(', ' + advice)}", data).fit()
    assert_allclose(fit.predict({"t": t}), truth, atol=0.25)


@pytest.mark.parametrize(
    "term", ["cc(t, df=4, lower_bound={}, upper_bound={})", "s(t, bs='cp', period=({}, {}))"]
)
def test_given_ends_are_doubted_only_if_they_are_the_first_and_last_month_or_hour(term):
    def model(low, high):
        t = np.arange(low, high + 1)
        return qf.quantreg(f"y ~ {term.format(low, high)}", {"t": t, "y": np.sin(t)})

    for ends in ((1, 12), (0, 23)):
        with pytest.warns(QFormulaWarning, match="same point"):
            model(*ends)
    assert model(0, 24).nobs == 25


def test_a_knot_on_the_end_of_the_range_is_warned_of():
    with pytest.warns(QFormulaWarning, match="knot on an end"):
        qf.quantreg("y ~ bs(pmax(x, 0.5), df=6)", wave())


@pytest.mark.parametrize("shape", ["increasing", "convex"])
@pytest.mark.parametrize(
    "narrow", [lambda x: 0.35 + 0.65 * x, lambda x: x / 2, lambda x: np.round(4 * x) / 4]
)
def test_a_shape_fits_groups_that_cover_different_values(shape, narrow):
    rng, g = np.random.default_rng(0), np.repeat(["a", "b"], 300)
    x = np.r_[rng.uniform(size=300), narrow(rng.uniform(size=300))]
    truth = np.where(g == "a", x, 3 + 2 * x**2)
    data = {"g": g, "x": x, "y": truth + 0.1 * rng.normal(size=600)}
    fit = qf.quantreg(f"y ~ g + s(x, by=g, shape='{shape}')", data).fit()
    assert_allclose(fit.fittedvalues, truth, atol=0.12)
    for level in "ab":
        curve = fit.predict({"g": level, "x": np.linspace(x.min(), x.max(), 50)})
        assert np.diff(curve, 1 if shape == "increasing" else 2).min() > -1e-6
    with pytest.raises(FormulaError, match="could undo its shape"):
        qf.quantreg("y ~ g*x + s(x, by=g, shape='increasing')", data)


def test_a_shaped_coefficient_fits_across_a_gap():
    data = wave().query("x < 0.15 or x > 0.85")
    data = data.assign(y=data["z"] * data["x"] + 0.1 * data["y"])
    assert qf.quantreg("y ~ z + s(x, by=z, shape='increasing')", data).fit().nobs == len(data)
