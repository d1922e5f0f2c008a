"""Which effects to show: one for each term, one for each order of interaction, or the total."""

from collections.abc import Mapping, Sequence
from typing import Any

from qformula.design import Term
from qformula.errors import QFormulaError
from qformula.model.effects import covariates, grids
from qformula.model.estimation import Estimation
from qformula.model.meaning import find_columns, names_of

_ORDERS = ("main effects", "two-way interactions", "three-way interactions")


def effects_of_terms(
    fit: Estimation, terms: str | Sequence[str] | None, at: Mapping[str, Any] | None, alpha: float
) -> list[grids.Effect]:
    """One effect for each smooth, and for each set of parametric terms in the same covariates."""
    design, chosen = fit.process.design, covariates.read_at(fit.process.design, at)
    groups: dict[Any, list[Term]] = {}
    for term in _named_terms(fit, terms):
        groups.setdefault(term.name if term.smooth else frozenset(term.variables), []).append(term)

    effects, used = [], set()
    for group in groups.values():
        term, names = group[0], [term.name for term in group]
        label = " + ".join(names)
        if _is_of_a_product(term):
            effects.append(grids.effect_along_argument(fit, term, alpha))
            continue
        held, variables = dict(chosen), list(term.variables)
        if by := grids.numeric_by(design, term):
            variables.remove(by)  # what is drawn is the coefficient of `by`
            held[by] = [1.0]
        axes = covariates.choose_axes(design, variables, chosen)
        others = [name for name in variables if name not in axes]
        used.update(others)
        for name in others:
            if covariates.is_discrete(design, name):
                held.setdefault(name, covariates.levels_of(design, name))
        centred = term.smooth is None and not others and not covariates.is_discrete(design, axes[0])
        for values in covariates.held_values(
            design, held, [name for name in term.variables if name not in axes]
        ):
            title = _titled(label, {name: values[name] for name in others})
            effects.append(grids.effect_on_grid(fit, title, names, axes, values, alpha, centred))
    if unused := [name for name in chosen if name not in used]:
        raise QFormulaError(
            f"at= holds {', '.join(unused)}, but no term shown is a slice at one value of it. It "
            "serves terms in three or more covariates, levels of a factor, and parts=True."
        )
    return effects


def effects_by_order(
    fit: Estimation, terms: str | Sequence[str] | None, at: Mapping[str, Any] | None, alpha: float
) -> list[grids.Effect]:
    """The sums of the main effects, of the interactions by order, and of the whole model."""
    if terms is not None:
        raise QFormulaError("parts=True shows the whole model: leave terms out.")
    design, chosen = fit.process.design, covariates.read_at(fit.process.design, at)
    every = _named_terms(fit, None)
    variables = list(dict.fromkeys(name for term in every for name in term.variables))
    axes = covariates.choose_axes(design, [name for name in variables if name not in chosen], {})
    if not axes:
        raise QFormulaError("at= fixes every covariate. Leave one or two to draw against.")
    groups: dict[str, list[str] | None] = {}
    for order, label in enumerate([*_ORDERS, "higher interactions"], start=1):
        if names := [term.name for term in every if min(len(term.variables), 4) == order]:
            groups[label] = names
    groups["total"] = None
    return [
        grids.effect_on_grid(fit, _titled(label, values), names, axes, values, alpha)
        for values in covariates.held_values(
            design, chosen, [name for name in variables if name not in axes]
        )
        for label, names in groups.items()
    ]


def fitted_curves(
    fit: Estimation, x: str, at: Mapping[str, Any] | None, alpha: float
) -> list[grids.Effect]:
    """The fitted quantiles against x, once for each setting of the other covariates."""
    design, chosen = fit.process.design, covariates.read_at(fit.process.design, at)
    if not design.covariates:
        raise QFormulaError("the model has no covariate to draw the quantiles against.")
    x = covariates.covariate_named(design, x)
    if x in chosen:
        raise QFormulaError(f"{x} varies along the axis, so at= cannot fix it.")
    return [
        grids.effect_on_grid(fit, _titled("", values), None, [x], values, alpha)
        for values in covariates.held_values(
            design, chosen, [name for name in design.covariates if name != x]
        )
    ]


def _named_terms(fit: Estimation, names: str | Sequence[str] | None) -> list[Term]:
    terms = {
        term.name: term for each in fit.process.branches for term in each.terms if term.variables
    }
    if not terms:
        raise QFormulaError("the model has no term in a covariate, so there is nothing to draw.")
    if names is None:
        return list(terms.values())
    branches = list(dict.fromkeys(fit.process.branches))
    owners = {name: t.name for b in branches for t in b.terms for name in b.columns[t.columns]}
    wanted = dict.fromkeys(owners[column] for column in find_columns(names_of(branches), names))
    if constant := wanted.keys() - terms.keys():
        raise QFormulaError(f"{constant.pop()} has no covariate to be drawn against. Use plot().")
    return [terms[name] for name in wanted]


def _is_of_a_product(term: Term) -> bool:
    """Whether the term is a curve in one expression of several covariates, such as s(a*b)."""
    simple = (
        term.smooth is not None
        and term.smooth.by is None
        and len(grids.smooth_arguments(term)) == 1
    )
    return simple and len(term.variables) > 1


def _titled(label: str, values: Mapping[str, Any]) -> str:
    held = ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in values.items()
    )
    return f"{label} at {held}".strip() if held else label
