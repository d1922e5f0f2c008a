"""A model set up for testing: the data, and any draw under the null, as a fitted sample."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.design import Design
from qformula.estimators.block import Regressors, regressors_of
from qformula.estimators.estimator import Estimator
from qformula.estimators.free import FREE
from qformula.estimators.grid import Grid
from qformula.estimators.quantile_function import QuantileFunction, fine_grid
from qformula.inference.specification import testable
from qformula.inference.specification.cdf import cdf_gaps, lay_out
from qformula.inference.specification.cdf.predictions import Samples, losses_and_scores
from qformula.inference.specification.covariates import (
    coordinates,
    distinct_rows,
    dominated_share,
    read_covariates,
)
from qformula.inference.specification.fits import kernel_coefficients, kernel_matrices, refit_effort
from qformula.inference.specification.reference import (
    default_reference,
    given_reference,
    reference_design,
)
from qformula.inference.specification.ties import (
    response_tolerance,
    should_match,
    tie_counts,
    tied_share,
)
from qformula.runtime.bootstrap import bootstrap
from qformula.uncertainty.dependence import Dependence
from qformula.uncertainty.resampling import Resampling

NULL, REFERENCE = range(2)

# Where a row has only a few others below it, its own copies in a resample inflate the statistic,
# and every p-value comes out near one. Below this many, each draw keeps the data's rows.
_FEWEST_DOMINATED = 8
_PROBES = 31
_EFFORT_AT_ONCE = 50_000_000  # a fraction of a second, which is how long Ctrl-C may have to wait


class Fitted(NamedTuple):
    """Samples, their rows in the data, and the models fitted to them."""

    rows: Ints
    samples: Samples
    coefficients: list[Floats]  # of the null, and of the reference if there is one


class NullModel:
    """Checks that a model can be tested, fits it on a grid, and draws samples from it."""

    def __init__(
        self,
        design: Design,
        estimator: Estimator,
        grid: Grid,
        *,
        covariates: str | Iterable[str] | None,
        reference: str | None,
        needs_reference: bool,
        ties: str,
    ) -> None:
        testable.check_testable(design, len(grid.taus))
        self.design, self.estimator, self.grid = design, estimator, grid
        self._order = np.argsort(design.y)
        self._sorted_y = design.y[self._order]
        self.tolerance = response_tolerance(self._sorted_y)

        written = [] if reference is None else [reference_design(design, reference)]
        self.covariates = read_covariates([design, *written], covariates)
        null = regressors_of(design, grid.taus)
        flexible = None
        if written:
            flexible = given_reference(null, written[0], estimator.separate, grid.taus)
        elif needs_reference:
            flexible = default_reference(null, design, estimator.separate, self.covariates)
        points = self._distinct([*null, *(flexible.regressors if flexible else ())])
        self._by_covariates = np.argsort(points, kind="stable")
        everywhere = coordinates(self.covariates)
        self.dominated_share = dominated_share(everywhere, self.spread_rows(_PROBES))
        self.resamples_rows = self.dominated_share * len(design.y) >= _FEWEST_DOMINATED
        counts = tie_counts(self._sorted_y, self.tolerance)
        self.matches_ties, self.tied_share = should_match(ties, counts), tied_share(counts)
        if estimator.separate:
            testable.check_restrictive(null, points.max() + 1, len(design.y))
        if flexible:
            testable.check_rows_per_column(null, len(design.y))

        self.null = estimator.fit(design, grid.taus, null)
        self._fits = [self.null]
        if flexible:
            self._fits.append(FREE.fit(flexible.design, grid.taus, flexible.regressors))
        self.reference_in_words = flexible.description if flexible else None
        fine = fine_grid(design).taus
        is_fine = np.array_equal(fine, grid.taus)
        self._law = QuantileFunction(self.null if is_fine else estimator.fit(design, fine))

        firsts = np.unique(points, return_index=True)[1]
        heights = self.null.take(len(grid.taus) // 2).quantiles()[firsts, 0]
        self._layout, order = lay_out(everywhere[firsts], heights)
        self.first_rows, self.point_of_row = firsts[order], np.argsort(order)[points]
        self.coordinates = everywhere[self.first_rows]
        self._matrices = [kernel_matrices(fit, self.first_rows) for fit in self._fits]

    @property
    def draws_at_once(self) -> int:
        """Draws are made together, or Python would take their time and threads wait for it."""
        points, dimensions = self.coordinates.shape
        sweep = len(self._order) * points // 16 if dimensions > 2 else 0  # nearly quadratic
        return max(_EFFORT_AT_ONCE // sum(refit_effort(fit) + sweep for fit in self._fits), 1)

    def bootstrap(self, statistics: Any, options: Resampling, settled: Any = None) -> Floats:
        """A row of `statistics` for each draw; see `runtime.bootstrap` for `settled`."""
        return bootstrap(statistics, **vars(options), at_once=self.draws_at_once, settled=settled)

    def observed(self) -> Fitted:
        rows = self._order[None]
        coefficients = [
            kernel_coefficients(fit, [block.coefficients[None] for block in fit.blocks])
            for fit in self._fits
        ]
        return Fitted(rows, self._samples(rows, self._sorted_y[None]), coefficients)

    def draw(self, rngs: Sequence[np.random.Generator]) -> Fitted:
        """With each generator, resample the rows, draw responses from the null, and fit again."""
        n = len(self._order)
        resample = Dependence(n).draw
        rows = np.array(
            [resample(rng) if self.resamples_rows else rng.permutation(n) for rng in rngs]
        )
        y = self._law.draw(rows, rngs)
        order = y.argsort() + n * np.arange(len(rngs))[:, None]
        rows = rows.take(order)
        y = np.tile(self._sorted_y, (len(rngs), 1)) if self.matches_ties else y.take(order)
        weights = None if self.design.weights is None else self.design.weights[rows]
        coefficients = [
            kernel_coefficients(fit, [own.refit_each(rows, y, weights) for own in fit.solutions])
            for fit in self._fits
        ]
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

    def _distinct(self, regressors: list[Regressors]) -> Ints:
        """Rows that no model or covariate can tell apart are one point, and share quantiles."""
        ordered_first = sorted(self.covariates, key=lambda covariate: covariate.unordered)
        columns = chain((c.codes for c in ordered_first), *(own.matrix.T for own in regressors))
        return distinct_rows(columns)
