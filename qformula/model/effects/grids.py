"""A sum of terms with its pointwise limits, on a grid of one or two covariates."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Bools, Floats
from qformula.design import Branch, Design, Term
from qformula.errors import QFormulaWarning, listed, warn
from qformula.model.effects.covariates import is_discrete, levels_of, typical_value
from qformula.model.effects.rows import rows_near
from qformula.model.estimation import Estimation
from qformula.uncertainty.intervals import t_critical

_POINTS = {1: 200, 2: 40}  # along each axis of a curve, and of a surface


@dataclass(frozen=True, eq=False)
class Effect:
    """A sum of terms. `table` is indexed by τ and the axes; `observed` has the axes' data.

    Those are of the rows at or near the `held` values. `support` has the rows that the estimate
    rests on: they need not match a held covariate that interacts with no axis.
    """

    label: str
    table: pd.DataFrame
    observed: pd.DataFrame
    support: pd.DataFrame
    discrete: bool
    held: Mapping[str, Any]  # the values of the other covariates


def smooth_arguments(term: Term) -> tuple[str, ...]:
    return () if term.smooth is None else term.smooth.arguments


def effect_on_grid(
    fit: Estimation,
    label: str,
    names: list[str] | None,
    axes: list[str],
    held: Mapping[str, Any],
    alpha: float,
    centred: bool = False,
) -> Effect:
    """The sum of the named terms, or of all, as the axes vary and the other covariates do not."""
    design = fit.process.design
    observed, discrete = design.frame[axes], is_discrete(design, axes[0])
    ticks = [levels_of(design, axes[0])] if discrete else _ticks(observed)
    grid = pd.MultiIndex.from_product(ticks, names=axes).to_frame(index=False)
    others = [name for name in design.covariates if name not in axes]
    rest = {name: held[name] if name in held else typical_value(design, name) for name in others}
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

    table = _tabulate(fit, grid, matrix, alpha, total=names is None)
    drawn = [t for b in fit.process.branches for t in b.terms if names is None or t.name in names]
    crossed = {name for t in drawn if set(axes) & set(t.variables) for name in t.variables}
    shown = _rows_of_slice(design, drawn, held)
    support = _rows_of_slice(design, drawn, {name: held[name] for name in held if name in crossed})
    support = support if support.any() else ~support
    return Effect(label, table, observed[shown], observed[support], discrete, held)


def numeric_by(design: Design, term: Term) -> str | None:
    """The covariate whose coefficient the term is, as z in ``s(x, by=z)``."""
    by = None if term.smooth is None else term.smooth.by
    if by is None or by not in term.variables or by in smooth_arguments(term):
        return None
    return None if is_discrete(design, by) else by


def _rows_of_slice(design: Design, terms: list[Term], held: Mapping[str, Any]) -> Bools:
    """A coefficient of z is drawn with z held at one, but every row with some z speaks for it."""
    is_one_term = len({term.name for term in terms}) == 1
    by = numeric_by(design, terms[0]) if is_one_term else None
    rows = rows_near(design, {name: value for name, value in held.items() if name != by})
    return rows if by is None else rows & np.asarray(design.frame[by] != 0)


def effect_along_argument(fit: Estimation, term: Term, alpha: float) -> Effect:
    position, home = next(
        (k, each) for k, each in enumerate(fit.process.branches) if term in each.terms
    )
    (text,) = smooth_arguments(term)
    factor = home.factors[text]
    values = factor.series(factor.values(home.training, float(fit.process.taus[position])))
    observed = pd.DataFrame({text: values.to_numpy()})
    grid = pd.DataFrame({text: _ticks(observed)[0]})

    def matrix(branch: Branch, tau: float) -> Floats | None:
        for own in branch.terms:
            if own.name == term.name and own.smooth is not None:
                rows = np.zeros((len(grid), len(branch.columns)))
                rows[:, own.columns] = own.smooth.matrix(grid.__getitem__, quiet=True)
                return rows
        return None

    return Effect(term.name, _tabulate(fit, grid, matrix, alpha), observed, observed, False, {})


def _ticks(observed: pd.DataFrame) -> list[Floats]:
    count = _POINTS[observed.shape[1]]
    return [np.linspace(column.min(), column.max(), count) for _, column in observed.items()]


def _tabulate(
    fit: Estimation,
    grid: pd.DataFrame,
    matrix: Callable[[Branch, float], Floats | None],
    alpha: float,
    total: bool = False,
) -> pd.DataFrame:
    """Estimates and pointwise limits, at each τ whose branch has the terms."""
    maps: dict[int, Floats] = {}
    for block in fit.process.blocks:
        if (rows := matrix(block.branch, float(block.taus[0]))) is None:
            continue
        unknown = ~block.kept if total else np.isnan(fit.coefficients[block.positions[0]])
        if needed := block.names(unknown & rows.any(axis=0)):
            warn(
                f"this effect depends on {listed(needed)}, which the fit found collinear with "
                "other columns, so the data do not determine it. Remove one of those terms."
            )
        maps |= dict.fromkeys(block.positions.tolist(), rows * block.kept if total else rows)
    effects = (fit.solution if total else fit.estimates).linear(dict(sorted(maps.items())))
    index, tables = pd.MultiIndex.from_frame(grid), {}
    for tau, effect, error, df in zip(
        effects.taus, effects.values, effects.errors, effects.df, strict=True
    ):
        margin = t_critical(alpha, df) * error
        limits = {"lower": effect - margin, "upper": effect + margin}
        tables[float(tau)] = pd.DataFrame({"effect": effect, "se": error} | limits, index)
    return pd.concat(tables, names=["tau"])
