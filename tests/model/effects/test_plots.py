"""The plots of terms and curves draw the model's own numbers."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import qformula as qf

rng = np.random.default_rng(0)
DATA = pd.DataFrame(rng.uniform(size=(400, 3)), columns=["a", "b", "c"])
DATA["g"] = rng.choice(["u", "v"], 400)
DATA["y"] = np.sin(5 * DATA.a) + DATA.a * DATA.b * DATA.c + rng.normal(0, 0.2, 400)


def fitted(terms, tau=0.5):
    return qf.quantreg(f"y ~ {terms}", DATA).fit(tau)


def grid_of(table):
    return table.index.to_frame(index=False).drop(columns="tau")


@pytest.fixture(scope="module")
def three_way():
    return fitted("s(a) + s(b) + s(c) + ti(a, b) + ti(a, b, c, k=4)", 0.9)


def test_a_curve_is_the_prediction_less_the_intercept_and_is_what_is_drawn():
    fit = fitted("s(a)")
    table = fit.term_effects()["s(a)"]
    np.testing.assert_allclose(table["effect"], fit.predict(grid_of(table)) - fit.params.iloc[0])
    np.testing.assert_allclose(fit.plot_terms().axes[0].lines[0].get_ydata(), table["effect"])
    narrower = fit.term_effects(alpha=0.5)["s(a)"]
    assert (table["lower"] < narrower["lower"]).all()


def test_the_four_parts_add_up_to_the_prediction(three_way):
    *parts, total = three_way.term_effects(at={"b": 0.3}, parts=True).values()
    assert len(parts) == 3
    predicted = three_way.predict(grid_of(total).assign(b=0.3))
    np.testing.assert_allclose(total["effect"], predicted)
    summed = sum(part["effect"] for part in parts) + three_way.params["Intercept"]
    np.testing.assert_allclose(summed, predicted)
    figure = three_way.plot_terms(at={"b": 0.3}, parts=True)
    assert [panel.get_ylabel() for panel in figure.axes[:4]] == ["c"] * 4


def test_a_three_way_term_is_sliced_where_asked(three_way):
    slices = three_way.term_effects("ti(a,b,c,k=4)", at={"a": [0.2, 0.8]})
    assert list(slices) == [f"ti(a, b, c, k=4) at a = {a}" for a in (0.2, 0.8)]
    first, second = slices.values()
    assert first.index.names == ["tau", "b", "c"]
    assert not np.allclose(first["effect"], second["effect"])
    (curve,) = three_way.term_effects("ti(a,b,c,k=4)", at={"a": 0.2, "c": 0.5}).values()
    assert curve.index.names == ["tau", "b"]


def test_every_kind_of_term_has_its_panel():
    fit = fitted("g + b + b**2 + s(a, by=g) + s(a, by=c) + (s(b*c) | tau>0.6)", [0.5, 0.9])
    effects = fit.term_effects()
    assert set(effects) == {
        "g",
        "b + I(b ** 2)",
        "s(a, by=g) at g = u",
        "s(a, by=g) at g = v",
        "s(a, by=c)",
        "s(b * c)",
    }
    assert effects["s(b * c)"].index.unique("tau").tolist() == [0.9]
    assert effects["g"].loc[(0.5, "v"), "se"] == pytest.approx(fit[0.5].bse["g[T.v]"])
    assert len(fit.plot_terms().axes) == 6


def test_curves_lie_over_the_rows_of_the_chosen_level():
    fit = fitted("g + b + s(a)", [0.1, 0.9])
    _, ax = pyplot.subplots()
    assert fit.plot(x="a", at={"g": "v", "b": 0.2}, ax=ax) is ax.figure
    assert len(ax.collections[0].get_offsets()) == (DATA.g == "v").sum()
    x, y = ax.lines[1].get_data()
    np.testing.assert_allclose(y, fit[0.9].predict(pd.DataFrame({"a": x, "g": "v", "b": 0.2})))


def test_many_taus_get_a_colour_scale_and_a_factor_can_be_the_axis():
    fit = fitted("g + a", np.arange(1, 10) / 10)
    assert fit.plot(x="a").axes[-1].get_ylabel() == "τ"
    assert [tick.get_text() for tick in fit.plot(x="g").axes[0].get_xticklabels()] == ["u", "v"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "s(z)"}, "unknown term"),
        ({"at": {"z": 1}}, "unknown covariate"),
        ({"at": {"a": "high"}}, "numbers"),
        ({"terms": "s(a)", "at": {"a": 0.5}}, "no term shown is a slice"),
        ({"terms": "s(a)", "parts": True}, "whole model"),
        ({"at": dict.fromkeys("abc", 0.5), "parts": True}, "every covariate"),
        ({"at": {"a": np.linspace(0.1, 0.9, 99)}}, "99 panels"),
    ],
)
def test_refusals(three_way, options, message):
    with pytest.raises(qf.QFormulaError, match=message):
        three_way.plot_terms(**options)


def test_a_slice_beyond_the_data_warns(three_way):
    with pytest.warns(qf.QFormulaWarning, match="beyond the data"):
        three_way.term_effects(at={"c": 2})


def test_an_effect_that_needs_a_dropped_column_says_so():
    x, noise = np.random.default_rng(0).normal(size=(2, 50))
    with pytest.warns(qf.QFormulaWarning, match="dropped"):
        fit = qf.quantreg("y ~ x + z", {"y": x + noise, "x": x, "z": 2 * x}).fit()
    with pytest.warns(qf.QFormulaWarning, match="do not determine"):
        fit.term_effects("z")


def points(figure):
    return np.asarray(figure.axes[0].collections[0].get_offsets())


def rug(panel):
    return [segment[0, 0] for segment in panel.collections[-1].get_segments()]


@pytest.mark.parametrize("terms", ["C(year)", "year", "rank"])
def test_a_chosen_year_shows_its_own_rows_as_they_are(terms):
    year = 1976 + np.arange(400) % 4
    data = DATA.assign(year=year, rank=pd.Categorical(year, ordered=True), y=DATA.y + year)
    name = "rank" if terms == "rank" else "year"
    figure = qf.quantreg(f"y ~ a + {terms}", data).fit().plot(x="a", at={name: 1977})
    np.testing.assert_array_equal(points(figure), data.loc[year == 1977, ["a", "y"]])
    assert "adjusted" not in figure.axes[0].get_title()


@pytest.mark.parametrize("tau", [[0.5], [0.1, 0.5, 0.9]])
def test_other_rows_are_moved_to_the_curves_and_keep_their_side(tau):
    data = DATA.assign(y=DATA.a + 5 * DATA.b + 9 * (DATA.g == "v") + (1 + 3 * DATA.b) * DATA.c)
    fit = qf.quantreg("y ~ a + b + g", data).fit(tau)
    figure = fit.plot(x="a", at={"b": 0.2})
    assert "adjusted" in figure.axes[0].get_title()
    curves = fit.predict(data.assign(b=0.2, g=data.g.mode()[0]))
    gaps = points(figure)[:, 1:] - curves.to_numpy()
    np.testing.assert_array_equal(np.sign(gaps.round(9)), np.sign(fit.resid.round(9)))
    if len(tau) == 1:
        np.testing.assert_allclose(gaps, fit.resid, atol=1e-9)


def test_a_rug_has_the_rows_of_its_panel():
    data = DATA.assign(h=np.where(DATA.b > 0.5, "p", "q"))
    fit = qf.quantreg("y ~ g*h + a:g:h", data).fit()
    (panel,) = fit.plot_terms("a:g:h", at={"g": "v", "h": "p"}).axes
    assert rug(panel) == sorted(data.query("g == 'v' and h == 'p'").a)


def test_every_row_with_some_of_the_multiplier_speaks_for_its_coefficient():
    data = DATA.assign(c=DATA.c.where(DATA.b > 0.3, 0))
    (panel,) = qf.quantreg("y ~ s(a, by=c)", data).fit().plot_terms().axes
    assert rug(panel) == sorted(data.a[data.c != 0])
