"""Keep the memory and time that loading takes in proportion to the size of the file.

A few characters can ask for any amount of work, as ``np.arange(1e9)`` and ``9**9**9`` do. So
each step is priced before it is taken, in bytes, with slow steps priced as if they were large.
"""

import math
import operator
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import zip_longest
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from qformula.design import Branch
from qformula.design.expressions.functions import FUNCTIONS
from qformula.errors import QFormulaError

_FOR_ANY_FILE, _FOR_EACH_BYTE = 2**26, 1_000
_LARGEST_VALUE, _VALUES_A_ROW = 10**6, 100  # numbers that one step of an expression may make
_A_CALL, _A_CHARACTER = 5_000, 300
_ARITHMETIC = (operator.mul, operator.mod, operator.pow, operator.lshift, operator.matmul)
_WIDTHS = {  # the arguments of each basis, after x, that set the number of its columns
    FUNCTIONS[name]: arguments.split()
    for name, arguments in {
        "poly": "degree",
        "bs": "df knots degree",
        "ns": "df knots",
        "cr": "df knots",
        "cc": "df knots",
        "fourier": "k",
    }.items()
}
_PLAIN_TYPE = re.compile(r"(?i)(u?int|float)\d{0,2}|bool(ean)?|str(ing)?|category|object")


class Budget:
    """What loading a file of `file_size` bytes may still take. None is for a trusted file."""

    def __init__(self, file_size: int | None = None) -> None:
        self.is_limited = file_size is not None
        self._left = _FOR_ANY_FILE + _FOR_EACH_BYTE * float(file_size or 0)

    def spend(self, n_bytes: float) -> None:
        if not n_bytes <= self._left:
            self.refuse("needs more memory or time than a file of its size should")
        self._left -= max(n_bytes, 0) if self.is_limited else 0

    def refuse(self, fault: str) -> None:
        if self.is_limited:
            _refuse(fault)

    def spend_on_code(self, codes: Iterable[str]) -> None:
        self.spend(_A_CHARACTER * sum(map(len, set(codes))))

    def spend_on_matrix(self, branch: Branch, n_rows: int) -> None:
        """Pay for the columns that the terms say they have, and for those that they would make."""
        widths = {
            name: max(len(own.columns), len(own.levels or ()), *_shape(own.contrasts))
            for name, own in branch.factors.items()
        }
        for term in branch.terms:
            width = abs(term.columns.stop - term.columns.start)
            for product in term.coding:
                self.spend(_A_CALL / 10 * len(product))
                width += math.prod(widths[name] for name, _ in product)
            if term.smooth is not None:
                margins = term.smooth.margins
                self.spend(sum(8 * len(m.knots) * (len(m.knots) + m.degree**2) for m in margins))
                width += math.prod(len(margin.knots) for margin in margins)
            self.spend(8 * n_rows * width)

    def call(self, n_rows: int, function: Any, *arguments: Any, **options: Any) -> Any:
        """Pay for one call in an expression on `n_rows` rows, and make it."""
        own, state = function, getattr(function, "keywords", {}).get("_state")
        if hasattr(function, "func"):  # bound to its state, or a guard around a ufunc
            own = function.args[0] if function.args else function.func
        owner = getattr(own, "__self__", None)
        values = list(_flattened([*arguments, options, state, owner]))
        limit = _LARGEST_VALUE + _VALUES_A_ROW * n_rows
        if (count := sum(map(_size, values))) <= limit:  # only then is it safe to look closer
            shapes = map(_shape, [*arguments, *options.values(), *_arrays(state), owner])
            axes = zip_longest(*map(reversed, shapes), fillvalue=1)
            broadcast = math.prod(map(max, axes)) * max(map(_longest_text, values), default=1)
            count = max(count, broadcast * _growth(own, arguments, options, state))
        if not count <= limit:
            _refuse(f"has a formula that makes more than {limit:,} numbers at once")
        self.spend(_A_CALL + 8 * count + _slowness(own, arguments, options, state))
        return function(*arguments, **options)


def _refuse(fault: str) -> NoReturn:
    raise QFormulaError(f"it {fault}. If you trust the file, pass context={{}}.")


