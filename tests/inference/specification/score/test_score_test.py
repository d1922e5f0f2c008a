"""The score test as users meet it: options, dependence, results, and its level and power."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import qformula as qf
from qformula.inference.specification.decisions import rejects
from qformula.inference.specification.score.heaps import share_below

QUICK = {"n_resamples": 99, "rng": 0, "n_jobs": 1}


def panel(seed=0, firms=60, years=8, bend=0.0):
    rng = np.random.default_rng(seed)
    firm, year = np.indices((firms, years)).reshape(2, -1)
    x = rng.normal(size=firms)[firm] + 0.5 * rng.normal(size=len(firm))
    z, w = rng.uniform(0.5, 2, (2, len(firm)))
    y = x + z + bend * x**2 + rng.normal(size=firms)[firm] + 0.7 * rng.normal(size=len(firm))
    kind = rng.choice(list("abc"), len(firm))
    return pd.DataFrame({"y": y, "x": x, "z": z, "w": w, "kind": kind, "firm": firm, "year": year})


def series(seed=0, n=400, rho=0.8, bend=0.0):
    x, u = lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=(2, n)))
    return pd.DataFrame({"y": x + bend * x**2 + u, "x": x, "t": np.arange(n)})


def test_auto_is_cm_for_independent_rows_and_score_for_others():
    data = panel()
    plain = qf.quantreg("y ~ x", data)
    assert qf.spec_test(plain, **QUICK).statistic == qf.spec_test(plain, "cm", **QUICK).statistic
    for options, groups in [
        ({"cluster": "firm"}, "60 clusters"),
        ({"unit": "firm", "time": "year"}, "60 clusters"),
        ({"time": "firm"}, "11 blocks of time"),
        ({"cluster": ["firm", np.arange(480) % 16]}, "16 + 60 clusters"),
    ]:
        test = qf.spec_test(qf.quantreg("y ~ x", data, **options), **QUICK)
        assert (test.method, test.sign_groups) == ("score", groups)
        assert f"a random sign for each of {groups}" in str(test)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + z", {"weights": "w"}),
        ("y ~ x + z | tau<0.7 ; x + z + kind | else", {}),
        ("y ~ x + I(z**(1 + tau))", {}),
        ("y ~ x + s(z, k=5)", {}),
        ("y ~ x + s(z, k=5, shape='increasing')", {}),
        ("y ~ x + z", {"structure": "location"}),
        ("y ~ x + z", {"structure": "location-scale"}),
        ("round(y) ~ x + z", {}),
        ("y ~ x + z + C(firm)", {}),
        ("y ~ x + z + I(2 * z)", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(collinear|combination)")
def test_every_kind_of_formula_passes_when_right_and_fails_when_wrong(formula, options):
    right, wrong = (
        qf.spec_test(qf.quantreg(formula, panel(bend=bend), cluster="firm", **options), **QUICK)
        for bend in (0, 1)
    )
    assert wrong.pvalue <= 0.02 < right.pvalue
    assert wrong.misfit > right.misfit


def test_misfit_within_the_span_of_a_restricted_model():
    rng = np.random.default_rng(0)
    x, u = rng.uniform(-1, 1, 600), rng.normal(size=600)
    data = {"x": x, "fanning": x + (1 + 0.6 * x) * u, "falling": 0.5 * u - x}

    def pvalue(formula, **options):
        return qf.spec_test(qf.quantreg(formula, data, **options), "score", **QUICK).pvalue

    assert pvalue("fanning ~ x", structure="location") <= 0.02
    assert pvalue("fanning ~ x", structure="location-scale") > 0.05
    assert pvalue("falling ~ s(x, k=6, shape='increasing')") <= 0.02
    assert pvalue("falling ~ s(x, k=6, shape='decreasing')") > 0.05


def test_a_shift_between_two_groups_is_judged_within_the_span_alone():
    rng, group = np.random.default_rng(0), np.arange(400) % 2
    data = {"group": group, "y": (1 + group) * rng.normal(size=400)}
    test = qf.spec_test(qf.quantreg("y ~ group", data, structure="location"), "score", **QUICK)
    assert test.components["pvalue"].tolist() == [1, 0.01]


def test_a_missing_intercept_is_misfit():
    x, u = np.random.default_rng(0).normal(size=(2, 2000))
    test = qf.spec_test(qf.quantreg("y ~ x - 1", {"x": x, "y": x + u}), "score", **QUICK)
    # About half of the rows lie below each fitted quantile, so m is near 1/2 - tau.
    assert test.pvalue == 0.01
    assert 0.2 < test.misfit < np.sqrt(1 / 12) + 0.02


def test_the_level_holds_where_ignoring_the_dependence_breaks_it():
    def rate(draw, **options):
        models = (qf.quantreg("y ~ x", draw(seed), **options) for seed in range(40))
        level = {"alphas": [0.2], "n_resamples": 19}
        return np.mean([rejects(m, ["score"], **level, seed=k) for k, m in enumerate(models)])

    assert 0.07 < rate(panel, cluster="firm") < 0.35 < rate(panel)
    assert 0.07 < rate(series, time="t") < 0.35 < rate(series)


def test_neither_threads_nor_the_order_of_the_rows_matter():
    data = series().assign(y=lambda d: d.y.round(), kind=list("abcd") * 100)
    first, threaded, shuffled = (
        qf.spec_test(qf.quantreg("y ~ x + kind", rows, time="t"), rng=0, n_jobs=n_jobs)
        for rows, n_jobs in [(data, 1), (data, 2), (data.sample(frac=1, random_state=0), 1)]
    )
    assert np.array_equal(first.null_distribution, threaded.null_distribution)
    assert shuffled.pvalue == pytest.approx(first.pvalue, abs=0.02)


def test_a_study_decides_as_the_test_does():
    model, alphas = qf.quantreg("y ~ x", series(rho=0.5), time="t"), np.arange(1, 20) / 20
    decisions = rejects(model, ["auto", "ks"], alphas=alphas, n_resamples=99, seed=0)
    pvalues = [qf.spec_test(model, method, **QUICK).pvalue for method in ("score", "ks")]
    assert np.array_equal(decisions, np.c_[pvalues] <= alphas + 1e-12)


def test_the_papers_tests_ignore_time_and_say_so_but_refuse_clusters():
    data = series()
    timed = qf.spec_test(qf.quantreg("y ~ x", data, time="t"), "cm", **QUICK)
    plain = qf.spec_test(qf.quantreg("y ~ x", data), "cm", **QUICK)
    assert np.array_equal(timed.null_distribution, plain.null_distribution)
    assert "assumes independent rows" in timed.notes[0] in " ".join(str(timed).split())
    for options in ({"cluster": "firm"}, {"unit": "firm", "time": "year"}):
        with pytest.raises(qf.QFormulaError, match='Use method="score"'):
            qf.spec_test(qf.quantreg("y ~ x", panel(), **options), "combined")


def test_a_reference_is_refused():
    with pytest.raises(qf.QFormulaError, match="'score' uses no reference"):
        qf.spec_test(qf.quantreg("y ~ x", panel(), cluster="firm"), reference="y ~ s(x)")


def test_few_groups_get_a_warning_and_too_few_cannot_reject():
    with pytest.warns(qf.QFormulaWarning, match="only 3 clusters the test can hardly reject"):
        test = qf.spec_test(qf.quantreg("y ~ x", panel(bend=2), cluster="kind"), **QUICK)
    assert test.pvalue > 0.15
    assert "only 3 clusters" in test.notes[0]
    with pytest.warns(qf.QFormulaWarning, match="only 8 blocks of time the p-value is rough"):
        qf.spec_test(qf.quantreg("y ~ x", panel(), time="year"), **QUICK)
    with pytest.warns(qf.QFormulaWarning, match="31 clusters, so uneven that they count as 4"):
        qf.spec_test(qf.quantreg("y ~ x", panel(), cluster=panel().firm.clip(0, 30)), **QUICK)


def test_a_saturated_formula_cannot_be_wrong_but_can_omit_a_column():
    model = qf.quantreg("y ~ kind", panel(), cluster="firm")
    with pytest.warns(qf.QFormulaWarning, match="cannot be wrong"):
        test = qf.spec_test(model, **QUICK)
    assert (test.pvalue, test.misfit) == (1, None)
    assert qf.spec_test(model, covariates=["kind", "x"], **QUICK).pvalue == 0.01


@pytest.mark.parametrize("method", ["cm", "score"])
def test_autocorrelated_ranks_are_noted_and_sorted_rows_are_not(method):
    def notes(data):
        return qf.spec_test(qf.quantreg("y ~ x", data), method, n_resamples=1, rng=0).notes

    assert "time=" in notes(series())[0]
    bent = series(rho=0, bend=1).assign(group=np.arange(400) // 8)
    for order in ("t", "x", "y", ["group", "y"]):
        assert not notes(bent.sort_values(order))


def test_the_profile_of_dependent_rows_finds_the_tail_and_the_covariate():
    data = panel(firms=200)
    data["y"] += 2 * data.x**2 * (data.y - data.x - data.z > 1)
    model = qf.quantreg("y ~ x + z", data, cluster="firm")
    profile = qf.misfit_profile(model, tau=[0.2, 0.5, 0.9], **QUICK)
    assert (profile.table["pvalue_adjusted"] <= 0.05).tolist() == [False, False, True]
    assert (profile.by_covariate.loc[0.9] <= 0.05).tolist() == [True, False]
    assert "200 clusters" in str(profile)
    assert profile.plot().axes[1].has_data()


def test_the_result_saves_plots_and_goes_in_a_table(tmp_path):
    test = qf.spec_test(qf.quantreg("y ~ z + x + kind", panel(bend=1), cluster="firm"), **QUICK)
    qf.save(test, tmp_path / "test.qf")
    loaded = qf.load(tmp_path / "test.qf")
    assert str(loaded) == str(test)
    assert loaded.plot().axes[0].get_xlabel() == "x"
    assert loaded.plot(kind="draws").axes[0].get_xlabel() == "score statistic"
    assert "score" in str(qf.table(loaded))


def test_the_shares_of_rounded_rows_give_back_a_cubic_cdf():
    def cdf(y):
        return 3 * (y / 10) ** 2 - 2 * (y / 10) ** 3

    lower, quantiles = np.arange(10), np.linspace(1, 9, 37)
    shares = share_below(quantiles[:, None] - lower)
    np.testing.assert_allclose(shares @ (cdf(lower + 1) - cdf(lower)), cdf(quantiles))


def test_misfit_between_few_clusters_is_not_taken_for_noise():
    rng, firm = np.random.default_rng(0), np.arange(2000) % 20
    x = rng.normal(size=20)[firm]
    data = {"x": x, "y": x + x**2 + rng.normal(size=2000)}
    apart, clustered = (
        qf.spec_test(qf.quantreg("y ~ x", data, cluster=own), "score", n_resamples=99, rng=0).misfit
        for own in (None, firm)
    )
    assert clustered == pytest.approx(apart, rel=0.35)


@pytest.mark.parametrize("levels", [20, 40])
def test_slopes_by_a_factor_of_many_levels_are_found_or_said_to_be_left_out(levels):
    x, noise = np.random.default_rng(0).normal(size=(2, 2000))
    k = np.arange(2000) % levels
    model = qf.quantreg("y ~ x + C(k)", {"x": x, "k": k, "y": x * (k % 2) + noise})
    test = qf.spec_test(model, "score", n_resamples=99, rng=0)
    assert (test.misfit > 0.1) == (levels == 20)
    assert any("Interactions with k" in note for note in test.notes) == (levels == 40)


def test_the_test_says_that_it_cannot_judge_a_given_penalty():
    x, noise = np.random.default_rng(0).normal(size=(2, 300))
    model = qf.quantreg("y ~ s(x, sp=1e9)", {"x": x, "y": x**2 + noise})
    assert "too stiff" in qf.spec_test(model, "score", n_resamples=99, rng=0).notes[0]
