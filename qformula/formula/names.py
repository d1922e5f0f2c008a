"""The one way in which a user names a coefficient or a term: in plots, tables and tests."""

import ast
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, lru_cache

from qformula.errors import FormulaError, listed
from qformula.formula.expression import SMOOTH_KINDS, Expression, dotted_name

_CATEGORY_FUNCTIONS = ("C", "factor", "as_factor", "relevel")

Part = tuple[str, str]
"""One factor of a name: its expression, and the brackets that pick a column, if any."""


@dataclass(frozen=True)
class Names:
    """The names of some coefficients, and of the `terms` that they belong to.

    A name is looked up in three steps, and the first that finds anything decides:

    1. As it is printed: ``union[T.yes]``, or ``union`` for all of that term's columns.
    2. Spelt freely: any spacing, ``b:a`` for ``a:b``, ``x**2`` or ``x^2`` for ``I(x ** 2)``.
    3. Without its coding or options: ``year`` for ``C(year, Sum)``, ``s(x)`` for ``s(x, k=5)``.

    Examples
    --------
    >>> columns = "I(x ** 2)", "C(g)[T.b]", "C(g)[T.c]"
    >>> names = Names(columns, (("C(g)", columns[1:]),))
    >>> names.find("x^2"), names.find("g"), names.find("x")
    (('I(x ** 2)',), ('C(g)[T.b]', 'C(g)[T.c]'), ())
    """

    columns: tuple[str, ...]
    terms: tuple[tuple[str, tuple[str, ...]], ...] = ()

    @cached_property
    def printed(self) -> dict[str, tuple[str, ...]]:
        """The columns of each name as it is printed."""
        found: dict[str, tuple[str, ...]] = {}
        for term, columns in self.terms:  # two branches may code one term differently
            found[term] = tuple(dict.fromkeys(found.get(term, ()) + columns))
        return {column: (column,) for column in self.columns} | found

    def find(self, name: object) -> tuple[str, ...]:
        """The columns that the name stands for; none if it is unknown."""
        if not isinstance(name, str):
            return ()
        if name in self.printed:
            return self.printed[name]
        found = self._freely_spelt.get(_spelling(name)) or self._uncoded.get(identity(name), [])
        return tuple(dict.fromkeys(found))

    def hint(self, name: object) -> str:
        """A sentence that leads from an unknown name to the known ones."""
        known = list(dict.fromkeys(term for term, _ in self.terms)) or list(self.columns)
        within = [term for term in known if f"({name}" in term]
        near = within or get_close_matches(str(name), self.printed)
        return f"Did you mean {listed(near)}?" if near else f"Choose from {listed(known, 12)}."

    @cached_property
    def _freely_spelt(self) -> dict[tuple[Part, ...], list[str]]:
        return self._by(_spelling)

    @cached_property
    def _uncoded(self) -> dict[tuple[Part, ...], list[str]]:
        return self._by(identity)

    def _by(self, key: Callable[[str], tuple[Part, ...]]) -> dict[tuple[Part, ...], list[str]]:
        found: dict[tuple[Part, ...], list[str]] = {}
        for name, columns in self.printed.items():
            found.setdefault(key(name), []).extend(columns)
        return found


def identity(name: str) -> tuple[Part, ...]:
    """What is left of a name without its spelling, its factors' coding and a smooth's options."""
    return _key(name, variable_of)


def parts_of(name: str) -> list[Part]:
    """The factors of a name, as they are written."""
    colons = [at for at, letter in outside_brackets(name) if letter == ":"]
    parts = []
    for start, stop in zip([-1, *colons], [*colons, len(name)], strict=True):
        text = name[start + 1 : stop].strip()
        cut = next((at for at, letter in outside_brackets(text) if letter == "["), len(text))
        parts.append((text[:cut], text[cut:]))
    return parts


def outside_brackets(text: str) -> Iterator[tuple[int, str]]:
    """The letters that no bracket or backtick encloses, by position. Opening brackets count."""
    depth, is_quoted = 0, False
    for at, letter in enumerate(text):
        is_quoted ^= letter == "`"
        if not is_quoted:
            if depth == 0:
                yield at, letter
            depth = max(0, depth + (letter in "([{") - (letter in ")]}"))


@lru_cache(maxsize=4096)
def variable_of(factor: str) -> str:
    """The factor without ``C()`` and its kin around it; a smooth without options but ``by``."""
    node = _tree(factor)
    while isinstance(node, ast.Call) and node.args:
        if dotted_name(node.func) in SMOOTH_KINDS:
            node.keywords = [option for option in node.keywords if option.arg == "by"]
        if dotted_name(node.func) not in _CATEGORY_FUNCTIONS:
            break
        node = node.args[0]
    return factor if node is None else _text(node)


def _spelling(name: str) -> tuple[Part, ...]:
    return _key(name, _respelt)


def _key(name: str, read: Callable[[str], str]) -> tuple[Part, ...]:
    parts = ((read(factor), brackets) for factor, brackets in parts_of(name))
    return tuple(sorted((text.replace(" ", ""), rest.replace(" ", "")) for text, rest in parts))


@lru_cache(maxsize=4096)
def _respelt(factor: str) -> str:
    node = _tree(factor)
    return factor if node is None else _text(node)


def _text(node: ast.expr) -> str:
    match node:  # only a power means the same with and without I(): a*b and a - b do not
        case ast.BinOp(op=ast.Pow()):
            return f"I({ast.unparse(node)})"
    return Expression(ast.unparse(node)).label


def _tree(factor: str) -> ast.expr | None:
    """None for what is no expression, such as the name of a column with spaces."""
    try:
        return Expression.read(factor).tree() if factor else None
    except FormulaError:
        return None
