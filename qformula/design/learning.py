"""Learn the branches of a formula from the training rows."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qformula.arrays import Floats
from qformula.data.listing import listing
from qformula.design.branch import Branch, Term, fill_matrix
from qformula.design.coding import Coding, choose_codings
from qformula.design.expressions.compiled import compile_expression
from qformula.design.expressions.typed import is_logical, typed
from qformula.design.factor import Environment, Factor, learn_factor, run_code
from qformula.design.margins import lacking_margins, spans_more
from qformula.design.plan import Plan
from qformula.design.smooths import SmoothCall, SmoothError, learn_smooths
from qformula.errors import DataError, warn
from qformula.formula import Atom, Product, pointing_at, smooth_parts
from qformula.runtime.limits import MAX_COLUMNS


class Learner:
    """Learns each factor once, however many branches use it."""

    def __init__(self, training: Environment, plan: Plan) -> None:
        self._training, self._plan = training, plan
        self.two_sided: set[str] = set()  # the logical expressions that are coded as factors
        self._factors: dict[str, Factor] = {}
        self._values: dict[str, Any] = {}

    def response(self, atom: Atom) -> Floats:
        if compile_expression(self._plan.codes[atom.expression.text]).tau_names:
            raise atom.origin.error("the response cannot depend on tau")
        factor = self._learn(atom, None)
        if factor.levels is not None:
            raise atom.origin.error(
                f"the response holds categories ({listing(factor.levels, 3)}), not numbers",
                "Quantile regression needs a numeric response: convert it, or choose another.",
                DataError,
            )
        if len(factor.columns) != 1:
            raise atom.origin.error("the response must be one column")
        return self._values[atom.expression.text].flatten()

    def branch(self, products: Sequence[Product], tau: float) -> Branch:
        """The branch with these terms, which hold at `tau`."""
        smooths = [atoms[0] for atoms in products if atoms and atoms[0].expression.is_smooth]
        parametric = products[: len(products) - len(smooths)]
        atoms = [atom for product in parametric for atom in product]
        atoms += [variable for smooth in smooths for variable in smooth_parts(smooth)[0]]
        factors = {atom.expression.text: self._learn(atom, tau) for atom in atoms}
        curves = [smooth_parts(smooth)[0] for smooth in smooths if not _by(smooth)]
        factors = self._with_margins(parametric, factors, curves)
        terms, columns = self._parametric_terms(parametric, factors)
        for name in {_name(product) for product in parametric} - {term.name for term in terms}:
            warn(f"{name} adds nothing to the model: in the rows used, a factor has one level.")
        if smooths:
            calls = [self._smooth_call(atom, curves) for atom in smooths]
            self._add_smooths(smooths, calls, factors, terms, columns)
        _check_names(columns)
        intercept = 0 if products[0] == () else None
        branch = Branch(tuple(columns), tuple(terms), factors, intercept, self._training)
        if not branch.varies_with_tau:
            branch.remember(self._fill(terms, factors))
        return branch

    def _learn(self, atom: Atom, tau: float | None) -> Factor:
        text = atom.expression.text
        if text not in self._factors:
            with pointing_at(atom.origin):
                factor, self._values[text] = learn_factor(
                    atom.expression.label, self.code(atom), self._training, tau
                )
            if is_logical(factor.code, self._plan.data):
                factor = replace(factor, logical=True)
            is_column = self._values[text].ndim == 1
            if not factor.by_row and is_column and len(self._plan.data) > len(self._training.index):
                warn(
                    f"{factor.name} depends on other rows, and could be computed only after some "
                    "were left out. To have it see them all, make it a column of the data."
                )
            self._factors[text] = factor
        return self._factors[text]

    def code(self, atom: Atom) -> str:
        """The expression as it is run on the frame."""
        return typed(self._plan.codes[atom.expression.text], self._plan.data, self._plan.scope)

    def _fill(self, terms: list[Term], factors: dict[str, Factor]) -> Floats:
        return fill_matrix(terms, factors, self._values.__getitem__, self._training.index)

    def _variables(self, atoms: Sequence[Atom]) -> tuple[str, ...]:
        return self._plan.covariates_of(_keys(atoms))

    def _has_both_sides(self, key: str) -> bool:
        return self._factors[key].logical and 0 < self._values[key].mean() < 1

    def _with_margins(
        self,
        products: Sequence[Product],
        factors: dict[str, Factor],
        curves: list[list[Atom]],
    ) -> dict[str, Factor]:
        """The factors, with a column for False too wherever False would otherwise go unfitted."""
        spanning = {key for key, factor in factors.items() if factor.reduced_columns is not None}
        logical = {key for key in factors if self._has_both_sides(key)}
        lines = tuple(key for curve in curves for key in _keys(curve))
        terms = [_keys(product) for product in products]
        # By itself, I(x > 0) is the indicator that was asked for, also without an intercept.
        indicators = [
            (key,) for key in logical if not is_logical(factors[key].code, self._plan.data)
        ]
        lacking = lacking_margins(terms, spanning, logical, lines, indicators)
        if not lacking:
            return factors
        wider = factors | {key: factors[key].with_both_sides() for key in lacking}
        matrices = [
            self._fill(self._parametric_terms(products, own)[0], own) for own in (wider, factors)
        ]
        if not spans_more(*matrices):
            return factors
        self.two_sided |= lacking
        return wider

    def _parametric_terms(
        self, products: Sequence[Product], factors: dict[str, Factor]
    ) -> tuple[list[Term], list[str]]:
        keys = tuple(map(_keys, products))
        spanning = {
            key for term in keys for key in term if factors[key].reduced_columns is not None
        }
        terms: list[Term] = []
        columns: list[str] = []
        for product, coding in zip(
            products, choose_codings(keys, frozenset(spanning)), strict=True
        ):
            start = len(columns)
            columns += _column_names(product, coding, factors, room=MAX_COLUMNS - start)
            if len(columns) > start:
                span = slice(start, len(columns))
                terms.append(Term(_name(product), span, self._variables(product), coding=coding))
        return terms, columns

    def _add_smooths(
        self,
        atoms: list[Atom],
        calls: list[SmoothCall],
        factors: dict[str, Factor],
        terms: list[Term],
        columns: list[str],
    ) -> None:
        try:
            smooths = learn_smooths(
                calls,
                lambda key: factors[key].series(self._values[key]),
                self._fill(terms, factors),
            )
        except SmoothError as error:
            origins = {atom.expression.text: atom.origin for atom in atoms}
            cause, _, fix = str(error).partition("\n")
            raise origins.get(error.term, atoms[0].origin).error(cause, fix) from None
        by_name = {atom.expression.text: atom for atom in atoms}
        for smooth in smooths:
            atom, start = by_name[smooth.name], len(columns)
            columns += smooth.columns
            if len(columns) > MAX_COLUMNS:
                raise _too_wide(atom, len(columns))
            variables = self._variables(smooth_parts(atom)[0])
            terms.append(Term(smooth.name, slice(start, len(columns)), variables, smooth))

    def _smooth_call(self, atom: Atom, curves: list[list[Atom]]) -> SmoothCall:
        kind, arguments, _ = atom.expression.call()
        variables, options = smooth_parts(atom)
        codes = {a.expression.text: self.code(a) for a in (*variables, *options.values())}
        if any(compile_expression(code).tau_names for code in codes.values()):
            raise atom.origin.error(
                "a smooth cannot depend on tau", "Its shape is already fitted anew at each tau."
            )
        with pointing_at(atom.origin):
            values = {
                key: run_code(key, codes[option.expression.text], self._training, {}, None)
                for key, option in options.items()
            }
        texts, by = _keys(variables[: len(arguments)]), _by(atom)
        # Beside s(x), which is then the curve of False, s(x, by=flag) is what True adds to it.
        has_margin = any(set(_keys(curve)) >= set(texts) for curve in curves)
        by_is_logical = by is not None and self._has_both_sides(by) and not has_margin
        if by is not None and by_is_logical:
            self.two_sided.add(by)
        return SmoothCall(kind, atom.expression.text, texts, values, by, by_is_logical)


def _keys(atoms: Sequence[Atom]) -> tuple[str, ...]:
    return tuple(atom.expression.text for atom in atoms)


def _name(product: Product) -> str:
    return ":".join(atom.expression.label for atom in product) or "Intercept"


def _by(smooth: Atom) -> str | None:
    by = smooth.expression.call()[2].get("by")
    return None if by is None or by.text == "None" else by.text


def _column_names(
    product: Product, coding: Coding, factors: dict[str, Factor], room: int
) -> list[str]:
    blocks = [
        [
            (factors[key].reduced_columns or ()) if reduced else factors[key].columns
            for key, reduced in block
        ]
        for block in coding
    ]
    width = sum(math.prod(map(len, block)) for block in blocks)
    if width > room:
        raise _too_wide(product[-1], MAX_COLUMNS - room + width)
    return [
        ":".join(reversed(names)) or "Intercept"
        for block in blocks
        for names in itertools.product(*reversed(block))
    ]


def _too_wide(atom: Atom, width: int) -> Exception:
    return atom.origin.error(
        f"with this term the design has {width:,} columns; the limit is {MAX_COLUMNS:,}",
        "Merge levels, or cross fewer variables.",
    )


def _check_names(columns: list[str]) -> None:
    if not columns:
        raise DataError("the formula gives no column on these rows.")
    if len(set(columns)) < len(columns):
        twice = next(name for name in columns if columns.count(name) > 1)
        raise DataError(f"two columns of the design would be called {twice!r}. Rename one.")
