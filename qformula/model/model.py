"""The model: a formula bound to data, ready to be fitted at any τ."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.design import Design, check_taus, design_from_arrays
from qformula.errors import QFormulaError
from qformula.estimators.estimator import Estimator
from qformula.estimators.free import FREE
from qformula.estimators.quantile_function import QuantileFunction, fine_grid
from qformula.estimators.registry import estimator_named
from qformula.model.calibration import read_calibration_rows
from qformula.model.checks import checked_fit
from qformula.model.distribution import ConditionalDistribution
from qformula.model.estimability import warn_of_undetermined_rows
from qformula.model.estimation import Estimation
from qformula.model.fit import QuantileFit
from qformula.model.fit_summary import summarise_model
from qformula.model.process_fit import ProcessFit
from qformula.report import Printable, Summary
from qformula.runtime.progress import Progress
from qformula.runtime.seeds import Rng
from qformula.uncertainty.cov_types import check_maxlags, choose_cov_type, dependence_for
from qformula.uncertainty.dependence import dependence_of
from qformula.uncertainty.estimates import all_names
from qformula.uncertainty.resampling import RESAMPLES, resampling_for


class QuantileModel(Printable):
    """A formula bound to data. Made by `quantreg` or by `from_arrays`.

    Attributes
    ----------
    formula : str
    structure : str
    nobs : int
        The number of rows that are used.
    exog_names : list of str
        The names of the columns; in the model of a fit at one τ, those at that τ.
    """

    def __init__(self, design: Design, estimator: Estimator = FREE) -> None:
        if not isinstance(design, Design):
            raise QFormulaError(
                "build a model with quantreg(formula, data) or QuantileModel.from_arrays(y, X)."
            )
        estimator.check(design)
        self._design, self._estimator = design, estimator
        self.formula = design.formula
        self.structure = estimator.name
        self.exog_names = all_names(branch.columns for branch in design.branches)
        self.nobs = len(design.y)

    @classmethod
    def from_arrays(
        cls,
        y: Any,
        X: Any,
        *,
        weights: Any = None,
        cluster: Any = None,
        time: Any = None,
        unit: Any = None,
        structure: str = "free",
    ) -> QuantileModel:
        """Set up a model from numpy, pandas or patsy matrices. No intercept is added.

        The options are as in `quantreg`.

        Examples
        --------
        >>> import patsy
        >>> import qformula as qf
        >>> y, X = patsy.dmatrices("foodexp ~ income", qf.datasets.load("engel"))
        >>> qf.QuantileModel.from_arrays(y, X).fit().params.round(3).to_dict()
        {'Intercept': 81.482, 'income': 0.56}
        """
        design = design_from_arrays(y, X, weights=weights, cluster=cluster, time=time, unit=unit)
        return cls(design, estimator_named(structure))

    @property
    def endog_names(self) -> str:
        """The name of the response, where statsmodels' tables look for it."""
        return self._design.response

    def design(self, tau: float = 0.5) -> pd.DataFrame:
        """Return the design matrix P(x, τ), on the index of the rows that are used."""
        if np.ndim(tau):
            raise QFormulaError(f"design() takes one tau, not {tau!r}.")
        level = float(check_taus(tau)[0])
        branch = self._design.branch(level)
        return pd.DataFrame(branch.matrix(level), self._design.index, branch.columns, copy=True)

    @overload
    def fit(self, tau: float = ..., **options: Any) -> QuantileFit: ...

    @overload
    def fit(self, tau: Sequence[float] | Floats, **options: Any) -> ProcessFit: ...

    def fit(  # type: ignore[misc]
        self,
        tau: Any = None,
        *,
        q: Any = None,
        cov_type: str | None = None,
        maxlags: int | None = None,
        n_resamples: int = RESAMPLES,
        rng: Rng = None,
        n_jobs: int = -1,
        progress: Progress = "auto",
    ) -> QuantileFit | ProcessFit:
        """Fit the model at one τ or at several.

        Parameters
        ----------
        tau : float or sequence of float, default 0.5
            Levels between 0 and 1, in any order.
        q : float or sequence of float, optional
            statsmodels' name for ``tau``.
        cov_type : str, optional
            "auto", "nid", "iid", "ker", "jitter", "cluster", "hac", "bootstrap" or "bayes".
            For independent rows the default is "auto": "nid" where its density estimate is sound,
            and "jitter" elsewhere. It is "cluster" with clusters or units, and "hac" for a series;
            on a panel, "hac" gives Driscoll and Kraay's errors. Penalised smooths have "bayes"
            for independent rows, and "bootstrap" with one-way clusters. A location or
            location-scale model has only "bootstrap". It is computed when it is first needed.
        maxlags : int, optional
            For "hac" errors and the bootstrap of a series: rows more than so many steps of time
            apart count as independent. By default it is chosen from the fit's scores.
        n_resamples : int
            The number of bootstrap draws, which keep the rows' dependence.
        rng : int or numpy Generator, optional
            Seeds the bootstrap, and the simulation behind uniform bands.
        n_jobs : int
            The number of threads, or -1 for all cores. It never changes the result.
        progress : bool or "auto"
            Whether a bootstrap shows a progress bar.

        Returns
        -------
        QuantileFit for a number, ProcessFit for a sequence
        """
        if tau is not None and q is not None:
            raise QFormulaError("q is another name for tau: give only one of them.")
        tau = next(level for level in (tau, q, 0.5) if level is not None)
        taus = check_taus(tau)
        design, estimator = self._design, self._estimator
        offer = estimator.cov_types(
            [design.branch(level) for level in taus.tolist()], dependence_of(design.sample)
        )
        cov_type = choose_cov_type(cov_type, *offer, design.sample)
        check_maxlags(maxlags, dependence_for(cov_type, design.sample))
        resampling = resampling_for(cov_type, n_resamples, rng, n_jobs, progress)
        with resampling.threads():
            process = checked_fit(design, estimator, taus)
        kind = QuantileFit if np.isscalar(tau) or getattr(tau, "ndim", 1) == 0 else ProcessFit
        return kind(self, Estimation(estimator, process, cov_type, resampling, maxlags))

    def distribution(
        self,
        newdata: Any = None,
        *,
        support: tuple[float, float] | None = None,
        calibrate: Any = None,
    ) -> ConditionalDistribution:
        """Return the fitted law of the response for each row.

        The model is fitted on a fine grid of τ, once, and each row's quantiles are put in order.

        Parameters
        ----------
        newdata : DataFrame, polars frame or dict, optional
            By default, the rows of the model.
        support : (float, float), optional
            Limits that the response cannot pass, such as ``(0, np.inf)``. By default there is a
            limit only where the sample piles up on its least or its greatest value.
        calibrate : DataFrame, polars frame or dict, optional
            Rows that the model was not fitted to, with their responses, and their weights and
            clusters if it has any. ``interval(0.9)`` then covers at least 90% of rows like them,
            whether or not the formula is right. A model made from arrays takes ``(y, X)``.

        Returns
        -------
        ConditionalDistribution
            With ``cdf``, ``sf``, ``ppf``, ``pdf``, ``rvs``, ``median``, ``mean``,
            ``interval``, ``zscore`` and ``expected_shortfall``.

        References
        ----------
        Chernozhukov, Wüthrich and Zhu (2021), "Distributional conformal prediction",
        *PNAS* 118(48).
        """
        rows = self._design.prepare(newdata)
        held_out = None if calibrate is None else read_calibration_rows(self._design, calibrate)
        warn_of_undetermined_rows(self._quantile_function.process, rows.frame)
        return ConditionalDistribution(self._quantile_function, rows, support, held_out)

    def summary(self) -> Summary:
        """Return the formula, the rows that are used, and the columns of each branch."""
        return summarise_model(self._design, self.structure)

    @cached_property
    def _quantile_function(self) -> QuantileFunction:
        taus = fine_grid(self._design).taus
        return QuantileFunction(checked_fit(self._design, self._estimator, taus))


def parts_of(model: QuantileModel) -> tuple[Design, Estimator]:
    """The door through which the rest of the package reaches a model's design and estimator."""
    return model._design, model._estimator
