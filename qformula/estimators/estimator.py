"""What every estimator answers: how coefficients are found, and which errors they can have."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np

from qformula.arrays import Floats
from qformula.design import Branch, Design
from qformula.estimators.block import Block, Regressors, Solution, regressors_of
from qformula.estimators.bootstrap import bootstrap_covariance
from qformula.estimators.process import Process
from qformula.uncertainty.covariance import Covariance
from qformula.uncertainty.dependence import Dependence
from qformula.uncertainty.resampling import Resampling


class Estimator(ABC):
    """A way to fit a design. A subclass needs only a `name` and `solve`."""

    name: str  # as `structure=` and saved files spell it
    separate = True  # whether each τ is fitted on its own, with no restriction across τ

    @abstractmethod
    def solve(self, design: Design, branch: Branch, matrix: Floats, taus: Floats) -> Solution:
        """Fit the design's response to one matrix of the branch, at the τ that share it."""

    def check(self, design: Design) -> None:  # noqa: B027 (most estimators take any design)
        """Refuse a design that this estimator cannot fit."""

    def cov_types(
        self, branches: Sequence[Branch], dependence: Dependence
    ) -> tuple[list[str], str]:
        """The errors on offer for these branches, best first, and what to call such a fit."""
        return ["bootstrap"], f"a {self.name} model"

    def covariance(
        self, process: Process, cov_type: str, dependence: Dependence, resampling: Resampling
    ) -> Covariance:
        """The joint covariance over τ, of one of the `cov_types`."""
        return bootstrap_covariance(process, dependence, resampling)

    def deciding_positions(self, n_taus: int) -> list[int]:
        """The positions of the τ whose slopes determine those at all the others."""
        return list(range(n_taus))

    def tangents(self, coefficients: Floats) -> Floats | None:
        """How a restriction across τ lets the coefficients move: τ by columns by parameters."""
        return None

    def fit(
        self, design: Design, taus: Floats, regressors: Iterable[Regressors] | None = None
    ) -> Process:
        """Fit the design at sorted τ. `regressors` may extend its matrices by further columns."""
        blocks = []
        for branch, positions, matrix in regressors or regressors_of(design, taus):
            own = taus[positions]
            fit = self.solve(design, branch, matrix, own)
            blocks.append(Block(branch, positions, matrix, design, own, fit.coefficients, fit))
        return Process(design, taus, tuple(blocks), self.solve)

    def restore(self, design: Design, taus: Floats, coefficients: Sequence[Floats]) -> Process:
        """The process that has these coefficients, one vector for each τ. Nothing is solved."""
        blocks = tuple(
            Block(branch, at, matrix, design, taus[at], np.stack([coefficients[k] for k in at], 1))
            for branch, at, matrix in regressors_of(design, taus)
        )
        return Process(design, taus, blocks, self.solve)
