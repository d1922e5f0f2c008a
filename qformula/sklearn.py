"""Quantile regression by formula as a scikit-learn estimator. It needs the extra ``sklearn``."""

from typing import Any, Self

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.data.frames import as_frame
from qformula.data.listing import listing
from qformula.errors import DataError, FormulaError, QFormulaError, warn
from qformula.model.model import parts_of
from qformula.model.quantreg import quantreg

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.metrics import d2_pinball_score
    from sklearn.utils.validation import (
        check_array,
        check_consistent_length,
        check_is_fitted,
        column_or_1d,
        validate_data,
    )
except ImportError as error:
    raise ImportError(
        "qformula.sklearn needs scikit-learn 1.6 or later, which is in qformula's extra "
        '"sklearn": pip install "scikit-learn>=1.6".'
    ) from error

__all__ = ["QuantileRegressor"]


class QuantileRegressor(RegressorMixin, BaseEstimator):
    """An exact quantile regression, for pipelines and searches.

    A frame is read by the names of its columns, and may hold text. An array's columns are called
    ``x0``, ``x1`` and so on. A missing value in a column that is used is an error.

    Parameters
    ----------
    formula : str, optional
        A right-hand side, such as ``"s(age) + education"``. By default all columns, linearly.
    quantile : float
        The level τ, between 0 and 1.

    Attributes
    ----------
    result_ : QuantileFit
        The fit, with its errors, summary and plots.
    coef_ : ndarray
        The coefficients but the intercept, in the order of ``result_.params``; zero for a column
        that was dropped.
    intercept_ : float
    n_features_in_, feature_names_in_
        As everywhere in scikit-learn.

    Examples
    --------
    >>> import qformula as qf
    >>> from qformula.sklearn import QuantileRegressor
    >>> engel = qf.datasets.load("engel")
    >>> median = QuantileRegressor("income").fit(engel[["income"]], engel["foodexp"])
    >>> median.coef_.round(2)
    array([0.56])
    """

    def __init__(self, formula: str | None = None, quantile: float = 0.5) -> None:
        self.formula = formula
        self.quantile = quantile

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the quantile of ``y``. Rows are matched by position, and weights count as repeats."""
        self._check_parameters()
        name = getattr(y, "name", None)
        frame = self._read(X, reset=True)
        if y is None:
            raise DataError("QuantileRegressor requires y to be passed, but the target y is None.")
        y = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=float, input_name="y")
        if sample_weight is not None:
            sample_weight = check_array(
                sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight"
            )
        check_consistent_length(frame, y, sample_weight)

        response = name if isinstance(name, str) and name and "`" not in name else "y"
        while response in frame.columns:
            response += "_"
        n_columns = frame.shape[1]
        if self.formula is None:
            frame = _no_wider_than_long(frame, sample_weight)
        formula = f"`{response}` ~ {self.formula or ('.' if frame.shape[1] else '1')}"
        model = quantreg(formula, frame.assign(**{response: y}), weights=sample_weight, context={})
        if n_missing := parts_of(model)[0].n_dropped:
            raise _incomplete(n_missing, len(frame))
        self.result_ = model.fit(float(self.quantile), n_jobs=1, progress=False)
        params = self.result_.params.fillna(0.0)
        self.intercept_ = float(params.get("Intercept", 0.0))
        self.coef_ = params.drop("Intercept", errors="ignore").to_numpy(copy=True)
        self.coef_ = np.pad(self.coef_, (0, n_columns - frame.shape[1]))
        return self

    def predict(self, X: Any) -> Floats:
        """Return the quantile of each row. A frame must have the columns of the fit, in order."""
        check_is_fitted(self, "result_")
        predicted = self.result_.predict(self._read(X, reset=False)).to_numpy(copy=True)
        if n_missing := int(np.isnan(predicted).sum()):
            raise _incomplete(n_missing, len(predicted))
        return predicted

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return D²: the share of the best constant's check loss that is saved. Higher is better.

        The R² of other regressors would make a search prefer what is nearest to the mean.
        """
        predicted = self.predict(X)
        return d2_pinball_score(y, predicted, sample_weight=sample_weight, alpha=self.result_.tau)

    def _check_parameters(self) -> None:
        if not isinstance(self.quantile, float | np.floating) or not 0 < self.quantile < 1:
            raise QFormulaError(
                f"quantile must be a number between 0 and 1, not {self.quantile!r}."
            )
        formula = self.formula
        if formula is not None and not (isinstance(formula, str) and formula.strip()):
            raise FormulaError(f'formula must be text, such as "s(x) + z", not {formula!r}.')
        if formula and "~" in formula.split("(")[0].split("`")[0]:
            raise FormulaError(
                f"formula is a right-hand side, and the response is the y of fit(X, y). Write "
                f"{formula.partition('~')[2].strip()!r}."
            )

    def _read(self, X: Any, reset: bool) -> pd.DataFrame:
        """X as a frame with the names that the formula uses."""
        labels = list(getattr(X, "columns", []))
        has_names = bool(labels) and all(isinstance(label, str) for label in labels)
        if reset:
            self._labels = labels
        elif not has_names and labels and self._labels and labels != self._labels:
            # scikit-learn compares only names that are text, and would go by position.
            raise DataError(
                f"X has the columns {listing(labels)}, but the fit had {listing(self._labels)}. "
                "Give the same ones, in the same order."
            )
        checked = validate_data(self, X, reset=reset, skip_check_array=has_names)
        numbered = [f"x{number}" for number in range(self.n_features_in_)]
        frame = as_frame(X) if has_names else pd.DataFrame(checked)
        return frame.set_axis(getattr(self, "feature_names_in_", numbered), axis=1)


def _no_wider_than_long(frame: pd.DataFrame, weights: Floats | None) -> pd.DataFrame:
    """scikit-learn expects a fit however few the rows; later columns would be collinear."""
    n_rows = len(frame) if weights is None else np.count_nonzero(weights)
    if not 0 < n_rows <= frame.shape[1]:
        return frame
    warn(
        f"{n_rows:,} rows cannot determine {frame.shape[1]:,} slopes and an intercept, so only the "
        f"first {n_rows - 1:,} columns are used, and the fit passes through every row. Select "
        "fewer columns."
    )
    return frame.iloc[:, : n_rows - 1]


def _incomplete(count: int, n_rows: int) -> DataError:
    return DataError(
        f"X has a missing value (NaN) in {count:,} of {n_rows:,} rows. Drop those rows, or put an "
        "imputer before this step."
    )
