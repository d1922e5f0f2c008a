import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import qformula as qf


def sample(n, seed, shift=0.0):
    """A parabola with skewed noise, which no line fits."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, n)
    y = shift + x**2 + (1 + shift) * rng.exponential(size=n)
    return pd.DataFrame({"x": x, "y": y, "w": rng.integers(1, 4, n), "firm": np.arange(n) // 5})


TRAIN, NEW = sample(150, 0), sample(6, 1)
MODEL = qf.quantreg("y ~ x", TRAIN)


def covered(law, y, confidence):
    low, high = law.interval(confidence)
    return (low <= y) & (y <= high)


@pytest.mark.parametrize(("m", "confidence", "rank"), [(99, 0.9, 90), (50, 0.8, 41), (9, 0.9, 9)])
def test_the_interval_is_that_of_the_ranked_distances(m, confidence, rank):
    held_out, plain = sample(m, 2), MODEL.distribution(NEW)
    c = np.sort(np.abs(MODEL.distribution(held_out).cdf(held_out.y) - 0.5))[rank - 1]
    found = MODEL.fit(0.2).distribution(NEW, calibrate=held_out).interval(confidence)
    assert_allclose(found, [plain.ppf(0.5 - c), plain.ppf(0.5 + c)], atol=1e-6)


@pytest.mark.parametrize("step", [0, 1])
def test_leaving_each_row_out_in_turn_covers_as_promised(step):
    """Exchangeability makes this exact: 16 of 20 rows, and with ties no fewer."""
    train, rows = (data.round({"y": 0}) if step else data for data in (TRAIN, sample(20, 3, 1.0)))
    model = qf.quantreg("y ~ 1" if step else "y ~ x", train)
    laws = (model.distribution(rows[k : k + 1], calibrate=rows.drop(k)) for k in range(20))
    count = sum(covered(law, rows.y[k], 0.8).item() for k, law in enumerate(laws))
    assert count >= 16 if step else count == 16


def test_a_wrong_law_is_mended():
    new = sample(4000, 5, shift=1.0)
    law = MODEL.distribution(new, calibrate=sample(4000, 4, shift=1.0))
    assert covered(MODEL.distribution(new), new.y, 0.9).mean() < 0.75
    assert 0.88 < covered(law, new.y, 0.9).mean() < 0.92
    assert stats.kstest(law.zscore(new.y), "norm").statistic < 0.04
    assert law.mean().mean() == pytest.approx(new.y.mean(), abs=0.15)
    assert_allclose(law.cdf(law.ppf(0.97)), 0.97, atol=1e-6)


def test_a_right_law_with_a_spike_is_left_alone():
    def censored(n, seed):
        x, noise = np.random.default_rng(seed).normal(size=(2, n))
        return pd.DataFrame({"x": x > 0, "y": np.maximum(2.0 * (x > 0) + noise, 0)})

    model, held_out = qf.quantreg("y ~ x", censored(3000, 0)), censored(3000, 1)
    law = model.distribution({"x": [False, True]}, calibrate=held_out)
    assert_allclose(law.cdf(0), stats.norm.cdf([0, -2]), atol=0.03)
    assert law.interval(0.9)[0][0] == 0
    shuffled = model.distribution({"x": [False, True]}, calibrate=held_out[::-1])
    assert_allclose(shuffled.ppf(0.6), law.ppf(0.6))


def test_a_row_whose_law_has_no_width_does_not_spoil_the_others():
    train, held_out = TRAIN.assign(odd=TRAIN.index < 2), sample(200, 2).assign(odd=False)
    train.loc[1, ["x", "y"]] = train.x[0], train.y[0] + 1e-4
    model, new = qf.quantreg("y ~ x + odd", train), NEW.assign(odd=False)
    without = model.distribution(new, calibrate=held_out[2:])
    law = model.distribution(new, calibrate=held_out.assign(odd=held_out.index < 2))
    assert_allclose(law.mean(), without.mean(), atol=0.2)


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(19, 60), st.floats(-0.9, 30), st.booleans())
def test_intervals_are_ordered_and_nested(seed, m, shift, tied):
    held_out = sample(m, seed + 2, shift).round({"y": 0 if tied else 9})
    law = MODEL.distribution(NEW, calibrate=held_out)
    low, high = law.interval(np.linspace(0, 0.95, 20)[:, None])
    assert (np.diff(np.vstack([low[::-1], high]), axis=0) >= 0).all()
    assert (np.diff(law.ppf(np.linspace(0.001, 0.999, 50)[:, None]), axis=0) >= 0).all()


def test_only_usable_rows_count():
    held_out = sample(30, 2)
    held_out.loc[:5, "x"], held_out.loc[6:11, "y"] = np.nan, np.nan
    law = MODEL.distribution(NEW.assign(x=[np.nan, *NEW.x[1:]]), calibrate=held_out)
    assert [end.isna().tolist() for end in law.interval(0.9)] == [[True] + [False] * 5] * 2
    assert "calibrated on 18 held-out rows" in " ".join(repr(law).split())
    with pytest.raises(qf.DataError, match=r"95% .* at least 19 calibration rows, and 18 are"):
        law.interval(0.95)
    with pytest.raises(qf.DataError, match="no number of calibration rows"):
        law.interval(1)


def test_a_response_beyond_a_flat_tail_is_still_covered():
    model = qf.quantreg("y ~ 1", {"y": np.arange(90.0) % 3})
    law = model.distribution(NEW, calibrate={"y": np.arange(-4.0, 6)})
    assert covered(law, -4, 0.9).all() and covered(law, 5, 0.9).all()
    with pytest.raises(qf.QFormulaError, match="hold all responses"):
        model.distribution(NEW, calibrate={"y": [-1.0]}, support=(0, 2))


def test_weights_count_as_repeats_and_the_new_row_as_the_heaviest():
    held_out = sample(60, 2).assign(w=lambda data: data.w * (data.index > 9))
    model = qf.quantreg("y ~ x", TRAIN, weights="w")
    distances = np.abs(model.distribution(held_out).cdf(held_out.y) - 0.5).repeat(held_out.w)
    c = np.sort(distances)[int(np.ceil(0.8 * (len(distances) + 3))) - 1]
    law = model.distribution(NEW, calibrate=held_out)
    assert_allclose(law.interval(0.8)[1], model.distribution(NEW).ppf(0.5 + c), atol=1e-6)
    with pytest.raises(qf.DataError, match="rows as uneven as these, and 50 are usable"):
        law.interval(0.99)


@pytest.mark.parametrize(
    "options", [{"cluster": "firm"}, {"unit": "firm"}, {"cluster": ["x", "firm"]}]
)
def test_copies_within_a_cluster_add_nothing(options):
    rows = sample(12, 2).assign(firm=100 + np.arange(12))
    model = qf.quantreg("y ~ x", TRAIN, **options)
    law = model.distribution(NEW, calibrate=pd.concat([rows] * 7))
    assert_allclose(law.interval(0.75), MODEL.distribution(NEW, calibrate=rows).interval(0.75))
    with pytest.raises(qf.DataError, match="at least 19 calibration clusters, and 12 are"):
        law.interval(0.95)
    with pytest.raises(qf.DataError, match="'firm', so the calibration rows need it too"):
        model.distribution(NEW, calibrate=rows.drop(columns="firm"))


def test_what_cannot_be_guaranteed_is_said():
    with pytest.warns(qf.QFormulaWarning, match="guarantees nothing"):
        qf.quantreg("y ~ x", TRAIN, time="firm").distribution(NEW, calibrate=sample(30, 2))
    with pytest.warns(qf.QFormulaWarning, match="150 of the 180 calibration rows are rows that"):
        MODEL.distribution(NEW, calibrate=pd.concat([TRAIN, sample(30, 2)]))
    with pytest.raises(qf.DataError, match="Split the data"):
        MODEL.distribution(NEW, calibrate=0.3)
    with pytest.raises(qf.DataError, match="giving its options as names of columns"):
        qf.quantreg("y ~ x", TRAIN, weights=TRAIN.w).distribution(NEW, calibrate=sample(30, 2))


def test_arrays_and_files(tmp_path):
    held_out, ones = sample(40, 2), {"const": 1.0}
    expected = MODEL.distribution(NEW, calibrate=held_out)
    model = qf.QuantileModel.from_arrays(TRAIN.y, TRAIN[["x"]].assign(**ones))
    qf.save(model.distribution(NEW, calibrate=(held_out.y, held_out[["x"]])), tmp_path / "law.qf")
    law = qf.load(tmp_path / "law.qf")
    assert_allclose(law.interval(0.9), expected.interval(0.9), atol=1e-6)
    assert_allclose(law.zscore(NEW.y), expected.zscore(NEW.y), atol=1e-6)
    with pytest.raises(qf.DataError, match="at least 99 calibration rows"):
        law.interval(0.99)


@pytest.mark.parametrize("option", ["cluster", "unit"])
def test_clusters_of_the_fit_give_a_warning(option):
    model = qf.quantreg("y ~ x", TRAIN, subset="firm < 20", **{option: "firm"})
    rows = sample(60, 2)
    with pytest.warns(qf.QFormulaWarning, match="3 of the 12 calibration .* have the label"):
        model.distribution(NEW, calibrate=rows.assign(firm=rows.firm - 9))


def test_rows_outside_the_subset_give_a_warning():
    rows = sample(60, 2)
    with pytest.warns(qf.QFormulaWarning, match=f"{sum(rows.w == 3)} of the 60 held-out rows fail"):
        qf.quantreg("y ~ x", TRAIN, subset="w < 3").distribution(NEW, calibrate=rows)
