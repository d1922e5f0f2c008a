"""The grammar: tokens to a tree in which every node remembers its place.

::

    formula     = power "~" choice
    choice      = sum | sum "|" condition {";" sum "|" condition}
    sum         = {"+" | "-"} product {("+" | "-") product}
    product     = interaction {("*" | "/" | "%in%") interaction}
    interaction = power {":" power}
    power       = operand ["**" exponent]
    operand     = factor | number | "." | "(" choice ")"
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

from qformula.errors import FormulaError
from qformula.formula.conditions import Condition, read_condition
from qformula.formula.expression import TAU_NAMES, Expression
from qformula.formula.origin import Origin
from qformula.formula.tokens import Tokens


@dataclass(frozen=True)
class Atom:
    """A column or an expression."""

    expression: Expression
    origin: Origin


@dataclass(frozen=True)
class Number:
    value: float
    origin: Origin


@dataclass(frozen=True)
class Dot:
    """Every other column of the data."""

    origin: Origin


@dataclass(frozen=True)
class Chain:
    """Operands joined from left to right; the first has "+" or "-" before it."""

    links: tuple[tuple[str, "Node"], ...]
    origin: Origin


@dataclass(frozen=True)
class Interactions:
    """``(a + b + c)**2``."""

    base: "Node"
    order: int
    origin: Origin


@dataclass(frozen=True, eq=False)
class Arm:
    """Terms and their condition, which is where `origin` points."""

    terms: Chain
    condition: Condition
    origin: Origin


@dataclass(frozen=True)
class Choice:
    arms: tuple[Arm, ...]
    origin: Origin


Node = Atom | Number | Dot | Chain | Interactions | Choice


def read_formula(text: str) -> tuple[Atom, Chain | Choice]:
    """The response and the right-hand side."""
    tokens = Tokens(text)
    example = 'A formula reads "response ~ terms", as in "wage ~ age + education".'
    if tokens.next.kind in ("~", "end"):
        raise tokens.next.origin.error("the formula has no response", example)
    left = _read_sum(tokens)
    if not tokens.take("~"):
        raise tokens.next.origin.error('expected "~"', example)
    response = _only_operand(left)
    if not isinstance(response, Atom) or response.expression.is_smooth:
        raise left.origin.error(
            "the response must be one column or one expression",
            f"For arithmetic, write I({left.origin.text}).",
        )
    if response.expression.text in TAU_NAMES:
        response = Atom(Expression.column(response.expression.text), response.origin)
    right = _read_choice(tokens)
    _expect(tokens, "end")
    return response, right


def read_atom(source: str, origin: Origin) -> Atom:
    """The factor with this source text."""
    if source.startswith("{"):
        source = f"I({source[1:-1]})" if source.endswith("}") else source
    elif re.fullmatch(r"[^][(){}`]+", source) and source not in TAU_NAMES:
        return Atom(Expression.column(source), origin)
    try:
        return Atom(Expression.read(source), origin)
    except FormulaError as error:
        raise origin.error(str(error)) from None


def smooth_parts(atom: Atom) -> tuple[list[Atom], dict[str, Atom]]:
    """The variables of a smooth (its arguments, then `by`), and its other options."""
    _, arguments, options = atom.expression.call()
    by = options.pop("by", None)
    variables = [*arguments, *([] if by is None or by.text == "None" else [by])]
    return (
        [Atom(variable, atom.origin) for variable in variables],
        {key: Atom(option, atom.origin) for key, option in options.items()},
    )


def _expect(tokens: Tokens, closer: str) -> None:
    if tokens.take(closer):
        return
    fixes = {
        "factor": 'Join terms with "+". A name with spaces goes in backticks: `my name`.',
        "~": 'A formula has one "~": every branch shares the response.',
        "|": 'Separate branches with ";", and join conditions with "or".',
        **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), "For an indicator, write I(x > 0)."),
    }
    raise tokens.next.origin.error(
        f'unexpected "{tokens.next.origin.text:.40}"', fixes.get(tokens.next.kind, "")
    )


def _read_choice(tokens: Tokens) -> Chain | Choice:
    start = tokens.next.origin
    arms: list[Arm] = []
    while not arms or tokens.take(";"):
        terms = _read_sum(tokens)
        if not tokens.take("|"):
            if not arms and tokens.next.kind != ";":
                return terms
            raise terms.origin.error(
                "this branch has no condition", 'Follow it with "| tau < ..." or "| else".'
            )
        first = tokens.next.origin
        condition = read_condition(tokens)
        arms.append(Arm(terms, condition, first.to(tokens.previous.origin)))
    return Choice(tuple(arms), start.to(tokens.previous.origin))


def _read_sum(tokens: Tokens) -> Chain:
    start = tokens.next.origin
    links: list[tuple[str, Node]] = []
    while not links or tokens.next.kind in ("+", "-"):
        negative = False
        while sign := tokens.take("+", "-"):
            negative ^= sign.kind == "-"
        product = _read_chain(tokens, ("*", "/", "%in%"), _read_interaction)
        links.append(("-" if negative else "+", product))
    return Chain(tuple(links), start.to(tokens.previous.origin))


def _read_interaction(tokens: Tokens) -> Node:
    return _read_chain(tokens, (":",), _read_power)


def _read_chain(tokens: Tokens, symbols: tuple[str, ...], read: Callable[[Tokens], Node]) -> Node:
    start = tokens.next.origin
    links = [("+", read(tokens))]
    while symbol := tokens.take(*symbols):
        links.append((symbol.kind, read(tokens)))
    return links[0][1] if len(links) == 1 else Chain(tuple(links), start.to(tokens.previous.origin))


def _read_power(tokens: Tokens) -> Node:
    start = tokens.next.origin
    base = _read_operand(tokens)
    written = start.to(tokens.previous.origin).text
    if not tokens.take("**"):
        return base
    exponent = _read_exponent(tokens)
    origin = start.to(tokens.previous.origin)
    base = _only_operand(base)
    if isinstance(base, Atom):
        return read_atom(f"I(({base.expression.text}) ** {exponent})", origin)
    if _is_list_of_terms(base) and re.fullmatch("[1-9][0-9]{0,8}", exponent):
        return Interactions(base, int(exponent), origin)
    raise origin.error(
        "a power applies to one variable, or expands a sum of terms into interactions",
        "Put the power inside each branch."
        if isinstance(base, Choice)
        else f"For arithmetic, write I({written}**{exponent}).",
    )


def _read_exponent(tokens: Tokens) -> str:
    start = tokens.next.origin
    tokens.take("-", "+")
    if tokens.take("("):
        tokens.skip_brackets()
    elif not tokens.take("number", "factor"):
        raise tokens.next.origin.error("expected an exponent")
    return start.to(tokens.previous.origin).text


def _read_operand(tokens: Tokens) -> Node:
    origin = tokens.next.origin
    if tokens.take("factor"):
        return read_atom(origin.text, origin)
    if tokens.take("number"):
        return Number(float(origin.text), origin)
    if tokens.take("."):
        return Dot(origin)
    if tokens.take("("):
        inner = _read_choice(tokens)
        _expect(tokens, ")")
        return inner
    raise origin.error("expected a term", "For an intercept alone, write 1.")


def _only_operand(node: Node) -> Node:
    """The node without the brackets around it."""
    while isinstance(node, Chain) and len(node.links) == 1 and node.links[0][0] == "+":
        node = node.links[0][1]
    return node


def _is_list_of_terms(node: Node) -> bool:
    """Whether a power of the node cannot have been meant as arithmetic."""
    if not isinstance(node, Chain):
        return isinstance(node, Dot)
    symbols = {symbol for symbol, _ in node.links}
    kinds = {type(operand) for _, operand in node.links}
    return Number not in kinds and symbols <= ({"+", "-"} if Dot in kinds else {"+"})
