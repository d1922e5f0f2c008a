"""Settle what each name in a formula means: a column, the language's own, or the caller's."""

import ast
import copy
import difflib
import re
import sys
from collections import ChainMap
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from qformula.data.diagnosis import why_missing
from qformula.design.expressions.comparisons import warn_of_absent_values
from qformula.design.expressions.compiled import built_in, compile_expression, is_own
from qformula.design.expressions.functions import FUNCTIONS, YIELDING
from qformula.design.expressions.lags import is_lag, names_a_lag
from qformula.design.expressions.nodes import (
    column_node,
    column_of,
    is_foreign,
    label_of,
    map_operands,
)
from qformula.errors import DataError, FormulaError, QFormulaError, warn
from qformula.formula import Expression, Origin
from qformula.formula.expression import SMOOTH_KINDS, TAU_NAMES

_SPELT_OTHERWISE = {
    "ln": "log",
    "shift": "lag",
    "L": "lag",
    "missing": "is.na",
    "is_nan": "is.na",
    "is_null": "is.na",
    "cond": "ifelse",
    "if_else": "ifelse",
    "logit": "qlogis",
    "as_integer": "as.numeric, or np.trunc to drop the decimals",
    "as_character": "C",
    "ordered": "C",
    "interaction": "a:b, outside any function",
}


class CallerContext(ChainMap[str, Any]):
    """The variables in sight of a call, as opposed to those that were passed on purpose."""


def capture_context(depth: int = 1) -> Mapping[str, Any]:
    """The variables in sight `depth` calls up: 1 is the caller of the function that calls this."""
    frame = sys._getframe(depth + 1)
    return CallerContext(dict(frame.f_locals), frame.f_globals)


class Scope(dict[str, Any]):
    """The caller's values that a formula uses, as they were; a function f is under "f()"."""

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {key: v.__name__ for key, v in self.items() if isinstance(v, ModuleType)}
        return _restore_scope, ({k: v for k, v in self.items() if k not in modules}, modules)


def _restore_scope(values: dict[str, Any], modules: dict[str, str]) -> Scope:
    return Scope(values | {key: import_module(name) for key, name in modules.items()})


class Resolver:
    """Resolves the expressions of one formula, and collects the caller's values in `scope`."""

    def __init__(self, data: pd.DataFrame, context: Mapping[str, Any]) -> None:
        if not isinstance(context, Mapping):
            raise QFormulaError('context must be a dict of names, such as {"k": 2}.')
        self.scope = Scope()
        self._data, self._context = data, context
        self._columns = frozenset(data.columns.tolist())

    def resolve(self, expression: Expression, origin: Origin, *, option: bool = False) -> str:
        """The expression's code: its text with every column in backticks.

        A name by itself must be a column, unless it is the value of an `option`.
        """
        if "(" in expression.text:
            expression = Expression(ast.unparse(self._by_name(expression.tree())))
        code = _with_columns(expression, self._columns)
        if expression.name is not None and expression.text not in TAU_NAMES and not option:
            if expression.name not in self._columns:
                raise self._no_column(expression.name, origin)
            return code
        try:
            compiled = compile_expression(code)
        except (SyntaxError, ValueError, RecursionError) as error:
            raise origin.error(f"this is not a valid expression ({error})") from None
        for name in compiled.tau_names & self._columns:
            raise origin.error(
                f"{name} could be the quantile level or the column of that name",
                f"Write `{name}` in backticks for the column, or rename it to use the level.",
            )
        for name in compiled.columns:
            if name not in self._columns:
                raise self._no_column(name, origin)
        for name in compiled.names:
            if name not in self.scope:
                self._look_up(name, origin)
        warn_of_absent_values(code, self._data)
        return code

    def _by_name(self, node: ast.expr) -> ast.expr:
        """Match pieces such as lag(x) and x.shift(1) to columns that go by their text.

        A column of that name is taken as it is: so a sub-sample can carry its lags. Without one,
        `lag(x)` in backticks is the lag, so that the name of any covariate can be a term.
        """
        name = column_of(node)
        if name is not None and name not in self._columns and names_a_lag(name):
            with suppress(FormulaError):
                node = Expression.read(name).tree()
        if isinstance(node, ast.Call) and label_of(node) in self._columns:
            is_method = isinstance(node.func, ast.Attribute) and is_foreign(node, ())
            if is_method or is_lag(node, ()):
                return column_node(label_of(node))
        return map_operands(node, self._by_name)

    def _look_up(self, name: str, origin: Origin) -> None:
        bare, called = name.removesuffix("()"), name.endswith("()")
        if bare not in self._context or (called and not callable(self._context[bare])):
            if built_in(name) is not None:
                return
            if not called:
                raise self._no_column(bare, origin)
            raise origin.error(f"unknown function {bare}", _other_function(bare))
        value = self._context[bare]
        if value is built_in(name):
            return
        if is_own(name) and bare not in YIELDING and isinstance(self._context, CallerContext):
            if not called and bare not in ("np", "contr") and isinstance(value, int | float):
                self.scope[name] = value  # the caller's own pi
            elif isinstance(value, FunctionType) and value.__globals__ is self._context.maps[-1]:
                warn(
                    f"the formula uses the language's {bare}(), not the function of that name "
                    f'that you defined. To use yours, pass context={{"{bare}": {bare}}}.'
                )
            return
        is_sequence = isinstance(value, np.ndarray | pd.Series | pd.DataFrame | list | tuple)
        if (
            is_sequence
            and getattr(value, "shape", None) != ()
            and len(value) == len(self._data) > 1
        ):
            raise self._no_column(bare, origin)
        is_mutable = isinstance(value, np.ndarray | pd.Series | list | dict | set)
        self.scope[name] = copy.deepcopy(value) if is_mutable else value

    def _no_column(self, name: str, origin: Origin) -> QFormulaError:
        fix = why_missing(name, self._data)
        if (match := re.fullmatch(r"(?i)([lfd])(\d*)\.(.+)", name)) and match[3] in self._columns:
            fix = f"Stata's {name} is written {_from_stata(*match.groups())} here, with time=."
        if hasattr(self._context.get(name), "__len__") and not callable(self._context[name]):
            fix += (
                f" Your variable {name} is not used, since it could not follow the rows when "
                "some are dropped or new ones predicted: put its values in the data."
            )
        return origin.error(f"the data have no column {name!r}", fix, DataError)


def _from_stata(operator: str, count: str, column: str) -> str:
    if operator in "dD":  # D2.x is the difference of the difference
        order = min(int(count or 1), 9)
        return f"{'diff(' * order}{column}{')' * order}"
    return f"{'lag' if operator in 'lL' else 'lead'}({column}{', ' * bool(count)}{count})"


def _other_function(name: str) -> str:
    """What to write in place of a function that the language lacks."""
    if name in _SPELT_OTHERWISE:
        return f"Did you mean {_SPELT_OTHERWISE[name]}?"
    own = "If it is your own, define it or pass it in context=."
    if name in ("cumsum", "cumprod", "cummax", "cummin", "rank", "var"):
        return f"Write x.{name}() for a column x. {own}"
    if callable(getattr(np, name, None)):
        return f"Did you mean np.{name}? {own}"
    known = [*(other for other in FUNCTIONS if not other.startswith("_")), *SMOOTH_KINDS]
    near = difflib.get_close_matches(name, known, n=1)
    return f"Did you mean {near[0]}? {own}" if near else own


@lru_cache(maxsize=1024)
def _with_columns(expression: Expression, columns: frozenset[str]) -> str:
    return expression.with_columns(columns).text
