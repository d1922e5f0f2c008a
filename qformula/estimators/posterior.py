"""Covariance, degrees of freedom and tests for fits with smooths.

With H the Hessian of the loss, P that of the penalty and J the covariance of the gradient,

    Cov(θ) = (H + P)⁻¹ (J + c P) (H + P)⁻¹,   where c is the ratio of J to H.

The first term is the sampling variance. The second is the squared smoothing bias, averaged over
the prior that the penalty stands for. If J = c H exactly, this is the posterior covariance
c (H + P)⁻¹ that mgcv reports; the sandwich also holds under weights and unequal scales.
"""

import math

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from qformula.arrays import Floats
from qformula.design import Branch
from qformula.estimators.block import Block
from qformula.estimators.process import Process
from qformula.solvers.penalised import PenalisedSolution, solve_penalised
from qformula.solvers.penalised.problem import inverse_root, triangular_factor
from qformula.uncertainty.bread import gram_roots
from qformula.uncertainty.covariance import Covariance

_FEW_ROWS = 1  # expected beyond the quantile, for each degree of freedom
_THIN = "Few rows lie beyond this quantile for so flexible a fit: bands and tests are rough."
_TIED = (
    "Many responses near this quantile have one value. A penalised fit blurs such a spike, by "
    "more than its errors allow for; smooths with sp=0 are fitted exactly."
)
_SHAPED = "Errors, edf and tests leave the shape constraints aside, so they err on the large side."


def bayes_covariance(process: Process) -> Covariance:
    """The joint covariance over τ of a process in which some branch is penalised."""
    design = process.design
    data_roots = gram_roots([block.matrix for block in process.blocks], design.weights)
    solutions = [_penalised_solution(process, block) for block in process.blocks]
    # Each branch has rows of its own in the factors for its prior.
    heights = {
        id(block.branch): len(solution.problem.owners)
        for block, solution in zip(process.blocks, solutions, strict=True)
    }
    factors, notes = {}, []
    for block, solution, data_root in zip(process.blocks, solutions, data_roots, strict=True):
        problem = solution.problem
        for t, (position, tau) in enumerate(zip(block.positions, block.taus, strict=True)):
            data, prior = _whitened_factors(solution, t, data_root @ problem.basis)
            if block.branch.penalised:
                saving = np.sqrt(solution.noise.score_variance(tau) / (tau * (1 - tau)))
                data, prior = saving * data, saving * prior
            priors = [
                prior if key == id(block.branch) else np.zeros((height, prior.shape[1]))
                for key, height in heights.items()
            ]
            factors[position] = problem.original(np.vstack([data, *priors])).T
            if problem.effective_rows * min(tau, 1 - tau) < _FEW_ROWS * solution.noise.edf:
                notes.append((float(tau), _THIN))
            if block.branch.penalised and _rests_on_ties(problem.y[solution.curvatures(t) > 0]):
                notes.append((float(tau), _TIED))
            if block.branch.constraints is not None:
                notes.append((float(tau), _SHAPED))
    ordered = tuple(factors[position] for position in range(len(process.taus)))
    return Covariance(process.taus, ordered, bridge=True, notes=tuple(notes))


def smooth_table(
    branch: Branch, tau: float, coefficients: Floats, covariance: Floats, edf: Floats
) -> pd.DataFrame:
    """For each smooth, its edf and a Wald test that it is zero everywhere.

    As Wood (2013) explains, directions that the penalty has all but removed carry no evidence and
    would only dilute the test. So it uses the `df` directions in which the fitted values vary
    most, with `df` the edf rounded up.
    """
    (triangle,) = gram_roots([branch.matrix(tau)], None)
    rows = {}
    for term in branch.terms:
        for piece in () if term.smooth is None else term.smooth.pieces:
            columns = np.arange(len(coefficients))[term.columns][piece.columns]
            columns = columns[np.isfinite(coefficients[columns])]
            root, own = triangular_factor(triangle[:, columns]), float(edf[columns].sum())
            variance = root @ covariance[np.ix_(columns, columns)] @ root.T
            rank = min(max(math.ceil(own - 0.05), 1), len(root), len(columns))
            statistic = _wald(root @ coefficients[columns], variance, rank)
            rows[piece.label] = own, rank, statistic, chdtrc(max(rank, 1), statistic)
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["edf", "df", "statistic", "pvalue"]
    )


def _rests_on_ties(near: Floats) -> bool:
    return np.unique(near, return_counts=True)[1].max(initial=0) >= max(10, len(near) / 3)


def _wald(values: Floats, variance: Floats, rank: int) -> float:
    if not rank or not np.isfinite(variance).all():
        return np.nan
    sizes, directions = np.linalg.eigh(variance)
    if sizes[-rank] <= 0:
        return np.nan
    return float(np.sum((values @ directions[:, -rank:]) ** 2 / sizes[-rank:]))


def _penalised_solution(process: Process, block: Block) -> PenalisedSolution:
    """The block's own solution; for an exact block, a smoothed fit that lends it a Hessian."""
    if not block.branch.penalised:
        design = process.design
        return solve_penalised(block.matrix, design.y, block.taus, design.weights, (), None)
    solution = process.solutions[process.blocks.index(block)]
    assert isinstance(solution, PenalisedSolution)
    return solution


def _whitened_factors(
    solution: PenalisedSolution, t: int, data_root: Floats
) -> tuple[Floats, Floats]:
    """Roots of the sampling variance and of the squared bias, for scores of unit variance."""
    problem, noise, tau = solution.problem, solution.noise, solution.taus[t]
    stiffness = noise.density(tau) * solution.sp[t]
    hessian = solution.hessian(t)
    root = inverse_root(hessian + problem.penalty(stiffness))
    inverse = root @ root.T
    ratio = np.sum((data_root @ root) ** 2) / np.vdot(inverse, hessian)
    prior_root = np.sqrt(ratio * stiffness[problem.owners, None]) * problem.roots
    return data_root @ inverse, prior_root @ inverse
