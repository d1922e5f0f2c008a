"""Coefficients and errors that would mislead are blank, or come with the reason."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qformula as qf

QUICK = {"n_resamples": 19, "rng": 0, "n_jobs": 1}


def text(result):
    return " ".join(repr(result).split())


@pytest.fixture
def people():
    rng, person = np.random.default_rng(0), np.repeat(np.arange(24), 9)
    data = pd.DataFrame({"person": person, "school": rng.integers(8, 18, 24)[person]})
    x = rng.normal(size=len(data))
    return data.assign(x=x, y=x + rng.normal(size=len(data)), year=np.tile(np.arange(9), 24))


@pytest.mark.parametrize("formula", ["y ~ school + x + C(person)", "y ~ C(person) + school + x"])
def test_what_collinearity_leaves_open_is_named_and_never_shown(formula, people, tmp_path):
    with pytest.warns(qf.QFormulaWarning, match=r"cannot tell apart.*school"):
        fit = qf.quantreg(formula, people).fit([0.3, 0.5])
    plain = qf.quantreg("y ~ x + C(person)", people).fit([0.3, 0.5])
    qf.save(fit, tmp_path / "fit.qf")
    for own in (fit, qf.load(tmp_path / "fit.qf")):
        for table in (own.params, own.bse, own.pvalues, own.conf_int(), own[0.5].cov_params()):
            assert table.loc["school"].isna().all()
        assert_allclose(own.params.loc["x"], plain.params.loc["x"])
        assert_allclose(own.get_prediction().predicted, plain.fittedvalues)
        assert own.get_prediction().se.notna().all(axis=None)
        assert "cannot tell apart" in text(own) and "cannot tell apart" in text(qf.table(own))
    with pytest.raises(qf.DataError, match="collinear"):
        fit.wald_test("school = 0")
    with pytest.warns(qf.QFormulaWarning, match="do not determine"):
        assert fit.term_effects("school")["school"]["effect"].isna().any()


def test_an_empty_cell_leaves_the_other_coefficients_alone(people):
    data = people.assign(a=people.person % 2, b=people.year % 2).query("a + b < 2")
    with pytest.warns(qf.QFormulaWarning, match="other coefficients stand"):
        assert qf.quantreg("y ~ a*b", data).fit().params.isna().tolist() == [False] * 3 + [True]


@pytest.mark.filterwarnings("ignore:.*missed a rare level")
@pytest.mark.parametrize("options", [{}, {"cov_type": "bootstrap", **QUICK}])
def test_a_clusters_own_effect_has_no_error_and_slopes_keep_theirs(options, people):
    fit = qf.quantreg("y ~ x + C(person)", people, cluster="person").fit(0.5, **options)
    assert fit.bse.dropna().index.tolist() == ["x"]
    assert "effect of a single cluster" in text(fit)
    with pytest.warns(qf.QFormulaWarning, match="no standard error"):
        assert fit.get_prediction({"x": [0], "person": [3]}).se.isna().all()


def test_one_treated_cluster_and_one_date(people):
    data = people.assign(treated=(people.person == 0) & (people.year > 4), crash=people.year == 4)
    errors = qf.quantreg("y ~ x + treated + crash", data, unit="person").fit().bse
    assert errors.isna().tolist() == [False, False, True, False]
    panel = qf.quantreg("y ~ x + treated + crash", data, unit="person", time="year")
    assert panel.fit(cov_type="hac", maxlags=0).bse.isna().tolist() == [False, False, False, True]


def test_a_dummy_for_one_of_two_clusters(people):
    fit = qf.quantreg("y ~ state", people.assign(state=people.person % 2), cluster="state").fit()
    with pytest.warns(qf.QFormulaWarning, match="only 2 clusters"):
        assert fit.bse.isna().all()


@pytest.mark.parametrize("options", [{}, {"cov_type": "bootstrap", **QUICK}])
def test_a_smooth_over_a_spike_says_so_wherever_it_is_shown(options, people):
    model = qf.quantreg("y ~ s(x)", people.assign(y=people.y.clip(lower=-0.5)))
    with pytest.warns(qf.QFormulaWarning, match="blurs such a spike"):
        fit = model.fit(0.1, **options)
    assert "blurs" in text(fit) and "blurs" in text(qf.table(fit, brackets=None))
    assert "blurs" not in text(qf.quantreg("y ~ s(x)", people).fit(0.1, **options))


def test_a_tied_response_on_discrete_covariates_has_errors_and_a_caution(people):
    data = people.assign(g=people.person % 3)
    fit = qf.quantreg("round(y) ~ C(g)", data).fit()
    assert (fit.bse > 0).all() and "move in jumps" in text(fit)
    assert "move in jumps" not in text(qf.quantreg("y ~ C(g)", data).fit())


def test_a_decomposition_without_a_constant_warns(people):
    data, groups = people.assign(g=people.person % 2), {"group": "g", "baseline": 0, "tau": 0.5}
    with pytest.warns(qf.QFormulaWarning, match="no constant"):
        qf.decompose("y ~ x - 1", data, method="conditional", **groups, **QUICK)
    spanned = qf.decompose("y ~ x + C(year > 3) - 1", data, method="conditional", **groups, **QUICK)
    assert spanned.table.notna().all(axis=None)
