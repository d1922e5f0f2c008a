"""A design from a response and a ready-made matrix."""

from typing import Any

import numpy as np
import pandas as pd

from qformula.data.columns import check_finite
from qformula.data.containers import as_column, library_of
from qformula.data.frames import as_frame, snapshot
from qformula.data.listing import listing
from qformula.data.matrices import MatrixReader
from qformula.data.sample import select_sample
from qformula.design.branch import Branch, Term, fill_matrix
from qformula.design.design import Design
from qformula.design.expressions.scope import Scope
from qformula.design.factor import Environment, Factor
from qformula.errors import DataError
from qformula.formula import Expression, Regimes
from qformula.runtime.limits import MAX_COLUMNS


def design_from_arrays(y: Any, X: Any, *, weights: Any = None, **dependence: Any) -> Design:
    """A design whose one branch is X, with no intercept added.

    Examples
    --------
    >>> design_from_arrays([1, 2, 4], [[1, 0], [1, 1], [1, 3]]).branch(0.5).columns
    ('const', 'x1')
    """
    design_info = getattr(X, "design_info", None)
    (table, named), (outcome, named_outcome) = _as_table(X, "X"), _as_table(y, "y")
    if outcome.shape[1] != 1:
        raise DataError(f"y must be one column, but has {outcome.shape[1]}. The order is y, X.")
    if not 0 < table.shape[1] <= MAX_COLUMNS:
        raise DataError(f"X has {table.shape[1]:,} columns; it may have 1 to {MAX_COLUMNS:,}.")
    table.index = _shared_index(y, X, len(outcome), len(table))
    if not named:
        table.columns = _default_names(table)
    names = tuple(table.columns.tolist())
    response = outcome.columns[0] if named_outcome else "y"
    if any("`" in name for name in (response, *names)):
        raise DataError("the names of y and of the columns of X cannot contain backticks.")
    while response in names:
        response += "_"
    table[response] = outcome.iloc[:, 0].array

    wanted = dict.fromkeys((response, *names), False)
    sample, frame = select_sample(table, wanted, weights=weights, **dependence)
    values = {name: _numbers(frame, name, sample.index) for name in wanted}
    constants = {name: float(values[name][0]) for name in names if _is_constant(values[name])}
    factors = {name: Factor(name, f"`{name}`", (name,)) for name in names}
    spans = design_info.term_name_slices if design_info is not None else {}
    terms = _terms(names, spans, constants)
    intercept = names.index(next(iter(constants))) if constants else None
    branch = Branch(names, terms, factors, intercept, Environment(frame, sample.index, {}))
    branch.remember(fill_matrix(terms, factors, values.__getitem__, sample.index))
    spelt = [Expression.column(name).text for name in (response, *names)]
    return Design(
        f"{spelt[0]} ~ {' + '.join(spelt[1:])} - 1",
        response,
        f"`{response}`",
        values[response].copy(),
        frame,
        tuple(name for name in names if name not in constants),
        frozenset(),
        (branch,),
        Regimes(),
        sample,
        Scope(),
        source=table,
        reader=MatrixReader(names, named, constants, design_info),
    )


def _as_table(values: Any, role: str) -> tuple[pd.DataFrame, bool]:
    """A private frame, and whether its columns came with names."""
    if library_of(values) in ("polars", "pyarrow") and not hasattr(values, "columns"):
        return pd.Series(as_column(values), copy=True).to_frame(), False
    if isinstance(values, pd.Series):
        return snapshot(as_frame(values.to_frame())), values.name is not None
    if hasattr(values, "columns") or isinstance(values, dict):
        named = not isinstance(getattr(values, "columns", None), pd.RangeIndex)
        return snapshot(as_frame(values)), named
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = values.toarray() if hasattr(values, "toarray") else np.array(values, order="F")
    except ValueError:
        raise DataError(f"the rows of {role} differ in length.") from None
    if array.ndim not in (1, 2):
        raise DataError(f"{role} must be a vector or a matrix; its shape is {array.shape}.")
    names = getattr(getattr(values, "design_info", None), "column_names", None)
    return pd.DataFrame(array, columns=names, copy=False), names is not None


def _shared_index(y: Any, X: Any, n_y: int, n_x: int) -> pd.Index:
    if n_y != n_x:
        raise DataError(f"y has {n_y:,} rows and X has {n_x:,}.")
    indexes = [part.index for part in (X, y) if isinstance(part, pd.Series | pd.DataFrame)]
    if len(indexes) == 2 and not indexes[0].equals(indexes[1]):
        raise DataError(
            "y and X have different indexes. Align them, or pass y.to_numpy() to match by position."
        )
    return indexes[0] if indexes else pd.RangeIndex(n_x)


def _default_names(table: pd.DataFrame) -> list[str]:
    """x1, x2, ... and const, as in statsmodels."""
    ones = [bool((column.dropna() == 1).all()) for _, column in table.items()]
    names = [f"x{number + 1}" for number in range(len(ones) - any(ones))]
    if any(ones):
        names.insert(ones.index(True), "const")
    return names


def _numbers(frame: pd.DataFrame, name: str, index: pd.Index) -> Any:
    column = frame[name]
    if isinstance(column.dtype, pd.CategoricalDtype):
        raise DataError(
            f"column {name!r} holds categories ({listing(column.dtype.categories, 3)}), not "
            "numbers. Use a formula, which codes them."
        )
    values = column.to_numpy()
    check_finite(values, f"column {name!r}", index, "Drop or recode those rows.")
    return values


def _is_constant(values: Any) -> bool:
    return bool(values[0] != 0 and (values == values[0]).all())


def _terms(
    names: tuple[str, ...], spans: dict[str, slice], constants: dict[str, float]
) -> tuple[Term, ...]:
    spans = spans or {name: slice(position, position + 1) for position, name in enumerate(names)}
    return tuple(
        Term(
            name,
            span,
            tuple(column for column in names[span] if column not in constants),
            coding=tuple(((column, False),) for column in names[span]),
        )
        for name, span in spans.items()
    )
