"""Models in which the covariates only shift the response's law, or shift and stretch it."""

import numpy as np

from qformula.arrays import Floats
from qformula.design import Branch, Design
from qformula.errors import FormulaError
from qformula.estimators.block import Solution
from qformula.estimators.estimator import Estimator
from qformula.solvers.location import solve_location


class Location(Estimator):
    """Least squares for the centre and, if `scaled`, the scale; then the residuals' quantiles."""

    separate = False

    def __init__(self, *, scaled: bool) -> None:
        self.name, self.scaled = "location-scale" if scaled else "location", scaled

    def solve(self, design: Design, branch: Branch, matrix: Floats, taus: Floats) -> Solution:
        return solve_location(matrix, design.y, taus, design.weights, scaled=self.scaled)

    def check(self, design: Design) -> None:
        if len(design.branches) > 1 or design.branches[0].varies_with_tau:
            raise FormulaError(
                f"a {self.name} model has the same terms at every quantile, but this formula "
                'changes with tau. Write one branch, or use structure="free".'
            )
        if design.branches[0].penalised:
            raise FormulaError(
                f"a {self.name} model is fitted by least squares and takes no penalty or shape. "
                'Give its smooths sp=0 and no shape, or use structure="free".'
            )

    def deciding_positions(self, n_taus: int) -> list[int]:
        return sorted({0, n_taus - 1}) if self.scaled else [0]

    def tangents(self, coefficients: Floats) -> Floats:
        """The coefficients are centre + scale * a(τ). Each a(τ) can move, and so can the centre."""
        width, count = coefficients.shape
        scale = coefficients[:, -1] - coefficients[:, 0]
        parts = [np.eye(count)[:, None] * scale[:, None], np.tile(np.eye(width), (count, 1, 1))]
        if self.scaled:
            heights = scale @ (coefficients - coefficients[:, :1]) / (scale @ scale or 1.0)
            parts.append(heights[:, None, None] * np.eye(width))
        return np.concatenate(parts, axis=2)
