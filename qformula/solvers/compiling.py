"""The decorators that turn Python loops into machine code.

A `kernel` is called from Python, releases the GIL and is kept on disk. A `step` is called
only by compiled code and allocates nothing, which makes it quicker to compile and to call.
Its code is copied into each caller; that of a `shared_step` stands once in each kernel.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from qformula.solvers import pipelines

_KERNEL_OPTIONS: dict[str, Any] = {
    "pipeline_class": pipelines.KernelCompiler,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_STEP_OPTIONS: dict[str, Any] = {
    "pipeline_class": pipelines.StepCompiler,
    "error_model": "numpy",
    # Sums may be reordered, so that they vectorise; infinities and NaN keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,  # no allocation, and so no reference counts
}

_modules: set[str] = set()  # that have a kernel
_uncached: set[str] = set()


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile on first call, with numba's `options`; use as `@kernel` or `@kernel(...)`."""
    if function is None:
        return partial(kernel, **options)
    # numba notices edits to a kernel's own file only, not to its steps, constants or tuples.
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)).parent)
    _modules.add(function.__module__)
    options = _KERNEL_OPTIONS | options
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        _uncached.add(function.__module__)
        return numba.njit(function, **options)


def step(function: Callable[..., Any]) -> Any:
    """Compile as part of the kernels that call it. It may not create or return arrays."""
    return numba.njit(function, forceinline=True, **_STEP_OPTIONS)


def shared_step(function: Callable[..., Any]) -> Any:
    """A step with long loops and several callers, which would be slow to compile in each."""
    return numba.njit(function, forceinline=False, **_STEP_OPTIONS)


def step_by_type(steps: Mapping[type, Any]) -> Any:
    """One name for several steps. The class of the first argument, a named tuple, picks one."""

    def chosen(*arguments: Any) -> Any:
        return steps[type(arguments[0])](*arguments)

    options: Any = {"forceinline": True, **_STEP_OPTIONS}
    numba.extending.overload(chosen, jit_options=options, strict=False)(
        lambda *types: steps[types[0].instance_class].py_func
    )
    return chosen


@cache
def _digest(folder: Path) -> str:
    """Of all the source that a kernel in this folder may contain: its own, and the solvers'."""
    files = sorted({*folder.glob("*.py"), *Path(__file__).parent.rglob("*.py")})
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]


class _Announcer(event.Listener):
    """Explains the pause, the first time that one of our kernels is not found on disk."""

    said = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__
        if self.said or module not in _modules or sys.stderr is None:
            return
        self.said = True
        outlook = (
            "No cache folder is writable: set NUMBA_CACHE_DIR to one, to compile only once."
            if _uncached
            else "Later runs reuse them."
        )
        print(f"qformula is compiling its kernels (some seconds). {outlook}", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
