"""What the terms of a fit add to the quantile, on grids of their covariates."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qformula.arrays import Bools, Floats
from qformula.design import Branch, Design, Term
from qformula.errors import QFormulaError, QFormulaWarning, check_choice, listed, warn
from qformula.estimators.process import without_nan
from qformula.model.wald import t_critical

if TYPE_CHECKING:
    from qformula.model.base_fit import BaseFit

MAX_PANELS = 60
_POINTS = {1: 200, 2: 40}  # along each axis of a curve, and of a surface
_ORDERS = ("main effects", "two-way interactions", "three-way interactions")


@dataclass(frozen=True, eq=False)
class Effect:
    """A sum of terms. `table` is indexed by τ and the axes; `observed` has the axes' data."""

    label: str
    table: pd.DataFrame
    observed: pd.DataFrame
    discrete: bool
    held: Mapping[str, Any]  # the values of the other covariates


def effects_of_terms(
    fit: BaseFit, terms: str | Sequence[str] | None, at: Mapping[str, Any] | None, alpha: float
) -> list[Effect]:
    """One effect for each smooth, and for each set of parametric terms in the same covariates."""
    design, chosen = fit._process.design, _read_at(fit._process.design, at)
    groups: dict[Any, list[Term]] = {}
    for term in _named_terms(fit, terms):
        groups.setdefault(term.name if term.smooth else frozenset(term.variables), []).append(term)

    effects, used = [], set()
    for group in groups.values():
        term, names = group[0], [term.name for term in group]
        label, by = " + ".join(names), None if term.smooth is None else term.smooth.by
        if _is_of_a_product(term):
            effects.append(_along_argument(fit, term, alpha))
            continue
        held, variables = dict(chosen), list(term.variables)
        if by in variables and not _is_discrete(design, by) and by not in _arguments(term):
            variables.remove(by)  # what is drawn is the coefficient of `by`
            held[by] = [1.0]
        axes = _choose_axes(design, variables, chosen)
        others = [name for name in variables if name not in axes]
        used.update(others)
        for name in others:
            if _is_discrete(design, name):
                held.setdefault(name, _levels(design, name))
        centred = term.smooth is None and not others and not _is_discrete(design, axes[0])
        for values in _settings(
            design, held, [name for name in term.variables if name not in axes]
        ):
            title = _titled(label, {name: values[name] for name in others})
            effects.append(_on_grid(fit, title, names, axes, values, alpha, centred))
    if unused := [name for name in chosen if name not in used]:
        raise QFormulaError(
            f"at= holds {', '.join(unused)}, but no term shown is a slice at one value of it. It "
            "serves terms in three or more covariates, levels of a factor, and parts=True."
        )
    return effects


def effects_by_order(
    fit: BaseFit, terms: str | Sequence[str] | None, at: Mapping[str, Any] | None, alpha: float
) -> list[Effect]:
    """The sums of the main effects, of the interactions by order, and of the whole model."""
    if terms is not None:
        raise QFormulaError("parts=True shows the whole model: leave terms out.")
    design, chosen = fit._process.design, _read_at(fit._process.design, at)
    every = _named_terms(fit, None)
    variables = list(dict.fromkeys(name for term in every for name in term.variables))
    axes = _choose_axes(design, [name for name in variables if name not in chosen], {})
    if not axes:
        raise QFormulaError("at= fixes every covariate. Leave one or two to draw against.")
    groups: dict[str, list[str] | None] = {}
    for order, label in enumerate([*_ORDERS, "higher interactions"], start=1):
        if names := [term.name for term in every if min(len(term.variables), 4) == order]:
            groups[label] = names
    groups["total"] = None
    return [
        _on_grid(fit, _titled(label, values), names, axes, values, alpha)
        for values in _settings(design, chosen, [name for name in variables if name not in axes])
        for label, names in groups.items()
    ]


def fitted_curves(fit: BaseFit, x: str, at: Mapping[str, Any] | None, alpha: float) -> list[Effect]:
    """The fitted quantiles against x, once for each setting of the other covariates."""
    design, chosen = fit._process.design, _read_at(fit._process.design, at)
    if not design.covariates:
        raise QFormulaError("the model has no covariate to draw the quantiles against.")
    check_choice("covariate", x, design.covariates)
    if x in chosen:
        raise QFormulaError(f"{x} varies along the axis, so at= cannot fix it.")
    return [
        _on_grid(fit, _titled("", values), None, [x], values, alpha)
        for values in _settings(design, chosen, [name for name in design.covariates if name != x])
    ]


