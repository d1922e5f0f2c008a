"""Quantile regression proper: each τ minimises its own check loss, plus any penalties."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from qformula.arrays import Floats
from qformula.design import Branch, Design
from qformula.estimators.block import Solution
from qformula.estimators.bootstrap import bootstrap_covariance
from qformula.estimators.estimator import Estimator
from qformula.estimators.posterior import bayes_covariance
from qformula.estimators.process import Process
from qformula.estimators.sandwich import sandwich
from qformula.solvers.exact import solve_exact
from qformula.solvers.penalised import solve_penalised
from qformula.uncertainty.covariance import Covariance
from qformula.uncertainty.dependence import Dependence, Scores, dependence_of
from qformula.uncertainty.resampling import Resampling


class Free(Estimator):
    """Exact where a branch has no penalty and no shape; otherwise by a smoothed loss."""

    name = "free"

    def solve(self, design: Design, branch: Branch, matrix: Floats, taus: Floats) -> Solution:
        if not branch.penalised:
            return solve_exact(matrix, design.y, taus, design.weights)
        shape = branch.constraints
        if shape is not None:  # the matrix may go on beyond the branch's own columns
            shape = np.pad(shape, [(0, 0), (0, matrix.shape[1] - shape.shape[1])])
        dependence = dependence_of(design.sample)
        meat = None if dependence.independent else partial(_meat, dependence)
        return solve_penalised(
            matrix, design.y, taus, design.weights, branch.penalties, shape, meat
        )

    def cov_types(
        self, branches: Sequence[Branch], dependence: Dependence
    ) -> tuple[list[str], str]:
        if not any(branch.penalised for branch in branches):
            independent = ["auto", "nid", "iid", "ker", "jitter"]
            return [*independent, "cluster", "hac", "bootstrap"], "a fit without a penalty"
        # The bootstrap comes first only where whole groups can be drawn.
        dependent = ["cluster", "hac"]
        dependent.insert(0 if dependence.has_groups else 2, "bootstrap")
        return ["bayes", *dependent], "a fit with penalised smooths"

    def covariance(
        self, process: Process, cov_type: str, dependence: Dependence, resampling: Resampling
    ) -> Covariance:
        if cov_type == "bootstrap":
            return bootstrap_covariance(process, dependence, resampling)
        with resampling.threads():
            if process.penalised:
                return bayes_covariance(process, dependence)
            return sandwich(process, cov_type, dependence)


def _meat(dependence: Dependence, signs: Floats, matrix: Floats, edf: float) -> Floats:
    scores = [Scores(signs, matrix, edf)]
    (factor,) = dependence.fitted_to(scores).meats(scores, [np.eye(matrix.shape[1])])
    return factor.T @ factor


FREE = Free()
