"""Every result comes back as it was: from a file, and from a pickle."""

import pickle
import runpy
import subprocess
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest

import qformula as qf
from qformula.estimators.free import Free
from qformula.estimators.location import Location
from qformula.report import Printable
from qformula.storage.files import all_kinds

HERE = Path(__file__).parent
SCRIPT = runpy.run_path(str(HERE.parent / "released/program.py"))
KINDS = runpy.run_path(str(HERE / "list_kinds.py"))
numbers = SCRIPT["numbers"]

# Kinds of result that the first release did not have: a name, and a function of the sample.
LATER = {
    "term suggestion": lambda data: qf.suggest_terms(
        qf.quantreg("y ~ x", data), covariates=["x", "z"], holdout=0.4, n_resamples=19, rng=0
    ),
    "comparison": lambda data: qf.compare(["y ~ x", "y ~ x + z"], data, tau=[0.1, 0.9], rng=0),
    "calibrated law": lambda data: qf.quantreg("y ~ x", data[::2]).distribution(
        SCRIPT["NEW"], calibrate=data[1::2]
    ),
}
STORED = [*(path.stem for path in sorted(HERE.parent.glob("released/*/saved/*.qf"))), *LATER]


@pytest.fixture(scope="module")
def results():
    later = {name: make(SCRIPT["sample"]()) for name, make in LATER.items()}
    return SCRIPT["one_of_each_kind"]() | later


@pytest.fixture
def no_fitting(results, monkeypatch):
    def refuse(*arguments):
        raise AssertionError("a loaded result was fitted again")

    monkeypatch.setattr(Free, "solve", refuse)
    monkeypatch.setattr(Location, "solve", refuse)


@pytest.mark.parametrize("name", STORED)
def test_a_saved_result_comes_back_without_refitting(name, results, no_fitting, tmp_path):
    result = results[name]
    qf.save(result, tmp_path / "result.qf")
    loaded = qf.load(tmp_path / "result.qf")
    assert type(loaded) is type(result)
    assert numbers(loaded) == numbers(result)
    assert repr(loaded) == repr(result)


@pytest.mark.parametrize("name", STORED)
def test_pickle(name, results):
    assert repr(pickle.loads(pickle.dumps(results[name]))) == repr(results[name])


def test_every_printable_class_has_a_kind_that_is_tried_here(results):
    def leaves(parent):
        children = [c for c in parent.__subclasses__() if c.__module__.startswith("qformula")]
        return {leaf for child in children for leaf in leaves(child)} or {parent}

    assert leaves(Printable) <= {type(result) for result in results.values()}
    assert set(results) == set(STORED)
    assert len({kind.name for kind in all_kinds()}) == len(all_kinds())


def test_the_manual_lists_the_kinds_and_fields_that_are_written():
    assert KINDS["PAGE"].read_text(encoding="utf-8") == KINDS["table_of_kinds"]()


def test_no_field_of_a_result_is_left_out_of_its_kind():
    for kind in all_kinds():
        if kind.build is kind.type and is_dataclass(kind.type) and kind.name != "matrix-input":
            assert {field.name for field in fields(kind.type)} == set(kind.fields)


def test_same_predictions_in_a_new_process(tmp_path):
    power = 1.5  # noqa: F841 (the formula finds it)
    fit = qf.quantreg("y ~ s(z) + g + I(x**power)", SCRIPT["sample"]()).fit(0.5)
    qf.save(fit, tmp_path / "fit.qf")
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps(fit))
    program = f"""
import pickle, qformula
power = 99
for fit in qformula.load("fit.qf"), pickle.load(open("fit.pickle", "rb")):
    print(fit.predict({SCRIPT["NEW"].to_dict("list")}).tolist())
"""
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert printed.splitlines() == [str(fit.predict(SCRIPT["NEW"]).tolist())] * 2
