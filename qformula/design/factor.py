"""One factor of a term: what it learnt from the training rows, and its columns on any rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

from qformula.arrays import Floats, Ints
from qformula.data.columns import (
    Column,
    Level,
    as_level,
    check_finite,
    clean,
    is_missing,
    keep,
    level_codes,
)
from qformula.data.listing import listing
from qformula.design.expressions.bases import Basis
from qformula.design.expressions.compiled import (
    CompiledExpression,
    State,
    Supervisor,
    compile_expression,
)
from qformula.design.expressions.functions import Categories
from qformula.design.probing import works_by_row
from qformula.errors import DataError, FormulaError, QFormulaError
from qformula.runtime.limits import MAX_COLUMNS


@dataclass(frozen=True, eq=False)
class Environment:
    """What an expression is evaluated in: the columns, the rows' labels, the caller's values."""

    frame: pd.DataFrame
    index: pd.Index
    scope: Mapping[str, Any]
    supervisor: Supervisor | None = None

    def take(self, rows: Ints) -> "Environment":
        return replace(self, frame=self.frame.iloc[rows], index=self.index[rows])


@dataclass(frozen=True, eq=False)
class Factor:
    """A column or an expression, with all that is needed to code new rows as the first.

    A factor that spans the intercept has a second, reduced coding: its columns without the
    one at `reference`, or times `contrasts`.
    """

    name: str
    code: str
    columns: tuple[str, ...]
    reduced_columns: tuple[str, ...] | None = None
    levels: tuple[Level, ...] | None = None
    reference: int = 0
    contrasts: Floats | None = None
    state: State = field(default_factory=dict)
    by_row: bool = True  # False if a row's value depends on the other rows
    logical: bool = False  # its values are 1 and 0, for True and False

    @property
    def compiled(self) -> CompiledExpression:
        return compile_expression(self.code)

    def values(self, rows: Environment, tau: float | None = None) -> Any:
        """The numbers, n or n x k, or each row's position among the levels."""
        result = run_code(self.name, self.code, rows, self.state, tau)
        return self._settle(result, rows)

    def coded(self, values: Any, reduced: bool) -> Floats:
        """The n x k columns for these `values`."""
        if self.levels is None:
            matrix = values.reshape(len(values), -1)
            if self.logical and self.reduced_columns is not None:
                matrix = np.hstack([1 - matrix, matrix])
            return np.delete(matrix, self.reference, axis=1) if reduced else matrix
        if reduced and self.contrasts is not None:
            return self.contrasts[values]
        kept = np.arange(len(self.levels))
        return values[:, None] == (np.delete(kept, self.reference) if reduced else kept)

    def with_both_sides(self) -> "Factor":
        """A logical factor that spans the intercept, with a column for False too."""
        both = (f"{self.name}[False]", f"{self.name}[True]")
        return replace(self, columns=both, reduced_columns=(self.name,))

    def series(self, values: Any) -> pd.Series:
        """These `values` as the argument of a smooth."""
        if self.levels is not None:
            return pd.Series(pd.Categorical.from_codes(values, list(self.levels)))
        if len(self.columns) > 1 and not self.logical:
            raise FormulaError(f"a smooth needs one column an argument; {self.name} has several")
        return pd.Series(values.reshape(-1), copy=False)

    def relearnt(self, training: Environment, tau: float) -> "Factor":
        """The factor at another tau: in center(x**tau), the centre moves with tau."""
        if not self.state or not self.compiled.tau_names:
            return self
        state: State = {}
        run_code(self.name, self.code, training, state, tau)
        return replace(self, state=state)

    def _settle(self, result: Any, rows: Environment) -> Any:
        if self.levels is None:
            return _numbers(result, self.name, rows, scalar=bool(self.compiled.tau_names))
        column = _categories(result, self.name, rows)
        return level_codes(column, self.levels, self.name)


def learn_factor(name: str, code: str, rows: Environment, tau: float | None) -> tuple[Factor, Any]:
    """The factor, and its values on the training rows."""
    state: State = {}
    result = run_code(name, code, rows, state, tau)
    compiled = compile_expression(code)
    if isinstance(result, Categories) or _is_text(result):
        if compiled.tau_names:
            raise FormulaError(f"categories cannot depend on tau, as in {name}")
        factor = _learn_levels(Factor(name, code, (), state=state), result, rows)
        values = factor._settle(result, rows)
    else:
        values = _numbers(result, name, rows, scalar=bool(compiled.tau_names))
        columns = _column_names(name, result, values)
        spans = isinstance(result, Basis) and result.spans_intercept
        logical = values.ndim == 1 and getattr(getattr(result, "dtype", None), "kind", "") == "b"
        reduced = columns[1:] if spans else None
        factor = Factor(name, code, columns, reduced, state=state, logical=logical)
    if compiled.calls_other_python(rows.scope):
        by_row = works_by_row(values, lambda part: factor.values(rows.take(part), tau))
        factor = replace(factor, by_row=by_row)
    return factor, values


