"""The fitted law of the response, row by row.

Each row holds its quantiles, sorted, at levels common to all rows. Between those knots, and
beyond the outermost, the quantile function is linear in the normal score z = Φ⁻¹(τ).
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from qformula.arrays import Floats, Ints
from qformula.data.newdata import NewData
from qformula.errors import QFormulaError
from qformula.estimators.quantile_function import QuantileFunction
from qformula.model.prediction import row_labels
from qformula.report import Printable, Summary, Table
from qformula.runtime.memory import require_memory
from qformula.runtime.seeds import Rng, as_seed
from qformula.uncertainty.densities import normal_density

_LEVELS = (np.arange(499) + 0.5) / 499
_PILE_SHARE, _PILE_ROWS = 0.02, 5  # so many rows on the sample's extreme make it a limit
_WINDOWS = np.arange(1, 9) / 4  # half-widths in z for the density, times n^(-1/5)
_SHOWN_ROWS = 10


class ConditionalDistribution(Printable):
    """The law of the response for each row of some data, from ``model.distribution(newdata)``.

    It behaves like a frozen scipy distribution whose parameters have one value a row. An
    argument is broadcast against the rows: a number serves all, a vector has one value a row,
    and a column such as ``grid[:, None]`` gives an array of grid points by rows. One value a row
    comes back as a Series on the data's index. Rows with a missing covariate give NaN.

    Attributes
    ----------
    index : Index
        The labels of the rows.

    Examples
    --------
    >>> import qformula as qf
    >>> model = qf.quantreg("foodexp ~ income", qf.datasets.load("engel"))
    >>> law = model.distribution({"income": [500, 1000]})
    >>> law.median().round().tolist()
    [362.0, 642.0]
    >>> law.cdf(law.ppf(0.8)).round(2).tolist()
    [0.8, 0.8]
    """

    def __init__(
        self, function: QuantileFunction, rows: NewData, support: tuple[float, float] | None
    ) -> None:
        process = function.process
        self.index = rows.index
        self._response = process.design.response
        self._support = _limits(process.design.y, support)
        self._rounding = process.resolution
        self._windows = _WINDOWS * len(process.design.y) ** -0.2
        self._scores, knots = _knots(function, rows)
        self._knots = rows.spread(knots)

    def __len__(self) -> int:
        return len(self.index)

    def support(self) -> tuple[float, float]:
        """Return the limits of the response, which all rows share."""
        return self._support

    def cdf(self, y: ArrayLike) -> Any:
        """Return the probability of a response of at most ``y``."""
        return self._labelled(ndtr(self._limited_score(*self._broadcast(y))))

    def sf(self, y: ArrayLike) -> Any:
        """Return the probability of a response above ``y``."""
        return self._labelled(ndtr(-self._limited_score(*self._broadcast(y))))

    def ppf(self, q: ArrayLike) -> Any:
        """Return the quantile at level ``q``."""
        levels, rows = self._broadcast(q)
        if ((levels < 0) | (levels > 1)).any():
            raise QFormulaError("q must lie between 0 and 1. The 90% quantile has q=0.9.")
        return self._labelled(np.clip(self._quantile(ndtri(levels), rows), *self._support))

    def median(self) -> pd.Series:
        """Return the median."""
        return self.ppf(0.5)

    def interval(self, confidence: ArrayLike = 0.95) -> tuple[Any, Any]:
        """Return the two quantiles between which a new response falls with this probability.

        This is a prediction interval. The confidence interval of one quantile is
        ``fit.get_prediction(newdata).conf_int()``.
        """
        share = np.asarray(confidence, dtype=float)
        if ((share < 0) | (share > 1)).any():
            raise QFormulaError("confidence must lie between 0 and 1. For 90%, give 0.9.")
        return self.ppf((1 - share) / 2), self.ppf((1 + share) / 2)

    def pdf(self, y: ArrayLike) -> Any:
        """Return the density, smoothed over neighbouring quantiles.

        Mass that sits on a limit of the support is not part of it.
        """
        values, rows = self._broadcast(y)
        low, high = self._support
        first = self._score(np.full(values.shape, low + self._rounding), rows)
        last = self._score(np.full(values.shape, high - self._rounding), rows)
        scores = self._score(values + self._rounding, rows)
        run, rise = np.zeros(values.shape), np.zeros(values.shape)
        with np.errstate(invalid="ignore", divide="ignore"):
            for window in self._windows:
                start, stop = np.maximum(scores - window, first), np.minimum(scores + window, last)
                run += stop - start
                rise += self._quantile(stop, rows) - self._quantile(start, rows)
            density = normal_density(np.clip(scores, -40, 40)) * run / rise
        outside = (values < low) | (values > high) | (np.abs(scores) > 40) | (run <= 0)
        return self._labelled(np.where(outside & ~np.isnan(scores), 0.0, density))

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: Rng = None,
        *,
        rng: Rng = None,
    ) -> Any:
        """Draw responses: one a row, or with ``size=(m, rows)``, m for each.

        ``random_state`` is scipy's name for ``rng``: an int or a numpy Generator.
        """
        if rng is not None and random_state is not None:
            raise QFormulaError("random_state is another name for rng: give only one of them.")
        source = np.random.default_rng(as_seed(random_state if rng is None else rng))
        shape = (len(self),) if size is None else tuple(np.atleast_1d(size))
        if len(self) != 1 and shape[-1:] != (len(self),):
            raise QFormulaError(
                f"size must end in the number of rows. For m draws of each, give (m, {len(self)})."
            )
        return self.ppf(source.uniform(size=shape))

    def summary(self) -> Summary:
        """Return some quantiles of the first rows."""
        levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
        rows = np.arange(min(len(self), _SHOWN_ROWS))
        scores, rows = np.broadcast_arrays(ndtri(levels), rows[:, None])
        quantiles = np.clip(self._quantile(scores, rows), *self._support)
        table = pd.DataFrame(
            quantiles, row_labels(self.index[:_SHOWN_ROWS]), pd.Index(levels, name="tau")
        )
        low, high = self._support
        note = f"{len(table)} of {len(self):,} rows. The support runs from {low:g} to {high:g}."
        return Summary(f"Conditional distribution of {self._response}", (Table(table), note))

    def _broadcast(self, argument: Any) -> tuple[Floats, Ints]:
        if isinstance(argument, pd.Series):
            if len(argument) == len(self) and _is_shuffled(argument.index, self.index):
                argument = argument.reindex(self.index)
            argument = argument.to_numpy(dtype=float, na_value=np.nan)
        values = np.asarray(argument, dtype=float)
        if values.ndim and len(self) != 1 and values.shape[-1] not in (1, len(self)):
            raise QFormulaError(
                f"got {values.shape[-1]:,} values for {len(self):,} rows. Give one value a row, "
                "or a column, such as np.array(values)[:, None], to pair each with every row."
            )
        values, rows = np.broadcast_arrays(values, np.arange(len(self)))
        return values, rows

    def _labelled(self, values: Floats) -> Any:
        return pd.Series(values, self.index) if values.shape == (len(self),) else values

    def _quantile(self, scores: Floats, rows: Ints) -> Floats:
        left = np.clip(np.searchsorted(self._scores, scores) - 1, 0, len(self._scores) - 2)
        low, high = self._knots[rows, left], self._knots[rows, left + 1]
        share = (scores - self._scores[left]) / (self._scores[left + 1] - self._scores[left])
        flat = (high - low <= self._rounding) & np.isinf(share)
        return low + np.where(flat, 0.0, share) * (high - low)

    def _score(self, values: Floats, rows: Ints) -> Floats:
        """The inverse of `_quantile`, by bisection in every row at once."""
        left = np.zeros(values.shape, dtype=int)
        for power in reversed(range(len(self._scores).bit_length())):
            further = np.minimum(left + 2**power, len(self._scores) - 2)
            left = np.where(self._knots[rows, further] <= values, further, left)
        low, high = self._knots[rows, left], self._knots[rows, left + 1]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            share = np.where((values == low) & (high == low), np.inf, (values - low) / (high - low))
            return self._scores[left] + share * (self._scores[left + 1] - self._scores[left])

    def _limited_score(self, values: Floats, rows: Ints) -> Floats:
        scores = self._score(values + self._rounding, rows)
        low, high = self._support
        limited = np.select([values < low, values >= high], [-np.inf, np.inf], scores)
        return np.where(np.isnan(scores), np.nan, limited)


def _is_shuffled(labels: pd.Index, index: pd.Index) -> bool:
    return labels.is_unique and not labels.equals(index) and bool(labels.isin(index).all())


def _limits(y: Floats, support: Any) -> tuple[float, float]:
    if support is None:
        pile = max(_PILE_ROWS, _PILE_SHARE * len(y))
        low = float(y.min()) if np.sum(y == y.min()) >= pile else -np.inf
        return low, float(y.max()) if np.sum(y == y.max()) >= pile else np.inf
    try:
        low, high = map(float, support)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low <= y.min() <= y.max() <= high:
        raise QFormulaError(
            f"support must be two limits, such as (0, np.inf), that hold all responses "
            f"({y.min():g} to {y.max():g}), not {support!r}."
        )
    return low, high


def _knots(function: QuantileFunction, rows: NewData) -> tuple[Floats, Floats]:
    """Normal scores, and each row's quantiles at them, sorted and with a knot for each tail."""
    process = function.process
    require_memory(
        32 * int(rows.complete.sum()) * len(_LEVELS),
        "the distribution of so many rows",
        "Pass the rows in pieces: the model is fitted only once.",
    )
    # Sorting rearranges a quantile function only if its values have equal shares of (0, 1).
    left, share = function.segments(_LEVELS)
    fitted = process.quantiles(rows.frame)
    knots = fitted[:, left] * (1 - share)
    knots += fitted[:, left + 1] * share
    knots.sort(axis=1)

    # A fit with fewer rows beyond it than coefficients only traces the sample's edge.
    columns = max(len(branch.columns) for branch in process.design.branches)
    trimmed = int(np.searchsorted(_LEVELS, min(columns / len(process.design.y), 0.05)))
    kept = slice(trimmed, len(_LEVELS) - trimmed)
    scores, knots = ndtri(_LEVELS[kept]), knots[:, kept]

    # Each tail goes on as steeply as the last unit of normal score before it.
    inner = int(np.searchsorted(scores, scores[0] + 1))
    reach = scores[inner] - scores[0]
    lower, upper = 2 * knots[:, 0] - knots[:, inner], 2 * knots[:, -1] - knots[:, -1 - inner]
    scores = np.concatenate([[scores[0] - reach], scores, [scores[-1] + reach]])
    return scores, np.column_stack([lower, knots, upper])
