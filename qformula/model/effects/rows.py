"""The rows of the data that are drawn with an effect, so that points and curves agree."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from qformula.arrays import Bools, Floats, Ints
from qformula.design import Design
from qformula.errors import QFormulaWarning
from qformula.estimators.process import Process
from qformula.model.effects.covariates import is_discrete

_FEW_VALUES = 20  # a number with no more, such as a year, is matched exactly
_NEAR = 0.1  # of a covariate's range
_LEAST_SHARE = 0.1  # of the rows, that count as near however many covariates are held


def rows_at(design: Design, values: Mapping[str, Any]) -> Bools:
    """The rows that have these values. Continuous covariates are passed over."""
    rows = np.ones(len(design.y), dtype=bool)
    for name, value in values.items():
        if _is_matched_exactly(design, name, value):
            rows &= np.asarray(design.frame[name] == value)
    return rows


def rows_near(design: Design, values: Mapping[str, Any]) -> Bools:
    """Of the rows that have the discrete values, those close to the continuous ones."""
    rows = rows_at(design, values)
    gaps = [
        np.abs(design.frame[name].to_numpy() - value) / (np.ptp(design.frame[name]) or 1.0)
        for name, value in values.items()
        if not _is_matched_exactly(design, name, value)
    ]
    if not gaps or not rows.any():
        return rows
    distances = np.max(gaps, axis=0)
    reach = max(distances[rows].min() + _NEAR, np.quantile(distances[rows], _LEAST_SHARE))
    return rows & (distances <= reach)


def needs_adjusting(design: Design, rows: Ints, held: Mapping[str, Any]) -> bool:
    return any((design.frame[name].iloc[rows] != value).any() for name, value in held.items())


def adjusted_response(process: Process, rows: Ints, held: Mapping[str, Any]) -> Floats:
    """The response that these rows would have with some covariates at the `held` values.

    A row keeps its place among its fitted quantiles, so it lies on the same side of each curve as
    of its own fit. At one τ this is the partial residual: the curve plus the row's residual.
    """
    design = process.design
    with warnings.catch_warnings():  # a moved row may leave the range of a product
        warnings.simplefilter("ignore", QFormulaWarning)
        moved = design.prepare(design.frame[list(design.covariates)].iloc[rows].assign(**held))
        target = np.sort(moved.spread(process.quantiles(moved.frame)), axis=1)
    own = np.sort(process.quantiles()[rows], axis=1)
    y = design.y[rows]
    return y + [np.interp(*row) for row in zip(y, own, target - own, strict=True)]


def _is_matched_exactly(design: Design, name: str, value: Any) -> bool:
    column = design.frame[name]
    return is_discrete(design, name) or (
        column.nunique() <= _FEW_VALUES and (column == value).any()
    )
