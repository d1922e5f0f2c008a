"""The fit at one τ."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.model.base_fit import BaseFit
from qformula.model.estimation import Estimation


class QuantileFit(BaseFit):
    """A quantile regression at one τ, as ``model.fit(0.5)`` returns it.

    What has a value for each coefficient or for each row is a Series. The covariance is computed
    when it is first needed.

    Attributes
    ----------
    model : QuantileModel

    Examples
    --------
    >>> import qformula as qf
    >>> fit = qf.quantreg("foodexp ~ income", qf.datasets.load("engel")).fit(0.5)
    >>> fit.conf_int().round(3)
                lower    upper
    Intercept  43.555  119.410
    income      0.504    0.616
    >>> fit.predict({"income": [500, 1000]}).round(1).tolist()
    [361.6, 641.7]
    """

    _single = True

    def __init__(self, model: Any, estimation: Estimation) -> None:
        super().__init__(model, estimation)
        if model.exog_names != list(self._terms):  # statsmodels labels ``params`` by these
            self.model = copy.copy(model)
            self.model.exog_names = list(self._terms)

    @property
    def tau(self) -> float:
        """The level of the quantile."""
        return float(self._process.taus[0])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the ``lower`` and ``upper`` confidence limits at level ``1 - alpha``."""
        limits = np.hstack(self._estimation.estimates.limits(alpha))
        return pd.DataFrame(limits, self._terms, ["lower", "upper"])

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the coefficients."""
        return self._covariance_frame(self._terms)

    def predict(self, newdata: Any = None) -> pd.Series:
        """Predict the quantile.

        Parameters
        ----------
        newdata : DataFrame, polars frame or dict, optional
            By default, the rows of the fit.

        Returns
        -------
        Series
            One value a row, on the index of ``newdata``; NaN where a covariate is missing.
        """
        rows = self._rows(newdata)
        return self._by_tau(rows.spread(self._process.quantiles(rows.frame)), rows.index)

    def _by_tau(self, values: Floats, index: pd.Index | None = None) -> Any:
        return float(values[0]) if index is None else pd.Series(values[:, 0], index=index)
