"""The model: a formula bound to data, ready to be fitted at any τ."""

from __future__ import annotations

import copy
import sys
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.design import (
    Branch,
    Design,
    build_design,
    capture_context,
    check_taus,
    design_from_arrays,
)
from qformula.errors import DataError, QFormulaError, listed, warn
from qformula.estimators.bootstrap import RESAMPLES, Resampling
from qformula.estimators.process import Block, Process, check_structure, estimate, shared_matrices
from qformula.estimators.quantile_function import QuantileFunction
from qformula.model.base_fit import BaseFit
from qformula.model.cov_types import choose_cov_type
from qformula.model.distribution import ConditionalDistribution
from qformula.model.estimability import warn_of_undetermined_rows
from qformula.model.fit import QuantileFit
from qformula.model.fit_summary import summarise_model
from qformula.model.process_fit import ProcessFit
from qformula.model.rows import Rows
from qformula.report import Printable, Summary
from qformula.runtime.options import check_resampling
from qformula.runtime.progress import Progress
from qformula.runtime.seeds import Rng, as_seed
from qformula.uncertainty.covariance import Covariance


def quantreg(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    cluster: Any = None,
    subset: Any = None,
    structure: str = "free",
    context: Mapping[str, Any] | None = None,
) -> QuantileModel:
    """Set up a quantile regression, whose terms may change with τ.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ x + C(g)"`` or ``"y ~ x | tau<0.9 ; x**2 | else"``.
    data : DataFrame, polars frame or dict
        Rows with a missing value in any column that is used are left out of every branch.
    weights : str or array, optional
        Sampling weights, or the column that holds them. Their scale does not matter, and a
        weight of zero leaves the row out.
    cluster : str or array, optional
        Labels of groups of rows that may depend on each other, or the column that holds them.
    subset : str or array, optional
        The rows to use: a condition such as ``"age < 65"``, or an array that picks them.
    structure : {"free", "location", "location-scale"}
        "free" fits each τ on its own. Under "location" the covariates only shift the response's
        law, and under "location-scale" they also stretch it.
    context : mapping, optional
        Names that the formula may use besides the columns. By default, the caller's.

    Returns
    -------
    QuantileModel

    Examples
    --------
    >>> import qformula as qf
    >>> model = qf.quantreg("wage ~ age | tau<0.9 ; age**2 | else", qf.datasets.load("wage"))
    >>> model.fit([0.5, 0.9]).params.round(3)
    tau             0.5      0.9
    Intercept    75.780  133.141
    age           0.704      NaN
    I(age ** 2)     NaN    0.012
    """
    context = capture_context(1) if context is None else context
    design = build_design(
        formula, data, weights=weights, cluster=cluster, subset=subset, context=context
    )
    return QuantileModel(design, structure)


