import numpy as np
import pandas as pd
import pytest

import qformula as qf


@pytest.fixture(scope="module")
def profile():
    """Linear up to tau = 0.8; above it, a hump along x. z is innocent."""
    rng = np.random.default_rng(0)
    x, z, u = rng.random((3, 800))
    y = x + z + u + 12 * np.maximum(u - 0.8, 0) * np.sin(np.pi * x) ** 2
    data = pd.DataFrame({"x": x, "z": z, "y": y, "g": rng.choice(["a", "b"], 800)})
    taus = [0.1, 0.3, 0.5, 0.7, 0.9, 0.95]
    return qf.misfit_profile(qf.quantreg("y ~ z + x + g", data), tau=taus, n_resamples=99, rng=0)


def test_it_finds_the_quantiles_and_the_covariate(profile):
    assert list(profile.table) == ["statistic", "pvalue", "pvalue_adjusted"]
    assert profile.table.query("pvalue_adjusted <= 0.05").index.tolist() == [0.9, 0.95]
    assert profile.by_covariate.min().idxmin() == "x"
    text = " ".join(profile.summary().as_text().split())
    assert "fails at tau = 0.9 to 0.95" in text
    assert "Give x a more flexible form" in text


def findings(formula, structure="free", **options):
    x, z, u = np.random.default_rng(1).random((3, 600))
    data = {"x": x, "z": z, "shifted": x + 2 * z + u, "spread": x + (1 + 8 * x) * u}
    model = qf.quantreg(formula, data, structure=structure)
    profile = qf.misfit_profile(model, tau=[0.1, 0.9], n_resamples=39, rng=0, **options)
    return " ".join(profile.summary().as_text().split())


def test_a_covariate_that_the_formula_lacks_is_to_be_added():
    text = findings("shifted ~ x", covariates=["x", "z"])
    assert "Add z to the formula." in text
    assert "Give z" not in text


def test_a_changing_spread_points_from_a_location_model_to_a_free_one():
    assert 'Profile the model with structure="free"' in findings("spread ~ x", "location")
    assert "No quantile is rejected" in findings("spread ~ x")


def test_adjusting_never_lowers_a_p_value(profile):
    assert (profile.table["pvalue_adjusted"] >= profile.table["pvalue"]).all()


def test_the_shifts_have_the_shape_of_what_is_missing(profile):
    shifts = profile.shifts.query("covariate == 'x' and tau == 0.95")
    assert np.corrcoef(shifts["shift"], np.sin(np.pi * shifts["x"]) ** 2)[0, 1] > 0.8


def test_the_plot_draws_the_table_and_the_worst_covariate_first(profile):
    pvalues, worst, *_ = profile.plot(tau=0.9).axes
    np.testing.assert_array_equal(pvalues.lines[0].get_ydata(), profile.table["pvalue_adjusted"])
    expected = profile.shifts.query("covariate == 'x' and tau == 0.9")["shift"]
    np.testing.assert_array_equal(worst.lines[1].get_ydata(), expected)
    with pytest.raises(qf.QFormulaError, match="not in this profile"):
        profile.plot(tau=0.42)


def test_the_default_taus_reach_every_branch():
    data = qf.simulation.design(1).sample(100, 0)
    model = qf.quantreg("y ~ x | tau<0.98 ; x**2 | else", data)
    taus = qf.misfit_profile(model, n_resamples=5, rng=0).table.index
    assert taus.tolist() == [*(k / 20 for k in range(1, 20)), 0.99]
