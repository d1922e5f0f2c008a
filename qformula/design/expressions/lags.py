"""Read the calls ``lag(x, k)``, ``lead(x, k)`` and ``diff(x, k)``."""

import ast
import re
from collections.abc import Container
from typing import Any

import numpy as np

from qformula.design.expressions.compiled import CATEGORY_FUNCTIONS, compile_expression
from qformula.design.expressions.functions import LAGS
from qformula.design.expressions.nodes import called_name, columns_in
from qformula.design.smooths.options import is_whole
from qformula.errors import FormulaError

_NO_COLUMNS = (*CATEGORY_FUNCTIONS, "poly", "bs", "ns", "cr", "cc", "fourier")


def is_lag(node: ast.AST, scope: Container[str]) -> bool:
    """Whether the node calls one of the three, and not a function of the caller's."""
    is_call = isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
    return is_call and called_name(node) in LAGS and f"{called_name(node)}()" not in scope


def has_lag(code: str, scope: Container[str]) -> bool:
    names = compile_expression(code).names
    return any(f"{name}()" in names and f"{name}()" not in scope for name in LAGS)


def names_a_lag(name: str) -> bool:
    return re.fullmatch(rf"({'|'.join(LAGS)})\(.+\)", name) is not None


def arguments_of(node: ast.Call) -> tuple[ast.expr, ast.expr]:
    """What is lagged, and by how many steps."""
    name = called_name(node)
    match node.args, node.keywords:
        case [value], []:
            count: ast.expr = ast.Constant(1)
        case ([value, count], []) | ([value], [ast.keyword("k", count)]):
            pass
        case _:
            raise FormulaError(f"{name} takes a variable and a number of steps: {name}(x, k=2).")
    if not columns_in(value):
        raise FormulaError(f"{name} needs a column of the data, as in {name}(x).")
    if columns_in(count):
        raise FormulaError(f"the steps of {name} must be a number, not a column of the data.")
    if compile_expression(ast.unparse(node)).tau_names:
        raise FormulaError(f"tau goes outside {name}, as in I({name}(x)**tau).")
    return value, count


def steps_back(name: str, count: Any) -> int:
    """How far back in time the call looks; a lead looks back by a negative number."""
    if np.ndim(count):
        raise FormulaError(f"{name} takes one number of steps. Write {name}(x, 1) + {name}(x, 2).")
    if not is_whole(count) or count < (name == "diff"):
        raise FormulaError(
            f"the steps of {name} must be a whole number from 1 up, not {count!r}. lag(x, 1) is "
            "the value one step earlier, and lead(x, 1) the value one step later."
        )
    return -int(count) if name == "lead" else int(count)


def moved_inside(node: ast.Call, scope: Container[str]) -> ast.expr | None:
    """``C(lag(g))`` for ``lag(C(g))``, and so for the bases: what they give is not one column."""
    inner, name = node.args[0], called_name(node)
    if not (isinstance(inner, ast.Call) and isinstance(inner.func, ast.Name) and inner.args):
        return None
    if inner.func.id not in _NO_COLUMNS or f"{inner.func.id}()" in scope:
        return None
    if name == "diff":
        raise FormulaError(
            f"diff needs one column of numbers. Write {inner.func.id}(diff(x), ...)."
        )
    node.args[0], inner.args[0] = inner.args[0], node
    return inner
