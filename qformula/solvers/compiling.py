"""The decorators that turn Python loops into machine code, through numba's documented interface.

A `kernel` is called from Python, releases the GIL and is cached on disk. A `step` is called only
by compiled code, and is inlined into each kernel that uses it.

numba counts references to every array that a step is handed, alone or inside a named tuple. It
mostly optimises that away, but not if a step's last use of an array is under an `if`. A step that
runs often therefore prefers a loop over no rows to a skipped call.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import cache, partial, wraps
from threading import Lock
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from qformula.solvers.kernel_cache import load_or_compile

_KERNEL_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_STEP_OPTIONS: Any = {
    "forceinline": True,
    "error_model": "numpy",
    # Sums may be reordered, so that they vectorise; infinities and NaN keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
}

_compiling = Lock()  # so that threads that start together compile once


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile on first call, with numba's `options`; use as `@kernel` or `@kernel(...)`.

    The kernel takes arrays, numbers and tuples of them, by position.
    """
    if function is None:
        return partial(kernel, **options)
    compiled = cache(partial(load_or_compile, function, _KERNEL_OPTIONS | options))
    by_kinds: dict[Any, Any] = {}

    @wraps(function)
    def run(*arguments: Any) -> Any:
        kinds = _kinds(arguments)
        if kinds not in by_kinds:
            with _compiling:
                by_kinds[kinds] = compiled(tuple(map(numba.typeof, arguments)))
        return by_kinds[kinds](*arguments)

    return run


def _kinds(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """A key that differs if the values' numba types do, and is much quicker to find."""
    return type(values), *[
        (value.dtype, value.ndim, value.flags.num)
        if isinstance(value, np.ndarray)
        else _kinds(value)
        if isinstance(value, tuple)
        else type(value)
        for value in values
    ]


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
