"""Match a formula to the data's column names, before any value is read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from qformula.design.expressions.compiled import compile_expression
from qformula.design.expressions.scope import Resolver, Scope
from qformula.design.learning import smooth_parts
from qformula.errors import DataError, warn
from qformula.formula import Atom, Formula, parse_formula


@dataclass(frozen=True, eq=False)
class Plan:
    """A formula in which every name has found its meaning."""

    formula: Formula
    codes: dict[str, str]  # each expression with its columns in backticks
    columns: dict[str, bool]  # the columns used, and whether only as in C(x)
    covariates: tuple[str, ...]
    scope: Scope


def plan_formula(
    text: str, data: pd.DataFrame, context: Mapping[str, Any], reserved: tuple[str, ...] = ()
) -> Plan:
    """Parse the formula and resolve its names. A "." leaves out the `reserved` columns."""
    formula = parse_formula(text)
    resolver = Resolver(data, context)
    codes: dict[str, str] = {}

    def resolve(atom: Atom, option: bool = False) -> str:
        if atom.expression.text not in codes:
            codes[atom.expression.text] = resolver.resolve(
                atom.expression, atom.origin, option=option
            )
        return codes[atom.expression.text]

    response = compile_expression(resolve(formula.response))
    if formula.has_dot:
        formula = parse_formula(text, _other_columns(data, {*response.columns, *reserved}))
    _check_response_is_no_term(formula)
    used = [atom for terms in formula.branches for term in terms for atom in term]
    variables, options = [], []
    for atom in used:
        if atom.expression.is_smooth:
            arguments, settings = smooth_parts(atom)
            variables += [compile_expression(resolve(argument)) for argument in arguments]
            options += [
                compile_expression(resolve(setting, option=True)) for setting in settings.values()
            ]
        else:
            variables.append(compile_expression(resolve(atom)))
    for atom in formula.written:  # a slip in "- name" would otherwise remove nothing, in silence
        if atom.expression.name is not None:
            resolve(atom)

    columns: dict[str, bool] = {}
    for compiled in (response, *variables, *options):
        for name in compiled.columns:
            columns[name] = columns.get(name, True) and name in compiled.category_columns
    covariates = tuple(dict.fromkeys(name for compiled in variables for name in compiled.columns))
    if formula.has_dot and "Unnamed: 0" in covariates:
        warn(
            "\".\" includes the column 'Unnamed: 0', which is probably a saved row number. "
            "Read the file with index_col=0."
        )
    return Plan(formula, codes, columns, covariates, resolver.scope)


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
