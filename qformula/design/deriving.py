"""Find the pieces of an expression that need all the data, and make columns of them.

Most expressions work row by row, and are missing where one of their columns is: they can wait
until the rows are chosen. The others look at other rows (``lag(x)``, ``x - x.mean()``), or
decide for themselves which rows are missing (``x.fillna(0)``, ``x.where(x > 0)``). From the
inside out, each such piece is computed on the whole table and replaced by a column.
"""

import ast
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Bools, Ints
from qformula.data.columns import is_missing
from qformula.data.lags import History
from qformula.design.derived import Derived, as_array, as_series, covariates_behind
from qformula.design.expressions.compiled import State, compile_expression
from qformula.design.expressions.lags import arguments_of, has_lag, is_lag, moved_inside, steps_back
from qformula.design.expressions.nodes import (
    called_name,
    column_node,
    columns_in,
    is_foreign,
    label_of,
    map_operands,
    substitute,
)
from qformula.design.expressions.typed import typed
from qformula.design.probing import Trial, Values, ignores_order, repeats, works_by_row
from qformula.design.whole import WholeTable, asks_for_nan, may_fill_gaps
from qformula.errors import QFormulaError
from qformula.formula import Expression


class Deriver:
    """Rewrites the expressions of one formula, and collects their `derived` columns in `table`."""

    def __init__(
        self, table: WholeTable, history: History, known: tuple[Derived, ...] = ()
    ) -> None:
        self.table, self._history = table, history
        self.out_of_time: list[str] = []  # pieces whose order of rows is not that of unit and time
        self.derived = {each.name: each for each in known}
        self.needs_rows = False  # whether the outcome may differ once the rows in use are known
        self._summaries: dict[str, str] = {}  # the code of each value such as x.mean(), by its name
        self._filling: dict[str, str] = {}  # the code of each column that only fills gaps

    def rewrite(self, code: str) -> str:
        """The code with derived columns in place of the pieces that they hold."""
        if not self._may_need_all_rows(code):
            return code
        return substitute(ast.unparse(self._visit(Expression(code).tree(), True)), self._summaries)

    def rewrite_lags(self, code: str) -> str:
        """As `rewrite`, but only for lags, leads and differences."""

        def visit(node: ast.expr) -> ast.expr:
            return (
                self._visit(node) if is_lag(node, self.table.scope) else map_operands(node, visit)
            )

        return ast.unparse(visit(Expression(code).tree()))

    def without_idle_columns(self, code: str, rows: Ints) -> str:
        """Undo the columns that fill no gap in these rows, so that x stays the covariate."""
        idle = {
            f"`{name}`": piece
            for name, piece in self._filling.items()
            if not self.table.gaps(Expression(piece).tree())[rows].any()
        }
        return substitute(code, idle)

    def _may_need_all_rows(self, code: str) -> bool:
        """A quick look, which settles most expressions."""
        compiled, scope = compile_expression(code), self.table.scope
        if compiled.calls_other_python(scope) or has_lag(code, scope):
            return True
        asks, fills = _speaks_of_gaps(code)
        return asks or (
            fills and any(is_missing(self.table.column(c)).any() for c in compiled.columns)
        )

    def _visit(self, node: ast.expr, is_root: bool = False) -> ast.expr:
        name, scope = label_of(node), self.table.scope
        if name in self.derived and name in self.table.data:
            return column_node(name)
        if isinstance(node, ast.Call) and is_lag(node, scope):
            return self._lag(node, name)
        if not columns_in(node):
            return node
        node = map_operands(node, self._visit)
        summaries = any(getattr(part, "id", None) in self._summaries for part in ast.walk(node))
        if isinstance(node, ast.Starred | ast.Slice | ast.List | ast.Tuple | ast.Name):
            return node
        doubtful = summaries or is_foreign(node, scope) or _counts_rows(node)
        if not (doubtful or may_fill_gaps(node) or asks_for_nan(node)):
            return node
        try:
            return self._examine(node, name, summaries, is_root) or node
        except QFormulaError:  # it may yet work on the rows in use, or fail there with its caret
            return node

    def _lag(self, node: ast.Call, name: str) -> ast.expr:
        table, function = self.table, str(called_name(node))
        value, count = arguments_of(node)
        if (outer := moved_inside(node, table.scope)) is not None:
            return self._visit(outer)
        steps, calendar = steps_back(function, table.run(count, {})), self._history.calendar
        value = self._visit(value)
        if not steps:
            return value
        source = substitute(ast.unparse(value), self._summaries)
        meaning = (typed(source, table.data, table.scope), steps, function == "diff")
        for other in self.derived.values():  # lag(x, 1) and lag(x) are one covariate
            if (other.code, other.lag, other.differenced) == meaning:
                return column_node(other.name)
        derived = Derived(name, (name,), meaning[0], {}, *meaning[1:])
        return self._add(derived, derived.compute(table, calendar), derived.state)

    def _examine(
        self, node: ast.expr, name: str, has_summaries: bool, is_root: bool
    ) -> ast.expr | None:
        """What takes the node's place, if anything has to."""
        table, source = self.table, ast.unparse(node)
        piece = Expression(typed(source, table.data, table.scope)).tree()
        gaps, foreign = table.gaps(piece), is_foreign(node, table.scope) or _counts_rows(node)
        if compile_expression(source).tau_names or not (
            foreign or has_summaries or gaps.any() or asks_for_nan(node)
        ):
            return None
        state: State = {}
        result = table.run(piece, state)
        if (values := as_array(result, len(gaps))) is None:
            return (
                self._summary(piece, source, result) if foreign and not _counts_rows(node) else None
            )

        def trial(rows: Ints) -> Any:
            return as_array(table.run(piece, state, rows), len(rows))

        if values.ndim == 2:
            if not is_root or ignores_order(values, trial):
                return None
            self._check_order(name, values, trial)
            return self._several(name, result, values)
        absent = pd.isna(values)
        if foreign and (column := self._without_gaps(piece, state, absent, trial)) is not None:
            return self._add(Derived(name, self._covariates(source)), column, state)

        unknown = table.unknown(piece, state)
        filled = np.flatnonzero(gaps & ~unknown & ~absent)
        known = np.flatnonzero(~unknown) if not unknown.all() else np.arange(len(unknown))
        parts = [np.searchsorted(known, filled[:count]) for count in (1, 50)]
        by_row = not foreign or works_by_row(values[known], lambda rows: trial(known[rows]), parts)
        if not by_row and not ignores_order(values, trial):
            self._check_order(name, values, trial)
            column = as_series(result, table.moved_gaps(piece, state))
            return self._add(Derived(name, (name,)), column, state)
        if not by_row or has_summaries:
            covariates = (name,) if len(filled) else self._covariates(source)
            return self._add(Derived(name, covariates), as_series(result, unknown), state)
        blanks = asks_for_nan(node) and absent[~gaps].any()
        if not (len(filled) or blanks):
            return None
        if not blanks:
            self._filling[name] = source
        derived = Derived(name, (name,), ast.unparse(piece), state)
        return self._add(derived, derived.compute(table), state)

    def _without_gaps(
        self, piece: ast.expr, state: State, absent: Bools, trial: Trial
    ) -> pd.Series | None:
        """The piece on the complete rows alone, if a gap spoils the rest, as in zscore()."""
        gaps = self.table.gaps(piece)
        complete = np.flatnonzero(~gaps)
        if not gaps.any() or not absent[complete].any() or (alone := trial(complete)) is None:
            return None
        is_better = pd.isna(alone).sum() < absent[complete].sum()
        if not (is_better and ignores_order(alone, lambda rows: trial(complete[rows]))):
            return None
        column = pd.Series(self.table.run(piece, state, complete)).set_axis(complete)
        return as_series(column.reindex(range(len(gaps))), gaps)

    def _check_order(self, name: str, values: Values, trial: Trial) -> None:
        order = self._history.in_order()
        if order is not None and not repeats(values, trial, order):
            self.out_of_time.append(name)

    def _summary(self, piece: ast.expr, source: str, result: Any) -> ast.expr | None:
        """A name for a value that sums up the rows, such as ``x.mean()``."""
        if not (np.isscalar(result) or isinstance(result, np.ndarray | pd.Series)):
            return None
        if np.any(pd.isna(result)):  # numpy's median does not skip missing values
            result = self.table.run(piece, {}, np.flatnonzero(~self.table.gaps(piece)))
        name = f"_summary_{len(self._summaries)}"
        self._summaries[name], self.table.scope[name] = source, result
        return ast.Name(name, ast.Load())

    def _several(self, name: str, result: Any, values: Any) -> ast.expr:
        """A column for each of a matrix's, and the code that puts them side by side."""
        keys = list(map(str, getattr(result, "columns", range(1, values.shape[1] + 1))))
        names = [f"{name}[{key}]".replace("`", "") for key in keys]
        columns = [
            self._add(Derived(own, (own,)), pd.Series(column), {})
            for own, column in zip(names, values.T, strict=True)
        ]
        return ast.Dict([ast.Constant(key) for key in keys], columns)

    def _covariates(self, source: str) -> tuple[str, ...]:
        columns = compile_expression(substitute(source, self._summaries)).columns
        return covariates_behind(columns, self.derived.values())

    def _add(self, derived: Derived, values: pd.Series, state: State) -> ast.expr:
        if derived.name not in self.table.data:
            self.table.add(derived.name, values)
        self.derived[derived.name] = derived
        self.needs_rows |= bool(state or self._filling)
        return column_node(derived.name)


@lru_cache(maxsize=8192)
def _speaks_of_gaps(code: str) -> tuple[bool, bool]:
    """Whether some piece asks for missing values, and whether some piece may fill them."""
    nodes = [node for node in ast.walk(Expression(code).tree()) if isinstance(node, ast.expr)]
    return any(map(asks_for_nan, nodes)), any(map(may_fill_gaps, nodes))


def _counts_rows(node: ast.expr) -> bool:
    """len(x) is no summary to hold fixed: np.ones(len(x)) works on any rows, and must be tried."""
    return any(
        called_name(part) == "len" or getattr(part, "attr", None) in ("size", "shape")
        for part in ast.walk(node)
    )
