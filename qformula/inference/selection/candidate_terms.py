"""The terms that could be added to a formula, each with the directions that it would add."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple, cast

import numpy as np

from qformula.arrays import Bools, Floats
from qformula.design import Branch, Design, Term
from qformula.formula import Expression, parse_formula
from qformula.formula.syntax import Chain, Choice, read_formula
from qformula.formula.terms import Expander, winner
from qformula.inference.specification.covariates import Covariate
from qformula.inference.specification.score.directions import (
    Binned,
    Family,
    Lookup,
    product,
    tensor,
)

_SMOOTH_WAVES = 8  # about what s(x) can follow
_VALUES_OF_A_SMOOTH = 10
_LEAST_BEYOND = 0.15
_MOST_TENSORS = 45
_FAR = 1e8  # a product of two offsets, well short of where a fit drops the term as collinear


class Candidate(NamedTuple):
    """A term as one would write it.

    A smooth, which is not `simple`, has only the directions that it adds to a square or a product.
    """

    text: str
    family: Family
    simple: bool = True


@dataclass(frozen=True, eq=False)
class _Variable:
    """A covariate as the formula spells it, such as log(x), with its centred values."""

    text: str
    binned: Binned
    values: Lookup
    is_factor: bool
    is_term: bool  # whether every branch spans it
    has_square: bool = False  # whether every branch spans its square
    offset: float = 0.0  # of its mean from zero, in standard deviations

    @property
    def margin(self) -> str:
        return "" if self.is_term else f"{self.text} + "

    @property
    def can_bend(self) -> bool:
        return not self.is_factor and len(self.binned.counts) > 2

    @property
    def can_wiggle(self) -> bool:
        return not self.is_factor and len(self.binned.counts) >= _VALUES_OF_A_SMOOTH


def candidate_terms(
    design: Design, covariates: Sequence[Covariate], *, smooths: bool
) -> list[Candidate]:
    """Each covariate, its square and its smooth; then each pair's product and tensor."""
    variables = [_variable(design, own) for own in covariates if own.n_levels > 1]
    pairs = [(a, b) for a, b in combinations(variables, 2) if a.binned.is_crossed_with(b.binned)]
    found = [each for own in variables for each in _of_one(own)]
    found += [_interaction(*pair) for pair in pairs]
    surfaces = [(a, b) for a, b in pairs if a.can_wiggle and b.can_wiggle]
    if len(surfaces) <= _MOST_TENSORS:
        for a, b in surfaces:
            beyond = (Lookup(bins, table[:, 1:]) for bins, table in tensor(a.binned, b.binned))
            family = Family((a.binned.name, b.binned.name), tuple(beyond))
            found.append(Candidate(f"ti({a.text}, {b.text})", family, simple=False))
    # A second smooth of the same variables could add nothing.
    smoothed = set.intersection(
        *({frozenset(t.variables) for t in branch.terms if t.smooth} for branch in design.branches)
    )
    return [
        each
        for each in found
        if each.simple or (smooths and frozenset(each.family.variables) not in smoothed)
    ]


def with_term(design: Design, term: str, taus: Floats) -> str:
    """The formula with each summand of the term in the branches that lack it at some of the τ."""

    def products(chain: Chain, tau: float) -> set[frozenset[str]]:
        expanded = Expander(design.covariates).expand(chain, tau)
        return {frozenset(atom.expression.text for atom in each) for each in expanded if each}

    formula, summands = design.formula, _summands(term)
    right = read_formula(formula)[1]
    lacking: dict[int, set[str]] = {}  # by where the branch ends
    for tau in taus:
        if branch := _terms_at(right, tau):
            own = products(branch, tau)
            new = {text for text, chain in summands.items() if products(chain, tau) - own}
            lacking.setdefault(branch.origin.stop, set()).update(new)
    for end in sorted(lacking, reverse=True):
        added = "".join(f" + {text}" for text in summands if text in lacking[end])
        formula = formula[:end] + added + formula[end:]
    return formula


def _terms_at(right: Chain | Choice, tau: float) -> Chain | None:
    if isinstance(right, Chain):
        return right
    arm = winner(right, tau)
    return arm.terms if arm else None


def _summands(term: str) -> dict[str, Chain]:
    """The parts of a sum such as x + x**2, by their text."""
    whole = cast(Chain, read_formula(f"y ~ {term}")[1])
    if len(whole.links) == 1:
        return {term: whole}
    return {node.origin.text: Chain((("+", node),), node.origin) for _, node in whole.links}


