"""Covariance, degrees of freedom and tests for fits with smooths.

With H the Hessian of the loss, P that of the penalty and J the covariance of the gradient,

    Cov(θ) = (H + P)⁻¹ (J + c P) (H + P)⁻¹,   where c is the ratio of J to H.

The first term is the sampling variance. The second is the squared smoothing bias, averaged over
the prior that the penalty stands for. If J = c H exactly, this is the posterior covariance
c (H + P)⁻¹ that mgcv reports; the sandwich also holds under weights and unequal scales, and
with the J of dependent rows.
"""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from qformula.arrays import Floats
from qformula.design import Branch
from qformula.estimators.block import Block
from qformula.estimators.process import Process
from qformula.estimators.sandwich import meats_of
from qformula.solvers.penalised import PenalisedSolution, solve_penalised
from qformula.solvers.penalised.problem import inverse_root, triangular_factor
from qformula.uncertainty.bread import gram_roots
from qformula.uncertainty.covariance import Covariance
from qformula.uncertainty.dependence import Dependence

_FEW_ROWS = 1  # expected beyond the quantile, for each degree of freedom
_THIN = "Few rows lie beyond this quantile for so flexible a fit: bands and tests are rough."
_SHAPED = "Errors, edf and tests leave the shape constraints aside, so they err on the large side."


def bayes_covariance(process: Process, dependence: Dependence) -> Covariance:
    """The joint covariance over τ of a process in which some branch is penalised."""
    solutions = [_penalised_solution(process, block) for block in process.blocks]
    fits = [
        (block, solution, t)
        for block, solution in zip(process.blocks, solutions, strict=True)
        for t in range(len(block.taus))
    ]
    roots = [_inverse_root(solution, t) for _, solution, t in fits]
    scores = (
        own
        for block in process.blocks
        for own in block.scores([process.column_edf(k).sum() for k in block.positions])
    )
    in_columns = [fit[1].problem.basis @ root for fit, root in zip(fits, roots, strict=True)]
    meats = meats_of(process, dependence, in_columns, scores)
    # Each branch has rows of its own in the factors for its prior.
    heights = {block.branch: len(solution.problem.owners) for block, solution, _ in fits}
    factors, notes = [], []
    for (block, solution, t), root, meat in zip(fits, roots, meats, strict=True):
        problem, tau = solution.problem, float(block.taus[t])
        if block.branch.penalised and dependence.independent:
            meat = meat * np.sqrt(solution.noise.score_variance(block.taus[t]) / (tau * (1 - tau)))
        prior = _prior_factor(solution, t, root, meat)
        priors = [
            prior if branch is block.branch else np.zeros((height, prior.shape[1]))
            for branch, height in heights.items()
        ]
        factors.append(problem.original(np.vstack([meat, *priors]) @ root.T).T)
        if problem.effective_rows * min(tau, 1 - tau) < _FEW_ROWS * solution.noise.edf:
            notes.append((tau, _THIN))
        if block.branch.constraints is not None:
            notes.append((tau, _SHAPED))
    return Covariance(process.taus, process.in_order(factors), dependence.independent, (*notes,))


def smooth_table(
    branch: Branch,
    tau: float,
    coefficients: Floats,
    covariance: Floats,
    edf: Floats,
    tail: Callable[[int, float], float] = chdtrc,
) -> pd.DataFrame:
    """For each smooth, its edf and a Wald test that it is zero everywhere.

    As Wood (2013) explains, directions that the penalty has all but removed carry no evidence and
    would only dilute the test. So it uses the `df` directions in which the fitted values vary
    most, with `df` the edf rounded up. `tail` gives the p-value of that `df` and a statistic.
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
            rows[piece.label] = own, rank, statistic, tail(max(rank, 1), statistic)
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["edf", "df", "statistic", "pvalue"]
    )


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


def _stiffness(solution: PenalisedSolution, t: int) -> Floats:
    return solution.noise.density(solution.taus[t]) * solution.sp[t]


def _inverse_root(solution: PenalisedSolution, t: int) -> Floats:
    """A with A A' = (H + P)⁻¹, in the solver's coordinates."""
    return inverse_root(solution.hessian(t) + solution.problem.penalty(_stiffness(solution, t)))


def _prior_factor(solution: PenalisedSolution, t: int, root: Floats, meat: Floats) -> Floats:
    """The factor of c P, in the coordinates of the meat's factor."""
    problem = solution.problem
    ratio = np.sum(meat**2) / np.vdot(root, solution.hessian(t) @ root)
    return np.sqrt(ratio * _stiffness(solution, t)[problem.owners, None]) * problem.roots @ root