def _named_terms(fit: BaseFit, names: str | Sequence[str] | None) -> list[Term]:
    terms = {term.name: term for each in fit._branches for term in each.terms if term.variables}
    if not terms:
        raise QFormulaError("the model has no term in a covariate, so there is nothing to draw.")
    if names is None:
        return list(terms.values())
    spelt = {name.replace(" ", ""): name for name in terms}
    asked = list(names) if isinstance(names, list | tuple) and names else [names]
    wanted = [spelt.get(str(name).replace(" ", ""), name) for name in asked]
    for name in wanted:
        check_choice("term", name, terms)
    return [terms[str(name)] for name in dict.fromkeys(wanted)]


def _read_at(design: Design, at: Mapping[str, Any] | None) -> dict[str, list[Any]]:
    if not isinstance(at, Mapping | None):
        raise QFormulaError(f'at must map covariates to values, as in {{"hour": 18}}, not {at!r}.')
    chosen = {}
    for name, given in (at or {}).items():
        check_choice("covariate", name, design.covariates)
        chosen[name] = values = list(given) if np.ndim(given) else [given]
        column = design.frame[name]
        if _is_discrete(design, name):
            if not values or any(value not in _levels(design, name) for value in values):
                raise QFormulaError(
                    f"at: {name} has the levels {_levels(design, name)}, not {given!r}."
                )
        elif not values or not all(isinstance(v, Real) and np.isfinite(float(v)) for v in values):
            raise QFormulaError(f"at: {name} needs one or more numbers, not {given!r}.")
        elif min(values) < column.min() or max(values) > column.max():
            warn(f"at: {name} = {given} is beyond the data, {column.min():g} to {column.max():g}.")
    return chosen


def _is_discrete(design: Design, name: str) -> bool:
    return name in design.categorical or isinstance(design.frame[name].dtype, pd.CategoricalDtype)


def _levels(design: Design, name: str) -> list[Any]:
    return design.frame[name].drop_duplicates().sort_values().tolist()


def _arguments(term: Term) -> tuple[str, ...]:
    return () if term.smooth is None else term.smooth.arguments


def _is_of_a_product(term: Term) -> bool:
    """Whether the term is a curve in one expression of several covariates, such as s(a*b)."""
    simple = term.smooth is not None and term.smooth.by is None and len(_arguments(term)) == 1
    return simple and len(term.variables) > 1


def _choose_axes(design: Design, variables: list[str], chosen: Mapping[str, Any]) -> list[str]:
    """Up to two numeric covariates, else one factor. Only where there are more does `at` count."""
    numeric = [name for name in variables if not _is_discrete(design, name)]
    candidates, room = (numeric, 2) if numeric else (variables, 1)
    if len(candidates) > room:
        candidates = [name for name in candidates if name not in chosen] or candidates
    return candidates[:room]


def _settings(
    design: Design, chosen: Mapping[str, list[Any]], names: list[str]
) -> Iterator[dict[str, Any]]:
    """Every combination of the chosen values; a covariate without any is at its typical value."""
    options = [chosen.get(name) or [_typical(design, name)] for name in names]
    check_panel_count(int(np.prod([len(values) for values in options], dtype=float)))
    return (dict(zip(names, values, strict=True)) for values in product(*options))


def check_panel_count(count: int) -> None:
    if count > MAX_PANELS:
        raise QFormulaError(
            f"this would make {count:,} panels, and {MAX_PANELS} is the most. Choose some with "
            "terms= or at=, or take one quantile, as in fit[0.5]."
        )


def _typical(design: Design, name: str) -> Any:
    column = design.frame[name]
    if _is_discrete(design, name):
        return column.mode().iloc[0]
    return float(column.quantile(0.5, interpolation="lower"))


def _titled(label: str, values: Mapping[str, Any]) -> str:
    held = ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in values.items()
    )
    return f"{label} at {held}".strip() if held else label


