"""Columns that a formula computes from all the data, before any row is left out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Bools
from qformula.data.columns import clean
from qformula.data.frames import get_column
from qformula.data.lags import Calendar, History, take
from qformula.design.expressions.compiled import State, compile_expression
from qformula.design.expressions.nodes import column_of, is_foreign
from qformula.design.whole import WholeTable, asks_for_nan
from qformula.errors import DataError, FormulaError
from qformula.formula import Expression


@dataclass(frozen=True, eq=False)
class Derived:
    """A piece of an expression, kept as a column of the design's frame under its own text.

    It is a covariate in its own right, as ``lag(x)`` and ``x.fillna(0)`` are, unless it is a
    function of its row's other columns, as ``x - x.mean()`` is: `covariates` then names those.
    """

    name: str
    covariates: tuple[str, ...]
    code: str | None = None  # absent if new rows do not suffice to compute it
    state: State = field(default_factory=dict)
    lag: int = 0  # it is the code's value so many steps earlier; a lead is negative
    differenced: bool = False  # or rather, the change since then

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns that its code reads."""
        return () if self.code is None else compile_expression(self.code).columns

    def compute(self, table: WholeTable, calendar: Calendar | None = None) -> pd.Series:
        """Its value in each row of the table. A lag needs the rows' calendar."""
        values = self._now(table)
        if not self.lag:
            return values
        assert calendar is not None
        earlier = calendar.earlier(self.lag)
        if not self.differenced:
            return take(values, earlier)
        now = clean(values, ", ".join(self.inputs))
        if isinstance(now, pd.Categorical):
            raise DataError(f"{self.name} needs numbers. For a change of level, write g != lag(g).")
        before = np.append(now, np.nan)[earlier]
        with np.errstate(invalid="ignore"):
            return pd.Series(np.where(np.isinf(now) & np.isinf(before), np.inf, now - before))

    def _now(self, table: WholeTable) -> pd.Series:
        node = Expression(str(self.code)).tree()
        if (name := column_of(node)) is not None:
            return get_column(table.data, name)
        result = table.run(node, self.state)
        if np.ndim(as_array(result, len(table.data))) != 1:
            raise FormulaError(f"{self.name} needs one value for each row of the data.")
        unknown = table.unknown(node, self.state)
        values = as_series(result, unknown)
        if values.dtype == float and not (asks_for_nan(node) or is_foreign(node, table.scope)):
            # log(-1) is not a missing value. As infinity it is refused, if its row is used.
            return values.mask(values.isna() & ~unknown, np.inf)
        return values


def as_series(result: Any, missing: Bools) -> pd.Series:
    """One value a row as numbers, True and False, or categories; and none where `missing`."""
    series = pd.Series(result).reset_index(drop=True)
    if series.dtype.kind == "b" or pd.api.types.infer_dtype(series) == "boolean":
        return series.astype("boolean").mask(missing)
    return pd.Series(clean(series, "", categories=True)).mask(missing)


def covariates_behind(columns: Iterable[str], derived: Iterable[Derived]) -> tuple[str, ...]:
    """The covariates that some columns, derived or not, stand for."""
    behind = {each.name: each.covariates for each in derived}
    return tuple(dict.fromkeys(name for own in columns for name in behind.get(own, (own,))))


def needed_for(names: Iterable[str], derived: Sequence[Derived]) -> tuple[Derived, ...]:
    """Those that are named, and those that they are computed from, in their order."""
    wanted = set(names)
    for each in reversed(derived):
        if each.name in wanted:
            wanted.update(each.inputs)
    return tuple(each for each in derived if each.name in wanted)


def lagged_columns(derived: Sequence[Derived]) -> list[str]:
    """The columns of the data whose history the lags among these read."""
    behind = needed_for([each.name for each in derived if each.lag], derived)
    made = {each.name for each in derived}
    return list(dict.fromkeys(name for each in behind for name in each.inputs if name not in made))


def with_derived(
    data: pd.DataFrame,
    names: Iterable[str],
    derived: Sequence[Derived],
    scope: Mapping[str, Any],
    history: History | None,
) -> pd.DataFrame:
    """New rows with those of the named columns that are derived, absent, and computable."""
    absent = needed_for(names, [each for each in derived if each.name not in data])
    table, lost = WholeTable(data, scope), set[str]()
    for each in derived:
        given = () if each.lag else data.columns  # a lag needs more of a column than these rows
        if each.code is None or lost.difference(given).intersection(each.inputs):
            lost.add(each.name)
    if lags := [each.name for each in absent if each.lag and each.name not in lost]:
        assert history is not None
        chain = needed_for(lags, derived)
        reach = sum(abs(each.lag) for each in chain)
        rows, calendar = history.continued(data, lagged_columns(chain), reach)
        longer = WholeTable(rows, scope)
        for each in chain:
            longer.add(each.name, each.compute(longer, calendar))
        for name in lags:
            table.add(name, longer.data[name].iloc[len(rows) - len(data) :])
    for each in needed_for(names, [each for each in absent if not each.lag]):
        if each.name not in lost:
            table.add(each.name, each.compute(table))
    return table.data


def as_array(result: Any, n_rows: int) -> Any:
    """A result with one value or one row of values for each row, as an array; otherwise None."""
    is_array = isinstance(result, np.ndarray | pd.Series | pd.DataFrame | pd.Categorical | list)
    if not is_array or np.ndim(result) not in (1, 2) or len(result) != n_rows:
        return None
    try:
        is_text = np.ndim(result) == 1 and pd.Series(result).dtype.kind not in "fiub"
        return np.asarray(result, dtype=object if is_text else float)
    except (TypeError, ValueError):
        return np.asarray(result, dtype=object)
