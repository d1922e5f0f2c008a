"""Which covariates an effect is drawn against, and the values at which the others are held."""

from collections.abc import Iterator, Mapping
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from qformula.design import Design
from qformula.errors import QFormulaError, check_choice, warn
from qformula.formula.names import Names

MAX_PANELS = 60


def read_at(design: Design, at: Mapping[str, Any] | None) -> dict[str, list[Any]]:
    if not isinstance(at, Mapping | None):
        raise QFormulaError(f'at must map covariates to values, as in {{"hour": 18}}, not {at!r}.')
    chosen = {}
    for key, given in (at or {}).items():
        name = covariate_named(design, key)
        chosen[name] = values = list(given) if np.ndim(given) else [given]
        column = design.frame[name]
        if is_discrete(design, name):
            if not values or any(value not in levels_of(design, name) for value in values):
                raise QFormulaError(
                    f"at: {name} has the levels {levels_of(design, name)}, not {given!r}."
                )
        elif not values or not all(isinstance(v, Real) and np.isfinite(float(v)) for v in values):
            raise QFormulaError(f"at: {name} needs one or more numbers, not {given!r}.")
        elif min(values) < column.min() or max(values) > column.max():
            warn(f"at: {name} = {given} is beyond the data, {column.min():g} to {column.max():g}.")
    return chosen


def covariate_named(design: Design, name: Any) -> str:
    """The covariate of that name: ``C(year)`` is ``year``, but ``log(x)`` is not ``x``."""
    found = Names(design.covariates).find(name)
    if len(found) != 1:
        check_choice("covariate", name, design.covariates)
    return found[0]


def is_discrete(design: Design, name: str) -> bool:
    return name in design.categorical or isinstance(design.frame[name].dtype, pd.CategoricalDtype)


def levels_of(design: Design, name: str) -> list[Any]:
    return design.frame[name].drop_duplicates().sort_values().tolist()


def choose_axes(design: Design, variables: list[str], chosen: Mapping[str, Any]) -> list[str]:
    """Up to two numeric covariates, else one factor. Only where there are more does `at` count."""
    numeric = [name for name in variables if not is_discrete(design, name)]
    candidates, room = (numeric, 2) if numeric else (variables, 1)
    if len(candidates) > room:
        candidates = [name for name in candidates if name not in chosen] or candidates
    return candidates[:room]


def held_values(
    design: Design, chosen: Mapping[str, list[Any]], names: list[str]
) -> Iterator[dict[str, Any]]:
    """Every combination of the chosen values; a covariate without any is at its typical value."""
    options = [chosen.get(name) or [typical_value(design, name)] for name in names]
    check_panel_count(int(np.prod([len(values) for values in options], dtype=float)))
    return (dict(zip(names, values, strict=True)) for values in product(*options))


def check_panel_count(count: int) -> None:
    if count > MAX_PANELS:
        raise QFormulaError(
            f"this would make {count:,} panels, and {MAX_PANELS} is the most. Choose some with "
            "terms= or at=, or take one quantile, as in fit[0.5]."
        )


def typical_value(design: Design, name: str) -> Any:
    column = design.frame[name]
    if is_discrete(design, name):
        return column.mode().iloc[0]
    return float(column.quantile(0.5, interpolation="lower"))
