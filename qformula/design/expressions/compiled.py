"""Compile and run one expression whose columns are in backticks."""

import ast
import builtins
import operator
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from qformula.design.expressions.functions import CONSTANTS, CONTRAST_NAMES, FUNCTIONS, NUMPY_NAMES
from qformula.formula.expression import TAU_NAMES, Expression, dotted_name, local_names

State = dict[str, dict[str, Any]]
"""What each call in an expression has learnt, by the call's text."""

Supervisor = Callable[..., Any]
"""Is handed each function or operator of an expression with its arguments, and makes the call."""

CATEGORY_FUNCTIONS = ("C", "factor", "as_factor", "relevel")
_TEXT = pd.Series(["text"]).dtype  # object before pandas 3
_ROW_METHODS = ("abs", "astype", "between", "clip", "isin", "round")
_PLAIN_NODES = (
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.Call, ast.Attribute, ast.keyword),
    *(ast.Name, ast.Constant, ast.List, ast.Tuple, ast.Dict, ast.Load),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop),
)


@dataclass(frozen=True)
class CompiledExpression:
    """A compiled expression, and what it refers to."""

    code: CodeType
    columns: tuple[str, ...]
    category_columns: frozenset[str]  # those that appear only as C(x)
    text_columns: frozenset[str]  # those that appear only so, or as text, as in x == "001"
    names: tuple[str, ...]  # all else that it looks up; "f()" for a name that it calls
    tau_names: frozenset[str]
    foreign: str | None  # a piece of Python that is not part of the language, if there is one

    def calls_other_python(self, scope: Container[str]) -> bool:
        """Whether it goes beyond the language, and so might not work row by row."""
        called = (name for name in self.names if name.endswith("()"))
        return self.foreign is not None or any(name in scope or not is_own(name) for name in called)

    def wants_categories(self, name: str, raw: pd.Series) -> bool:
        """Whether it uses this column only as categories, so that digits in it are not numbers."""
        return name in (self.text_columns if raw.dtype.kind in "OU" else self.category_columns)

    def run(
        self,
        frame: pd.DataFrame,
        scope: Mapping[str, Any],
        state: State,
        tau: float | None,
        supervisor: Supervisor | None = None,
    ) -> Any:
        def supervised(function: Any) -> Any:
            return function if supervisor is None else partial(supervisor, function)

        def bind(function: Any, call: str) -> Any:
            if getattr(function, "__is_stateful_transform__", False):
                function = partial(function, _state=state.setdefault(call, {}))
            elif isinstance(function, np.ufunc):
                function = partial(_call_ufunc, function)
            return supervised(function)

        names = {name: scope[name] if name in scope else built_in(name) for name in self.names}
        for column in self.columns:  # copies, since a function might write to its argument
            values, dtype = frame[column].array, None
            if column not in self.category_columns and _stands_for_text(values):
                values = np.asarray(values, dtype=object)  # so that g.map(scores) gives numbers
                dtype = _TEXT
            names[f"`{column}`"] = pd.Series(values, dtype=dtype, name=column, copy=True)
        names |= {name: supervised(helper) for name, helper in _HELPERS.items()}
        names |= {"<bind>": bind, **dict.fromkeys(TAU_NAMES, tau)}
        with np.errstate(all="ignore"):  # the result is checked, with a better message
            return eval(self.code, names)


def is_own(name: str) -> bool:
    """Whether the formula language defines this name."""
    return name[:-2] in FUNCTIONS if name.endswith("()") else name in CONSTANTS


def built_in(name: str) -> Any:
    """What the language, or else Python, means by a name; None if nothing."""
    if name.endswith("()"):
        return FUNCTIONS.get(name[:-2]) or getattr(builtins, name[:-2], None)
    return CONSTANTS.get(name)


@lru_cache(maxsize=8192)
def compile_expression(text: str) -> CompiledExpression:
    tree = Expression(text).tree()
    foreign = next((ast.unparse(node) for node in ast.walk(tree) if not is_plain(node)), None)
    wrapped = {
        node.args[0]
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and dotted_name(node.func) in CATEGORY_FUNCTIONS and node.args
    }
    as_text = wrapped.union(*map(_taken_as_text, ast.walk(tree)))
    local = local_names(tree)
    body = ast.fix_missing_locations(ast.Expression(_Vectoriser(local).visit(tree)))
    nodes = [node for node in ast.walk(body) if isinstance(node, ast.Name)]
    names = dict.fromkeys(node.id for node in nodes if node.id not in local)
    columns = tuple(name[1:-1] for name in names if name.startswith("`"))
    return CompiledExpression(
        compile(body, "<formula>", "eval"),
        columns,
        frozenset(columns) - {node.id[1:-1] for node in nodes if node not in wrapped},
        frozenset(columns) - {node.id[1:-1] for node in nodes if node not in as_text},
        tuple(name for name in names if name[0] not in "`<" and name not in TAU_NAMES),
        frozenset(names).intersection(TAU_NAMES),
        foreign,
    )


