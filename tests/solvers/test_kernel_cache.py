"""Compiling is announced, kept on disk, and survives whatever happens to the disk."""

import errno
import importlib
import os
import sys
import tempfile

import numba
import numpy as np
import pytest

from qformula.solvers import kernel_cache

CALLEE = """
from toy_constants import SHIFT
from qformula.solvers.compiling import step

@step
def shift(x):
    return x + SHIFT
"""
CALLER = """
from toy_callee import shift
from qformula.solvers.compiling import kernel

@kernel
def twice(values):
    return shift(shift(values[0]))
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Call a toy kernel as a new process would. Gives its value, and what was printed."""
    (tmp_path / "toy_caller.py").write_text(CALLER)
    (tmp_path / "toy_callee.py").write_text(CALLEE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))

    def run_with(value=0, shift=1):
        (tmp_path / "toy_constants.py").write_text(f"SHIFT = {shift}")
        importlib.invalidate_caches()
        kernel_cache._say.cache_clear()
        kernel_cache._source_digest.cache_clear()
        try:
            found = importlib.import_module("toy_caller").twice(np.array([value]))
        finally:
            for name in ("toy_caller", "toy_callee", "toy_constants"):
                sys.modules.pop(name, None)
        return found, capsys.readouterr().err

    return run_with


def forbid_writing(monkeypatch, folder):
    """As permissions would, but for root too. Both numba and tempfile probe through `os.open`."""
    real = os.open

    def guarded(path, flags, *rest, **options):
        if str(path).startswith(str(folder)) and flags & (os.O_WRONLY | os.O_RDWR):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, flags, *rest, **options)

    monkeypatch.setattr(os, "open", guarded)
    with pytest.raises(PermissionError), tempfile.TemporaryFile(dir=folder):
        pass


def test_only_the_first_run_compiles_until_a_constant_of_a_callee_changes(run):
    value, said = run()
    assert (value, said.count("is compiling")) == (2, 1)
    assert run() == (2, "")
    assert run(shift=5)[0] == 10


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[::-1]])
def test_a_damaged_file_is_replaced(run, tmp_path, suffix, damage):
    run()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    value, said = run()
    assert (value, said.count("\n"), "is compiling" in said) == (2, 1, True)
    assert run() == (2, "")


def test_two_first_runs_at_once_cannot_mix_up_their_types(run, tmp_path):
    """Both find no cache, and the slower writes its machine code after the other's index."""
    run(7)
    slower = {file: file.read_bytes() for file in tmp_path.rglob("*.nbc")}
    for file in list(tmp_path.rglob("*.nb?")):
        file.unlink()
    run(0.5)
    for file, code in slower.items():
        file.write_bytes(code)
    assert run(0.5) == (2.5, "")
    assert run(7)[0] == 9


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is moved as on Linux")
class TestReadOnlyPackage:
    def test_what_was_compiled_is_used(self, run, tmp_path, monkeypatch):
        run()
        forbid_writing(monkeypatch, tmp_path)
        assert run() == (2, "")

    def test_what_is_unusable_is_compiled_once_into_the_users_cache(
        self, run, tmp_path, monkeypatch
    ):
        run()
        next(tmp_path.rglob("*.nbc")).unlink()
        forbid_writing(monkeypatch, tmp_path / "__pycache__")
        assert "is compiling" in run()[1]
        assert run() == (2, "")

    def test_kernels_run_where_nothing_can_be_written(self, run, tmp_path, monkeypatch):
        forbid_writing(monkeypatch, tmp_path)
        value, said = run()
        assert value == 2
        assert "set NUMBA_CACHE_DIR" in said


@pytest.mark.parametrize("failing", [".nbi", ".nbc"])
def test_a_full_disk_costs_only_time(run, monkeypatch, failing):
    real = open

    def full(path, mode="r", *rest, **options):
        if "w" in mode and failing in str(path):
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, mode, *rest, **options)

    with monkeypatch.context() as patch:
        patch.setattr("builtins.open", full)
        value, said = run()
    assert value == 2
    assert "cannot keep" in said
    assert run()[0] == 2
    assert run() == (2, "")


def test_an_unreadable_source_file_is_passed_over(run, tmp_path):
    (tmp_path / "unreadable.py").mkdir()
    assert run()[0] == 2


def test_an_error_in_the_kernel_is_not_taken_for_a_damaged_cache(run):
    with pytest.raises(numba.TypingError):
        run(shift="'one'")
