"""The fitted law of the response, row by row."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from qformula.arrays import Floats, Ints
from qformula.data.newdata import NewData
from qformula.errors import QFormulaError, warn
from qformula.estimators.quantile_function import QuantileFunction
from qformula.model.calibration import CalibrationRows, calibrate
from qformula.model.curves import fitted_curves
from qformula.model.prediction import row_labels
from qformula.report import Printable, Summary, Table
from qformula.runtime.seeds import Rng, as_seed
from qformula.uncertainty.densities import normal_density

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
        self,
        function: QuantileFunction,
        rows: NewData,
        support: tuple[float, float] | None,
        held_out: CalibrationRows | None = None,
    ) -> None:
        process = function.process
        self.index = rows.index
        self._response = process.design.response
        self._support = _limits(process.design.y, support)
        if held_out:  # a limit that a held-out response passes is none
            self._support = _limits(np.append(process.design.y, held_out.rows.y), support)
        self._windows = _WINDOWS * len(process.design.y) ** -0.2
        self._calibration = calibrate(function, held_out, self._support) if held_out else None
        self._curves = fitted_curves(function, rows)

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

    def zscore(self, y: ArrayLike) -> Any:
        """Return the normal score of ``y``: the z at which the standard normal has its ``cdf``.

        The median scores 0 and the 97.5th centile 1.96, however skewed the law is. A value with a
        point mass, such as zero spending or a top code, has the score of the middle of that mass.

        Examples
        --------
        >>> import qformula as qf
        >>> model = qf.quantreg("foodexp ~ income", qf.datasets.load("engel"))
        >>> model.distribution({"income": [500, 1000]}).zscore(450).round(1).tolist()
        [2.3, -2.1]
        """
        values, rows = self._broadcast(_only_column(y) if self._is_table_of_rows(y) else y)
        first, last = (
            self._limited_score(values, rows, below=True),
            self._limited_score(values, rows),
        )
        side = np.where(first > -last, -1.0, 1.0)  # the nearer tail keeps its digits
        with np.errstate(invalid="ignore"):
            mass = np.logaddexp(log_ndtr(side * first), log_ndtr(side * last))
        middle = side * ndtri_exp(mass - np.log(2))
        return self._labelled(np.where(np.isclose(first, last), last, middle))

    def mean(self) -> pd.Series:
        """Return the mean, on the scale of the response as the formula writes it."""
        return self.expected_shortfall(1.0)

    def expected_shortfall(self, tau: ArrayLike, *, upper: bool = False) -> Any:
        """Return the mean of the tail below the τ-quantile, or with ``upper=True`` above it.

        Far out it rests on the rule that gives the law normal tails, and so understates a heavy
        tail.

        Parameters
        ----------
        tau : float or array
            The level at which the tail begins: 0.05 for the lowest 5%, and 0.95 with
            ``upper=True`` for the highest.
        upper : bool

        Examples
        --------
        >>> import qformula as qf
        >>> model = qf.quantreg("foodexp ~ income", qf.datasets.load("engel"))
        >>> law = model.distribution({"income": [1000]})
        >>> round(law.ppf(0.1)[0]), round(law.expected_shortfall(0.1)[0]), round(law.mean()[0])
        (512, 464, 634)
        """
        levels, rows = self._broadcast(tau)
        share = 1 - levels if upper else levels
        if ((share <= 0) | (share > 1)).any():
            raise QFormulaError(
                "tau must lie between 0 and 1, and leave a tail. For the lowest 5%, give 0.05; "
                "for the highest, 0.95 with upper=True."
            )
        end = np.full(levels.shape, np.inf)
        start, stop = (ndtri(levels), end) if upper else (-end, ndtri(levels))
        return self._labelled(self._integral(start, stop, rows) / share)

    def interval(self, confidence: ArrayLike = 0.95) -> tuple[Any, Any]:
        """Return the two quantiles between which a new response falls with this probability.

        This is a prediction interval. The confidence interval of one quantile is
        ``fit.get_prediction(newdata).conf_int()``.

        For a calibrated law it is the conformal interval, whose two tails need not be equally
        likely. A confidence that the calibration rows are too few to guarantee is an error.
        """
        share = np.asarray(confidence, dtype=float)
        if ((share < 0) | (share > 1)).any():
            raise QFormulaError("confidence must lie between 0 and 1. For 90%, give 0.9.")
        if not self._calibration:
            return self.ppf((1 - share) / 2), self.ppf((1 + share) / 2)
        share, rows = self._broadcast(confidence)
        reach, curves = self._calibration.reach(share), self._curves
        margin = np.where(np.isinf(reach), np.inf, curves.rounding)  # so that ties are covered
        low, high = (curves.quantile(sign * reach, rows) + sign * margin for sign in (-1, 1))
        low, high = np.clip([low, high], *self._support)
        return self._labelled(low), self._labelled(high)

    def pdf(self, y: ArrayLike) -> Any:
        """Return the density, smoothed over neighbouring quantiles.

        Mass that sits on a limit of the support is not part of it.
        """
        values, rows = self._broadcast(y)
        low, high = self._support
        first = self._score(np.full(values.shape, low + self._curves.rounding), rows)
        last = self._score(np.full(values.shape, high - self._curves.rounding), rows)
        scores = self._score(values + self._curves.rounding, rows)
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
        if self._calibration:
            note += f" {self._calibration.describe()}"
        return Summary(f"Conditional distribution of {self._response}", (Table(table), note))

    def _broadcast(self, argument: Any) -> tuple[Floats, Ints]:
        if isinstance(argument, pd.Series):
            if len(argument) == len(self) and _is_shuffled(argument.index, self.index):
                argument = argument.reindex(self.index)
            argument = argument.to_numpy(dtype=float, na_value=np.nan)
        try:
            values = np.asarray(argument, dtype=float)
        except ValueError:
            raise QFormulaError(
                'the law takes numbers, and no text. For a column, pass data["y"], not its name.'
            ) from None
        if len(self) > 1 and self._is_table_of_rows(argument):
            warn(
                "a table of one column pairs each of its values with every row. For one value a "
                'row, pass data["y"], not data[["y"]]. To silence this, pass .to_numpy().'
            )
        if values.ndim and len(self) != 1 and values.shape[-1] not in (1, len(self)):
            raise QFormulaError(
                f"got {values.shape[-1]:,} values for {len(self):,} rows. Give one value a row, "
                "or a column, such as np.array(values)[:, None], to pair each with every row."
            )
        values, rows = np.broadcast_arrays(values, np.arange(len(self)))
        return values, rows

    def _is_table_of_rows(self, argument: Any) -> bool:
        return hasattr(argument, "columns") and np.shape(argument) == (len(self), 1)

    def _labelled(self, values: Floats) -> Any:
        return pd.Series(values, self.index) if values.shape == (len(self),) else values

    def _quantile(self, scores: Floats, rows: Ints) -> Floats:
        """The quantiles at these normal scores, before they are held within the support."""
        fitted = self._calibration.to_fitted(scores) if self._calibration else scores
        return self._curves.quantile(fitted, rows)

    def _score(self, values: Floats, rows: Ints) -> Floats:
        """The inverse of `_quantile`."""
        fitted = self._curves.score(values, rows)
        return self._calibration.from_fitted(fitted) if self._calibration else fitted

    def _integral(self, start: Floats, stop: Floats, rows: Ints) -> Floats:
        """∫ Q(τ) dτ between two normal scores: exact, since Q is a broken line in the score."""
        bends = self._curves.scores
        if self._calibration:
            bends = np.union1d(self._calibration.from_fitted(bends), self._calibration.calibrated)
            bends = bends[np.diff(bends, prepend=-np.inf) > 1e-9]
        bends = np.concatenate([[bends[0] - 1], bends, [bends[-1] + 1]])
        low, high = self._support
        total, first, last = np.zeros(rows.shape), start, stop
        if np.isfinite(low):
            first = np.clip(self._score(np.full(rows.shape, low), rows), start, stop)
            total += low * (ndtr(first) - ndtr(start))
        if np.isfinite(high):
            last = np.clip(self._score(np.full(rows.shape, high), rows), start, stop)
            total += high * (ndtr(stop) - ndtr(last))
        edges = np.concatenate([[-np.inf], bends[1:-1], [np.inf]])
        for k in range(len(bends) - 1):
            below, above = (self._quantile(bends[j], rows) for j in (k, k + 1))
            slope = (above - below) / (bends[k + 1] - bends[k])
            left, right = np.clip(edges[k], first, last), np.clip(edges[k + 1], first, last)
            mass = ndtr(right) - ndtr(left)
            moment = normal_density(left) - normal_density(right)  # ∫ z φ(z) dz
            total += below * mass + slope * (moment - bends[k] * mass)
        return total

    def _limited_score(self, values: Floats, rows: Ints, *, below: bool = False) -> Floats:
        """The normal score of P(Y <= value), or with `below` of P(Y < value)."""
        scores = self._score(values + (-1 if below else 1) * self._curves.rounding, rows)
        low, high = self._support
        beyond = [values <= low, values > high] if below else [values < low, values >= high]
        limited = np.select(beyond, [-np.inf, np.inf], scores)
        return np.where(np.isnan(scores), np.nan, limited)


def _only_column(table: Any) -> Any:
    return table.iloc[:, 0] if isinstance(table, pd.DataFrame) else np.asarray(table)[:, 0]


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
