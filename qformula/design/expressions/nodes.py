"""Questions about one node of an expression's syntax tree, whose columns are in backticks."""

import ast
from collections.abc import Callable, Container

from qformula.design.expressions.compiled import is_own, is_plain
from qformula.formula import Expression


def column_of(node: ast.AST) -> str | None:
    """The name of the column that the node is, if it is one."""
    return node.id[1:-1] if isinstance(node, ast.Name) and node.id.startswith("`") else None


def columns_in(node: ast.AST) -> list[str]:
    called = {part.func for part in ast.walk(node) if isinstance(part, ast.Call)}
    names = (column_of(part) for part in ast.walk(node) if part not in called)
    return list(dict.fromkeys(name for name in names if name is not None))


def column_node(name: str) -> ast.expr:
    return ast.Name(f"`{name}`", ast.Load())


def label_of(node: ast.AST) -> str:
    """The node's text as the name of a column."""
    return ast.unparse(node).replace("`", "")


def called_name(node: ast.AST) -> str | None:
    """The name of the function or method that the node calls: "log" for ``np.log(x)``."""
    match node:
        case ast.Call(ast.Name(name) | ast.Attribute(_, name)):
            return name.strip("`")
    return None


def is_foreign(node: ast.AST, scope: Container[str]) -> bool:
    """Whether the node itself is Python beyond the formula language, or the caller's function."""
    match node:
        case ast.Call(ast.Name()):
            name = f"{called_name(node)}()"
            return name in scope or not is_own(name)
        case ast.Call(function):
            return not is_plain(node) or not is_plain(function)
    return not is_plain(node)


def map_operands(node: ast.expr, change: Callable[[ast.expr], ast.expr]) -> ast.expr:
    """Replace, in place, the expressions from which the node computes its value."""
    if isinstance(node, ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp):
        return node  # their parts depend on names of their own
    if isinstance(node, ast.Call):
        if isinstance(node.func, ast.Attribute):
            node.func.value = change(node.func.value)
        node.args = [change(argument) for argument in node.args]
        for option in node.keywords:
            option.value = change(option.value)
        return node
    for field, value in ast.iter_fields(node):
        if isinstance(value, ast.expr):
            setattr(node, field, change(value))
        elif isinstance(value, list):
            value[:] = [change(item) if isinstance(item, ast.expr) else item for item in value]
    return node


def operands(node: ast.expr) -> list[ast.expr]:
    found: list[ast.expr] = []

    def note(operand: ast.expr) -> ast.expr:
        found.append(operand)
        return operand

    map_operands(node, note)
    return found


def substitute(code: str, codes: dict[str, str]) -> str:
    """The code with these names, columns or not, replaced by their codes, at any depth."""

    def visit(node: ast.expr) -> ast.expr:
        if isinstance(node, ast.Name) and node.id in codes:
            return visit(Expression(codes[node.id]).tree())
        return map_operands(node, visit)

    return ast.unparse(visit(Expression(code).tree())) if codes else code
