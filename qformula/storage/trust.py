"""A formula is code: decide whether the code in a file may run, and with which values."""

from collections.abc import Iterable, Mapping
from typing import Any

from qformula.design.expressions.compiled import built_in, compile_expression, is_own
from qformula.design.expressions.scope import Scope
from qformula.errors import QFormulaError
from qformula.storage.codec import UnsavableError, Writer
from qformula.storage.values import VALUE_KINDS


def split_scope(scope: Scope) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The caller's values that a file can hold, and the names of the rest."""
    values = {}
    for name, value in scope.items():
        if hasattr(value, "__missing__"):  # a defaultdict holds a function
            continue
        try:
            Writer(VALUE_KINDS).encode(value)
        except UnsavableError:
            continue
        values[name] = value
    return values, tuple(name for name in scope if name not in values)


def restore_scope(
    codes: Iterable[str],
    values: dict[str, Any],
    needs: tuple[str, ...],
    context: Mapping[str, Any] | None,
) -> Scope:
    """The scope in which these expressions run, once it is settled that they may."""
    expressions = [compile_expression(code) for code in codes]
    used = {name for compiled in expressions for name in compiled.names}
    wanted = {name: name.removesuffix("()") for name in needs if name in used}
    if absent := [bare for bare in wanted.values() if bare not in (context or {})]:
        example = ", ".join(f'"{name}": {name}' for name in absent)
        raise QFormulaError(
            f"the formula uses {', '.join(absent)} from the program that made it, and a file "
            f"holds no functions or modules. If you trust the file, pass context={{{example}}}."
        )
    if context is not None:
        return Scope(values | {name: context[bare] for name, bare in wanted.items()})
    foreign = [compiled.foreign for compiled in expressions if compiled.foreign is not None]
    foreign += [n for n in sorted(used) if not is_own(n) and (n not in values or built_in(n))]
    if foreign:
        raise QFormulaError(
            f"the formula runs Python that is not part of the formula language: {foreign[0]:.200}. "
            "If you trust the file, pass context={}."
        )
    return Scope(values)
