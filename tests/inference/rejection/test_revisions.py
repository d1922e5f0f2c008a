"""A checkpoint outlives the version that began it, and says when a method has changed since."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import qformula as qf
from qformula.inference.specification.methods import METHODS, REVISIONS

RELEASED = Path(__file__).parents[2] / "released/78a4dd8/checkpoints"
OPTIONS = {"alpha": 0.2, "n_resamples": 19, "rng": 0, "n_jobs": 1}

# By method and revision: the statistic, and the mean of its draws, in `fingerprint`.
FINGERPRINTS = {
    ("cm", 1): (0.0301116, 0.0210617),
    ("cm*", 1): (0.018265, 0.0100073),
    ("ks", 1): (0.716256, 0.4659),
    ("combined", 1): (13.4164, 6.44482),
    ("score", 1): (4.23607, 3.35252),
    ("auto", 1): (0.0301116, 0.0210617),
}


def fingerprint(method):
    model = qf.quantreg("foodexp ~ income", qf.datasets.load("engel"))
    test = qf.spec_test(model, method, n_resamples=19, rng=0, n_jobs=1)
    return test.statistic, np.mean(test.null_distribution)


@pytest.mark.parametrize("method", METHODS)
def test_a_method_that_changes_gets_a_new_revision(method):
    """If this fails, raise the method's number in REVISIONS, and add its line above."""
    assert fingerprint(method) == pytest.approx(FINGERPRINTS[method, REVISIONS[method]], rel=1e-3)


def study(folder, methods=("cm", "ks")):
    return qf.simulation.study(
        3, sizes=40, methods=methods, n_samples=8, checkpoint=folder, **OPTIONS
    )


def pieces(folder):
    return {path: path.read_bytes() for path in folder.glob("piece-*")}


@pytest.fixture
def half_done(tmp_path):
    return shutil.copytree(RELEASED / "study", tmp_path / "study")


def test_another_version_with_the_same_methods_resumes_in_silence(half_done, monkeypatch):
    monkeypatch.setattr("qformula.runtime.checkpoint.__version__", "7.0")
    monkeypatch.setitem(REVISIONS, "cm*", 99)
    begun = pieces(half_done)
    resumed = study(half_done)
    assert resumed.table.equals(study(None).table)
    assert not resumed.notes
    assert begun.items() < pieces(half_done).items()
    assert json.loads((half_done / "checkpoint.json").read_text())["format version"] == 2


def test_a_mixture_is_announced_every_time_and_stays_with_the_result(half_done, monkeypatch):
    monkeypatch.setitem(REVISIONS, "ks", 99)
    begun = pieces(half_done)
    for _ in range(2):
        with pytest.warns(qf.QFormulaWarning, match="'ks' .* 4 of .* 8 samples. Its rates mix"):
            result = study(half_done)
    assert begun.items() < pieces(half_done).items()
    qf.save(result, half_done / "result.qf")
    text = " ".join(str(qf.load(half_done / "result.qf")).split())
    assert "'ks' is not what it was" in text
    assert "'cm' is not" not in text


def test_a_finished_run_of_a_changed_method_gives_its_old_rates(tmp_path, monkeypatch):
    options = {"sizes": 60, "n_subsamples": 3, "checkpoint": tmp_path} | OPTIONS
    engel = qf.datasets.load("engel")
    old = qf.rejection_rates("foodexp ~ income", engel, **options)
    monkeypatch.setitem(REVISIONS, "cm", 99)
    monkeypatch.delattr("qformula.inference.rejection.methods.rejects")
    with pytest.warns(qf.QFormulaWarning, match="rates are those of that version"):
        again = qf.rejection_rates("foodexp ~ income", engel, **options)
    assert again.table.equals(old.table)
    assert "'cm' is not what it was" in str(again)


def test_a_function_may_call_the_method_that_changed(tmp_path, monkeypatch):
    def own(model, rng):
        return rng.random()

    study(tmp_path, own)
    monkeypatch.setitem(REVISIONS, "combined", 99)
    with pytest.warns(qf.QFormulaWarning, match="'combined' .* If your test calls it"):
        study(tmp_path, own)
