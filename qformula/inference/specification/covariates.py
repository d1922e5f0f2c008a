"""The covariates of a specification test, coded so that "X <= x" is a comparison of integers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Floats, Ints
from qformula.data.columns import as_level
from qformula.design import Design
from qformula.errors import DataError, QFormulaError, warn

_LEVELS_OF_A_COPY = 5  # fewer may well be groups that lie far apart


@dataclass(frozen=True, eq=False)
class Covariate:
    """A raw column. Its codes follow its order, or if it has none just tell levels apart."""

    name: str
    values: pd.Series
    codes: Ints
    unordered: bool

    @property
    def numbers(self) -> Floats:
        """The values of a numeric column, or the codes of any other."""
        numeric = not self.unordered and not isinstance(self.values.dtype, pd.CategoricalDtype)
        return self.values.to_numpy(float) if numeric else self.codes.astype(float)

    @property
    def labelled(self) -> Any:
        """The values for display: numbers that stand for levels become categories."""
        if self.unordered and not isinstance(self.values.dtype, pd.CategoricalDtype):
            return pd.Categorical(self.values).rename_categories(as_level)
        return self.values.array

    @property
    def n_levels(self) -> int:
        return int(self.codes.max()) + 1


def read_covariates(
    designs: Sequence[Design], names: str | Iterable[str] | None
) -> tuple[Covariate, ...]:
    """The named columns, or else all that the designs use. The first design is the tested one."""
    covariates = _read(designs, names)
    for covariate in covariates:
        if _copies_response(covariate, designs[0]):
            warn(
                f"{_as_a_copy(covariate)} Along such a column even a right model is rejected: "
                "leave it out of covariates=."
            )
    return covariates


def without_response_copies(design: Design, names: str | Iterable[str]) -> list[str]:
    """The names, less those of columns that are the response in another form."""
    kept = []
    for covariate in _read([design], names):
        if _copies_response(covariate, design):
            warn(f"{_as_a_copy(covariate)} It is left out. If it is none, put it in the formula.")
        else:
            kept.append(covariate.name)
    return kept


def _read(designs: Sequence[Design], names: str | Iterable[str] | None) -> tuple[Covariate, ...]:
    design = designs[0]
    if names is None:
        names = [name for each in designs for name in each.covariates]
    elif isinstance(names, pd.DataFrame | pd.Series) or not isinstance(names, Iterable):
        raise QFormulaError('covariates= takes names of columns, such as ["age", "year"].')
    names = list(dict.fromkeys([names] if isinstance(names, str) else names))
    if not names:
        raise QFormulaError(
            "there is no covariate along which the model could be wrong. "
            'Name the columns that might matter, as in covariates=["age"].'
        )
    frame = design.columns(names)
    categorical = frozenset().union(*(each.categorical for each in designs))
    covariates = tuple(_coded(name, frame[name], name in categorical) for name in names)
    for covariate in covariates:
        if _is_response(covariate, design):
            raise DataError(
                f"{covariate.name!r} is the response, so it cannot be a covariate of the test."
            )
    return covariates


def _is_response(covariate: Covariate, design: Design) -> bool:
    """Whether it is the response, or the column of which the response is a log or the like."""
    if covariate.name in design.covariates or covariate.name not in design.frame.columns:
        return np.array_equal(covariate.numbers, design.y)
    steps = np.diff(design.y[np.argsort(covariate.numbers)])
    return bool((steps >= 0).all() or (steps <= 0).all())


def _copies_response(covariate: Covariate, design: Design) -> bool:
    """Whether a column outside the formula orders the rows as the response does, but for ties."""
    if covariate.name in design.covariates or covariate.unordered:
        return False
    if min(covariate.n_levels, len(np.unique(design.y))) < _LEVELS_OF_A_COPY:
        return False
    orders = (np.lexsort((design.y, sign * covariate.codes)) for sign in (1, -1))
    return any((np.diff(design.y[order]) >= 0).all() for order in orders)


def _as_a_copy(covariate: Covariate) -> str:
    return f"{covariate.name!r} orders the rows just as the response does, so it looks like a copy."


def _coded(name: str, values: pd.Series, categorical: bool) -> Covariate:
    if isinstance(values.dtype, pd.CategoricalDtype):
        categorical = not values.dtype.ordered
    if values.dtype == float and not categorical:  # sorting is quicker than hashing
        return Covariate(name, values, np.unique(values, return_inverse=True)[1], False)
    # Unordered levels are numbered as they first appear, so their names and order cannot matter.
    return Covariate(name, values, pd.factorize(values, sort=not categorical)[0], categorical)


def coordinates(covariates: Sequence[Covariate]) -> Ints:
    """Rows that are <= in every column just when ordered covariates are <= and the others equal.

    The group of equal levels is added to the first column and subtracted from the last, at a
    scale that outweighs the columns' own values: only equal groups can pass both comparisons.
    """
    columns = [covariate.codes for covariate in covariates if not covariate.unordered]
    levels = [covariate.codes for covariate in covariates if covariate.unordered]
    if levels:
        n = len(levels[0])
        offset = distinct_rows(levels) * n
        columns = columns or [np.zeros(n, dtype=int)]
        columns = [columns[0] + offset, *columns[1:-1], columns[-1] - offset]
    return np.column_stack(columns)


def distinct_rows(columns: Iterable[Ints | Floats]) -> Ints:
    """Number the distinct rows of some columns from 0, in lexicographic order."""
    numbers = np.zeros(1, dtype=np.int64)
    for column in columns:
        values, codes = np.unique(column, return_inverse=True)
        distinct, numbers = np.unique(numbers * len(values) + codes, return_inverse=True)
        if len(distinct) == len(numbers):
            break
    return numbers


def dominated_share(coordinates: Ints, probes: Ints) -> float:
    """The share of rows at or below a typical row: the median over the rows `probes`."""
    columns = np.ascontiguousarray(coordinates.T)
    below = [np.count_nonzero((columns <= columns[:, row, None]).all(axis=0)) for row in probes]
    return float(np.median(below)) / len(coordinates)
