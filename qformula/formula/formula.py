"""A parsed formula: its response, its distinct sets of terms, and where each holds."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from qformula.errors import FormulaError
from qformula.formula.regimes import Regimes, cell_centres
from qformula.formula.syntax import Arm, Atom, Chain, Choice, Dot, Interactions, Node, read_formula
from qformula.formula.terms import Expander, Product, winner
from qformula.runtime.limits import MAX_FORMULA_LENGTH

_MAX_BOUNDS = 200  # every condition is tried at, and between, all of them


@dataclass(frozen=True, eq=False)
class Formula:
    """What a formula says, before any data are seen."""

    text: str
    response: Atom
    branches: tuple[tuple[Product, ...], ...]
    regimes: Regimes
    written: tuple[Atom, ...]  # every factor on the right, those subtracted included
    has_dot: bool


def parse_formula(text: str, others: tuple[str, ...] | None = None) -> Formula:
    """Parse a formula, or raise `FormulaError`. `others` are the columns that "." stands for.

    Examples
    --------
    >>> formula = parse_formula("y ~ age | tau<0.9 ; age^2 | else")
    >>> [terms[-1][0].expression.text for terms in formula.branches], formula.regimes.cuts
    (['age', 'I(age ** 2)'], (0.9,))
    """
    if not isinstance(text, str):
        raise FormulaError(
            f'the formula must be a string such as "y ~ x", not a {type(text).__name__}. '
            "It comes first, before the data; for arrays use QuantileModel.from_arrays."
        )
    if len(text) > MAX_FORMULA_LENGTH:
        raise FormulaError(
            f"the formula has {len(text):,} characters; the limit is {MAX_FORMULA_LENGTH:,}. "
            'Use "y ~ ." for all columns.'
        )
    return _parse(text, others)


@lru_cache(maxsize=256)
def _parse(text: str, others: tuple[str, ...] | None) -> Formula:
    response, right = read_formula(text)
    nodes = list(_walk(right))
    arms = [arm for node in nodes if isinstance(node, Choice) for arm in node.arms]
    _check_count(arms)
    bounds = tuple(sorted({bound for arm in arms for bound in arm.condition.bounds()} - {0, 1}))
    centres = cell_centres(bounds)
    winners = [tuple(_winners(right, tau)) for tau in centres]
    if isinstance(right, Choice):
        _check_covered(right, bounds, [bool(cell) for cell in winners])
    _check_reachable(arms, {arm for cell in winners for arm in cell})

    expander = Expander((".",) if others is None else others)
    branches: list[tuple[Product, ...]] = []
    by_terms: dict[frozenset[frozenset[str]], int] = {}
    by_winners: dict[tuple[Arm, ...], int] = {}
    for tau, cell in zip(centres, winners, strict=True):
        if cell not in by_winners:
            terms = expander.expand(cell[0].terms if isinstance(right, Choice) else right, tau)
            key = frozenset(frozenset(atom.expression.text for atom in term) for term in terms)
            by_winners[cell] = by_terms.setdefault(key, len(branches))
            if by_winners[cell] == len(branches):
                branches.append(terms)
    return Formula(
        text,
        response,
        tuple(branches),
        _merge(bounds, [by_winners[cell] for cell in winners]),
        written=tuple(node for node in nodes if isinstance(node, Atom)),
        has_dot=any(isinstance(node, Dot) for node in nodes),
    )


def _children(node: Node) -> list[Node]:
    match node:
        case Chain():
            return [operand for _, operand in node.links]
        case Choice():
            return [arm.terms for arm in node.arms]
        case Interactions():
            return [node.base]
    return []


def _walk(node: Node) -> Iterator[Node]:
    yield node
    for child in _children(node):
        yield from _walk(child)


def _winners(node: Node, tau: float) -> Iterator[Arm]:
    """The arms in force at tau, the outermost first."""
    if not isinstance(node, Choice):
        for child in _children(node):
            yield from _winners(child, tau)
    elif arm := winner(node, tau):
        yield arm
        yield from _winners(arm.terms, tau)


def _check_count(arms: list[Arm]) -> None:
    count = 0
    for arm in arms:
        count += len(arm.condition.bounds())
        if count > _MAX_BOUNDS:
            raise arm.origin.error(
                f"the conditions hold too many numbers; the limit is {_MAX_BOUNDS}",
                "For terms that change continuously, put tau inside them, as in I(x**tau).",
            )


def _check_covered(choice: Choice, bounds: tuple[float, ...], covered: list[bool]) -> None:
    if all(covered):
        return
    first = covered.index(False)
    last = [*covered, True].index(True, first) - 1
    edges = (0.0, *bounds, 1.0)
    low, high = edges[(first + 1) // 2], edges[last // 2 + 1]
    signs = ("<", "<=")
    gap = f"{low:.12g} {signs[first % 2]} tau {signs[last % 2]} {high:.12g}"
    raise choice.arms[-1].origin.error(
        f"no branch covers {f'tau = {low:.12g}' if low == high else gap}",
        'Widen a condition, or end with "; ... | else".',
    )


def _check_reachable(arms: list[Arm], winning: set[Arm]) -> None:
    for arm in arms:
        if arm not in winning:
            raise arm.origin.error(
                "this branch can never win",
                "The first true condition wins: put the narrower one first, or remove the branch.",
            )


def _merge(bounds: tuple[float, ...], owners: list[int]) -> Regimes:
    """Keep the bounds at which the terms change."""
    cuts, kept = [], owners[:1]
    for position, bound in enumerate(bounds):
        around = owners[2 * position : 2 * position + 3]
        if len(set(around)) > 1:
            cuts.append(bound)
            kept += around[1:]
    return Regimes(tuple(cuts), tuple(kept))
