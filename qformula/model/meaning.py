"""What a fit's coefficients are called, and what they are measured against.

``g[T.west]`` means one thing against the level north and another against south, and ``scale(x)``
depends on the rows that it was learnt on. A name shows neither, so tables compare baselines too.
"""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qformula.design import Branch, Design, Term
from qformula.design.factor import Factor
from qformula.errors import QFormulaError, listed
from qformula.formula.names import Names, identity, parts_of, variable_of


class Baseline(NamedTuple):
    """What one factor's columns rest on. Equal `key`s mean the same; `words` may be empty."""

    key: str
    words: str


def names_of(branches: Iterable[Branch]) -> Names:
    """The coefficients and terms of these branches, for looking up what a user names."""
    distinct = list(dict.fromkeys(branches))
    columns = dict.fromkeys(name for branch in distinct for name in branch.columns)
    terms = [(term.name, b.columns[term.columns]) for b in distinct for term in b.terms]
    return Names(tuple(columns), tuple(terms))


def find_columns(names: Names, wanted: Any) -> list[str]:
    """The columns of one name or of several, each of which must be known."""
    is_several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    columns: list[str] = []
    for name in (list(wanted) if is_several else None) or [wanted]:
        if not (found := names.find(name)):
            raise QFormulaError(f"unknown term: the fit has no term {name!r}. {names.hint(name)}")
        columns += found
    return list(dict.fromkeys(columns))


def reference_levels(branches: Iterable[Branch]) -> dict[str, str]:
    """By variable: the level that its contrasts are taken against, or the levels that they mix."""
    found: dict[str, dict[str, None]] = {}
    for branch in dict.fromkeys(branches):
        for term in branch.terms:
            for key, reduced in (pair for product in term.coding for pair in product):
                if reduced and (factor := branch.factors[key]).levels is not None:
                    found.setdefault(variable_of(factor.name), {})[_reference(factor)] = None
    return {variable: " or ".join(levels) for variable, levels in found.items()}


def references_in_words(references: Mapping[str, str]) -> str:
    return "; ".join(f"{variable} = {level}" for variable, level in references.items())


def baselines(design: Design, branch: Branch) -> dict[str, dict[str, Baseline]]:
    """For each term, by variable: the baselines on which its coefficients' meaning depends.

    They are those of its own factors, and of the factors that it is crossed with elsewhere: in
    ``x*g``, the coefficient of ``x`` is the slope at the reference level of ``g``.
    """
    if design.reader is not None:
        return {
            term.name: _of_a_matrix(branch.columns[term.columns], term) for term in branch.terms
        }
    uses = Counter(name for term in branch.terms for name in term.variables)
    factors = {
        term.name: frozenset(key for product in term.coding for key, _ in product)
        for term in branch.terms
    }
    crossed = {
        factors[term.name]: _own_baselines(design, branch, term, uses, "at {variable} = {level}")
        for term in branch.terms
        if len(factors[term.name]) > 1
    }
    found = {}
    for term in branch.terms:
        above = [each for outer, each in crossed.items() if set() < factors[term.name] < outer]
        own = _own_baselines(design, branch, term, uses, "vs {level}")
        found[term.name] = {key: value for each in (*above, own) for key, value in each.items()}
    return found


def row_key(column: str) -> tuple[Any, ...]:
    """The same for two names of one coefficient, such as ``g[T.b]:x`` and ``x:C(g)[T.b]``."""
    brackets = sorted(brackets for _, brackets in parts_of(column))  # "a b" is not the level "ab"
    return identity(column), tuple(brackets)


def _own_baselines(
    design: Design, branch: Branch, term: Term, uses: Mapping[str, int], wording: str
) -> dict[str, Baseline]:
    found = {}
    for key, reduced in sorted(pair for product in term.coding for pair in product):
        factor = branch.factors[key]  # if it is coded both ways, the reduced coding comes last
        learnt = dict(factor.state)
        if factor.name.startswith("center(") and all(uses[name] == 1 for name in term.variables):
            learnt.pop(factor.code, None)  # a slope does not depend on where x has its zero
        given = {name: design.scope[name] for name in factor.compiled.names if name in design.scope}
        given = {name: value for name, value in given.items() if not callable(value)}
        words = [
            f"{name} = {value}" for name, value in given.items() if isinstance(value, Real | str)
        ]
        words += _learnt_in_words(learnt)
        coding: Any = None
        if reduced and factor.levels is not None:
            is_treatment = factor.contrasts is None
            coding = _reference(factor) if is_treatment else (factor.levels, factor.contrasts)
            words = [wording.format(variable=variable_of(factor.name), level=_reference(factor))]
            given = {} if is_treatment and _is_a_column(factor, design) else given
        meaning = [list(learnt.values()), list(given.values()), coding, _pooled(design, factor)]
        found[variable_of(factor.name)] = Baseline(_fingerprint(meaning), ", ".join(words))
    return found


def _pooled(design: Design, factor: Factor) -> list[str]:
    """A digest of each piece like ``x / x.std()``, which rests on all rows and has no state."""
    data = design.frame if design.source is None else design.source
    return [
        str(pd.util.hash_pandas_object(data[piece.name], index=False).sum())
        for piece in design.derived
        if piece.name in factor.compiled.columns
        and piece.code is None
        and piece.name not in piece.covariates  # as x.shift(1) is, whose meaning is always the same
    ]


def _of_a_matrix(columns: tuple[str, ...], term: Term) -> dict[str, Baseline]:
    """A matrix does not name its reference levels, so only equal sets of columns agree."""
    return {f"columns of {term.name}": Baseline(_fingerprint(sorted(columns)), "")}


def _is_a_column(factor: Factor, design: Design) -> bool:
    return variable_of(factor.name) in design.covariates


def _reference(factor: Factor) -> str:
    levels = factor.levels or ()
    if factor.contrasts is None:
        return str(levels[factor.reference])
    # The intercept is the plain mean of the levels just when each contrast sums to zero.
    is_centred = np.allclose(factor.contrasts.sum(axis=0), 0)
    return f"{'the mean' if is_centred else 'own contrasts'} of {listed(levels)}"


def _learnt_in_words(learnt: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Centres, scales and summaries such as ``mean(x)``. A basis has too many numbers to show."""
    words = []
    for call, state in learnt.items():
        labels = {"center": "centre", "scale": "scale", "value": f"{call.replace('`', '')} ="}
        numbers = {label: state.get(key) for key, label in labels.items()}
        words += [f"{k} {value:.4g}" for k, value in numbers.items() if isinstance(value, Real)]
    return words


def _fingerprint(value: Any) -> str:
    """A digest of nested numbers to nine digits, since the rows' order moves a mean's last ones."""
    if isinstance(value, Mapping):
        value = sorted(value.items(), key=lambda item: str(item[0]))
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return hashlib.sha256(" ".join(map(_fingerprint, value)).encode()).hexdigest()
    return f"{float(value):z.9g}" if isinstance(value, Real) else str(value)