class QuantileModel(Printable):
    """A formula bound to data. Made by `quantreg` or by `from_arrays`.

    Attributes
    ----------
    formula : str
    structure : str
    nobs : int
        The number of rows that are used.
    """

    def __init__(self, design: Design, structure: str = "free") -> None:
        if not isinstance(design, Design):
            raise QFormulaError(
                "build a model with quantreg(formula, data) or QuantileModel.from_arrays(y, X)."
            )
        check_structure(design, structure)
        self._design = design
        self._branches: Sequence[Branch] = design.branches
        self.formula = design.formula
        self.structure = structure
        self.nobs = len(design.y)

    @classmethod
    def from_arrays(
        cls, y: Any, X: Any, *, weights: Any = None, cluster: Any = None, structure: str = "free"
    ) -> QuantileModel:
        """Set up a model from numpy, pandas or patsy matrices. No intercept is added.

        ``weights``, ``cluster`` and ``structure`` are as in `quantreg`.

        Examples
        --------
        >>> import patsy
        >>> import qformula as qf
        >>> y, X = patsy.dmatrices("foodexp ~ income", qf.datasets.load("engel"))
        >>> qf.QuantileModel.from_arrays(y, X).fit().params.round(3).to_dict()
        {'Intercept': 81.482, 'income': 0.56}
        """
        return cls(design_from_arrays(y, X, weights=weights, cluster=cluster), structure)

    @property
    def endog_names(self) -> str:
        """The name of the response, where statsmodels' tables look for it."""
        return self._design.response

    @property
    def exog_names(self) -> list[str]:
        """The names of the columns; in the model of a fit, those at its τ."""
        return list(dict.fromkeys(name for branch in self._branches for name in branch.columns))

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
        cov_type : {"nid", "iid", "ker", "cluster", "bootstrap", "bayes"}, optional
            The default is "nid", or "cluster" if there are clusters. With penalised smooths it
            is "bayes", or "bootstrap" if there are clusters. A location or location-scale model
            has only "bootstrap". The covariance is computed when it is first needed.
        n_resamples : int
            The number of bootstrap draws: of clusters if the model has them, else of rows.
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
        branches = {id(b): b for b in map(self._design.branch, taus.tolist())}.values()
        penalised = any(branch.penalised for branch in branches)
        cov_type = choose_cov_type(cov_type, self._design, self.structure, penalised)
        resampling = _resampling(cov_type, n_resamples, rng, n_jobs, progress)
        for branch in branches:
            _check_enough_rows(branch, self.nobs)
        with resampling.threads():
            process = estimate(self._design, taus, self.structure)
        _warn_of_dropped_columns(process)
        kind = QuantileFit if np.isscalar(tau) or getattr(tau, "ndim", 1) == 0 else ProcessFit
        return kind(self, process, cov_type, resampling)

    def distribution(
        self, newdata: Any = None, *, support: tuple[float, float] | None = None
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

        Returns
        -------
        ConditionalDistribution
            With ``cdf``, ``sf``, ``ppf``, ``pdf``, ``rvs``, ``median`` and ``interval``.
        """
        rows = self._rows(newdata)
        warn_of_undetermined_rows(self._quantile_function.process, rows.frame)
        return ConditionalDistribution(self._quantile_function, rows, support)

    def summary(self) -> Summary:
        """Return the formula, the rows that are used, and the columns of each branch."""
        return summarise_model(self)

    @cached_property
    def _quantile_function(self) -> QuantileFunction:
        for branch in self._design.branches:
            _check_enough_rows(branch, self.nobs)
        function = QuantileFunction.fitted(self._design, self.structure)
        _warn_of_dropped_columns(function.process)
        return function

    def _rows(self, newdata: Any) -> Rows:
        if newdata is None:
            return Rows(None, self._design.index, np.ones(self.nobs, dtype=bool))
        prepared = self._design.prepare(newdata)
        return Rows(prepared.frame, prepared.index, prepared.complete)

    def _seen_from(self, branches: Sequence[Branch]) -> QuantileModel:
        """This model with the `exog_names` of one fit, by which statsmodels labels ``params``."""
        if len(self._design.branches) == 1:
            return self
        view = copy.copy(self)
        view._branches = branches
        return view


def as_model(source: Any) -> QuantileModel:
    """The model of a fit, of a statsmodels ``QuantReg`` or its result, or the model itself."""
    model = source if isinstance(source, QuantileModel) else getattr(source, "model", source)
    if isinstance(model, QuantileModel):
        return model
    # Whoever holds a QuantReg has imported its module, so there is no need to do so here.
    module = sys.modules.get("statsmodels.regression.quantile_regression")
    if module is None or not isinstance(model, module.QuantReg):
        raise QFormulaError(
            "expected a model from qformula.quantreg, one of its fits, or a statsmodels "
            f"QuantReg, not {type(model).__name__}."
        )
    index = model.data.row_labels
    y = pd.Series(model.endog, index, name=model.endog_names)
    return QuantileModel.from_arrays(y, pd.DataFrame(model.exog, index, model.exog_names))


def restore_fit(model: QuantileModel, state: Mapping[str, Any]) -> BaseFit:
    """Build a fit again from what its ``_state()`` gave."""
    taus, blocks = state["taus"], []
    for branch, positions in shared_matrices(model._design, taus):
        coefficients = np.column_stack([state["coefficients"][k] for k in positions])
        blocks.append(Block(branch, taus[positions], positions, coefficients))
    process = Process(model._design, model.structure, taus, tuple(blocks))
    kind = QuantileFit if state["single"] else ProcessFit
    fit = kind(model, process, state["cov_type"], Resampling(**state["resampling"]))
    fit._column_edf = list(state["column_edf"])
    if state["covariance"] is not None:
        fit._covariance = Covariance(**state["covariance"])
    return fit


def _resampling(
    cov_type: str, n_resamples: int, rng: Rng, n_jobs: int, progress: Progress
) -> Resampling:
    check_resampling(n_resamples, n_jobs, progress)
    if cov_type == "bootstrap" and n_resamples < 2:
        raise QFormulaError("a bootstrap covariance needs n_resamples of at least 2.")
    if cov_type != "bootstrap":
        if n_resamples != RESAMPLES:
            warn(f'n_resamples has no effect on {cov_type} errors. Add cov_type="bootstrap".')
        rng = 0 if rng is None else rng  # so that the bands of analytic errors are repeatable
    return Resampling(int(n_resamples), as_seed(rng), int(n_jobs), progress)


def _check_enough_rows(branch: Branch, nobs: int) -> None:
    if len(branch.columns) > nobs and not branch.penalised:
        raise DataError(
            f"the model has {len(branch.columns):,} columns but only {nobs:,} rows. "
            "Remove terms, or merge levels."
        )


def _warn_of_dropped_columns(process: Process) -> None:
    dropped = {
        block.branch.columns[column]: None
        for block in process.blocks
        for column in np.flatnonzero(np.isnan(block.coefficients[:, 0]))
    }
    if dropped:
        warn(
            f"dropped {listed(dropped)}: collinear with earlier columns, so the coefficient "
            "is NaN. Remove the term to silence this."
        )
