"""The numbers behind a fit, with one entry for each τ, each computed on first use."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qformula.arrays import Bools, Floats
from qformula.estimators.cautions import with_unit_effects_noted, without_confined
from qformula.estimators.estimator import Estimator
from qformula.estimators.process import Process
from qformula.solvers.exact import check_loss
from qformula.solvers.location import sample_quantiles
from qformula.uncertainty.cov_types import dependence_for
from qformula.uncertainty.covariance import Covariance
from qformula.uncertainty.densities import density_df
from qformula.uncertainty.dependence import Clustered, Dependence, Serial, dependence_of
from qformula.uncertainty.estimates import Estimates
from qformula.uncertainty.resampling import Resampling


@dataclass(eq=False)
class Estimation:
    """A process and the kind of errors that it is to have. The public fits only label this."""

    estimator: Estimator
    process: Process
    cov_type: str
    resampling: Resampling
    maxlags: int | None = None  # of a series, if they are not to be chosen from the scores
    whole: "tuple[Estimation, int] | None" = None  # the fit that this is one τ of, and which

    def take(self, position: int) -> "Estimation":
        """The fit at one τ, which takes its errors from this one."""
        return replace(self, process=self.process.take(position), whole=(self, position))

    @cached_property
    def covariance(self) -> Covariance:
        if self.whole:
            return self.whole[0].covariance.take(self.whole[1])
        process, dependence = self.process, self.dependence
        dependence.warn_if_short()
        covariance = self.estimator.covariance(process, self.cov_type, dependence, self.resampling)
        covariance = without_confined(process, dependence, covariance)
        declared = dependence_of(process.design.sample)
        if self.cov_type == "hac" and isinstance(declared, Clustered):
            clustered = self.estimator.covariance(process, "cluster", declared, self.resampling)
            return with_unit_effects_noted(process, covariance, clustered)
        return covariance

    @property
    def cov_name(self) -> str:
        """The `cov_type`, with "auto" replaced by what it came to: "nid" if any τ has that."""
        if self.cov_type != "auto":
            return self.cov_type
        return "jitter" if np.isin(self.process.taus, self.covariance.jittered).all() else "nid"

    @cached_property
    def undetermined(self) -> list[Bools]:
        """At each τ, the coefficients that collinearity leaves open. They are never shown."""
        if self.whole:
            return [self.whole[0].undetermined[self.whole[1]]]
        return [block.undetermined for block, _ in self.process.places]

    @cached_property
    def coefficients(self) -> list[Floats]:
        """As they are shown: NaN where dropped or undetermined."""
        pairs = zip(self.undetermined, self.process.coefficients, strict=True)
        return [np.where(hidden, np.nan, values) for hidden, values in pairs]

    @cached_property
    def column_edf(self) -> list[Floats]:
        """At each τ, the degrees of freedom that each coefficient spends."""
        if self.whole:
            return [self.whole[0].column_edf[self.whole[1]]]
        return [self.process.column_edf(k) for k in range(len(self.process.taus))]

    @property
    def edf(self) -> Floats:
        return np.array([values.sum() for values in self.column_edf])

    @cached_property
    def dependence(self) -> Dependence:
        """The dependence that the errors allow for, which need not be the declared one."""
        if self.whole:
            return self.whole[0].dependence
        dependence = dependence_for(self.cov_type, self.process.design.sample)
        if isinstance(dependence, Serial):
            dependence = replace(dependence, maxlags=self.maxlags)
        return dependence.fitted_to(self.process.scores())

    @cached_property
    def estimates(self) -> Estimates:
        """Of the coefficients that the data determine."""
        covariance = self.covariance.blanked(self.undetermined)
        return replace(self.solution, values=self.coefficients, covariance=covariance)

    @cached_property
    def solution(self) -> Estimates:
        """With dropped columns at zero: arbitrary one by one, but right for fitted quantiles."""
        process, dependence = self.process, self.dependence
        draws = self.resampling.n_resamples if self.cov_type == "bootstrap" else None
        band_df = df = dependence.df(dependence.n_rows - self.edf)
        if draws or not (self.whole[0].process if self.whole else process).penalised:
            counted = (density_df(self.cov_type, tau, dependence.n_rows) for tau in process.taus)
            noise = draws - 1.0 if draws else np.fromiter(counted, float)
            band_df = df * noise / (df + noise)
            if self.cov_type == "hac":  # a series has few df, and in its tails that noise tells
                df = band_df
        numbers = process.taus, process.names, process.coefficients, self.covariance
        return Estimates(*numbers, df, band_df, dependence, draws, self.resampling.seed)

    @cached_property
    def prsquared(self) -> Floats:
        design, taus = self.process.design, self.process.taus
        pairs = zip(sample_quantiles(design.y, taus, design.weights), taus, strict=True)
        constant = np.array([check_loss(design.y - q, tau, design.weights) for q, tau in pairs])
        return 1 - self.process.losses / np.where(constant > 0, constant, np.nan)
