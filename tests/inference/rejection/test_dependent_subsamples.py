"""Sub-samples of dependent rows keep that dependence, and are tested by scores."""

import numpy as np
import pandas as pd
import pytest

import qformula as qf
from qformula.model.model import parts_of

FIRM, YEAR = np.divmod(np.arange(900), 30)
NOISE = np.random.default_rng(0).normal(size=(2, 900))
PANEL = pd.DataFrame({"firm": FIRM, "year": YEAR, "x": NOISE[0], "y": NOISE[0] ** 2 + NOISE[1]})


def drawn(formulas="y ~ x", **options):
    seen = []

    def record(model, rng):
        seen.append(PANEL.iloc[parts_of(model)[0].rows])
        return 1.0

    qf.rejection_rates(
        formulas, PANEL, sizes=200, n_subsamples=4, method=record, rng=0, n_jobs=1, **options
    )
    return seen


def test_clusters_come_whole():
    for rows in drawn(cluster=FIRM):
        assert rows.firm.value_counts().tolist() == [30] * 7


@pytest.mark.parametrize("scheme", ["random", "rolling"])
def test_a_series_comes_in_unbroken_runs_of_whole_dates(scheme):
    samples = drawn(time="year", scheme=scheme)
    assert all(len(rows) == 30 * (np.ptp(rows.year) + 1) <= 240 for rows in samples)
    assert len({rows.year.min() for rows in samples}) > 1


def test_two_way_clusters_come_as_a_smaller_table():
    for rows in drawn(cluster=["firm", "year"]):
        assert 200 <= len(rows) == rows.firm.nunique() * rows.year.nunique() <= 230


def test_lags_reach_outside_the_sub_sample_and_all_formulas_share_its_rows():
    samples = drawn(["y ~ x", "y ~ lag(x, 2)"], unit="firm", time="year")
    assert samples[0].equals(samples[1]) and set(samples[0].year) == set(range(2, 30))


def test_the_score_test_is_the_default():
    formulas = {"line": "y ~ x + lag(x)", "curve": "y ~ x + x**2"}
    options = {"sizes": 600, "n_subsamples": 3, "n_resamples": 39, "rng": 0, "n_jobs": 1}
    result = qf.rejection_rates(formulas, PANEL, unit="firm", time="year", **options)
    assert result.method == "score" and result.rates.loc["line", 600] == 1
    assert result.rates.loc["curve", 600] < 1
    with pytest.raises(qf.QFormulaError, match="score"):
        qf.rejection_rates(formulas, PANEL, unit="firm", time="year", method="cm", **options)


def test_a_study_takes_dependent_designs():
    def sample(n, rng):
        return {
            "g": np.arange(n) // 5,
            "x": (x := rng.normal(size=n)),
            "y": x**2 + rng.normal(size=n),
        }

    design = qf.simulation.Design("panel", sample, qf.simulation.Null("y ~ x", cluster="g"))
    options = {"sizes": 300, "n_samples": 2, "n_resamples": 19, "rng": 0, "n_jobs": 1}
    assert qf.simulation.study(design, methods="auto", **options).table["rate"].item() == 1
    with pytest.raises(qf.QFormulaError, match="clusters"):
        qf.simulation.study(design, methods="cm", **options)
