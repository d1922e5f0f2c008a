"""A model set up for testing: the data, and any draw under the null, as a fitted sample."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.design import Design
from qformula.errors import DataError, FormulaError, QFormulaError, warn
from qformula.inference.specification.covariates import (
    coordinates,
    distinct_rows,
    dominated_share,
    read_covariates,
)
from qformula.inference.specification.fits import GridFit, Piece, pieces_of
from qformula.inference.specification.reference import default_reference, given_reference
from qformula.inference.specification.ties import should_match, tie_counts, tied_share
from qformula.limits import require_memory
from qformula.model.grid import Grid
from qformula.model.quantile_function import QuantileFunction, fine_grid
from qformula.solvers.cdf import cdf_gaps, lay_out
from qformula.solvers.exact import independent_columns
from qformula.solvers.predictions import Samples, losses_and_scores

NULL, REFERENCE = range(2)

_BYTES_PER_QUANTILE = 24  # slot, code and score of each row and tau, in two fits at once
# Where a row has only a few others below it, its own copies in a resample inflate the statistic,
# and every p-value comes out near one. Below this many, each draw keeps the data's rows.
_FEWEST_DOMINATED = 8
_MOST_QUANTILES = 2**31  # a quantile's code has 32 bits
_PROBES = 31
_FEW_COLUMNS, _FEW_ROWS_PER_COLUMN = 5, 10
_CELLS_AT_ONCE = 100_000  # of the design matrices of draws that are made together


class Fitted(NamedTuple):
    """Samples, their rows in the data, and the models fitted to them."""

    rows: Ints
    samples: Samples
    coefficients: list[Floats]  # of the null, and of the reference if there is one


class Experiment:
    """Checks that a model can be tested, fits it on a grid, and draws samples from it."""

    def __init__(
        self,
        design: Design,
        structure: str,
        grid: Grid,
        *,
        covariates: str | Iterable[str] | None,
        reference: str | None,
        needs_reference: bool,
        ties: str,
    ) -> None:
        _check_testable(design, len(grid.taus))
        self.design, self.structure, self.grid = design, structure, grid
        self._order = np.argsort(design.y)
        self._sorted_y = design.y[self._order]
        self.tolerance = _tolerance(self._sorted_y)

        written = [] if reference is None else [_reference_design(design, reference)]
        self.covariates = read_covariates([design, *written], covariates)
        null = pieces_of(design, grid.taus)
        flexible = None
        if written:
            flexible = given_reference(null, written[0], structure, grid.taus)
        elif needs_reference:
            flexible = default_reference(null, design, structure, self.covariates)
        points = self._distinct([*null, *(flexible.pieces if flexible else ())])
        self._by_covariates = np.argsort(points, kind="stable")
        everywhere = coordinates(self.covariates)
        self.dominated_share = dominated_share(everywhere, self.spread_rows(_PROBES))
        self.resamples_rows = self.dominated_share * len(design.y) >= _FEWEST_DOMINATED
        counts = tie_counts(self._sorted_y, self.tolerance)
        self.matches_ties, self.tied_share = should_match(ties, counts), tied_share(counts)
        if structure == "free":
            _check_restrictive(null, points.max() + 1, len(design.y))
        if flexible:
            _check_rows_per_column(null, len(design.y))

        self.null = GridFit(design, null, grid.taus, structure)
        self.reference = (
            GridFit(flexible.design, flexible.pieces, grid.taus, "free") if flexible else None
        )
        self.reference_in_words = flexible.description if flexible else None
        if structure == "free" and np.array_equal(fine_grid(design).taus, grid.taus):
            self._law = QuantileFunction(self.null.as_process(design))
        else:
            self._law = QuantileFunction.fitted(design, structure)

        firsts = np.unique(points, return_index=True)[1]
        self._layout, order = lay_out(everywhere[firsts], self.null.central_quantiles()[firsts])
        self.first_rows, self.point_of_row = firsts[order], np.argsort(order)[points]
        self.coordinates = everywhere[self.first_rows]
        self._matrices = [fit.matrices(self.first_rows) for fit in self._fits]

    @property
    def _fits(self) -> list[GridFit]:
        return [self.null, self.reference] if self.reference else [self.null]

    @property
    def draws_at_once(self) -> int:
        """Small draws are made together, or most of their time would go to Python."""
        columns = sum(fit.coefficients.shape[2] for fit in self._fits)
        return max(_CELLS_AT_ONCE // (len(self._order) * columns), 1)

    def observed(self) -> Fitted:
        rows, coefficients = self._order[None], [fit.coefficients for fit in self._fits]
        return Fitted(rows, self._samples(rows, self._sorted_y[None]), coefficients)

    def draw(self, rngs: Sequence[np.random.Generator]) -> Fitted:
        """With each generator, resample the rows, draw responses from the null, and fit again."""
        n, resample = len(self._order), self.resamples_rows
        rows = np.array(
            [rng.integers(n, size=n) if resample else rng.permutation(n) for rng in rngs]
        )
        y = self._law.draw(rows, rngs)
        order = y.argsort() + n * np.arange(len(rngs))[:, None]
        rows = rows.take(order)
        y = np.tile(self._sorted_y, (len(rngs), 1)) if self.matches_ties else y.take(order)
        weights = None if self.design.weights is None else self.design.weights[rows]
        coefficients = [fit.refit(rows, y, weights) for fit in self._fits]
        return Fitted(rows, self._samples(rows, y), coefficients)

    def cdf_gaps(self, fitted: Fitted, model: int) -> Floats:
        """At each row of each sample, the sample's joint cdf less that of NULL or REFERENCE."""
        own = self._matrices[model], fitted.coefficients[model], fitted.samples
        return cdf_gaps(self._layout, *own, self.grid.widths, self.tolerance, self.matches_ties)

    def losses_and_scores(self, fitted: Fitted, model: int) -> tuple[Floats, Floats]:
        own = self._matrices[model], fitted.coefficients[model], fitted.samples
        return losses_and_scores(*own, self.grid.taus, self.tolerance)

    def spread_rows(self, count: int) -> Ints:
        """So many rows of the data, evenly spread over the order of its covariates."""
        return self._by_covariates[(2 * np.arange(count) + 1) * len(self._order) // (2 * count)]

    def _samples(self, rows: Ints, y: Floats) -> Samples:
        weights = np.ones(rows.shape) if self.design.weights is None else self.design.weights[rows]
        weights /= weights.sum(axis=1, keepdims=True)
        return Samples(self.point_of_row.take(rows), y, weights)

    def _distinct(self, pieces: list[Piece]) -> Ints:
        """Rows that no model or covariate can tell apart are one point, and share quantiles."""
        ordered_first = sorted(self.covariates, key=lambda covariate: covariate.unordered)
        columns = chain((c.codes for c in ordered_first), *(piece.matrix.T for piece in pieces))
        return distinct_rows(columns)


def _check_testable(design: Design, n_taus: int) -> None:
    if design.clusters is not None:
        raise QFormulaError(
            "the model has clusters, but this bootstrap draws rows independently, so its p-value "
            "would be too small. Test one row from each cluster, or leave cluster= out if the "
            "rows are in fact independent."
        )
    size = len(design.y) * n_taus
    what = f"a test of {len(design.y):,} rows at {n_taus:,} quantiles"
    fix = "Use a coarser grid or fewer rows."
    require_memory(size * _BYTES_PER_QUANTILE, what, fix)
    if size >= _MOST_QUANTILES:
        raise QFormulaError(f"{what} is beyond the limit of 2**31 fitted quantiles. {fix}")


def _check_restrictive(null: tuple[Piece, ...], n_points: int, n_rows: int) -> None:
    """A model with a free quantile for each point restricts nothing."""
    if any(piece.branch.penalised or piece.matrix.shape[1] < n_points for piece in null):
        return
    if all(independent_columns(piece.matrix).sum() >= n_points for piece in null):
        if n_points == n_rows:
            raise DataError(
                f"the formula has a column for each of the {n_rows} rows, so it passes through "
                "all of them and cannot be tested. Use fewer terms or more rows."
            )
        warn(
            f"the formula fits each of the {n_points} distinct values of the covariates freely, "
            "so it cannot be wrong along them. Name further columns with covariates=."
        )


def _check_rows_per_column(null: tuple[Piece, ...], n_rows: int) -> None:
    """Draws from an overfitted null favour it over the reference more than the data can."""
    columns = max(0 if piece.branch.penalised else piece.matrix.shape[1] for piece in null)
    if columns > _FEW_COLUMNS and n_rows < _FEW_ROWS_PER_COLUMN * columns:
        warn(
            f"the formula has {columns} columns for {n_rows} rows. With so few rows for each, a "
            "comparison with a reference model rejects a correct formula too often. Use fewer "
            'terms, or spec_test with method="cm", which then errs on the safe side.'
        )


def _reference_design(design: Design, formula: str) -> Design:
    if not isinstance(formula, str):
        raise QFormulaError(f"reference= takes a formula, not {type(formula).__name__}.")
    reference = design.with_formula(formula)
    if not np.array_equal(reference.y, design.y):
        raise FormulaError(
            f"the reference models {reference.response} and the formula {design.response}. "
            "Give both the same left-hand side."
        )
    return reference


def _tolerance(sorted_y: Floats) -> float:
    """How near two values of y must be to count as equal.

    A fit passes through some of the rows only up to rounding. The tolerance follows the units of
    y, and one outlier does not move it.
    """
    distinct = np.unique(sorted_y)
    low, middle, high = distinct[np.array([1, 2, 3]) * len(distinct) // 4]
    return float(1e-7 * (high - low) + 1e-14 * abs(middle)) or 1.0
