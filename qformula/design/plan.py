"""Match a formula to the data's column names, before any value is read."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from qformula.arrays import Ints
from qformula.data.frames import get_column
from qformula.data.lags import History
from qformula.design.derived import Derived, covariates_behind, needed_for
from qformula.design.deriving import Deriver
from qformula.design.expressions.compiled import compile_expression
from qformula.design.expressions.scope import Resolver, Scope
from qformula.design.whole import WholeTable
from qformula.errors import DataError, warn
from qformula.formula import Atom, Formula, Origin, parse_formula, pointing_at, smooth_parts


@dataclass(frozen=True, eq=False)
class Plan:
    """A formula in which every name has found its meaning."""

    formula: Formula
    codes: dict[str, str]  # each expression with its columns in backticks
    origins: dict[str, Origin]  # and where it first stands
    variables: tuple[str, ...]  # the expressions of the right-hand side
    options: tuple[str, ...]  # and those that set a smooth's options
    scope: Scope
    data: pd.DataFrame  # with the derived columns, once they are made
    derived: tuple[Derived, ...] = ()
    source: "Plan | None" = None  # the plan before columns were derived

    @cached_property
    def columns(self) -> dict[str, bool]:
        """The columns that are used, and whether only as categories, as in C(x)."""
        columns: dict[str, bool] = {}
        for text in (self.formula.response.expression.text, *self.variables, *self.options):
            compiled = compile_expression(self.codes[text])
            for name in compiled.columns:
                wanted = compiled.wants_categories(name, get_column(self.data, name))
                columns[name] = columns.get(name, True) and wanted
        for name in self.covariates:  # those that only a derived column has read
            columns.setdefault(
                name, self.source is not None and self.source.columns.get(name, False)
            )
        return columns

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        return self.covariates_of(self.variables)

    def covariates_of(self, texts: Iterable[str]) -> tuple[str, ...]:
        """The columns along which these expressions vary."""
        columns = (name for text in texts for name in compile_expression(self.codes[text]).columns)
        return covariates_behind(columns, self.derived)


def plan_formula(
    text: str, data: pd.DataFrame, context: Mapping[str, Any], reserved: tuple[str, ...] = ()
) -> Plan:
    """Parse the formula and resolve its names. A "." leaves out the `reserved` columns."""
    formula = parse_formula(text)
    resolver = Resolver(data, context)
    codes: dict[str, str] = {}
    origins: dict[str, Origin] = {}

    def resolve(atom: Atom, option: bool = False) -> str:
        if atom.expression.text not in codes:
            origins[atom.expression.text] = atom.origin
            codes[atom.expression.text] = resolver.resolve(
                atom.expression, atom.origin, option=option
            )
        return codes[atom.expression.text]

    response = compile_expression(resolve(formula.response))
    if formula.has_dot:
        formula = parse_formula(text, _other_columns(data, {*response.columns, *reserved}))
    _check_response_is_no_term(formula)
    used = [atom for terms in formula.branches for term in terms for atom in term]
    variables: list[Atom] = []
    options: list[Atom] = []
    for atom in used:
        if atom.expression.is_smooth:
            arguments, settings = smooth_parts(atom)
            variables += arguments
            options += settings.values()
        else:
            variables.append(atom)
    for atom in variables:
        resolve(atom)
    for atom in options:
        resolve(atom, option=True)
    for atom in formula.written:  # a slip in "- name" would otherwise remove nothing, in silence
        if atom.expression.name is not None:
            resolve(atom)

    texts = [tuple(atom.expression.text for atom in atoms) for atoms in (variables, options)]
    plan = Plan(formula, codes, origins, texts[0], texts[1], resolver.scope, data)
    if formula.has_dot and "Unnamed: 0" in plan.covariates:
        warn(
            "\".\" includes the column 'Unnamed: 0', which is probably a saved row number. "
            "Read the file with index_col=0."
        )
    return plan


def derive_columns(
    plan: Plan,
    history: History,
    choose_rows: Callable[[Plan], Ints],
    known: tuple[Derived, ...] = (),
) -> Plan:
    """Make columns of the pieces that need all the data.

    `choose_rows` gives the rows that a plan would use. `known` are derived columns that the data
    have already.
    """
    numbers = {name for name, categories in plan.columns.items() if not categories}

    def attempt(rows: Ints | None) -> tuple[Deriver, Plan]:
        deriver = Deriver(WholeTable(plan.data, plan.scope, numbers, rows), history, known)
        codes = {}
        for text, code in plan.codes.items():
            with pointing_at(plan.origins[text]):
                codes[text] = deriver.rewrite(code)
        data, derived = deriver.table.data, tuple(deriver.derived.values())
        return deriver, replace(plan, codes=codes, data=data, derived=derived, source=plan)

    deriver, found = attempt(None)
    if deriver.needs_rows:
        rows = choose_rows(found)
        deriver, found = attempt(rows)
        codes = {text: deriver.without_idle_columns(c, rows) for text, c in found.codes.items()}
        found = replace(found, codes=codes)
    for name in deriver.out_of_time:
        warn(
            f"{name} follows the order of the rows, so it takes values from other units or from "
            "the wrong times. lag(x), lead(x) and diff(x) go by time within each unit."
        )
    used = needed_for([*found.columns, *(each.name for each in known)], found.derived)
    if unused := [each.name for each in found.derived if each not in used]:
        data = found.data.drop(columns=[name for name in unused if name not in plan.data])
        found = replace(found, data=data, derived=used)
    return found


def _check_response_is_no_term(formula: Formula) -> None:
    for terms in formula.branches:
        for term in terms:
            if [atom.expression for atom in term] == [formula.response.expression]:
                raise term[0].origin.error(
                    "the response is also a term, and would fit itself exactly",
                    "Remove it from the right-hand side.",
                )


def _other_columns(data: pd.DataFrame, left_out: set[str]) -> tuple[str, ...]:
    others = tuple(name for name in data.columns.tolist() if name not in left_out)
    for name in others:
        if "`" in name:
            raise DataError(f"a formula cannot refer to the column {name!r}. Rename it.")
    return others