def run_code(name: str, code: str, rows: Environment, state: State, tau: float | None) -> Any:
    compiled = compile_expression(code)
    if compiled.columns and code == f"`{compiled.columns[0]}`":
        return rows.frame[compiled.columns[0]]
    try:
        return compiled.run(rows.frame, rows.scope, state, tau, rows.supervisor)
    except (QFormulaError, Warning, MemoryError):
        raise
    except Exception as error:  # the expression is the user's code, and can raise anything
        texts = [column for column in compiled.columns if _is_text(rows.frame.get(column))]
        note = f" Note that {listing(texts)} holds categories, not numbers." if texts else ""
        raise FormulaError(
            f"{name} cannot be evaluated ({type(error).__name__}: {error}).{note}"
        ) from error


def _is_text(result: Any) -> bool:
    dtype = getattr(result, "dtype", None)
    if dtype is None or dtype.kind in "fiubc" or np.ndim(result) != 1:
        return False
    return isinstance(dtype, pd.CategoricalDtype) or isinstance(
        clean(pd.Series(result), "", categories=True), pd.Categorical
    )


def _numbers(result: Any, name: str, rows: Environment, scalar: bool) -> Floats:
    result = result.values if isinstance(result, Basis) else result
    if isinstance(result, Mapping):
        result = np.column_stack(list(result.values()))
    try:
        if np.iscomplexobj(result) or result is None:
            raise TypeError
        values = np.asarray(result, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise DataError(f"{name} does not give real numbers.") from None
    if scalar and values.ndim == 0:
        values = np.full(len(rows.index), values)
    _check_rows(values.shape[:1] if values.ndim <= 2 else (), name, rows)
    check_finite(values, name, rows.index, "Drop or recode those rows, or change the term.")
    return values


def _categories(result: Any, name: str, rows: Environment) -> Column:
    values = result.values if isinstance(result, Categories) else result
    _check_rows(np.shape(values), name, rows)
    series = values if isinstance(values, pd.Series) else pd.Series(values)
    if isinstance(series.dtype, pd.CategoricalDtype):
        column = series.array
    elif series.dtype == bool:
        column = pd.Categorical(series)
    else:
        column = clean(series, name, categories=True)
    if (missing := is_missing(column)).any():
        raise DataError(f"{name} gives no category at index {listing(rows.index[missing])}.")
    return column


def _check_rows(shape: tuple[int, ...], name: str, rows: Environment) -> None:
    if shape != (len(rows.index),):
        raise FormulaError(f"{name} does not give one value for each row of the data.")


def _column_names(name: str, result: Any, values: Floats) -> tuple[str, ...]:
    if values.ndim == 1:
        return (name,)
    keys = None
    if isinstance(result, pd.DataFrame | Mapping):
        keys = tuple(result)
    elif isinstance(result, FactorValues):
        keys = result.__formulaic_metadata__.column_names
    return tuple(f"{name}[{key}]" for key in keys or range(1, values.shape[1] + 1))


def _learn_levels(factor: Factor, result: Any, rows: Environment) -> Factor:
    name, asked = factor.name, isinstance(result, Categories)
    column = keep(_categories(result, name, rows), slice(None))
    found = column.categories if isinstance(column, pd.Categorical) else np.unique(column)
    if len(found) > MAX_COLUMNS or (len(found) == len(column) > 20 and not asked):
        raise DataError(
            f"{name} has {len(found):,} levels in {len(column):,} rows, and each would get a "
            f"column (the limit is {MAX_COLUMNS:,}). If it is an identifier, leave it out, or "
            "pass it as cluster=; otherwise merge its levels."
        )
    levels = [as_level(level) for level in found.tolist()]
    if asked and result.levels is not None:
        order = list(dict.fromkeys(map(as_level, result.levels)))
        if unlisted := [level for level in levels if level not in order]:
            raise DataError(f"the levels given in {name} leave out {listing(unlisted)}.")
        levels = [level for level in order if level in levels]
    factor = replace(factor, levels=tuple(levels), columns=tuple(f"{name}[{v}]" for v in levels))
    try:
        return _with_contrasts(factor, levels, result.contrasts if asked else None)
    except (ValueError, TypeError, IndexError) as error:
        raise FormulaError(
            f"the contrasts of {name} do not fit its levels, {listing(levels, 10)}: {error}"
        ) from None


def _with_contrasts(factor: Factor, levels: list[Level], given: Any) -> Factor:
    contrasts = TreatmentContrasts() if given is None else given() if callable(given) else given
    if not isinstance(contrasts, Contrasts):
        contrasts = CustomContrasts(contrasts)
    if type(contrasts) is TreatmentContrasts and isinstance(contrasts.base, str):
        by_text = {str(level): level for level in levels}  # R quotes a level that is a number
        contrasts = TreatmentContrasts(by_text.get(contrasts.base, contrasts.base))
    fields = list(contrasts.get_coding_column_names(levels, reduced_rank=True))
    template = contrasts.get_factor_format(levels, reduced_rank=True)
    names = tuple(template.format(name=factor.name, field=field) for field in fields)
    if isinstance(contrasts, TreatmentContrasts):
        reference = levels.index(contrasts.get_drop_field(levels, reduced_rank=False))
        return replace(factor, reduced_columns=names, reference=reference)
    matrix = contrasts.get_coding_matrix(levels, reduced_rank=True).to_numpy(dtype=float)
    return replace(factor, reduced_columns=names, contrasts=matrix)