def is_plain(node: ast.AST) -> bool:
    """Whether the node is on the list of what is safe to run and works row by row."""
    match node:
        case ast.Attribute(ast.Name("np"), name):
            return name in NUMPY_NAMES
        case ast.Attribute(ast.Name("contr"), name):
            return name in CONTRAST_NAMES
        case ast.Attribute(_, name):
            return name in _ROW_METHODS
        case ast.Call(function):
            return isinstance(function, ast.Name | ast.Attribute)
        case ast.keyword(name):
            return name not in (None, "out", "inplace") and not str(name).startswith("_")
    return isinstance(node, _PLAIN_NODES)


def _taken_as_text(node: ast.AST) -> list[ast.expr]:
    """The operands that this node can only mean as text."""
    match node:
        case ast.Attribute(owner, "str"):
            return [owner]
        case ast.Call(ast.Attribute(owner, "isin"), [values]) if _is_text(values):
            return [owner]
        case ast.Compare(left, [ast.Eq() | ast.NotEq() | ast.In() | ast.NotIn()], [right]):
            return [left] * _is_text(right) + [right] * _is_text(left)
    return []


def _is_text(node: ast.expr) -> bool:
    match node:
        case ast.List(items) | ast.Tuple(items) | ast.Call(ast.Name("c"), items):
            return all(map(_is_text, items))
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _stands_for_text(values: Any) -> bool:
    if not isinstance(values, pd.Categorical) or values.ordered:
        return False
    return values.categories.inferred_type == "string"


def _call_ufunc(function: np.ufunc, *arguments: Any, **options: Any) -> Any:
    if len(arguments) > function.nin:  # numpy would take the extra one as a place for the result
        raise TypeError(f"{function.__name__} takes {function.nin} argument(s)")
    return function(*map(_as_number, arguments), **options)


def _as_number(value: Any) -> Any:
    """True + True is 2, as in R; numpy would say True."""
    return value.astype(float) if _is_boolean(value) else value


def _as_truth(value: Any) -> Any:
    return value if _is_boolean(value) else np.not_equal(value, 0)


def _is_boolean(value: Any) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind == "b"


def _is_in(values: Any, allowed: Any) -> Any:
    allowed = [allowed] if np.isscalar(allowed) else list(allowed)
    return values in allowed if np.isscalar(values) else pd.Series(values).isin(allowed)


_OPERATORS: dict[Any, Any] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul},
    **{ast.Div: operator.truediv, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod},
    **{ast.Pow: operator.pow, ast.MatMult: operator.matmul},
    **{ast.LShift: operator.lshift, ast.RShift: operator.rshift},
    **{ast.USub: operator.neg, ast.UAdd: operator.pos},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Is: operator.is_},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
    ast.IsNot: operator.is_not,
}
_HELPERS: dict[str, Any] = {
    "<And>": lambda *parts: reduce(operator.and_, map(_as_truth, parts)),
    "<Or>": lambda *parts: reduce(operator.or_, map(_as_truth, parts)),
    "<not>": lambda value: ~_as_truth(value),
    "<in>": _is_in,
    "<number>": _as_number,
    **{f"<{sign.__name__}>": function for sign, function in _OPERATORS.items()},
}


def _helper(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(f"<{name}>", ast.Load()), list(arguments), [])


class _Vectoriser(ast.NodeTransformer):
    """Make logic work on columns, keep functions apart from values, and give each call a state.

    Operators become calls too, so that a supervisor sees them.
    """

    def __init__(self, local: set[str]) -> None:
        self.local = local

    def visit_Call(self, node: ast.Call) -> ast.AST:
        call = ast.unparse(node)
        self.generic_visit(node)
        if isinstance(node.func, ast.Name) and node.func.id not in self.local:
            node.func.id = node.func.id.strip("`") + "()"
        node.func = _helper("bind", node.func, ast.Constant(call))
        return node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        return _helper(type(node.op).__name__, *map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not | ast.Invert):
            return _helper("not", operand)
        return _helper(type(node.op).__name__, _helper("number", operand))

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        left, right = self.visit(node.left), self.visit(node.right)
        return _helper(type(node.op).__name__, left, _helper("number", right))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        links: list[ast.expr] = []
        for sign, left, right in zip(node.ops, sides, sides[1:], strict=False):
            if isinstance(sign, ast.In | ast.NotIn):
                link = _helper("in", left, right)
                links.append(_helper("not", link) if isinstance(sign, ast.NotIn) else link)
            else:
                links.append(_helper(type(sign).__name__, left, right))
        return links[0] if len(links) == 1 else _helper("And", *links)
