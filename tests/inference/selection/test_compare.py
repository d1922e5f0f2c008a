import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import qformula as qf

N = 60


def sample(n=N, seed=0):
    rng = np.random.default_rng(seed)
    x, z, noise = rng.normal(size=(3, n))
    columns = {"x": x, "z": z, "y": x + x**2 + noise, "w": rng.uniform(1, 3, n)}
    rows = np.arange(n)
    return pd.DataFrame(columns | {"firm": rows // 10, "year": rows % 10, "t": rows})


DATA = sample()
PAIR = ["y ~ x + x**2", "y ~ x"]


def compare(formulas=PAIR, data=DATA, **options):
    return qf.compare(formulas, data, **({"tau": 0.3, "rng": 0, "n_jobs": 1} | options))


def by_hand(formula, splits, data=DATA, tau=0.3, **options):
    """Each held-out row's loss and whether it is below, from separate models of the folds."""
    residuals = pd.concat(
        data.y[test] - qf.quantreg(formula, data[train], **options).fit(tau).predict(data[test])
        for train, test in splits
    )
    return residuals * (tau - (residuals < 0)), residuals <= 0


def leaving_out(labels):
    return [(labels != label, labels == label) for label in labels.unique()]


def forward(times, starts, gap=0):
    ends = [*starts[1:], np.inf]
    return [(times < a - gap, times.between(a, b - 1)) for a, b in zip(starts, ends, strict=True)]


def test_leave_one_out():
    (best, _), (other, below) = (by_hand(text, leaving_out(DATA.t)) for text in PAIR)
    result = compare(PAIR[::-1], folds=N)
    assert result.table.index.tolist() == PAIR and result.formula == PAIR[0]
    assert_allclose(result.table.iloc[0, :3], [best.mean(), 0, 0])
    gaps = other - best
    assert_allclose(result.table.iloc[1], [other.mean(), gaps.mean(), gaps.sem(), below.mean()])


@pytest.mark.parametrize(
    "options", [{"cluster": "firm"}, {"unit": "firm", "time": "year"}, {"cluster": DATA.firm}]
)
def test_clusters_are_held_out_whole_and_the_error_is_clustered(options):
    best, other = (by_hand(text, leaving_out(DATA.firm), weights="w")[0] for text in PAIR)
    mean = sm.WLS(other - best, np.ones(N), DATA.w).fit("pinv", "cluster", {"groups": DATA.firm})
    table = compare(folds=6, weights="w", **options).table
    assert table["loss"].iloc[0] == pytest.approx(np.average(best, weights=DATA.w))
    assert_allclose(table.iloc[1, 1:3], [mean.params.item(), mean.bse.item()])


@pytest.mark.filterwarnings("ignore::qformula.QFormulaWarning")  # folds extrapolate
@pytest.mark.parametrize(
    ("formula", "structure"),
    [
        ("y ~ s(x, k=6)", "free"),
        ("y ~ bs(x, df=5)", "free"),
        ("y ~ C(z > median(z)) + x | tau<0.5 ; x**2 | else", "free"),
        ("y ~ x + z", "location"),
    ],
)
def test_knots_levels_and_smoothing_are_learnt_in_each_fold(formula, structure):
    options = {"cluster": "firm", "structure": structure}
    losses, _ = by_hand(formula, leaving_out(DATA.firm), **options)
    assert compare([formula], folds=6, **options).table["loss"].item() == pytest.approx(
        losses.mean()
    )


@pytest.mark.parametrize(
    ("options", "splits"),
    [
        ({"time": "t"}, forward(DATA.t, [20, 30, 40, 50])),
        ({"time": "t", "cluster": "firm"}, forward(DATA.t, [20, 30, 40, 50])),
        ({"time": "year", "unit": "firm", "forecast": True}, forward(DATA.year, [4, 6, 8])),
    ],
)
def test_forecasts_use_only_the_past_whatever_the_order_of_the_rows(options, splits):
    expected = [by_hand(text, splits)[0] for text in PAIR]
    shuffled = DATA.sample(frac=1, random_state=0)
    for given in (options, {key: shuffled.get(value, value) for key, value in options.items()}):
        result = compare(data=shuffled, folds=len(splits), **given)
        assert_allclose(result.table["loss"][PAIR], [losses.mean() for losses in expected])
        assert result.nobs == len(expected[0]) and "later dates" in result.scheme


@pytest.mark.parametrize(
    ("formula", "left", "right", "gap"),
    [
        ("y.shift(-4) ~ x", DATA.y.shift(-4), DATA.x, 4),
        ("lead(y, 4) ~ x", DATA.y.shift(-4), DATA.x, 4),
        ("I(lead(lead(y), 2) - y) ~ diff(x)", DATA.y.shift(-3) - DATA.y, DATA.x.diff(), 3),
        ("y ~ lead(x, 2)", DATA.y, DATA.x.shift(-2), 2),
        ("y ~ lag(y)", DATA.y, DATA.y.shift(1), 0),
        ("y ~ x.fillna(0)", DATA.y, DATA.x, 0),
    ],
)
def test_a_row_is_fitted_only_once_its_values_are_known(formula, left, right, gap):
    data = DATA.assign(y=left, x=right).dropna()
    later = data.t.to_numpy()[-(-len(data) // 3) :]
    starts = [later[0], later[-(-len(later) // 2)]]
    losses, _ = by_hand("y ~ x", forward(data.t, starts, gap), data)
    assert compare([formula], time="t", folds=2).table["loss"].item() == pytest.approx(
        losses.mean()
    )


@pytest.mark.parametrize("forecast", [False, True])
def test_lags_and_leads_in_a_panel(forecast):
    by_firm = DATA.groupby("firm").y
    data = DATA.assign(y=by_firm.shift(-1), x=by_firm.shift(1)).dropna()
    splits = forward(data.year, [4, 7], gap=1) if forecast else leaving_out(data.firm)
    options = {"unit": "firm", "time": "year", "forecast": forecast, "folds": len(splits)}
    result = compare(["lead(y) ~ lag(y)"], DATA.sample(frac=1, random_state=0), **options)
    assert result.table["loss"].item() == pytest.approx(by_hand("y ~ x", splits, data)[0].mean())


def test_the_error_of_a_series_allows_for_its_memory():
    rng = np.random.default_rng(1)
    x = np.repeat(rng.normal(size=60), 10)
    data = pd.DataFrame({"x": x, "y": x + np.repeat(rng.normal(size=60), 10), "t": np.arange(600)})
    gaps = np.subtract(*(by_hand(f, forward(data.t, [200, 400]), data)[0] for f in ("y~1", "y~x")))
    found = compare(["y~1", "y~x"], data, time="t", folds=2).table["std_error"].iloc[1]
    assert found == pytest.approx(gaps[::10].sem(), rel=0.35) and found > 2 * gaps.sem()


def test_one_model_in_two_spellings_differs_by_nothing():
    table = compare(["y ~ x + z", "y ~ z + I(3 * x)"]).table
    assert (table[["difference", "std_error"]] == 0).all(axis=None)


def test_two_way_clusters():
    result = compare(data=sample(200), cluster=["firm", "year"])
    assert (result.n_folds, result.nobs, result.formula) == (16, 200, PAIR[0])
    assert result.table["std_error"].iloc[1] > 0


def test_several_quantiles():
    options = {"cluster": "firm", "folds": 6}
    both = compare(tau=[0.9, 0.1], **options)
    low, high = (compare(tau=tau, **options).table.loc[PAIR] for tau in (0.1, 0.9))
    assert_allclose(both.losses.loc[PAIR], np.column_stack([low["loss"], high["loss"]]))
    assert_allclose(both.table["loss"][PAIR], (low["loss"] + high["loss"]) / 2)
    assert_allclose(both.below[0.9][PAIR], high["coverage"])
    assert_allclose(both.table["coverage"][PAIR], high["coverage"] - low["coverage"])
    assert "ideally 0.8" in repr(both)


def test_rows_are_those_that_all_formulas_share():
    data, formulas = DATA.assign(z=DATA.z.mask(DATA.t < 7)), {"a": "y ~ x", "b": "y ~ x + z"}
    with pytest.warns(qf.QFormulaWarning, match="'a' has 50, 'b' has 43.* on the 43"):
        result = compare(formulas, data, subset="t < 50")
    assert result.table.equals(compare(formulas, DATA[7:50]).table)
    assert "Missing values" in repr(result)


@pytest.mark.parametrize("right", ["x + g", "s(x, k=5) + C(g)", "x + h * C(t < 30)"])
def test_a_level_that_a_fold_has_not_seen(right):
    data = DATA.assign(g=np.where(DATA.t == 3, "rare", np.where(DATA.z > 0, "a", "b")))
    data["h"] = np.where((DATA.t == 3) | (DATA.t > 40), "a", "b")
    with pytest.warns(qf.QFormulaWarning) as caught:
        result = compare(["y ~ x", f"y ~ {right}"], data, cluster="firm", folds=6)
    assert any("1 of the 60 held-out rows cannot be" in str(each.message) for each in caught)
    expected = by_hand("y ~ x", leaving_out(DATA.firm))[0].drop(3).mean()
    assert result.nobs == 59 and result.table["loss"]["y ~ x"] == pytest.approx(expected)


def test_seed_threads_context_and_figure():
    def cube(x):
        return x**3

    formulas, before = ["y ~ x", "y ~ cube(x)"], DATA.copy()
    first = qf.compare(formulas, DATA, tau=0.5, n_jobs=1)
    assert qf.compare(formulas, DATA, tau=0.5, rng=first.seed, n_jobs=2).table.equals(first.table)
    assert DATA.equals(before)
    (panel,) = first.plot().axes
    assert [label.get_text() for label in panel.get_yticklabels()] == first.table.index.tolist()


def test_long_formulas_are_numbered_in_print():
    long = "y ~ x + x**2 + z + z**2 + x:z + log(w) + log(w):x + log(w):z"
    result = compare([long, "y ~ 1"], folds=3)
    assert f"({result.table.index.get_loc(long) + 1}) {long}" in " ".join(repr(result).split())
    assert "(1) has the least loss" in repr(result)


@pytest.mark.parametrize(
    ("formulas", "options", "message"),
    [
        (["y ~ x", "log(y) ~ x"], {}, "different responses"),
        ("y ~ x", {}, "a list or dict"),
        (["y ~ x", "y ~ x"], {}, "given twice"),
        (PAIR, {"folds": 1}, "from 2 up"),
        (PAIR, {"tau": 90}, "Did you mean 0.9"),
        (PAIR, {"forecast": True}, "Name them in time="),
        (PAIR, {"cluster": "firm"}, "needs 10 clusters, and has 6. Lower folds"),
        (["y ~ C(firm)"], {"cluster": "firm", "folds": 3}, r"60 of the 60 .* 'C\(firm\)'"),
        (["y ~ bs(x, df=25)"], {"time": "t"}, "fails in fold 1, which has 20 of the 60 rows"),
    ],
)
def test_bad_input(formulas, options, message):
    with pytest.raises(qf.QFormulaError, match=message):
        compare(formulas, **options)


def test_suggest_formula_has_the_same_folds_for_a_series():
    formulas, data = ["lead(y, 4) ~ x", "lead(y, 4) ~ x + z"], sample(120)
    suggested = qf.suggest_formula(formulas, data, time="t", grid=2, rng=0, n_jobs=1)
    compared = compare(formulas, data, tau=[0.25, 0.75], time="t")
    assert_allclose(suggested.losses.T, compared.losses.loc[formulas])
