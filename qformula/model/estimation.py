"""The numbers behind a fit, as arrays with one entry for each τ, each computed on first use."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.design import Branch
from qformula.estimators.bootstrap import Resampling
from qformula.estimators.posterior import column_edf
from qformula.estimators.process import Process
from qformula.model.cov_types import estimate_covariance
from qformula.solvers.exact import check_loss
from qformula.solvers.location import sample_quantiles
from qformula.uncertainty.covariance import Covariance
from qformula.uncertainty.densities import residuals

if TYPE_CHECKING:
    from qformula.model.model import QuantileModel


class Estimates:
    """Coefficients at sorted τ, their covariance, degrees of freedom and losses."""

    _single = False  # whether τ was given as a number

    def __init__(
        self,
        model: QuantileModel,
        process: Process,
        cov_type: str,
        resampling: Resampling,
        origin: tuple[Estimates, int] | None = None,
    ) -> None:
        self.cov_type = cov_type
        self._process = process
        self._resampling = resampling
        self._origin = origin  # the fit at several τ that this is part of, and the position there
        self.model = model._seen_from(self._branches) if self._single else model

    def _state(self) -> dict[str, Any]:
        """Plain values from which `restore_fit` builds this fit again without a solver."""
        known = "_covariance" in vars(self) or self._origin is not None or self._penalised
        return {
            "single": self._single,
            "taus": self._process.taus,
            "coefficients": tuple(self._coefficients),
            "column_edf": tuple(self._column_edf),
            "cov_type": self.cov_type,
            "resampling": vars(self._resampling).copy(),
            "covariance": vars(self._covariance).copy() if known else None,
        }

    @cached_property
    def _covariance(self) -> Covariance:
        if self._origin:
            whole, position = self._origin
            return whole._covariance.take(position)
        return estimate_covariance(self._process, self.cov_type, self._resampling)

    @cached_property
    def _branches(self) -> list[Branch]:
        return [self._process.design.branch(float(tau)) for tau in self._process.taus]

    @cached_property
    def _terms(self) -> pd.Index:
        return pd.Index(list(dict.fromkeys(c for branch in self._branches for c in branch.columns)))

    @cached_property
    def _places(self) -> list[tuple[int, int]]:
        """For each coefficient, τ after τ: the position of its τ, and its column there."""
        return [(k, j) for k, each in enumerate(self._branches) for j in range(len(each.columns))]

    @cached_property
    def _coefficients(self) -> list[Floats]:
        places = map(self._process.at, range(len(self._process.taus)))
        return [block.coefficients[:, column] for block, column in places]

    @cached_property
    def _errors(self) -> list[Floats]:
        return [self._covariance.errors(position) for position in range(len(self._branches))]

    @cached_property
    def _column_edf(self) -> list[Floats]:
        if self._origin:
            whole, position = self._origin
            return [whole._column_edf[position]]
        return [column_edf(self._process, position) for position in range(len(self._branches))]

    @property
    def _penalised(self) -> bool:
        return any(branch.penalised for branch in self._branches)

    @property
    def _edf(self) -> Floats:
        return np.array([values.sum() for values in self._column_edf])

    @property
    def _clustered(self) -> bool:
        has_clusters = self._process.design.clusters is not None
        return has_clusters and self.cov_type in ("cluster", "bootstrap")

    @cached_property
    def _df(self) -> Floats:
        """The degrees of freedom of the t law at each τ."""
        clusters = self._process.design.clusters
        if clusters is not None and self._clustered:
            return np.full(len(self._branches), float(clusters.max()))
        return len(self._process.design.y) - self._edf

    @cached_property
    def _losses(self) -> Floats:
        design, losses = self._process.design, np.empty(len(self._process.taus))
        for block in self._process.blocks:
            pairs = zip(residuals(design, block), block.taus, strict=True)
            losses[block.positions] = [check_loss(r, tau, design.weights) for r, tau in pairs]
        return losses

    @cached_property
    def _prsquared(self) -> Floats:
        design, taus = self._process.design, self._process.taus
        pairs = zip(sample_quantiles(design.y, taus, design.weights), taus, strict=True)
        constant = np.array([check_loss(design.y - q, tau, design.weights) for q, tau in pairs])
        return 1 - self._losses / np.where(constant > 0, constant, np.nan)
