import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import qformula as qf


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(400, 3)), columns=["x", "z", "e"])
    frame["g"], frame["firm"] = rng.choice(["a", "b", "c"], 400), np.arange(400) // 10
    return frame.assign(y=1 + frame.x + 0.1 * frame.z + frame.e, w=rng.uniform(1, 2, 400))


def fit(formula, data, tau=0.5, **options):
    return qf.quantreg(formula, data, **options).fit(tau)


def cells(*results, **options):
    return qf.table(*results, **options).parts[0].frame


def number(cell):
    return float(re.sub(r"[(),*]", "", cell))


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1, 1e4, 1e12])
def test_cells_are_the_fits_numbers_to_a_fraction_of_an_error_in_any_unit(data, unit):
    process = fit("y ~ x + z", data.assign(y=data.y * unit), [0.25, 0.75])
    shown = cells(process, stars=True).iloc[:6].map(number).to_numpy()
    assert (abs(shown[::2] - process.params) <= 0.05 * process.bse).all(axis=None)
    np.testing.assert_allclose(shown[1::2], process.bse, rtol=0.05)


def test_fits_on_different_scales_do_not_force_their_decimals_on_each_other(data):
    fits = [fit("y ~ x", data.assign(y=data.y * unit)) for unit in (1e5, 1, 1e-3)]
    decimals = [len(cell.partition(".")[2]) for cell in cells(fits).loc["x"]]
    assert decimals == [0, 3, 6]


def test_each_model_and_quantile_has_a_column_and_absent_terms_are_blank(data):
    branched = fit("y ~ x | tau<0.9 ; z | else", data, [0.5, 0.9])
    frame = cells({"A": branched, "B": fit("y ~ z", data[:300])}, brackets=None)
    assert list(frame) == [("A", "tau = 0.5"), ("A", "tau = 0.9"), ("B", "tau = 0.5")]
    assert (frame.loc[["x", "z"]] != "").to_numpy().tolist() == [[1, 0, 0], [0, 1, 1]]
    assert frame.loc["Observations"].tolist() == ["400", "400", "300"]
    assert frame.loc["Pseudo-R²"].iloc[1] == f"{branched[0.9].prsquared:.3f}"


def test_stars_count_the_levels_reached_and_are_off_by_default(data):
    one = fit("y ~ z", data)
    p = one.pvalues["z"]
    assert cells(one, stars=[p / 2, p, (1 + p) / 2]).loc["z"].item().count("*") == 2
    assert "*" not in str(qf.table(one))


def test_brackets_can_hold_intervals_t_or_pvalues(data):
    one = fit("y ~ z", data)
    lower, upper = one.conf_int().loc["z"]
    expected = {
        "ci": f"[{lower:.2f}, {upper:.2f}]",
        "t": f"({one.tvalues['z']:.2f})",
        "pvalue": f"({one.pvalues['z']:.3f})",
    }
    for brackets, text in expected.items():
        assert cells(one, keep="z", brackets=brackets, digits=2).iloc[1, 0] == text


def test_keep_orders_drop_takes_whole_terms_and_rename_merges(data):
    fits = [fit("y ~ x + g", data), fit("y ~ z + g", data)]
    assert list(cells(fits, brackets=None, keep=["z", "g"]).index[:-2]) == ["z", "g[T.b]", "g[T.c]"]
    merged = cells(fits, brackets=None, drop=["g", "Intercept"], rename={"x": "X", "z": "X"})
    assert list(merged.index[:-2]) == ["X"]
    assert merged.loc["X"].tolist() == [
        f"{f.params[n]:.3f}" for f, n in zip(fits, "xz", strict=True)
    ]


def test_a_smooth_shows_its_edf_and_a_collinear_column_says_so(data):
    smooth = fit("y ~ s(x)", data)
    assert number(cells(smooth).loc["s(x), edf"].item()) == pytest.approx(smooth.edf - 1, abs=0.05)
    with pytest.warns(qf.QFormulaWarning, match="collinear"):
        collinear = fit("y ~ x + I(2*x)", data)
    assert cells(collinear).iloc[4:6, 0].tolist() == ["dropped", ""]


def test_settings_that_differ_get_a_row_and_shared_ones_go_in_the_note(data):
    clustered = fit("y ~ x", data, cluster="firm", weights="w")
    frame = cells([clustered, fit("z ~ x", data)])
    assert frame.loc[["Response", "Weighted", "Errors", "Clusters"]].to_numpy().tolist() == [
        *[["y", "z"], ["yes", "no"], ["cluster", "nid"], ["40", ""]]
    ]
    note = qf.table(clustered).parts[-1]
    assert note == "Response: y. With sampling weights. Standard errors (cluster) in brackets."


def test_tests_of_any_kind_stand_side_by_side_or_below_fits(data):
    process = fit("y ~ x", data, [0.25, 0.75])
    tests = [qf.spec_test(process, n_resamples=19, rng=0), qf.anova(process)]
    frame = cells(tests, digits=4)
    assert frame.loc["Statistic"].tolist() == [f"{test.statistic:.4f}" for test in tests]
    assert frame.loc["Draws"].tolist() == ["19", ""]
    assert "y ~ x" in str(qf.table(tests))
    foreign = SimpleNamespace(statistic=2.5, pvalue=0.05)
    assert cells(foreign, stars=True)["(1)"].tolist() == ["2.5**", "0.050"]
    below = cells([process, process[0.25]], extra={"Test": [foreign, None], "On": [1, 2, True]})
    assert below.iloc[-2:].to_numpy().tolist() == [["0.050", "0.050", ""], ["1", "2", "yes"]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drop": "intercept"}, "Did you mean Intercept"),
        ({"rename": {"q": "Q"}}, "none of the fits"),
        ({"rename": {"x": "Intercept"}}, "a fit has both"),
        ({"rename": ["a", "b"]}, "must be a dict"),
        ({"extra": {"row": [1, 2]}}, "one value for each"),
        ({"stars": [5]}, "levels such as"),
        ({"brackets": "sd"}, "Choose from"),
        ({"digits": -1}, "number of decimals"),
    ],
)
def test_bad_options_are_named(data, options, message):
    with pytest.raises(qf.QFormulaError, match=message):
        qf.table(fit("y ~ x", data), **options)


def test_what_cannot_be_tabulated_is_refused(data):
    one, test = fit("y ~ x", data), SimpleNamespace(statistic=1.0, pvalue=0.5)
    for results, message in [([], "nothing"), (one.model, r"fit\(\)"), ([one, test], "not both")]:
        with pytest.raises(qf.QFormulaError, match=message):
            qf.table(results)
    with pytest.raises(qf.QFormulaError, match="apply to fits"):
        qf.table(test, drop="x")
