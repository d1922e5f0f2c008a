import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import qformula as qf

FORMULAS = {"line": "y ~ x", "curve": "y ~ x + x**2"}


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x, curved = rng.uniform(-1, 1, 600), np.arange(600) % 2 == 0
    y = x + 3 * curved * x**2 + 0.3 * rng.normal(size=600)
    shape = np.where(curved, "curved", "straight")
    return pd.DataFrame({"y": y, "x": x, "z": rng.normal(size=600), "shape": shape})


def seen_by(formulas, data, **options):
    """The design of every test, in the order of testing."""
    designs = []
    qf.rejection_rates(
        formulas, data, method=lambda m, rng: designs.append(m._design) or 1.0, n_jobs=1, **options
    )
    return designs


def test_the_wrong_formula_is_rejected_in_the_group_where_it_is_wrong(data):
    before = data.copy()
    result = qf.rejection_rates(
        FORMULAS, data, sizes=[100, 60], by="shape", n_subsamples=6, n_resamples=19, rng=0
    )
    rates = result.rates
    assert list(rates.index) == ["line", "curve"]
    assert list(rates[100]) == ["curved", "straight", "all"]
    assert rates.loc["line", (100, "curved")] == 1
    assert max(rates.loc["curve", (100, "curved")], rates.loc["line", (100, "straight")]) <= 0.5
    assert "1.000 (0.000)" in result.summary().as_text()
    np.testing.assert_array_equal(
        result.plot().axes[2].lines[1].get_ydata(), rates.loc["curve"].xs("all", level="group")
    )
    pd.testing.assert_frame_equal(data, before)


def test_formulas_see_the_same_distinct_complete_rows_with_their_weights(data):
    data.loc[:99, "z"] = np.nan
    data.index = np.zeros(600, dtype=int)
    weights = np.exp(data["x"].to_numpy())
    designs = seen_by(["y ~ x", "y ~ z"], data, sizes=400, n_subsamples=2, weights=weights)
    np.testing.assert_array_equal(designs[0].y, designs[1].y)
    assert not np.array_equal(designs[0].y, designs[2].y)
    assert len(set(designs[0].y) & set(data["y"][100:])) == 400
    expected = np.exp(designs[0].frame["x"])
    np.testing.assert_allclose(designs[1].weights, expected / expected.mean())


def test_a_variable_that_another_formula_uses_is_found_missing(data):
    data["y"] = 2 * data["z"] + data["y"] / 3
    options = {"sizes": 150, "n_subsamples": 4, "n_resamples": 19, "rng": 0}
    together = qf.rejection_rates({"x": "y ~ x", "z": "y ~ z"}, data, **options)
    named = qf.rejection_rates({"x": "y ~ x"}, data, covariates=["x", "z"], **options)
    assert together.covariates == ("x", "z")
    assert together.rates.loc["x", 150] == named.rates.loc["x", 150] == 1


def test_a_reference_may_use_other_columns(data):
    data["y"] += 2 * data["z"]
    result = qf.rejection_rates(
        "y ~ x", data, sizes=150, n_subsamples=3, method="cm*", reference="y ~ x + z",
        covariates=["x", "z"], n_resamples=19, rng=0,
    )  # fmt: skip
    assert result.table["rate"].tolist() == [1]


def test_rolling_windows_run_from_the_first_row_to_the_last(data):
    designs = seen_by("y ~ x", data, sizes=200, n_subsamples=5, scheme="rolling")
    for design, start in zip(designs, range(0, 401, 100), strict=True):
        np.testing.assert_array_equal(design.y, data["y"][start : start + 200])


KILLED_RUN = """
import os, signal, sys
import pandas as pd
import qformula as qf
from qformula.runtime.checkpoint import Checkpoint

write = Checkpoint.write

def write_then_die(self, number, result):
    write(self, number, result)
    if number == 5:
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

Checkpoint.write = write_then_die
qf.rejection_rates({formulas}, pd.read_pickle(sys.argv[1]), checkpoint=sys.argv[2], **{options})
"""


def test_a_killed_run_goes_on_to_the_table_of_an_unbroken_one(data, tmp_path):
    options = {"sizes": [40, 50], "n_subsamples": 6, "n_resamples": 19, "alpha": 0.5, "n_jobs": 1}
    data.to_pickle(tmp_path / "data")
    script, folder = KILLED_RUN.format(formulas=FORMULAS, options=options), tmp_path / "run"
    killed = subprocess.run([sys.executable, "-c", script, tmp_path / "data", folder], check=False)
    kept = {path: path.stat().st_mtime_ns for path in folder.glob("piece-*")}
    assert killed.returncode != 0
    assert len(kept) == 6

    resumed = qf.rejection_rates(FORMULAS, data, checkpoint=folder, **options)
    assert resumed.seed == json.loads((folder / "checkpoint.json").read_text())["seed"]
    unbroken = qf.rejection_rates(FORMULAS, data, rng=resumed.seed, **options)
    pd.testing.assert_frame_equal(resumed.table, unbroken.table)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda d: {"data": d.assign(y=d["y"].mask(d.index == 599, 0.0))}, "data"),
        (lambda d: {"weights": np.arange(1.0, 601)}, "data"),
        (lambda d: {"formulas": {"f": "y ~ x**2"}}, "formulas"),
        (lambda d: {"context": {"power": 3}}, "names in the formulas"),
        (lambda d: {"structure": "location"}, "formulas"),
        (lambda d: {"rng": 1}, "seed"),
        (lambda d: {"alpha": 0.1}, "alpha"),
        (lambda d: {"method": "ks"}, "methods"),
        (lambda d: {"scheme": "rolling"}, "scheme"),
        (lambda d: {"sizes": 41}, "sizes"),
        (lambda d: {"grid": np.array([0.2, 0.5, 0.8])}, "grid"),
        (lambda d: {"n_resamples": 39}, "n_resamples"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_left_untouched(data, tmp_path, change, named):
    options = {"formulas": {"f": "y ~ I(x**power)"}, "data": data, "context": {"power": 1}}
    options |= {"sizes": 40, "n_subsamples": 1, "n_resamples": 19, "rng": 0, "checkpoint": tmp_path}
    qf.rejection_rates(**options)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(qf.QFormulaError, match=f"What differs: .*{named}"):
        qf.rejection_rates(**options | change(data))
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sizes": 601}, "601 rows was asked for, but the data has only 600"),
        ({"sizes": 301, "by": "shape"}, "the group 'curved' of 'shape' has only 300"),
        ({"by": "shap"}, "'shape'"),
        ({"by": "z"}, "Name a column of groups"),
        ({"scheme": "blocks"}, "'random', 'rolling'"),
        ({"formulas": {}}, "must map labels"),
        ({"formulas": "y ~ w"}, "'w'"),
        ({"alpha": [0.05, 0.1]}, "one level"),
        ({"n_subsamples": 0}, "n_subsamples"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(qf.QFormulaError, match=message):
        qf.rejection_rates(**{"formulas": FORMULAS, "data": data, "sizes": 50} | options)
