"""The numbers behind a fit, with one entry for each τ, each computed on first use."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qformula.arrays import Floats
from qformula.estimators.estimator import Estimator
from qformula.estimators.process import Process
from qformula.solvers.exact import check_loss
from qformula.solvers.location import sample_quantiles
from qformula.uncertainty.cov_types import respects
from qformula.uncertainty.covariance import Covariance
from qformula.uncertainty.densities import density_df
from qformula.uncertainty.dependence import Dependence
from qformula.uncertainty.estimates import Estimates
from qformula.uncertainty.resampling import Resampling


@dataclass(eq=False)
class Estimation:
    """A process and the kind of errors that it is to have. The public fits only label this."""

    estimator: Estimator
    process: Process
    cov_type: str
    resampling: Resampling
    whole: "tuple[Estimation, int] | None" = None  # the fit that this is one τ of, and which

    def take(self, position: int) -> "Estimation":
        """The fit at one τ, which takes its errors from this one."""
        return replace(self, process=self.process.take(position), whole=(self, position))

    @cached_property
    def covariance(self) -> Covariance:
        if self.whole:
            return self.whole[0].covariance.take(self.whole[1])
        return self.estimator.covariance(self.process, self.cov_type, self.resampling)

    @cached_property
    def column_edf(self) -> list[Floats]:
        """At each τ, the degrees of freedom that each coefficient spends."""
        if self.whole:
            return [self.whole[0].column_edf[self.whole[1]]]
        return [self.process.column_edf(k) for k in range(len(self.process.taus))]

    @property
    def edf(self) -> Floats:
        return np.array([values.sum() for values in self.column_edf])

    @property
    def dependence(self) -> Dependence:
        """The dependence that the errors allow for: the declared one, unless they ignore it."""
        declared = self.process.dependence
        return declared if respects(self.cov_type, declared) else Dependence(declared.n_rows)

    @cached_property
    def estimates(self) -> Estimates:
        process, dependence = self.process, self.dependence
        draws = self.resampling.n_resamples if self.cov_type == "bootstrap" else None
        band_df = df = dependence.df(dependence.n_rows - self.edf)
        if self.cov_type != "bayes":
            counted = (density_df(self.cov_type, tau, dependence.n_rows) for tau in process.taus)
            noise = draws - 1.0 if draws else np.fromiter(counted, float)
            band_df = df * noise / (df + noise)
        numbers = process.taus, process.names, process.coefficients, self.covariance
        grouped = not dependence.independent
        return Estimates(*numbers, df, band_df, grouped, draws, self.resampling.seed)

    @cached_property
    def prsquared(self) -> Floats:
        design, taus = self.process.design, self.process.taus
        pairs = zip(sample_quantiles(design.y, taus, design.weights), taus, strict=True)
        constant = np.array([check_loss(design.y - q, tau, design.weights) for q, tau in pairs])
        return 1 - self.process.losses / np.where(constant > 0, constant, np.nan)
