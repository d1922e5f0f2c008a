"""Check the exact solver on awkward random problems; writes docs/results/solver_accuracy.md.

Each fit, and a refit to resampled rows, must reach the loss of scipy's HiGHS and meet the
optimality conditions. The tests run the same check on fewer problems.
"""

import argparse
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from qformula.errors import ConvergenceError
from qformula.report import Summary, Table
from qformula.solvers.exact import check_loss, solve_exact

RESULTS = Path(__file__).parents[1] / "docs" / "results" / "solver_accuracy.md"

LOSS_TOLERANCE = 1e-9
SCORE_TOLERANCE = 1e-4
GRAIN = 2.0**-16  # covariates are multiples of it, so that they are made collinear without rounding

COVARIATES = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "heavy tails": lambda rng, shape: rng.standard_cauchy(shape).clip(-1e4, 1e4),
    "small integers": lambda rng, shape: rng.integers(0, 3, shape).astype(float),
    "sparse dummies": lambda rng, shape: (rng.random(shape) < 0.2).astype(float),
}
RESPONSES = {
    "normal": lambda rng, signal: signal + rng.normal(size=len(signal)),
    "heavy tails": lambda rng, signal: signal + rng.standard_cauchy(len(signal)),
    "rounded": lambda rng, signal: np.round(signal + rng.normal(size=len(signal))),
    "censored": lambda rng, signal: np.maximum(signal + rng.normal(size=len(signal)), 0.0),
    "binary": lambda rng, signal: (rng.random(len(signal)) < 0.4).astype(float),
}
WEIGHTS = {
    "equal": lambda rng, group: np.ones(len(group)),
    "exponential": lambda rng, group: rng.exponential(size=len(group)),
    "twelve orders, by row": lambda rng, group: 10.0 ** rng.uniform(-12, 0, len(group)),
    "twelve orders, by group": lambda rng, group: np.where(group, 1e-12, 1.0),
    "a few at 1e12": lambda rng, group: np.where(rng.random(len(group)) < 0.01, 1e12, 1.0),
}
GRIDS = [[0.5], [0.1, 0.5, 0.9], [0.01, 0.7], [0.3, 0.301, 0.31]]


class Problem(NamedTuple):
    """The solver sees `plain @ mixing`, whose columns may be nearly collinear."""

    plain: np.ndarray
    mixing: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    taus: np.ndarray
    weighting: str


