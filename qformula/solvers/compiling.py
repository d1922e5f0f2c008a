"""The decorators that turn Python loops into machine code, through numba's documented interface.

A `kernel` is called from Python, releases the GIL and is cached on disk. A `step` is called only
by compiled code, and is inlined into each kernel that uses it.

numba counts references to every array that a step is handed, alone or inside a named tuple. It
mostly optimises that away, but not if a step's last use of an array is under an `if`. A step that
runs often therefore prefers a loop over no rows to a skipped call.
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
from numba.extending import overload

_KERNEL_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_STEP_OPTIONS: Any = {
    "forceinline": True,
    "error_model": "numpy",
    # Sums may be reordered, so that they vectorise; infinities and NaN keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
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
    """Compile as part of the kernels that call it."""
    return numba.njit(function, **_STEP_OPTIONS)


def step_by_type(steps: Mapping[type, Any]) -> Any:
    """One name for several steps. The class of the first argument, a named tuple, picks one.

    While it compiles, numba tells us a tuple's length, so the classes must differ in theirs.
    """
    by_length = {len(inspect.get_annotations(kind)): each for kind, each in steps.items()}
    assert len(by_length) == len(steps)

    def dispatch(*arguments: Any) -> Any:
        return steps[type(arguments[0])](*arguments)

    @overload(dispatch, jit_options=_STEP_OPTIONS)
    def _implement(*arguments):  # type: ignore[no-untyped-def]
        chosen = by_length[len(arguments[0])]
        return lambda *arguments: chosen(*arguments)

    return dispatch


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
        print(f"qformula is compiling its kernels (up to a minute). {outlook}", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
