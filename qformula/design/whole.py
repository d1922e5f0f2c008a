"""Evaluate expressions on all the rows of a table, those with missing values included."""

import ast
from collections.abc import Container, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Bools, Ints
from qformula.data.columns import Column, assemble, clean, is_missing, nullable
from qformula.data.frames import get_column
from qformula.design.expressions.compiled import State, compile_expression
from qformula.design.expressions.nodes import (
    called_name,
    column_of,
    columns_in,
    is_foreign,
    operands,
)
from qformula.design.factor import Environment, run_code
from qformula.errors import QFormulaError

_BLANKING = ("where", "mask", "replace")  # methods whose NaN says "missing", not "undefined"
_SEE_MISSING = frozenset(
    {"is_na", "isna", "isnull", "notna", "notnull", "isnan", "is_finite", "isfinite"}
    | {"fillna", "nan_to_num", "fmax", "fmin"}
)


def may_fill_gaps(node: ast.AST) -> bool:
    """Whether this piece of the language can have a value where one of its operands has none."""
    return isinstance(node, ast.BoolOp) or _is_choice(node) or called_name(node) in _SEE_MISSING


def asks_for_nan(node: ast.expr) -> bool:
    """Whether a NaN from this node is one that the user asked for."""
    if not isinstance(node, ast.Call):
        return False
    is_method = isinstance(node.func, ast.Attribute) and bool(columns_in(node.func.value))
    written = {ast.unparse(argument) for argument in node.args}
    return (is_method and called_name(node) in _BLANKING) or bool(written & {"NA", "np.nan"})


def learning_on(rows: Ints | None, function: Any, *arguments: Any, **options: Any) -> Any:
    """Call a function. If it learns, it first does so from the values that these rows have."""
    if isinstance(function, partial) and function.keywords.get("_state") == {} and arguments:
        values = np.asarray(arguments[0], dtype=float)[slice(None) if rows is None else rows]
        function(values[~np.isnan(values)], *arguments[1:], **options)
    return function(*arguments, **options)


class WholeTable:
    """A table to which columns can be added. The frame that it starts from is left alone.

    What an expression learns, such as a centre, comes from the `rows_in_use`, if they are known.
    The columns in `numbers` are refused if they hold numbers or dates as text.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        scope: Mapping[str, Any],
        numbers: Container[str] = (),
        rows_in_use: Ints | None = None,
    ) -> None:
        self.data, self.scope = data.copy(deep=False), dict(scope)
        self._numbers = numbers
        self._supervisor = partial(learning_on, rows_in_use)
        self._columns: dict[str, Column] = {}

    def add(self, name: str, values: pd.Series) -> None:
        self.data[name] = values.array
        self._columns.pop(name, None)

    def column(self, name: str) -> Column:
        if name not in self._columns:
            raw = get_column(self.data, name)
            self._columns[name] = clean(raw, name, categories=name not in self._numbers)
        return self._columns[name]

    def gaps(self, node: ast.AST) -> Bools:
        """The rows in which one of the node's columns is missing."""
        missing = np.zeros(len(self.data), dtype=bool)
        for name in columns_in(node):
            missing |= is_missing(self.column(name))
        return missing

    def run(
        self, node: ast.AST, state: State, rows: Ints | None = None, *, with_na: bool = False
    ) -> Any:
        """The node's value on all rows or on some. `with_na` has pandas' NA in place of NaN."""
        code, chosen = ast.unparse(node), slice(None) if rows is None else rows
        columns = {name: self.column(name)[chosen] for name in compile_expression(code).columns}
        if with_na:
            columns = {name: nullable(column) for name, column in columns.items()}
        index = pd.RangeIndex(len(self.data) if rows is None else len(rows))
        supervisor = self._supervisor if rows is None else partial(learning_on, None)
        environment = Environment(assemble(columns, index), index, self.scope, supervisor)
        return _in_row_order(run_code(code.replace("`", ""), code, environment, state, None))

    def unknown(self, node: ast.expr, state: State) -> Bools:
        """The rows in which a missing value leaves the node without one, whatever it computes.

        Python says that NaN > 0 is False, so the result alone cannot tell.
        """
        gaps = self.gaps(node)
        if not gaps.any() or column_of(node) is not None:
            return gaps
        if called_name(node) in _SEE_MISSING and f"{called_name(node)}()" not in self.scope:
            return gaps & np.asarray(pd.isna(self.run(node, state)))
        if is_foreign(node, self.scope):
            result = self._with_na(node, state)
            unknown = gaps if result is None else gaps & result.isna().to_numpy()
            for part in operands(node):  # x.where(x > 0, 0) takes an open condition for False
                if isinstance(part, ast.Compare | ast.BoolOp | ast.UnaryOp):
                    unknown = unknown | self.unknown(part, state)
            return unknown
        if np.ndim(self.run(node, state)) == 0:  # a summary, such as mean(x)
            return np.zeros_like(gaps)
        parts = [self.unknown(part, state) for part in operands(node)]
        if isinstance(node, ast.Call) and _is_choice(node):
            test, first, second = parts[-3:]
            return test | np.where(self._truth(node.args[0], state), first, second)
        unknown = np.logical_or.reduce(parts)
        if isinstance(node, ast.BoolOp):  # False and anything is False; True or anything is True
            for part, missing in zip(node.values, parts, strict=True):
                unknown &= missing | (self._truth(part, state) != isinstance(node.op, ast.Or))
        return unknown

    def moved_gaps(self, node: ast.expr, state: State) -> Bools:
        """As `unknown`, for a node that moves values between rows, as (x > 0).shift(1) does."""
        result = self._with_na(node, state) if self.gaps(node).any() else None
        return np.zeros(len(self.data), dtype=bool) if result is None else result.isna().to_numpy()

    def _truth(self, node: ast.expr, state: State) -> Bools:
        return np.asarray(self.run(node, state), dtype=float) != 0

    def _with_na(self, node: ast.expr, state: State) -> pd.Series | None:
        """What other Python gives when it is handed NA, if it stays in types that pass NA on."""
        try:
            result = self.run(node, state, with_na=True)
        except QFormulaError:
            return None
        is_column = isinstance(result, pd.Series) and len(result) == len(self.data)
        return result if is_column and not isinstance(result.dtype, np.dtype) else None


def _is_choice(node: ast.AST) -> bool:
    match node:
        case ast.Call(ast.Name("ifelse") | ast.Attribute(ast.Name("np"), "where"), [_, _, _], []):
            return True
    return False


def _in_row_order(result: Any) -> Any:
    """A result that pandas gave group by group, as after groupby().rolling(), row by row."""
    if isinstance(result, pd.Series | pd.DataFrame) and not result.index.equals(
        pd.RangeIndex(len(result))
    ):
        rows = result.index.get_level_values(-1)
        if rows.dtype.kind == "i" and np.array_equal(np.sort(rows), np.arange(len(rows))):
            return result.set_axis(rows).sort_index()
    return result