def _growth(function: Any, arguments: tuple[Any, ...], options: dict[str, Any], state: Any) -> Any:
    """How many times as large as its arguments, broadcast together, the result can be."""
    name = getattr(function, "__name__", "")
    if function in _ARITHMETIC or isinstance(function, np.ufunc):
        return _growth_in_arithmetic(function, arguments, options)
    if name in ("astype", "array", "arange", "linspace"):
        position = {"astype": 0, "array": 1, "arange": 3, "linspace": 5}[name]
        _check_type(options.get("dtype", arguments[position] if arguments[position:] else None))
    if name == "arange":
        start, stop, step = (0, *arguments, 1) if len(arguments) == 1 else (*arguments, 1, 1, 1)[:3]
        stop, step = options.get("stop", stop), options.get("step", step)
        return (abs(float(stop) - float(options.get("start", start))) + 1) / abs(float(step))
    if name == "linspace":
        return options.get("num", arguments[2] if arguments[2:] else 50)
    if name in ("round", "isin", "clip") and options.keys() & {"kind", "dtype", "signature"}:
        _refuse(f"passes options to {name} that the formula language does not")
    return 2 * max(_widths(function, arguments, options, state).values(), default=0.5)


def _growth_in_arithmetic(
    function: Any, arguments: tuple[Any, ...], options: dict[str, Any]
) -> float:
    """Machine numbers keep their size; Python's integers, text and lists do not."""
    if all(type(argument) is int for argument in arguments) and function in _ARITHMETIC:
        left, right = arguments
        bits = {operator.pow: left.bit_length() * right, operator.lshift: right}.get(function, 0)
        return math.inf if max(bits, left.bit_length(), right.bit_length()) > 4096 else 1
    if options or any(np.asarray(argument).dtype.kind not in "biufc" for argument in arguments):
        _refuse("has a formula that does arithmetic on other things than numbers")
    repeats = [argument for argument in arguments if isinstance(argument, int | np.integer)]
    is_list = any(isinstance(argument, list | tuple) for argument in arguments)
    return float(repeats[0]) if function is operator.mul and is_list and repeats else 1


def _widths(
    function: Any, arguments: tuple[Any, ...], options: dict[str, Any], state: Any
) -> dict[str, float]:
    names = next((names for basis, names in _WIDTHS.items() if basis is function), None)
    if names is None:
        return {}
    given = dict(zip(names, arguments[1:], strict=False)) | options
    widths = {name: float(given.get(name) or 1) for name in names if name != "knots"}
    knots = [given.get("knots"), (state or {}).get("knots")]
    return widths | {"knots": sum(map(_size, _flattened(knots)))}


def _slowness(
    function: Any, arguments: tuple[Any, ...], options: dict[str, Any], state: Any
) -> float:
    """The price of a basis's loops over its knots and degrees, and of its square matrices."""
    widths = _widths(function, arguments, options, state)
    width = max(widths.values(), default=0)
    return _A_CALL / 5 * width * abs(widths.get("degree", 3)) + 80 * width**2


def _check_type(dtype: Any) -> None:
    name = getattr(dtype, "__name__", dtype)
    if name is not None and not (isinstance(name, str) and _PLAIN_TYPE.fullmatch(name)):
        _refuse(f"has a formula that converts values to the type {name!s:.40}")


def _flattened(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple | set | frozenset):
        for item in value:
            yield from _flattened(item)
    else:
        yield value


def _arrays(state: Any) -> list[Any]:
    """What a function has learnt and combines with its argument, as center() does."""
    return [value for key, value in (state or {}).items() if key in ("center", "scale")]


def _size(value: Any) -> int:
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Index | pd.Categorical):
        return int(value.size)
    return len(value) if isinstance(value, str | range) else 1


def _shape(value: Any) -> tuple[int, ...]:
    try:
        return np.shape(value)
    except ValueError:  # a ragged list
        return (len(value),)


def _longest_text(value: Any) -> int:
    """In numbers' worth of room."""
    if isinstance(value, np.ndarray | pd.Series) and value.dtype.kind in "OUS":
        texts = (item for item in np.asarray(value).flat if isinstance(item, str | bytes))
        return 1 + max(map(len, texts), default=0) // 2
    return 1 + len(value) // 2 if isinstance(value, str) else 1
