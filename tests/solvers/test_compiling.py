"""Compiling is announced once, kept on disk, and not needed to be kept."""

import os
import subprocess
import sys

import pytest

CALLEE = """
from constants import SHIFT
from qformula.solvers.compiling import step

@step
def shift(x):
    return x + SHIFT
"""
CALLER = """
from callee import shift
from qformula.solvers.compiling import kernel

@kernel
def twice(x):
    return shift(shift(x))

print(twice(0))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE)

    def run_with(shift, **variables):
        (tmp_path / "constants.py").write_text(f"SHIFT = {shift}")
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
        command = [sys.executable, "-B", "-c", "import caller"]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        )
        return int(done.stdout), done.stderr

    return run_with


def test_only_the_first_run_compiles_until_a_constant_of_a_callee_changes(run):
    value, said = run(1)
    assert (value, said.count("is compiling")) == (2, 1)
    assert run(1) == (2, "")
    assert run(5)[0] == 10


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is moved as on Linux")
def test_kernels_run_where_nothing_can_be_written(run, tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file where the folder should be stops even root
    value, said = run(1, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert value == 2
    assert "set NUMBA_CACHE_DIR" in said