def _of_one(own: _Variable) -> Iterator[Candidate]:
    name, (codes, table) = (own.binned.name,), own.values
    yield Candidate(own.text, Family(name, (own.values,)))
    if own.can_bend and (own.is_term or not own.has_square):  # or it adds only the variable
        squares = Lookup(codes, table**2 - np.square(table[codes]).mean())
        base = f"center({own.text})" if own.offset**2 > _FAR else own.text
        yield Candidate(f"{own.margin}{base}**2", Family(name, (squares,)))
    if own.can_wiggle:
        family = Family(name, (_beyond_the_square(own),), nested=True)
        yield Candidate(f"s({own.text})", family, simple=False)


def _beyond_the_square(own: _Variable) -> Lookup:
    """The variable's waves, less what a parabola in it can do."""
    (bins, waves), counts = own.binned.waves(_SMOOTH_WAVES), own.binned.counts
    x = own.values.table[own.values.bins, 0]
    powers = np.column_stack([np.bincount(bins, x**power) / counts for power in range(3)])
    root = np.sqrt(counts)[:, None]
    rest = waves - powers @ np.linalg.lstsq(root * powers, root * waves, rcond=None)[0]
    return Lookup(bins, rest[:, counts @ rest**2 > _LEAST_BEYOND * (counts @ waves**2)])


def _interaction(a: _Variable, b: _Variable) -> Candidate:
    sign = ":" if a.is_term and b.is_term else "*"
    family = Family((a.binned.name, b.binned.name), product(a.values, b.values))
    if a.offset * b.offset > _FAR:
        return Candidate(f"{a.margin}{b.margin}center({a.text}):center({b.text})", family)
    return Candidate(f"{a.text}{sign}{b.text}", family)


def _variable(design: Design, covariate: Covariate) -> _Variable:
    """The formula's own form of a covariate: the column if that is a term, or else a transform."""
    name, binned = covariate.name, Binned.of(covariate)
    written = parse_formula(design.formula).written
    spellings = {atom.expression.label: atom.expression.text for atom in written}
    spellings.setdefault(name, Expression.column(name).text)
    alone = [[t for t in branch.terms if t.variables == (name,)] for branch in design.branches]
    is_factor = covariate.unordered or covariate.values.dtype == "category"
    text, values = spellings[name], covariate.numbers
    forms = [
        (term, branch.term_matrix(term, 0.5))
        for branch, terms in zip(design.branches, alone, strict=True)
        for term in terms
        if term.smooth is None and term.name in spellings and not branch.varies_with_tau
    ]
    if not any(term.name == name for term, _ in forms):
        for term, matrix in forms:
            if is_factor and matrix.shape[1] >= covariate.n_levels - 1:
                text = spellings[term.name]
                break
            if not is_factor and _is_monotone(matrix, covariate) and "**" not in term.name:
                text, values = spellings[term.name], matrix[:, 0]
                break
    if is_factor:
        if text == spellings[name] and covariate.values.dtype != "category":
            text = f"C({text})"
        binned = Binned(name, binned.bins, unordered=True)
        widths = [sum(t.columns.stop - t.columns.start for t in terms) for terms in alone]
        return _Variable(text, binned, binned.trend, True, min(widths) >= covariate.n_levels - 1)
    table = np.empty((covariate.n_levels, 1))
    table[covariate.codes, 0] = (values - values.mean()) / values.std()
    powers = np.column_stack([values, values**2])
    spanned = [_spans(*each, powers) for each in zip(design.branches, alone, strict=True)]
    is_term, has_square = np.all(spanned, axis=0)
    offset = float(abs(values.mean()) / values.std())
    lookup = Lookup(covariate.codes, table)
    return _Variable(text, binned, lookup, False, is_term, has_square, offset)


def _spans(branch: Branch, terms: Sequence[Term], columns: Floats) -> Bools:
    """For each column, whether the terms and a constant can make it."""
    if not terms:
        return np.zeros(columns.shape[1], dtype=bool)
    matrix = np.hstack([branch.term_matrix(term, 0.5) for term in terms])
    matrix, columns = matrix - matrix.mean(axis=0), columns - columns.mean(axis=0)
    matrix /= np.maximum(np.abs(matrix).max(axis=0), np.finfo(float).tiny)
    rest = columns - matrix @ np.linalg.lstsq(matrix, columns, rcond=None)[0]
    return np.asarray(rest.std(axis=0) <= 1e-7 * columns.std(axis=0))


def _is_monotone(matrix: Floats, covariate: Covariate) -> bool:
    """Whether it is one column, and a strictly monotone function of the covariate."""
    order = np.argsort(covariate.codes)
    steps, rises = np.sign(np.diff(matrix[order, 0])), np.diff(covariate.codes[order])
    return matrix.shape[1] == 1 and any(np.array_equal(sign * steps, rises) for sign in (1, -1))
