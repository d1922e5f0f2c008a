"""The rows that ``subset=`` selects, from a mask or from a condition in the formula language."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Bools
from qformula.data.columns import assemble, clean
from qformula.data.frames import get_column
from qformula.data.sample import per_row
from qformula.design.expressions.compiled import compile_expression
from qformula.design.expressions.scope import Resolver
from qformula.design.factor import Environment, run_code
from qformula.errors import DataError
from qformula.formula.origin import Origin
from qformula.formula.syntax import read_atom


def read_subset(subset: Any, data: pd.DataFrame, context: Mapping[str, Any]) -> Bools | None:
    """Which rows a mask, or a condition such as "age < 65", selects. Unknown counts as no."""
    if subset is None:
        return None
    if isinstance(subset, str):
        subset = _evaluate_condition(subset, data, context)
    elif np.ndim(subset) != 1 or (len(subset) != len(data) and not isinstance(subset, pd.Series)):
        raise DataError(
            f"subset must be True or False for each of the {len(data):,} rows, or a condition "
            'such as "age < 65". To select by label or position, pass data.loc[...] as the data.'
        )
    mask: Any = clean(per_row(subset, "subset", data), "subset")
    if isinstance(mask, pd.Categorical) or not np.isin(mask[~np.isnan(mask)], (0, 1)).all():
        raise DataError('subset must be True or False for each row, as in data["age"] < 65.')
    return np.asarray(mask == 1)


def _evaluate_condition(text: str, data: pd.DataFrame, context: Mapping[str, Any]) -> Any:
    resolver, origin = Resolver(data, context), Origin(text, 0, len(text))
    source = f"I(`{text}`)" if text in data.columns else f"I({text})"
    code = resolver.resolve(read_atom(source, origin).expression, origin)
    compiled = compile_expression(code)
    columns = {name: _nullable(get_column(data, name), name) for name in compiled.columns}
    frame = assemble(columns, pd.RangeIndex(len(data)))
    result = run_code("subset", code, Environment(frame, data.index, resolver.scope), {}, None)
    if np.shape(result) != (len(data),):
        raise origin.error("subset does not give True or False for each row", kind=DataError)
    return pd.Series(result).set_axis(data.index)


def _nullable(raw: pd.Series, name: str) -> Any:
    """The column in a type whose comparisons are unknown where it is missing, as in R."""
    if raw.dtype.kind in "mM":
        return raw.array
    column = clean(raw, name)
    if not isinstance(column, pd.Categorical):
        return pd.array(column, dtype="Float64")
    return column if column.ordered else pd.Series(column.astype(object)).convert_dtypes().array
