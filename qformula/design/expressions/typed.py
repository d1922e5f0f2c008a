"""Write into an expression what its columns' types mean, since it runs on floats and categories.

The result is code like any other, so it holds for new rows and in a saved file.
"""

import ast
from collections.abc import Container
from typing import Any

import pandas as pd

from qformula.data.columns import clean
from qformula.data.frames import get_column
from qformula.data.listing import listing
from qformula.data.precision import kind_of
from qformula.design.expressions.compiled import CATEGORY_FUNCTIONS, compile_expression
from qformula.design.expressions.nodes import called_name, column_of, columns_in, is_foreign
from qformula.errors import DataError
from qformula.formula import Expression

_ORDERINGS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_STEPS = (*CATEGORY_FUNCTIONS, "floor", "ceil", "ceiling", "trunc", "astype")


def typed(code: str, data: pd.DataFrame, scope: Container[str]) -> str:
    """The code, such that narrow floats and ordered categories compare as they do in the data."""
    compiled = compile_expression(code)
    if code in (f"`{name}`" for name in compiled.columns):
        return code
    columns = (get_column(data, name) for name in compiled.columns)
    if "C()" not in compiled.names and not any(map(_has_telling_type, columns)):
        return code
    return ast.unparse(_Typist(data, scope).visit(Expression(code).tree()))


def is_logical(code: str, data: pd.DataFrame) -> bool:
    """Whether the code is just a column of True and False."""
    columns = compile_expression(code).columns
    is_bare = len(columns) == 1 and code in (f"`{columns[0]}`", f"I(`{columns[0]}`)")
    return is_bare and kind_of(get_column(data, columns[0])) == "bool"


def _has_telling_type(column: pd.Series) -> bool:
    is_narrow = column.dtype.kind == "f" and kind_of(column) is not None
    return is_narrow or isinstance(column.dtype, pd.CategoricalDtype)


def _call(function: str, value: ast.expr, constant: Any) -> ast.expr:
    return ast.Call(ast.Name(function, ast.Load()), [value, ast.Constant(constant)], [])


class _Typist(ast.NodeTransformer):
    def __init__(self, data: pd.DataFrame, scope: Container[str]) -> None:
        self.data, self.scope = data, scope
        self.exact = False  # whether the last digit of a column matters at this place

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._as_written([node])[0] if self.exact else node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        sides = [self._bare(side) for side in (node.left, *node.comparators)]
        is_ordering = all(isinstance(sign, _ORDERINGS) for sign in node.ops)
        left, *others = self._compared(sides, is_ordering)
        return ast.Compare(left, node.ops, others)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        return self._within(node, exact=isinstance(node.op, ast.FloorDiv | ast.Mod))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        node.value = self._bare(node.value)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name, function = called_name(node), node.func
        if is_foreign(node, self.scope):
            node.args = [self._bare(argument) for argument in node.args]
            scores = name == "map" and self._categories(getattr(function, "value", node))
            visited = self._within(node, exact=True)
            return ast.Call(ast.Name("_scores", ast.Load()), [visited], []) if scores else visited
        if name in ("between", "isin") and isinstance(function, ast.Attribute):
            sides = [self._bare(function.value), *node.args[:2]]
            if columns_in(function.value):
                function.value, *node.args[:2] = self._compared(sides, name == "between")
                return node
        if name in ("cut", "isin"):
            node.args[:2] = self._compared(node.args[:2], is_ordering=False)
            return node
        return self._within(node, exact=name in _STEPS)

    def _within(self, node: Any, exact: bool) -> Any:
        outer, self.exact = self.exact, self.exact or exact
        node = self.generic_visit(node)
        self.exact = outer
        return node

    def _bare(self, node: ast.expr) -> ast.expr:
        """A column without its ``C()``, which here only says to take its text at its word."""
        match node:
            case ast.Call(ast.Name("C"), [inner], []) if not is_foreign(node, self.scope):
                return inner
        return node

    def _compared(self, sides: list[ast.expr], is_ordering: bool) -> list[ast.expr]:
        if is_ordering and (order := self._order(sides)):
            return [_call("_rank", self.visit(side), order) for side in sides]
        is_narrow = self._precision(sides) is not None
        inner = [
            side if column_of(side) else self._within(ast.Expr(side), exact=is_narrow).value
            for side in sides
        ]
        return self._as_written(inner)

    def _as_written(self, sides: list[ast.expr]) -> list[ast.expr]:
        precision = self._precision(sides)
        return [_call("_as_written", side, precision) for side in sides] if precision else sides

    def _precision(self, sides: list[ast.expr]) -> str | None:
        """The type of the columns of floats among these, if they share one that is narrow."""
        columns = [get_column(self.data, name) for side in sides for name in columns_in(side)]
        kinds = {kind_of(column) for column in columns if column.dtype.kind == "f"}
        return kinds.pop() if len(kinds) == 1 else None

    def _categories(self, node: ast.expr) -> Any:
        """The dtype of a node that is a categorical column; otherwise None."""
        if (name := column_of(node)) is None:
            return None
        column = get_column(self.data, name)
        if not isinstance(column.dtype, pd.CategoricalDtype):
            return None
        return clean(column.iloc[:0], name, categories=True).dtype

    def _order(self, sides: list[ast.expr]) -> tuple[Any, ...] | None:
        """All the levels, since those of the rows in use may lack the one that is compared with."""
        for side in sides:
            if (dtype := self._categories(side)) is None:
                continue
            levels, name = dtype.categories.tolist(), column_of(side)
            if dtype.ordered:
                return tuple(levels)
            if all(isinstance(level, str) for level in levels) and levels != sorted(levels):
                raise DataError(
                    f"column {name!r} is compared by order, but its categories, {listing(levels)}, "
                    f"are unordered. For this order use data[{name!r}].cat.as_ordered(), or in "
                    f"polars an Enum. For the alphabet's, write {name}.astype(str)."
                )
        return None
