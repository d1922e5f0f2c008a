"""Whether a model can be tested, and whether the test would mean anything."""

from collections.abc import Sequence

from qformula.design import Design
from qformula.errors import DataError, QFormulaError, warn
from qformula.estimators.block import Regressors
from qformula.runtime.memory import require_memory
from qformula.solvers.exact import independent_columns
from qformula.uncertainty.dependence import dependence_of

_BYTES_PER_QUANTILE = 24  # slot, code and score of each row and tau, in two fits at once
_MOST_QUANTILES = 2**31  # a quantile's code has 32 bits
_FEW_COLUMNS, _FEW_ROWS_PER_COLUMN = 5, 10


def check_testable(design: Design, n_taus: int) -> None:
    if dependence_of(design.sample).clustered:
        raise QFormulaError(
            "the model has clusters or units, but this test's bootstrap draws rows independently, "
            'so its p-value would be too small. Use method="score", which allows for them.'
        )
    size = len(design.y) * n_taus
    what = f"a test of {len(design.y):,} rows at {n_taus:,} quantiles"
    fix = "Use a coarser grid or fewer rows."
    require_memory(size * _BYTES_PER_QUANTILE, what, fix)
    if size >= _MOST_QUANTILES:
        raise QFormulaError(f"{what} is beyond the limit of 2**31 fitted quantiles. {fix}")


def check_restrictive(null: Sequence[Regressors], n_points: int, n_rows: int) -> None:
    """A model with a free quantile for each point restricts nothing."""
    if any(own.branch.penalised or own.matrix.shape[1] < n_points for own in null):
        return
    if all(independent_columns(own.matrix).sum() >= n_points for own in null):
        if n_points == n_rows:
            raise DataError(
                f"the formula has a column for each of the {n_rows} rows, so it passes through "
                "all of them and cannot be tested. Use fewer terms or more rows."
            )
        warn(
            f"the formula fits each of the {n_points} distinct values of the covariates freely, "
            "so it cannot be wrong along them. Name further columns with covariates=."
        )


def check_rows_per_column(null: Sequence[Regressors], n_rows: int) -> None:
    """Draws from an overfitted null favour it over the reference more than the data can."""
    columns = max(0 if own.branch.penalised else own.matrix.shape[1] for own in null)
    if columns > _FEW_COLUMNS and n_rows < _FEW_ROWS_PER_COLUMN * columns:
        warn(
            f"the formula has {columns} columns for {n_rows} rows. With so few rows for each, a "
            "comparison with a reference model rejects a correct formula too often. Use fewer "
            'terms, or spec_test with method="cm", which then errs on the safe side.'
        )
