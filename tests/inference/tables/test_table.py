import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import patsy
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
    assert cells(collinear).iloc[4:6, 0].tolist() == ["collinear", ""]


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


@pytest.fixture(scope="module")
def halves(data):
    """Two sets of rows, of which the second lacks the first level of g."""
    return [data, data[data.g != "a"]]


def labels(*results, **options):
    return list(cells(*results, brackets=None, **options).index[:-2])


def test_contrasts_against_other_references_have_their_own_rows(halves):
    fits = [fit("y ~ x*g", rows) for rows in halves]
    frame = cells(fits, brackets=None, digits=6)
    for name, words in {"g[T.c]": "vs", "x:g[T.c]": "vs", "x": "at g ="}.items():
        first, second = (f"{each.params[name]:.6f}" for each in fits)
        assert frame.loc[f"{name} ({words} a)"].tolist() == [first, ""]
        assert frame.loc[f"{name} ({words} b)"].tolist() == ["", second]
    assert "Reference in (1): g = a. Reference in (2): g = b." in qf.table(fits).parts[-1]
    assert labels(fits, keep="g[T.c]", rename={"g[T.c]": "C"}) == ["C (vs a)", "C (vs b)"]


@pytest.mark.parametrize(
    ("term", "row"),
    [
        ("C(g, Sum)", "C(g, Sum)[S.b] (vs the mean of a, b, c)"),
        ("C(g, Helmert)", "C(g, Helmert)[H.c] (vs the mean of b, c)"),
        ("C(g, Poly)", "C(g, Poly)[.L] (vs the mean of b, c)"),
        ("poly(x, 2)", "poly(x, 2)[1] (as in (2))"),
        ("bs(x, df=4)", "bs(x, df=4)[4] (as in (1))"),
        ("ns(x, 2)", "ns(x, 2)[1] (as in (1))"),
        ("scale(x)", "scale(x) (centre {mean:.4g}, scale {sd:.4g})"),
        ("I(x > mean(x))", "I(x > mean(x)) (mean(x) = {mean:.4g})"),
        ("center(x)*z", "z (centre {mean:.4g})"),
        ("center(x) + center(x)**2", "center(x) (centre {mean:.4g})"),
    ],
)
def test_what_was_learnt_on_other_rows_is_another_quantity(data, halves, term, row):
    fits = [fit(f"y ~ {term}", rows) for rows in halves]
    assert row.format(mean=data.x.mean(), sd=data.x.std()) in labels(fits)
    shuffled = fit(f"y ~ {term}", data.sample(frac=1, random_state=0))
    assert labels([fits[0], shuffled]) == list(fits[0].params.index)


def test_a_variable_of_the_callers_is_part_of_the_meaning(data):
    fits = [fit("y ~ I(x > k)", data, context={"k": k}) for k in (0, 1, 0)]
    assert labels(fits)[1:] == ["I(x > k) (k = 0)", "I(x > k) (k = 1)"]


def test_the_same_quantity_shares_a_row_however_it_is_written(data, halves):
    fits = [fit("y ~ x*g", data), fit("y ~ C(g, Treatment('a'))*x", data), fit("y ~ x", data)]
    assert labels(fits) == list(fits[0].params.index)
    assert labels(fits, drop=["g", "g:x"]) == ["Intercept", "x"]
    assert labels([fit("y ~ center(x)", rows) for rows in halves]) == ["Intercept", "center(x)"]
    assert labels([fit("y ~ g", data), fit("y ~ g", data[data.g != "b"])])[1:] == [
        "g[T.b]",
        "g[T.c]",
    ]


def test_references_are_named_wherever_contrasts_are_shown(data):
    one = fit("y ~ x + relevel(g, 'b')", data)
    assert "Reference: g = b." in qf.table([one, fit("y ~ x", data)]).parts[-1]
    assert "Reference" not in str(qf.table(one, keep="x"))
    assert "Reference" not in str(fit("y ~ 0 + g", data))
    for result in (one, one.wald_test("g = 0")):
        assert re.search("Reference +g = b", str(result))
    assert one.plot().get_supxlabel() == "Reference: g = b."


def test_a_term_is_renamed_whole_unless_a_column_has_its_own_name(data):
    one = fit("y ~ C(g) + union + x**2", data.assign(union=np.where(data.z > 0, "yes", "no")))
    rename = {"g[T.c]": "Third", "g": "Group", "union": "Union", "x^2": "Square"}
    assert labels(one, rename=rename) == ["Intercept", "Group: b", "Third", "Union", "Square"]


@pytest.mark.filterwarnings("ignore::qformula.QFormulaWarning")
def test_the_caveats_of_each_summary_are_footnotes(data):
    fits = {
        "A": fit("y ~ x + I(2*x)", data, [0.5, 0.505]),
        "B": fit("y ~ x", data.assign(firm=data.firm % 5), cluster="firm"),
    }
    table = qf.table(fits)
    for name, each in fits.items():
        notes = [part for part in each.summary().parts if isinstance(part, str)]
        assert notes
        assert {f"{name}: {note}" for note in notes} <= set(table.parts[-1].splitlines())
    for form in (table.as_html, table.as_markdown, table.as_latex):
        assert "A: Dropped as collinear" in form()
    assert qf.table([fits["A"]] * 2).parts[-1].count("\nDropped as collinear") == 1
    test = qf.spec_test(fits["A"], n_resamples=9, rng=0)
    assert "cannot reject at the 10% level" not in qf.table(test).parts[-1]
    assert "cannot reject at the 5% level" in qf.table(test).parts[-1]


def test_a_table_without_errors_runs_no_bootstrap(data, monkeypatch):
    one = qf.quantreg("y ~ x", data).fit(0.5, cov_type="bootstrap")
    monkeypatch.setattr("qformula.runtime.bootstrap.as_finished", None)
    assert labels(one) == ["Intercept", "x"]


def test_a_branch_without_smooths_is_tabulated_beside_one_with(data):
    mixed = fit("y ~ x | tau<0.5 ; s(x) | else", data, [0.25, 0.75])
    assert number(cells(mixed, keep="x", digits=6).iloc[1, 0]) == round(mixed.bse.loc["x", 0.25], 6)


def test_matrices_with_other_levels_do_not_share_a_contrast(halves):
    fits = [qf.QuantileModel.from_arrays(*patsy.dmatrices("y ~ g + x", d)).fit() for d in halves]
    assert labels(fits)[2:] == ["g[T.c] (as in (1))", "g[T.c] (as in (2))", "x"]


def test_a_summary_of_all_rows_is_part_of_the_meaning(data, halves):
    formula = "y ~ I(x / x.std()) + z.shift(1, fill_value=0)"
    assert labels([fit(formula, rows) for rows in halves])[1:] == [
        "I(x / x.std()) (as in (1))",
        "I(x / x.std()) (as in (2))",
        "z.shift(1, fill_value=0)",
    ]
    assert len(labels([fit(formula, data), fit(formula, data, subset="g != 'a'")])) == 3
