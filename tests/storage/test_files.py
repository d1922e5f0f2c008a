"""Plain values, the code in a file, and files that are damaged, foreign or newer."""

import datetime
import json
import pickle
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import special

import qformula as qf
from qformula import QFormulaError

DATA = pd.DataFrame({"x": np.arange(1.0, 31), "y": np.sin(np.arange(30)), "secret": "private"})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.qf"


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["result.json"] = change(members["result.json"].decode())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def test_containers_and_odd_numbers(path):
    value = {(1, "a"): [np.inf, -0.0, 2**80, None], 0.5: (True, "τ\0"), "kind": {"fields": 1}}
    qf.save(value, path)
    assert repr(qf.load(path)) == repr(value)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(2, 6, 2, name="row"),
        pd.Index(["a", "a"]),
        pd.Index([1, "a"]),
        pd.Index([("a", 1), 2], tupleize_cols=False),
        pd.Index([0.1, np.nan]),
        pd.Index([1, None], dtype="Int64"),
        pd.Index([datetime.date(2020, 1, 1)] * 2),
        pd.date_range("2020", periods=2),
        pd.date_range("2020-10-25", periods=2, tz="Europe/Berlin"),
        pd.date_range("2020-01-01 00:00+10:00", periods=2),
        pd.period_range("2020Q1", periods=2, freq="Q"),
        pd.to_timedelta([1, 2], "h"),
        pd.interval_range(0, 2),
        pd.CategoricalIndex(["b", "a"], ["b", "a", "c"], ordered=True),
        pd.MultiIndex.from_tuples([("b", 0.5), ("a", None)], names=["g", None]),
    ],
    ids=lambda index: str(index.dtype),
)
def test_any_labels_and_columns_come_back(index, path):
    frame = pd.DataFrame({"a": index.to_flat_index(), "b": [True, False]}).set_axis(index)
    for value in (frame, frame[[]], pd.DataFrame(np.eye(2), columns=index)):
        qf.save(value, path)
        assert_frame_equal(qf.load(path), value, check_freq=False)


def test_only_the_used_columns_are_written(path):
    qf.save(qf.quantreg("y ~ x", DATA), path)
    with zipfile.ZipFile(path) as archive:
        assert not any(b"private" in archive.read(name) for name in archive.namelist())
    with pytest.raises(qf.DataError, match="loaded from a file"):
        qf.spec_test(qf.load(path), covariates=["x", "secret"])


def test_functions_and_modules_come_from_the_context(path):
    context = {"bend": lambda x: x**2, "special": special, "k": 3}
    fit = qf.quantreg("y ~ bend(x) + special.expit(x/k)", DATA, context=context).fit()
    qf.save(fit, path)
    for given in (None, {}):
        with pytest.raises(QFormulaError, match=r'context=\{"bend": bend, "special": special\}'):
            qf.load(path, context=given)
    assert qf.load(path, context=context | {"k": 9}).predict(DATA).equals(fit.predict(DATA))
    with pytest.raises(QFormulaError, match=r"bend\(x\) no longer has the values"):
        qf.load(path, context=context | {"bend": np.sqrt})


def test_the_languages_own_functions_need_no_context(path):
    model = qf.quantreg("y ~ np.log(x) + x.clip(3, 9) + C(x > pi, contr.sum)", DATA)
    qf.save(model, path)
    assert qf.load(path).design().equals(model.design())


def test_other_python_needs_trust(path):
    model = qf.quantreg("y ~ x.map(lambda v: v**2)", DATA)
    qf.save(model, path)
    with pytest.raises(QFormulaError, match=r"context=\{\}"):
        qf.load(path)
    assert qf.load(path, context={}).design().equals(model.design())


@pytest.mark.parametrize("place", ["log(`x`)", "exp(`y`)"])
@pytest.mark.parametrize(
    "code",
    [
        "open(MARK, 'w')",
        "`open`(MARK, 'w')",
        "np.save(MARK, `x`)",
        "`x`.to_csv(MARK)",
        "`x`.`to_csv`(MARK)",
        "I(`x`).to_csv(MARK)",
        "[open][0](MARK, 'w')",
        "(lambda: open(MARK, 'w'))()",
        "f\"{open(MARK, 'w')}\"",
    ],
)
def test_code_edited_into_a_file_does_not_run(code, place, path, tmp_path):
    qf.save(qf.quantreg("exp(y) ~ log(x)", DATA), path)
    code = code.replace("MARK", repr((tmp_path / "mark").as_posix()))
    rewrite(path, lambda text: text.replace(json.dumps(place), json.dumps(code)))
    with pytest.raises(QFormulaError, match="not part of the formula language"):
        qf.load(path)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 2', '"version": 3', "format version 3.*Upgrade"),
        ('"kind": "regimes"', '"kind": "novelty"', "'novelty'.*Upgrade"),
        ('"owners"', '"novelty"', "'novelty'.*Upgrade"),
        ('"format": "qformula"', '"format": "other"', "not written by qformula"),
        ("arrays/", "lost/", "damaged"),
        ("{", "", "damaged"),
    ],
)
def test_a_newer_or_altered_file_says_so(old, new, message, path):
    qf.save(qf.quantreg("y ~ x", DATA), path)
    rewrite(path, lambda text: text.replace(old, new, 1))
    with pytest.raises(QFormulaError, match=message):
        qf.load(path)


def test_damage_anywhere_is_an_error_or_harmless(path):
    value = pd.DataFrame({"a": np.arange(20.0), "b": "text"})
    qf.save(value, path)
    content = path.read_bytes()
    for position in range(0, len(content), 7):
        path.write_bytes(content[:position])
        with pytest.raises(QFormulaError, match="cannot load"):
            qf.load(path)
        flipped = bytearray(content)
        flipped[position] ^= 0x10
        path.write_bytes(flipped)
        with suppress(QFormulaError):
            assert qf.load(path).equals(value)


def test_a_pickle_is_never_opened(path):
    path.write_bytes(pickle.dumps(1))
    with pytest.raises(QFormulaError, match="pickle"):
        qf.load(path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    qf.save("old", path)
    with pytest.raises(QFormulaError, match="object cannot be saved"):
        qf.save([object()], path)

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        qf.save("new", path)
    assert qf.load(path) == "old"
    assert list(path.parent.iterdir()) == [path]


def test_bad_paths(path):
    with pytest.raises(QFormulaError, match=r"save\(result, path\)"):
        qf.save(path, qf.quantreg("y ~ x", DATA))
    with pytest.raises(FileNotFoundError, match="no folder"):
        qf.save(1, path / "deeper.qf")
    with pytest.raises(FileNotFoundError):
        qf.load(path)
