"""Expand a syntax tree into the terms that hold at one tau, by formulaic's operators."""

from collections.abc import Iterable
from math import comb

from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.types import Factor, OrderedSet, Term

from qformula.formula.expression import Expression
from qformula.formula.origin import Origin
from qformula.formula.syntax import Arm, Atom, Chain, Choice, Dot, Interactions, Node, Number
from qformula.runtime.limits import MAX_TERMS

Product = tuple[Atom, ...]
"""The factors of one term; the intercept has none."""

_Terms = dict[Term, None]  # an ordered set that grows in place

_INTERCEPT = Term([])
_MAX_WORK = 100 * MAX_TERMS  # factors handled while multiplying out a whole formula
_OPERATORS = {
    operator.symbol: operator
    for operator in DefaultOperatorResolver().operators
    if operator.symbol in ("*", "/", "in", ":")
}


def winner(choice: Choice, tau: float) -> Arm | None:
    """The first arm whose condition holds."""
    return next((arm for arm in choice.arms if arm.condition.holds(tau)), None)


class Expander:
    """Expands the branches of one formula, and refuses one that grows without bound."""

    def __init__(self, others: tuple[str, ...]) -> None:
        self._others = others  # what "." stands for
        self._atoms: dict[str, Atom] = {}
        self._work = 0

    def expand(self, branch: Chain, tau: float) -> tuple[Product, ...]:
        """The terms in order of degree, with the smooths last."""
        terms = self._chain(branch, tau, outermost=True)
        products = [tuple(self._atoms[factor.expr] for factor in term.factors) for term in terms]
        if not products:
            raise branch.origin.error(f"no term is left at tau = {tau:g}, not even an intercept")
        for product in products:
            smooths = [atom for atom in product if atom.expression.is_smooth]
            if smooths and len(product) > 1:
                raise smooths[0].origin.error(
                    "a smooth cannot be part of an interaction",
                    "Write s(x, by=g) for a curve in each group, or ti(x, z) for a surface.",
                )
        return tuple(sorted(products, key=_rank))

    def _terms(self, node: Node, tau: float) -> _Terms:
        match node:
            case Atom():
                return self._single([node])
            case Dot():
                return self._single(Atom(Expression.column(c), node.origin) for c in self._others)
            case Number(1):
                return {_INTERCEPT: None}
            case Number():
                raise node.origin.error(
                    "a number is not a term",
                    "Arithmetic goes inside I(), as in I(2*x). A column's name goes in backticks.",
                )
            case Choice():
                arm = winner(node, tau)
                return self._chain(arm.terms, tau) if arm else {}
            case Interactions():
                return self._interactions(node, tau)
        return self._chain(node, tau)

    def _single(self, atoms: Iterable[Atom]) -> _Terms:
        texts = [self._atoms.setdefault(a.expression.text, a).expression.text for a in atoms]
        return dict.fromkeys(Term([Factor(text)]) for text in texts)

    def _chain(self, chain: Chain, tau: float, outermost: bool = False) -> _Terms:
        terms: _Terms = {_INTERCEPT: None} if outermost else {}
        for symbol, node in chain.links:
            if isinstance(node, Number) and node.value == 0 and symbol in ("+", "-"):
                symbol, node = "-" if symbol == "+" else "+", Number(1, node.origin)
            operand = self._terms(node, tau)
            if symbol == "+":
                terms |= operand
            elif symbol == "-":
                if _INTERCEPT in operand and not outermost:
                    raise node.origin.error(
                        "the intercept cannot be removed inside brackets",
                        'Put "- 1" outside them, or write the branches without brackets.',
                    )
                for term in operand:
                    terms.pop(term, None)
            else:
                terms = self._multiply(symbol, terms, operand, chain.origin)
            self._spend(len(operand), len(terms), chain.origin)
        return terms

    def _interactions(self, node: Interactions, tau: float) -> _Terms:
        base = self._terms(node.base, tau)
        singles = sum(len(term.factors) == 1 for term in base)
        at_least = sum(comb(singles, k + 1) for k in range(min(node.order, MAX_TERMS.bit_length())))
        self._spend(0, at_least, node.origin)
        terms, newest = dict(base), base
        for _ in range(node.order - 1):
            grown = self._multiply(":", newest, base, node.origin)
            newest = {term: None for term in grown if term not in terms}
            if not newest:
                break
            terms |= newest
            self._spend(0, len(terms), node.origin)
        return terms

    def _multiply(self, symbol: str, left: _Terms, right: _Terms, origin: Origin) -> _Terms:
        if not (right if symbol == "%in%" else left) and symbol != "*":
            return {}  # nothing to nest in: a bracketed group is absent at this tau
        degree = 1 + max((len(term.factors) for term in (*left, *right)), default=0)
        self._spend(len(left) * len(right) * degree, 0, origin)
        operator = _OPERATORS[symbol.strip("%")]
        return dict.fromkeys(operator.to_terms(OrderedSet(left), OrderedSet(right)))

    def _spend(self, work: int, n_terms: int, origin: Origin) -> None:
        self._work += work
        if n_terms > MAX_TERMS or self._work > _MAX_WORK:
            raise origin.error(
                f"the formula expands too far; the limit is {MAX_TERMS:,} terms",
                "Lower the order of the interactions, or use fewer variables in them.",
            )


def _rank(product: Product) -> tuple[bool, int]:
    return any(atom.expression.is_smooth for atom in product), len(product)