def _on_grid(
    fit: BaseFit,
    label: str,
    names: list[str] | None,
    axes: list[str],
    held: Mapping[str, Any],
    alpha: float,
    centred: bool = False,
) -> Effect:
    """The sum of the named terms, or of all, as the axes vary and the other covariates do not."""
    design = fit._process.design
    observed, discrete = design.frame[axes], _is_discrete(design, axes[0])
    ticks = [_levels(design, axes[0])] if discrete else _ticks(observed)
    grid = pd.MultiIndex.from_product(ticks, names=axes).to_frame(index=False)
    others = [name for name in design.covariates if name not in axes]
    rest = {name: held[name] if name in held else _typical(design, name) for name in others}
    frame = design.prepare(grid.assign(**rest)).frame

    def matrix(branch: Branch, tau: float) -> Floats | None:
        terms = [term for term in branch.terms if names is None or term.name in names]
        rows = np.zeros((len(grid), len(branch.columns)))
        for term in terms:
            with warnings.catch_warnings():  # a corner of the grid may leave the range of a product
                warnings.simplefilter("ignore", QFormulaWarning)
                rows[:, term.columns] = branch.term_matrix(term, tau, frame)
            if centred:
                rows[:, term.columns] -= branch.matrix(tau)[:, term.columns].mean(axis=0)
        return rows if terms else None

    table = _tabulate(fit, grid, matrix, alpha)
    return Effect(label, table, observed[_near_slice(design, held)], discrete, held)


def _near_slice(design: Design, held: Mapping[str, Any]) -> Bools:
    """The rows that speak for a slice at one covariate's value; with several held, all rows."""
    if len(held) != 1:
        return np.ones(len(design.y), dtype=bool)
    ((name, value),) = held.items()
    column = design.frame[name]
    if _is_discrete(design, name):
        return np.asarray(column == value)
    distances = np.abs(column.to_numpy() - value)
    return distances <= distances.min() + 0.1 * (column.max() - column.min())


def _along_argument(fit: BaseFit, term: Term, alpha: float) -> Effect:
    position, home = next((k, each) for k, each in enumerate(fit._branches) if term in each.terms)
    (text,) = _arguments(term)
    factor = home.factors[text]
    values = factor.series(factor.values(home.training, float(fit._process.taus[position])))
    observed = pd.DataFrame({text: values.to_numpy()})
    grid = pd.DataFrame({text: _ticks(observed)[0]})

    def matrix(branch: Branch, tau: float) -> Floats | None:
        for own in branch.terms:
            if own.name == term.name and own.smooth is not None:
                rows = np.zeros((len(grid), len(branch.columns)))
                rows[:, own.columns] = own.smooth.matrix(grid.__getitem__, quiet=True)
                return rows
        return None

    return Effect(term.name, _tabulate(fit, grid, matrix, alpha), observed, False, {})


def _ticks(observed: pd.DataFrame) -> list[Floats]:
    count = _POINTS[observed.shape[1]]
    return [np.linspace(column.min(), column.max(), count) for _, column in observed.items()]


def _tabulate(
    fit: BaseFit, grid: pd.DataFrame, matrix: Callable[[Branch, float], Floats | None], alpha: float
) -> pd.DataFrame:
    """Estimates and pointwise limits, at each τ whose branch has the terms."""
    critical, index, tables = t_critical(alpha, fit._df), pd.MultiIndex.from_frame(grid), {}
    for block in fit._process.blocks:
        if (rows := matrix(block.branch, float(block.taus[0]))) is None:
            continue
        dropped = np.isnan(block.coefficients[:, 0])
        if len(needed := np.flatnonzero(dropped & rows.any(axis=0))):
            warn(
                f"this effect depends on {listed(block.branch.columns[j] for j in needed)}, which "
                "the fit dropped as collinear and counts as zero, so the data do not determine it."
            )
        rows[:, dropped] = 0.0
        estimates = rows @ without_nan(block.coefficients)
        for position, tau, effect in zip(block.positions, block.taus, estimates.T, strict=True):
            error = fit._covariance.errors(position, rows)
            margin = critical[position] * error
            limits = {"lower": effect - margin, "upper": effect + margin}
            tables[float(tau)] = pd.DataFrame({"effect": effect, "se": error} | limits, index)
    return pd.concat(dict(sorted(tables.items())), names=["tau"])
