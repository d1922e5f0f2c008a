"""Notice a comparison with a value that its column never holds, as in ``sex != "Female"``."""

import ast
from functools import lru_cache

import pandas as pd

from qformula.data.columns import Level, as_level, clean
from qformula.data.frames import get_column
from qformula.data.listing import listing
from qformula.errors import warn
from qformula.formula import Expression


def warn_of_absent_values(code: str, data: pd.DataFrame) -> None:
    """Warn of such values: the comparison is the same in every row, which nothing else shows."""
    for name, values in _compared_values(code):
        raw = get_column(data, name)
        if raw.dtype.kind in "mM" or isinstance(raw.dtype, pd.PeriodDtype):
            continue  # pandas reads the text as a time
        column = clean(raw, name, categories=True)
        if isinstance(column, pd.Categorical):
            levels = [as_level(level) for level in column.categories.tolist()]
            absent = [value for value in values if value not in levels]
            fix = f"Its levels are {listing(levels, 10)}."
        else:
            absent = [value for value in values if isinstance(value, str)]
            fix = "It holds numbers: leave out the quotes."
        if absent:
            warn(f"column {name!r} is compared with {listing(absent)}, which no row has. {fix}")


@lru_cache(maxsize=1024)
def _compared_values(code: str) -> tuple[tuple[str, tuple[Level, ...]], ...]:
    """Each column that is tested for equality or membership, with the values written there."""
    found = []
    for node in ast.walk(Expression(code).tree()):
        match node:
            case ast.Compare(left, [ast.Eq() | ast.NotEq() | ast.In() | ast.NotIn()], [right]):
                for column, other in ((left, right), (right, left)):
                    is_column = isinstance(column, ast.Name) and column.id.startswith("`")
                    if is_column and (values := _written_values(other)):
                        found.append((ast.unparse(column)[1:-1], values))
    return tuple(found)


def _written_values(node: ast.expr) -> tuple[Level, ...]:
    match node:
        case ast.Constant(str() | int() | float() as value) if str(value).strip():
            return (value,)
        case ast.List(items) | ast.Tuple(items) | ast.Call(ast.Name("c"), items):
            return tuple(value for item in items for value in _written_values(item))
    return ()
