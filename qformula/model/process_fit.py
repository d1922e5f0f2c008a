"""The fit at several τ."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.errors import QFormulaError, warn
from qformula.model.base_fit import BaseFit
from qformula.model.fit import QuantileFit
from qformula.model.prediction import crossing_table
from qformula.runtime.memory import require_memory
from qformula.uncertainty.wording import tau_list


class _NotFitted(QFormulaError, KeyError):
    """A τ that the fit does not hold."""

    __str__ = QFormulaError.__str__  # KeyError would put the message in quotes


class ProcessFit(BaseFit):
    """Quantile regressions at several τ, as ``model.fit([0.1, 0.5, 0.9])`` returns them.

    It has the names of a `QuantileFit`, with a column for each τ in increasing order.
    ``fit[0.9]`` is the `QuantileFit` at that τ, and iterating gives them all.

    Attributes
    ----------
    model : QuantileModel

    Examples
    --------
    >>> import qformula as qf
    >>> fit = qf.quantreg("foodexp ~ income", qf.datasets.load("engel")).fit([0.1, 0.5, 0.9])
    >>> fit.params.round(3)
    tau            0.1     0.5     0.9
    Intercept  110.142  81.482  67.351
    income       0.402   0.560   0.686
    >>> round(fit[0.9].prsquared, 3)
    0.765
    """

    @property
    def tau(self) -> Floats:
        """The levels of the quantiles, sorted."""
        return self._process.taus.copy()

    def __len__(self) -> int:
        return len(self._process.taus)

    def __iter__(self) -> Iterator[QuantileFit]:
        return map(self._member, range(len(self)))

    def __contains__(self, tau: object) -> bool:
        return isinstance(tau, Real) and bool(np.round(float(tau), 12) in self._process.taus)

    def __getitem__(self, tau: float) -> QuantileFit:
        if tau not in self:
            raise _NotFitted(f"{tau!r} was not fitted. This fit has {tau_list(self.tau)}.")
        return self._member(int(np.abs(self._process.taus - tau).argmin()))

    def conf_int(self, alpha: float = 0.05, *, uniform: bool = False) -> pd.DataFrame:
        """Return confidence limits at level ``1 - alpha``.

        Parameters
        ----------
        alpha : float
        uniform : bool
            Widen each coefficient's band so that it covers at all the fitted τ at once.

        Returns
        -------
        DataFrame
            ``result["lower"]`` and ``result["upper"]`` are shaped like ``params``.
        """
        limits = np.hstack(self._estimation.estimates.limits(alpha, uniform))
        codes = np.divmod(np.arange(2 * len(self)), len(self))
        columns = pd.MultiIndex([["lower", "upper"], self.tau], codes, names=[None, "tau"])
        return pd.DataFrame(limits, self._terms, columns)

    def cov_params(self) -> pd.DataFrame:
        """Return the joint covariance matrix of all coefficients, labelled by τ and term."""
        pairs = zip(self.tau, self._process.names, strict=True)
        labels = [(tau, name) for tau, names in pairs for name in names]
        require_memory(
            24 * len(labels) ** 2,
            "the joint covariance",
            "Fit fewer quantiles, or ask for fit[tau].cov_params().",
        )
        return self._covariance_frame(pd.MultiIndex.from_tuples(labels, names=["tau", "term"]))

    def predict(self, newdata: Any = None, rearrange: bool = False) -> pd.DataFrame:
        """Predict the quantiles, with a warning if they cross.

        Parameters
        ----------
        newdata : DataFrame, polars frame or dict, optional
            By default, the rows of the fit.
        rearrange : bool
            Sort each row's quantiles, so that they never cross.

        Returns
        -------
        DataFrame
            A column for each τ, on the index of ``newdata``; NaN where a covariate is missing.
        """
        rows = self._rows(newdata)
        quantiles = self._process.quantiles(rows.frame)
        if rearrange:
            quantiles.sort(axis=1)
        else:
            self._warn_of_crossings(quantiles)
        return self._by_tau(rows.spread(quantiles), rows.index)

    def crossings(self, newdata: Any = None) -> pd.DataFrame:
        """Count the rows in which neighbouring quantiles are in the wrong order.

        Parameters
        ----------
        newdata : DataFrame, polars frame or dict, optional
            By default, the rows of the fit.

        Returns
        -------
        DataFrame
            For each pair ``lower_tau`` and ``upper_tau``: the number of such ``rows``, their
            ``share``, the ``largest`` overlap in units of the response, and whether the pair
            lies on either side of a branch cut (``at_cut``).
        """
        return crossing_table(self._process, self._process.design.prepare(newdata).frame)

    def _warn_of_crossings(self, quantiles: Floats) -> None:
        count = (np.diff(quantiles, axis=1) < -self._process.resolution).any(axis=1).sum()
        if count:
            warn(
                f"the predicted quantiles cross in {count:,} of {len(quantiles):,} rows. "
                "crossings() says where, and predict(..., rearrange=True) puts them in order."
            )

    def _by_tau(self, values: Floats, index: pd.Index | None = None) -> Any:
        taus = pd.Index(self.tau, name="tau")
        if index is None:
            return pd.Series(values, index=taus, copy=True)
        return pd.DataFrame(values, index=index, columns=taus, copy=False)

    def _member(self, position: int) -> QuantileFit:
        return QuantileFit(self.model, self._estimation.take(position))
