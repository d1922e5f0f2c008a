"""The rows that ``subset=`` selects, from a mask or from a condition in the formula language."""

import operator
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Bools
from qformula.data.columns import assemble, clean, nullable
from qformula.data.frames import get_column
from qformula.data.lags import History
from qformula.data.sample import per_row
from qformula.design.deriving import Deriver
from qformula.design.expressions.compiled import CompiledExpression, compile_expression
from qformula.design.expressions.lags import has_lag
from qformula.design.expressions.scope import Resolver, Scope
from qformula.design.expressions.typed import typed
from qformula.design.factor import Environment, run_code
from qformula.design.whole import WholeTable, learning_on
from qformula.errors import DataError, QFormulaError, QFormulaWarning
from qformula.formula.origin import Origin, pointing_at
from qformula.formula.syntax import read_atom

_COMPARISONS = (operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge)


@dataclass(frozen=True, eq=False)
class Subset:
    """A condition that chose a model's rows, with the caller's values in it, but no functions."""

    text: str
    values: Scope = field(default_factory=Scope)

    def count_failing(self, rows: pd.DataFrame) -> int:
        """How many of some other rows are known to fail it: none, if it cannot be told."""
        try:
            fails = self._fails(rows)
            # A condition such as x > x.median() would fail some of any rows.
            relative = fails.any() and not fails.all() and self._fails(rows[~fails]).any()
        except QFormulaError:
            return 0
        return 0 if relative else int(fails.sum())

    def _fails(self, rows: pd.DataFrame) -> Bools:
        with warnings.catch_warnings():  # these rows may well lack a level that it names
            warnings.simplefilter("ignore", QFormulaWarning)
            resolver = Resolver(rows, self.values)
            holds = _evaluate_condition(self.text, rows, resolver, History(rows, None, None))
        return np.asarray(clean(holds, "subset") == 0)


def read_subset(
    subset: Any, data: pd.DataFrame, context: Mapping[str, Any], history: History
) -> tuple[Bools | None, Subset | None]:
    """Which rows a mask or a condition selects, and the condition. Unknown counts as no."""
    if subset is None:
        return None, None
    condition = None
    if isinstance(subset, str):
        text, resolver = subset, Resolver(data, context)
        subset = _evaluate_condition(text, data, resolver, history)
        values = {name: value for name, value in resolver.scope.items() if not callable(value)}
        condition = Subset(text, Scope(values))
    elif np.ndim(subset) != 1 or (len(subset) != len(data) and not isinstance(subset, pd.Series)):
        raise DataError(
            f"subset must be True or False for each of the {len(data):,} rows, or a condition "
            'such as "age < 65". To select by label or position, pass data.loc[...] as the data.'
        )
    mask: Any = clean(per_row(subset, "subset", data), "subset")
    if isinstance(mask, pd.Categorical) or not np.isin(mask[~np.isnan(mask)], (0, 1)).all():
        raise DataError('subset must be True or False for each row, as in data["age"] < 65.')
    return np.asarray(mask == 1), condition


def _evaluate_condition(text: str, data: pd.DataFrame, resolver: Resolver, history: History) -> Any:
    origin = Origin(text, 0, len(text))
    source = f"I(`{text}`)" if text in data.columns else f"I({text})"
    code = resolver.resolve(read_atom(source, origin).expression, origin)
    if has_lag(code, resolver.scope):
        deriver = Deriver(WholeTable(data, resolver.scope), history)
        with pointing_at(origin):
            code, data = deriver.rewrite_lags(code), deriver.table.data
    compiled = compile_expression(code)
    columns = {name: _nullable(compiled, name, data) for name in compiled.columns}
    frame = assemble(columns, pd.RangeIndex(len(data)))
    rows = Environment(frame, data.index, resolver.scope, _with_unknowns)
    result = run_code("subset", typed(code, data, resolver.scope), rows, {}, None)
    if np.shape(result) != (len(data),):
        raise origin.error("subset does not give True or False for each row", kind=DataError)
    return pd.Series(result).set_axis(data.index)


def _nullable(compiled: CompiledExpression, name: str, data: pd.DataFrame) -> Any:
    raw = get_column(data, name)
    if raw.dtype.kind in "mM" or isinstance(raw.dtype, pd.PeriodDtype):
        return raw.array
    categories = raw.dtype.kind in "iu" or compiled.wants_categories(name, raw)
    return nullable(clean(raw, name, categories=categories))


def _with_unknowns(function: Any, *arguments: Any, **options: Any) -> Any:
    """Make a call. A comparison is unknown where a side is missing, as in R, whatever its type."""
    result = learning_on(None, function, *arguments, **options)
    if function in _COMPARISONS:
        sides = arguments
    elif getattr(function, "__name__", None) == "between":
        sides = (function.__self__,)
    else:
        return result
    if np.ndim(result) != 1:
        return result
    missing = reduce(np.logical_or, [np.asarray(pd.isna(side)) for side in sides])
    return pd.Series(result, dtype="boolean").mask(np.broadcast_to(missing, len(result)))
