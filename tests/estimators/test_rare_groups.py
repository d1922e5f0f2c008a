"""Errors that rest on few rows, clusters or dates are widened, blanked or doubted."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from qformula import DataError, QFormulaWarning, quantreg, shift_test


def noise(seed, n=300, columns=2):
    values = np.random.default_rng(seed).normal(size=(n, columns))
    return pd.DataFrame(values, columns=["y", "x", *(f"z{j}" for j in range(columns - 2))])


def panel(seed, firms=30, rows=15):
    return noise(seed, firms * rows).assign(firm=np.repeat(np.arange(firms), rows))


def text(fit):
    return " ".join(repr(fit).split())


def test_a_level_of_one_row_has_no_error_in_a_wide_fit():
    data = noise(0, columns=12).assign(once=np.arange(300) == 100)
    with pytest.warns(QFormulaWarning, match="no standard error for once"):
        fit = quantreg("y ~ .", data).fit()
        assert fit.cov_type == "jitter"
    assert fit.bse.isna().tolist() == ["once" in name for name in fit.bse.index]


@pytest.mark.parametrize("rare", ["a", "z"], ids=["base level", "last level"])
def test_a_rare_level_has_an_error_of_the_right_size_whatever_its_name(rare):
    levels = np.where(np.arange(300) < 3, rare, "m")
    fits = [quantreg("y ~ x + g", noise(seed).assign(g=levels)).fit() for seed in range(40)]
    effects, errors = np.transpose([(fit.params.iloc[1], fit.bse.iloc[1]) for fit in fits])
    assert 0.7 < np.median(errors) / effects.std() < 1.4
    assert "Few rows inform g[T." in text(fits[0])


def test_a_dummy_that_is_zero_in_few_clusters_is_doubted():
    fit = quantreg("y ~ x + I(firm >= 2)", panel(0), cluster="firm").fit()
    assert "Only a few clusters inform I(firm >= 2)" in text(fit)


def test_weights_do_not_shrink_the_errors_of_a_fit_with_many_dummies():
    fits = [
        quantreg("y ~ x + C(firm)", panel(seed, rows=6), weights=np.exp(noise(seed + 500, 180).y))
        for seed in range(100)
    ]
    slopes, errors = np.transpose([(f.params["x"], f.bse["x"]) for f in (m.fit() for m in fits)])
    assert 0.85 < np.median(errors) / slopes.std() < 1.3


def test_a_shift_test_leaves_out_the_effect_of_a_single_cluster():
    data = panel(0).assign(treated=lambda d: 1 * (d.firm == 3))
    with pytest.warns(QFormulaWarning, match="leaves out treated"):
        test = shift_test(quantreg("y ~ x + treated", data, cluster="firm"), n_resamples=19, rng=0)
    assert test.table.index.tolist() == ["x"]
    with pytest.raises(DataError, match="treated cannot be tested"):
        shift_test(quantreg("y ~ treated", data, cluster="firm"))


def test_times_in_bursts_give_the_errors_of_their_days():
    days = lfilter([1], [1, -0.7], noise(0, 400), axis=0)
    data = noise(1, 1200) / 10 + np.repeat(days, 3, axis=0)
    data["day"] = np.repeat(pd.date_range("2020", periods=400), 3)
    data["stamp"] = data.day + pd.to_timedelta(np.tile([0, 1, 2], 400), "min")
    daily, stamped = (quantreg("y ~ x", data, time=name).fit().bse for name in ("day", "stamp"))
    np.testing.assert_allclose(stamped, daily, rtol=0.2)


@pytest.mark.filterwarnings("ignore:no standard error")
def test_two_way_errors_far_below_both_one_way_errors_get_a_warning(recwarn):
    ways = dict(zip("ab", np.divmod(np.arange(100), 10), strict=True))
    collapsed = []
    for seed in range(60):
        recwarn.clear()
        data = noise(seed, 100).assign(**ways)
        both, *single = (quantreg("y ~ x", data, cluster=c).fit().bse for c in (["a", "b"], *"ab"))
        if (3 * both < np.minimum(*single)).any():
            collapsed.append(any("under half of both" in str(w.message) for w in recwarn))
    assert collapsed and all(collapsed)


def test_a_location_model_says_that_it_cannot_follow_a_top_code():
    data = noise(0).assign(y=lambda d: np.minimum(d.x + d.y, 0.5))
    fit = quantreg("y ~ x", data, structure="location").fit(0.9, n_resamples=20, rng=0)
    assert "such as a top code" in text(fit)