def draw_problem(rng, p):
    n = int(p * rng.uniform(2.0, 3.0) + 10 ** rng.uniform(1.0, 3.4 if p < 20 else 2.3))
    covariates, response, weighting = (
        rng.choice(list(k)) for k in (COVARIATES, RESPONSES, WEIGHTS)
    )
    group, plain = rng.random(n) < 0.5, np.zeros((n, p))
    while np.linalg.matrix_rank(plain) < p:
        plain = np.round(COVARIATES[covariates](rng, (n, p)) / GRAIN) * GRAIN
        plain[:, 0] = 1.0
        own = min(p // 2, int(rng.integers(1, 20)))  # columns that only one group determines
        plain[:, p - own :] = plain[:, :own] * (group ^ (rng.random() < 0.5))[:, None]
    mixing = np.eye(p)
    if p > 2 and rng.random() < 0.4:  # column 2 becomes column 1 plus a trace of itself
        mixing[1:3, 2] = 1.0, 2.0 ** -int(rng.integers(8, 20 if "tails" in covariates else 25))
    y = RESPONSES[response](rng, plain @ rng.integers(-2, 3, p))
    taus = np.array(GRIDS[rng.integers(len(GRIDS))])
    return Problem(plain, mixing, y, WEIGHTS[weighting](rng, group), taus, str(weighting))


def check(problem, rng):
    """The excess loss and the score violation at one tau, of a fit or of a refit."""
    plain, mixing, y, weights, taus, _ = problem
    solution = solve_exact(plain @ mixing, y, taus, weights)
    rows, t = rng.integers(len(y), size=len(y)), rng.integers(len(taus))
    coefficients = solution.coefficients[:, t]
    if rng.random() < 0.5 and np.linalg.matrix_rank(plain[rows]) == len(mixing):
        plain, y, weights = plain[rows], y[rows], weights[rows]
        coefficients = solution.refit(rows, y, weights)[:, t]
    residuals = y - plain @ (mixing @ coefficients)
    # Coefficients are rounded, which moves the fit by a share of its largest terms.
    rounding = 1e-14 * (1 + np.abs(plain @ mixing).sum(axis=1)) * (1 + np.abs(coefficients).max())
    residuals[np.abs(residuals) <= rounding] = 0.0
    least = least_loss(plain, y, taus[t], weights)
    excess = (check_loss(residuals, taus[t], weights) - least) / (least or 1.0)
    # A refit is solved in orthonormal columns, so every row feels the rounding of the largest.
    largest = (np.abs(plain @ mixing) @ np.abs(coefficients)).max()
    residuals[np.abs(residuals) <= 1e-13 * largest] = 0.0
    return excess, score_violation(plain, residuals, taus[t], weights)


def least_loss(X, y, tau, weights):
    """The loss at the coefficients of HiGHS, which solves the dual linear program.

    Very uneven weights can defeat it, so it also tries them with a floor, and the better counts.
    """
    losses, relative = [], weights / weights.max()
    for floor in [0.0, 1e-6] if relative.min() < 1e-6 else [0.0]:
        bounds = np.outer(np.maximum(relative, floor), [tau - 1, tau])
        found = linprog(-y, A_eq=X.T, b_eq=np.zeros(X.shape[1]), bounds=bounds)
        if found.success:
            losses.append(check_loss(y + X @ found.eqlin.marginals, tau, weights))
    return min(losses)


def score_violation(X, residuals, tau, weights):
    """How far the rows on the fit must leave [tau - 1, tau] for the weighted scores to sum to zero.

    The equations are written in a basis of the heaviest independent rows on the fit, and each is
    divided by its basis row's weight. A light group then counts as much as a heavy one.
    """
    on_fit = np.flatnonzero(residuals == 0)
    on_fit = on_fit[np.argsort(-weights[on_fit], kind="stable")]
    places = first_independent(X[on_fit])
    if len(places) < X.shape[1]:
        return math.inf
    basis = on_fit[places]
    inverse = np.linalg.inv(X[basis])
    scores = weights * np.where(residuals == 0, 0.0, tau - (residuals < 0))
    scores[basis] = -exact_sums(X, scores) @ inverse
    wanted = scores[basis] - exact_sums(X, scores) @ inverse  # one refinement

    tableau = X[on_fit] @ inverse
    tableau[np.arange(len(on_fit))[:, None] < places] = 0.0  # heavier rows need no lighter one
    equations = (tableau * weights[on_fit, None] / weights[basis]).T
    slack = np.eye(len(basis))
    found = linprog(
        np.r_[np.zeros(len(on_fit)), np.ones(2 * len(basis))],
        A_eq=np.hstack([equations, slack, -slack]),
        b_eq=wanted / weights[basis],
        bounds=[(tau - 1, tau)] * len(on_fit) + [(0, None)] * (2 * len(basis)),
    )
    return found.fun


def first_independent(rows):
    places, units = [], np.empty((0, rows.shape[1]))
    for place, row in enumerate(rows):
        rest = row - units @ row @ units
        rest -= units @ rest @ units
        if np.linalg.norm(rest) > 1e-10 * np.linalg.norm(row):
            places.append(place)
            units = np.vstack([units, rest / np.linalg.norm(rest)])
    return np.array(places)


def exact_sums(X, scores):
    """`scores @ X`, rounded once. Halves of floats multiply exactly, and fsum adds exactly."""

    def halves(values):
        head = values.astype(np.float32).astype(float)
        return head, values - head

    products = [a[:, None] * b for a in halves(scores) for b in halves(X)]
    return np.array([math.fsum(column) for column in np.vstack(products).T.tolist()])


def draw_width(rng):
    """Most are narrow, as HiGHS takes seconds on the widest."""
    low, high = [(1, 20), (21, 100), (101, 300)][rng.choice(3, p=[0.75, 0.21, 0.04])]
    return int(rng.integers(low, high + 1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=2000)
    records = []
    for seed in range(parser.parse_args().problems):
        rng = np.random.default_rng(seed)
        problem = draw_problem(rng, draw_width(rng))
        try:
            excess, violation = check(problem, rng)
        except ConvergenceError:
            excess = violation = math.inf
        if failed := not (excess <= LOSS_TOLERANCE and violation <= SCORE_TOLERANCE):
            print(f"problem {seed} failed: {excess=}, {violation=}", flush=True)
        records.append((problem.weighting, len(problem.mixing), failed, excess, violation))
    runs = pd.DataFrame(records, columns=["Weights", "p", "failed", "excess", "violation"])
    groups = runs.groupby("Weights")
    frame = pd.DataFrame(
        {
            "problems": groups.size(),
            "over 100 columns": (runs["p"] > 100).groupby(runs["Weights"]).sum(),
            "failures": groups["failed"].sum(),
            "largest excess loss": groups["excess"].max().map("{:.0e}".format),
            "largest violation": groups["violation"].max().map("{:.0e}".format),
        }
    )
    summary = Summary("", (Table(frame.astype(str)),))
    RESULTS.write_text(summary.as_markdown(), encoding="utf-8")
    print(summary)
    if runs["failed"].any():
        raise SystemExit("some fits are not optimal")


if __name__ == "__main__":
    main()
