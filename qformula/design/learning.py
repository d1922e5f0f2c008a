"""Learn the branches of a formula from the training rows."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from qformula.arrays import Floats
from qformula.data.listing import listing
from qformula.design.branch import Branch, Term, fill_matrix
from qformula.design.coding import Coding, choose_codings
from qformula.design.expressions.compiled import compile_expression
from qformula.design.factor import Environment, Factor, learn_factor, run_code
from qformula.design.smooths import SmoothCall, SmoothError, learn_smooths
from qformula.errors import DataError, FormulaError, warn
from qformula.formula import Atom, Origin, Product
from qformula.runtime.limits import MAX_COLUMNS


@contextmanager
def pointing_at(origin: Origin) -> Iterator[None]:
    """Add the formula, with carets, to an error that has none."""
    try:
        yield
    except (FormulaError, DataError) as error:
        raise origin.error(str(error), kind=type(error)) from error.__cause__


def smooth_parts(atom: Atom) -> tuple[list[Atom], dict[str, Atom]]:
    """The variables of a smooth (its arguments, then `by`), and its other options."""
    _, arguments, options = atom.expression.call()
    by = options.pop("by", None)
    variables = [*arguments, *([] if by is None or by.text == "None" else [by])]
    return (
        [Atom(variable, atom.origin) for variable in variables],
        {key: Atom(option, atom.origin) for key, option in options.items()},
    )


class Learner:
    """Learns each factor once, however many branches use it."""

    def __init__(self, training: Environment, codes: dict[str, str]) -> None:
        self._training, self._codes = training, codes
        self._factors: dict[str, Factor] = {}
        self._values: dict[str, Any] = {}

    def response(self, atom: Atom) -> Floats:
        if compile_expression(self._codes[atom.expression.text]).tau_names:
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
        terms, columns = self._parametric_terms(parametric, factors)
        if smooths:
            self._add_smooths(smooths, terms, columns)
        _check_names(columns)
        intercept = 0 if products[0] == () else None
        branch = Branch(tuple(columns), tuple(terms), factors, intercept, self._training)
        if not branch.varies_with_tau:
            branch.remember(self._fill(terms))
        return branch

    def _learn(self, atom: Atom, tau: float | None) -> Factor:
        text = atom.expression.text
        if text not in self._factors:
            with pointing_at(atom.origin):
                self._factors[text], self._values[text] = learn_factor(
                    atom.expression.label, self._codes[text], self._training, tau
                )
        return self._factors[text]

    def _fill(self, terms: list[Term]) -> Floats:
        return fill_matrix(terms, self._factors, self._values.__getitem__, self._training.index)

    def _variables(self, atoms: Sequence[Atom]) -> tuple[str, ...]:
        expressions = [self._factors[atom.expression.text].compiled for atom in atoms]
        return tuple(
            dict.fromkeys(column for compiled in expressions for column in compiled.columns)
        )

    def _parametric_terms(
        self, products: Sequence[Product], factors: dict[str, Factor]
    ) -> tuple[list[Term], list[str]]:
        keys = tuple(tuple(atom.expression.text for atom in product) for product in products)
        spanning = {
            key for term in keys for key in term if factors[key].reduced_columns is not None
        }
        terms: list[Term] = []
        columns: list[str] = []
        for product, coding in zip(
            products, choose_codings(keys, frozenset(spanning)), strict=True
        ):
            name = ":".join(atom.expression.label for atom in product) or "Intercept"
            start = len(columns)
            columns += self._column_names(product, coding, room=MAX_COLUMNS - start)
            if len(columns) == start:
                warn(f"{name} adds nothing to the model: in the rows used, a factor has one level.")
                continue
            span = slice(start, len(columns))
            terms.append(Term(name, span, self._variables(product), coding=coding))
        return terms, columns

    def _column_names(self, product: Product, coding: Coding, room: int) -> list[str]:
        blocks = [
            [
                (self._factors[key].reduced_columns or ())
                if reduced
                else self._factors[key].columns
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

    def _add_smooths(self, atoms: list[Atom], terms: list[Term], columns: list[str]) -> None:
        calls = [self._smooth_call(atom) for atom in atoms]
        try:
            smooths = learn_smooths(
                calls, lambda key: self._factors[key].series(self._values[key]), self._fill(terms)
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

    def _smooth_call(self, atom: Atom) -> SmoothCall:
        kind, arguments, _ = atom.expression.call()
        variables, options = smooth_parts(atom)
        codes = {a.expression.text: self._codes[a.expression.text] for a in variables}
        codes |= {a.expression.text: self._codes[a.expression.text] for a in options.values()}
        if any(compile_expression(code).tau_names for code in codes.values()):
            raise atom.origin.error(
                "a smooth cannot depend on tau", "Its shape is already fitted anew at each tau."
            )
        with pointing_at(atom.origin):
            values = {
                key: run_code(key, codes[option.expression.text], self._training, {}, None)
                for key, option in options.items()
            }
        texts = tuple(variable.expression.text for variable in variables)
        by = texts[-1] if len(texts) > len(arguments) else None
        return SmoothCall(kind, atom.expression.text, texts[: len(arguments)], values, by)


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
