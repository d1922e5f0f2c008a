import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import mean_pinball_loss

import qformula as qf


def sample(n, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 2, n)
    columns = {"x": x, "g": rng.choice(list("abc"), n), "w": rng.integers(0, 4, n)}
    return pd.DataFrame(columns | {"y": np.exp(x + rng.normal(size=n))})


TRAIN, NEW = sample(200, 0), sample(80, 1).set_axis(np.arange(80) // 2)


@pytest.mark.parametrize("right", ["x + g", "s(x)", "x | tau<0.5 ; x**2 + g | else", "1"])
def test_score_is_the_mean_pinball_loss(right):
    fit = qf.quantreg(f"y ~ {right}", TRAIN).fit([0.1, 0.9])
    new = NEW[NEW.x.between(TRAIN.x.min(), TRAIN.x.max())]
    expected = [mean_pinball_loss(new.y, one.predict(new), alpha=one.tau) for one in fit]
    assert fit.score(new).index.tolist() == [0.1, 0.9]
    assert_allclose(fit.score(new), expected)
    assert fit[0.9].score(pl.DataFrame(new.to_dict("list"))) == pytest.approx(expected[1])
    assert_allclose(fit.score(), fit.score(TRAIN))


@pytest.mark.parametrize(
    ("left", "values"),
    [
        ("log(y)", np.log(NEW.y)),
        ("I(y / (1 + w))", NEW.y / (1 + NEW.w)),
        ("center(y)", NEW.y - TRAIN.y.mean()),
        ("y.fillna(1)", NEW.y),
        ("I(y > 3)", 1.0 * (NEW.y > 3)),
        ("I(y**power)", NEW.y**0.5),
    ],
)
def test_a_response_is_transformed_as_in_the_fit_and_after_loading(left, values, tmp_path):
    fit = qf.quantreg(f"{left} ~ x", TRAIN, context={"power": 0.5}).fit(0.3)
    qf.save(fit, tmp_path / "fit.qf")
    expected = pytest.approx(mean_pinball_loss(values, fit.predict(NEW), alpha=0.3))
    assert fit.score(NEW) == expected
    assert qf.load(tmp_path / "fit.qf", context={}).score(NEW) == expected


def test_incomplete_rows_are_left_out():
    fit, holes = qf.quantreg("log(y) ~ x + g", TRAIN).fit(0.7), NEW.copy()
    holes.iloc[:5, 0], holes.iloc[3:9, 1], holes.iloc[20:24, 3] = np.nan, None, np.nan
    assert fit.score(holes, weights="w") == pytest.approx(fit.score(holes.dropna(), weights="w"))
    with pytest.raises(qf.DataError, match="none of the 9 held-out rows is complete"):
        fit.score(holes[:9])


def test_a_response_that_fills_gaps_or_looks_at_other_rows():
    train, new = (data.assign(y=data.y.mask(data.x < 0.3)) for data in (TRAIN, NEW))
    fit = qf.quantreg("log(y.fillna(1)) ~ x", train).fit(0.3)
    expected = mean_pinball_loss(np.log(new.y.fillna(1)), fit.predict(new), alpha=0.3)
    assert fit.score(new) == pytest.approx(expected)
    with pytest.raises(qf.DataError, match=r"y.rank\(\).* cannot be computed for new rows"):
        qf.quantreg("y.rank() ~ x", TRAIN).fit().score(NEW)


@pytest.mark.parametrize(("formula", "steps"), [("y ~ lag(y)", 1), ("lead(y, 4) ~ y", 4)])
def test_lags_reach_back_into_the_training_rows_and_leads_stop(formula, steps, tmp_path):
    data = TRAIN.assign(t=np.arange(200))
    qf.save(qf.quantreg(formula, data[:150], time="t").fit(0.3), tmp_path / "fit.qf")
    fit, y = qf.load(tmp_path / "fit.qf"), data.y.to_numpy()[149 if steps == 1 else 150 :]
    predicted = fit.params.iloc[0] + fit.params.iloc[1] * y[:-steps]
    assert fit.score(data[150:]) == pytest.approx(
        mean_pinball_loss(y[steps:], predicted, alpha=0.3)
    )
    with pytest.warns(qf.QFormulaWarning, match="guarantees nothing"):
        law = fit.distribution(data[-1:], calibrate=data[150:])
    assert f"{len(predicted)} held-out rows" in " ".join(repr(law).split())


def test_weights_equal_repeated_rows(tmp_path):
    fit = qf.quantreg("y ~ x", TRAIN, weights="w", cluster=TRAIN.g.name).fit(0.7)
    repeated = NEW.iloc[np.repeat(np.arange(80), NEW.w)].drop(columns="w")
    with pytest.warns(qf.QFormulaWarning, match="come without weights"):
        expected = pytest.approx(fit.score(repeated))
    assert fit.score(NEW) == expected
    assert fit.score(NEW.drop(columns="w"), weights=5 * NEW.w.to_numpy()) == expected
    qf.save(fit.model, tmp_path / "model.qf")
    assert qf.load(tmp_path / "model.qf").fit(0.7).score(NEW) == expected


def test_a_column_of_clusters_is_never_taken_for_weights():
    fit = qf.quantreg("y ~ x", TRAIN, weights=1 + TRAIN.x.to_numpy(), cluster="w").fit()
    with pytest.warns(qf.QFormulaWarning, match="come without weights"):
        assert fit.score(NEW) == fit.score(NEW, weights=np.ones(80))


def test_models_from_arrays():
    expected = pytest.approx(qf.quantreg("y ~ x + g", TRAIN).fit(0.3).score(NEW))
    (y, X), (new_y, new_X) = (patsy.dmatrices("y ~ x + g", data) for data in (TRAIN, NEW))
    named = qf.QuantileModel.from_arrays(y, X).fit(0.3)
    bare = qf.QuantileModel.from_arrays(np.asarray(y), np.asarray(X)).fit(0.3)
    assert named.score((new_y, new_X)) == expected
    assert named.score(NEW) == expected
    assert bare.score((NEW.y, np.asarray(new_X))) == expected
    with pytest.raises(qf.DataError, match=r"give the pair \(y, X\)"):
        bare.score(np.asarray(new_X))
    with pytest.raises(qf.DataError, match=r"Give \(y, X\)"):
        bare.score((new_X, new_y))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (NEW.drop(columns="y"), {}, "need their response, and these have no column 'y'"),
        (NEW.assign(y=-1.0), {}, r"log\(y\) is not finite"),
        (NEW.assign(g="z"), {}, "has not seen"),
        (NEW, {"weights": -NEW.x}, "negative"),
        (None, {"weights": "w"}, "belongs to new rows"),
    ],
)
def test_bad_rows(data, options, message):
    with pytest.raises(qf.DataError, match=message):
        qf.quantreg("log(y) ~ x + g", TRAIN).fit().score(data, **options)


def test_rows_outside_the_subset_give_a_warning(tmp_path):
    fit = qf.quantreg("y ~ x", TRAIN, subset="g != 'c'").fit()
    qf.save(fit, tmp_path / "fit.qf")
    named = qf.quantreg("y ~ x", TRAIN, subset="g != level", context={"level": "c"}).fit()
    for each in (fit, qf.load(tmp_path / "fit.qf"), named):
        with pytest.warns(qf.QFormulaWarning, match=f"{sum(NEW.g == 'c')} of the 80 held-out"):
            whole = each.score(NEW)
        assert each.score(NEW[NEW.g != "c"]) != whole == each.score(NEW[["x", "y"]])


def test_a_subset_that_depends_on_other_rows_is_not_checked():
    fit = qf.quantreg("y ~ x", TRAIN, subset="x > x.median()").fit()
    assert fit.score(NEW[NEW.x > TRAIN.x.median()]) > 0
