"""The flexible model that CM* and the loss ratio compare the formula with.

By default it has the formula's own columns, a quadratic B-spline of each covariate, and
products of pairs of covariates as far as the rows allow.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from qformula.arrays import Floats
from qformula.design import Design
from qformula.errors import DataError, FormulaError, QFormulaError
from qformula.estimators.block import Regressors, regressors_of
from qformula.inference.specification.covariates import Covariate
from qformula.solvers.exact import independent_columns

_MOST_COLUMNS = 40  # added by default; each draw fits them at every tau
_ROWS_PER_ADDED_COLUMN = 12
_LEAST_ROWS_PER_COLUMN = 3
_MOST_KNOTS = 20


@dataclass(frozen=True, eq=False)
class Reference:
    """The reference's matrices, ready to be fitted, and what they are in words."""

    design: Design
    regressors: Sequence[Regressors]
    description: str


def reference_design(design: Design, formula: str) -> Design:
    if not isinstance(formula, str):
        raise QFormulaError(f"reference= takes a formula, not {type(formula).__name__}.")
    reference = design.with_formula(formula)
    if not np.array_equal(reference.y, design.y):
        raise FormulaError(
            f"the reference models {reference.response} and the formula {design.response}. "
            "Give both the same left-hand side."
        )
    return reference


def given_reference(
    null: Sequence[Regressors], design: Design, separate: bool, taus: Floats
) -> Reference:
    """Check a reference that the user wrote."""
    regressors = regressors_of(design, taus)
    for own in null if separate else ():
        for other in regressors:
            shared = np.intersect1d(own.positions, other.positions)
            if len(shared) and not own.branch.penalised and not _extends(own.matrix, other.matrix):
                raise FormulaError(
                    f"the reference adds nothing to the formula at tau = {taus[shared[0]]:g}, so "
                    "there is nothing to compare. Give it more terms, or leave reference= out."
                )
    return _with_enough_rows(Reference(design, regressors, design.formula))


def default_reference(
    null: Sequence[Regressors], design: Design, separate: bool, covariates: Sequence[Covariate]
) -> Reference:
    """Add splines and products to the formula, with more knots until they add something."""
    first_knots, pair_size = _default_sizes(covariates, len(design.y))
    for knots in range(first_knots, 10 * _MOST_KNOTS):
        added = _added_columns(covariates, knots, pair_size)
        unextended = [not _extends(own.matrix, added) for own in null]
        if not any(unextended) or all(c.unordered or c.n_levels <= knots + 3 for c in covariates):
            break
    if all(unextended) and separate:
        pair_size = pair_size or 1
        added = _added_columns(covariates, knots, pair_size)
        if not any(_extends(own.matrix, added) for own in null):
            raise FormulaError(
                "the formula already holds all that the default reference would add. Name more "
                'covariates=, or use spec_test with a larger reference= or with method="cm".'
            )
    regressors = tuple(own._replace(matrix=_extended(own.matrix, added)) for own in null)
    return _with_enough_rows(Reference(design, regressors, _in_words(covariates, knots, pair_size)))


def _default_sizes(covariates: Sequence[Covariate], n: int) -> tuple[int, int]:
    """Interior knots of a spline, and columns that a covariate brings to a product.

    Every column that the truth does not need costs power, so both grow slowly with n.
    """
    budget = min(_MOST_COLUMNS, n // _ROWS_PER_ADDED_COLUMN)

    def count(knots: int, pair_size: int) -> int:
        margins = [_size(covariate, pair_size) for covariate in covariates]
        pairs = sum(a * b for a, b in combinations(margins, 2))
        return sum(_size(covariate, knots + 2) for covariate in covariates) + pairs

    knots = min(n // 70, round(n ** (1 / 3)), _MOST_KNOTS)
    pair_size = 1 if n < 200 else 2 if n < 2000 else 3
    while pair_size > 1 and count(knots, pair_size) > budget:
        pair_size -= 1
    if count(0, pair_size) > max(budget, min(n // 6, 2 * _MOST_COLUMNS)):
        pair_size = 0
    while knots > 0 and count(knots, pair_size) > budget:
        knots -= 1
    return knots, pair_size


def _size(covariate: Covariate, wanted: int) -> int:
    most = covariate.n_levels - 1
    return most if covariate.unordered and wanted else min(most, wanted)


def _added_columns(covariates: Sequence[Covariate], knots: int, pair_size: int) -> Floats:
    n = len(covariates[0].codes)
    columns = [np.ones((n, 1)), *(_basis(covariate, knots + 2) for covariate in covariates)]
    margins = [_basis(covariate, pair_size) for covariate in covariates if pair_size]
    for first, second in combinations(margins, 2):
        columns.append((first[:, :, None] * second[:, None, :]).reshape(n, -1))
    return np.hstack(columns)


def _basis(covariate: Covariate, wanted: int) -> Floats:
    """Functions of one covariate, without the constant: dummies, a line or a quadratic spline."""
    from scipy.interpolate import BSpline

    size = _size(covariate, wanted)
    if size == covariate.n_levels - 1:
        _check_rows(len(covariate.codes), size, f" for the levels of {covariate.name!r} alone")
        return (covariate.codes[:, None] == np.arange(1, size + 1)).astype(float)
    x = covariate.numbers
    x = (x - x.min()) / np.ptp(x)
    if size == 1:
        return x[:, None] - x.mean()
    inner = np.quantile(np.unique(x), np.linspace(0, 1, size)[1:-1])
    return BSpline.design_matrix(x, np.r_[0, 0, 0, inner, 1, 1, 1], 2).toarray()[:, 1:]


def _extended(matrix: Floats, added: Floats) -> Floats:
    """The matrix, and those added columns that it does not span."""
    is_new = independent_columns(np.hstack([matrix, added]))[matrix.shape[1] :]
    return np.hstack([matrix, added[:, is_new]])


def _extends(matrix: Floats, added: Floats) -> bool:
    return _extended(matrix, added).shape[1] > matrix.shape[1]


def _with_enough_rows(reference: Reference) -> Reference:
    for own in reference.regressors:
        held_back = sum(
            term.columns.stop - term.columns.start
            for term in own.branch.terms
            if term.smooth and term.smooth.penalties
        )
        _check_rows(own.matrix.shape[0], own.matrix.shape[1] - held_back)
    return reference


def _check_rows(n: int, columns: int, cause: str = "") -> None:
    if n < _LEAST_ROWS_PER_COLUMN * columns:
        raise DataError(
            f"{n} rows are too few for the reference model: it has {columns} columns{cause} and "
            f"needs {_LEAST_ROWS_PER_COLUMN} rows for each. Name fewer covariates=, or use "
            'spec_test with a smaller reference= or with method="cm", which needs none.'
        )


def _in_words(covariates: Sequence[Covariate], knots: int, pair_size: int) -> str:
    parts = ["the formula's terms"]
    if not all(covariate.unordered for covariate in covariates):
        parts.append(f"quadratic splines with {knots} interior knot{'s' * (knots != 1)}")
    if any(covariate.unordered for covariate in covariates):
        parts.append("level dummies")
    if pair_size and len(covariates) > 1:
        parts.append("pairwise products")
    return " + ".join(parts)
