"""What the first release gave, and what users saved with it, still holds."""

import json
import runpy
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qformula as qf

HERE = Path(__file__).parent
RECORD = HERE / "78a4dd8"
PROGRAM = runpy.run_path(str(HERE / "program.py"))
TERMS = runpy.run_path(str(HERE / "changed_terms.py"))
PARTS = {part.__name__: part for part in PROGRAM["PARTS"]}
numbers, floats = PROGRAM["numbers"], PROGRAM["floats"]

CORRECTED = {
    "smooths/clustered": ("pvalues", "the choice of smoothing took clustered rows for independent"),
    "saved_kinds/process-fit": (
        "bse tvalues pvalues predictions limits",
        "nid errors were the default also with few rows near the quantile for each column",
    ),
}
"""By result: the recomputed numbers that differ from the release's, and the fault that was mended.

Numbers that are read from a saved file are never listed here.
"""

pytestmark = pytest.mark.filterwarnings("ignore::qformula.QFormulaWarning")


def recorded(name):
    return json.loads((RECORD / f"{name}.json").read_text(encoding="utf-8"))


def assert_same(found, expected, tolerance):
    for key, values in expected.items():
        if key == "text":
            assert found[key] == values
        else:
            got, wanted = np.array(found[key], float), np.array(values, float)
            size = np.nanmax(np.abs(wanted), initial=0.0)
            assert_allclose(got, wanted, tolerance, 1e-12 + tolerance * size, err_msg=key)


@cache
def results_of(part):
    return {name: numbers(result) for name, result in PARTS[part]()}


@pytest.mark.parametrize("name", recorded("program"))
def test_the_program_gives_the_released_numbers(name):
    part, result = name.split("/")
    found, expected = results_of(part)[result], recorded("program")[name]
    # Penalised fits stop at a tolerance, and their refits work in single precision.
    tolerance = 2e-3 if "smooth" in name else 1e-6
    for key in CORRECTED.get(name, ("", ""))[0].split():
        with pytest.raises(AssertionError):  # or the list would outlive its reason
            assert_same(found, {key: expected.pop(key)}, tolerance)
    assert_same(found, expected, tolerance)


@pytest.mark.parametrize("name", recorded("saved"))
def test_a_saved_file_gives_its_numbers_also_when_saved_again(name, tmp_path):
    loaded = qf.load(RECORD / f"saved/{name}.qf")
    qf.save(loaded, tmp_path / "again.qf")
    for result in (loaded, qf.load(tmp_path / "again.qf")):
        assert_same(numbers(result), recorded("saved")[name], 1e-9)
        assert repr(result)


@pytest.mark.parametrize("name", recorded("changed-terms"))
def test_saved_terms_keep_the_meaning_that_they_had(name, tmp_path):
    loaded = qf.load(RECORD / f"changed-terms/{name}.qf", context={})
    qf.save(loaded, tmp_path / "again.qf")
    for fit in (loaded, qf.load(tmp_path / "again.qf", context={})):
        found = {key: floats(values) for key, values in TERMS["readings"](name, fit).items()}
        assert_same(found, recorded("changed-terms")[name], 1e-9)


@pytest.mark.parametrize("name", ["smooth-fit", "specification-test", "decomposition"])
def test_a_saved_result_can_be_plotted(name):
    assert qf.load(RECORD / f"saved/{name}.qf").plot().axes[0].has_data()


def test_a_saved_fit_can_be_tested():
    test = qf.spec_test(qf.load(RECORD / "saved/fit.qf"), grid=9, **PROGRAM["QUICK"])
    assert_same(numbers(test), recorded("saved")["specification-test"], 1e-6)


@pytest.mark.parametrize("name", recorded("checkpoints"))
def test_a_half_finished_checkpoint_resumes(name, tmp_path):
    shutil.copytree(RECORD / "checkpoints", tmp_path, dirs_exist_ok=True)
    begun = {piece: piece.stat().st_mtime_ns for piece in (tmp_path / name).glob("piece-*")}
    result = PROGRAM["checkpointed_runs"](tmp_path)[name]()
    assert_same(numbers(result), recorded("checkpoints")[name], 1e-12)
    assert {piece: piece.stat().st_mtime_ns for piece in begun} == begun
    assert len(list((tmp_path / name).glob("piece-*"))) == 2 * len(begun) == 8
