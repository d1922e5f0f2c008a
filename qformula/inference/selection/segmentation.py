"""Which candidate serves which cells of a grid over tau: scores, and the cheapest path.

Scores are on the scale of a likelihood-ratio statistic, so that one price suits every tau,
sample size and unit of y. A drop d in the summed check loss at tau has the statistic
2 d / (tau (1 - tau) s), where s is the sparsity (Koenker and Machado 1999). An estimate of s
breaks down on tied responses, so the mean loss L stands in for it by the relation that holds
for normal errors, s = L / phi(z)^2 with z the normal quantile at tau.
"""

import numpy as np
from scipy.special import ndtri

from qformula.arrays import Floats, Ints
from qformula.uncertainty.dependence import Dependence

_CHARGED_BY_CROSS_VALIDATION = 2.0  # for each coefficient, on average; as AIC charges


def scores(losses: Floats, edf: Floats, taus: Floats, n_effective: float) -> Floats:
    """How far each candidate is behind the best at each tau; all arrays are taus by candidates.

    Cross-validation alone keeps a useless term in a fixed share of samples, however large they
    are. Raising its charge for a coefficient to the BIC's log n makes that share vanish.
    """
    density = np.exp(-0.5 * ndtri(taus) ** 2) / np.sqrt(2 * np.pi)
    information = 2 * n_effective * density**2 / (taus * (1 - taus))
    surcharge = max(0.0, np.log(n_effective) - _CHARGED_BY_CROSS_VALIDATION)
    total = information[:, None] * np.log(losses / losses.min(axis=1, keepdims=True))
    total += surcharge * edf
    return np.round(total - total.min(axis=1, keepdims=True), 6)  # equal fits tie exactly


def effective_rows(signs: Floats, weights: Floats | None, dependence: Dependence) -> float:
    """How many independent, unweighted rows would tell as much as these.

    `signs` is rows by taus: tau minus one where the residual is negative, tau elsewhere. Their
    sums vary more under weights and within clusters, and the count shrinks in proportion.
    """
    sums = dependence.sums(signs if weights is None else signs * weights[:, None])
    return max(2.0, len(signs) / max(1.0, float(np.sum(sums**2) / np.sum(signs**2))))


def change_prices(edf: Floats, cut_price: float) -> Floats:
    """The price of a cut between each two candidates: more where their sizes differ more.

    The tails hold little information, so there a much smaller model scores well even when it is
    wrong. At a flat price, that alone would buy it a branch.
    """
    sizes = edf.mean(axis=0)
    return cut_price * np.maximum(np.abs(sizes[:, None] - sizes), 1 - np.eye(len(sizes)))


def cheapest_path(costs: Floats, prices: Floats) -> Ints:
    """The column for each row that minimises their summed costs plus the prices of the changes.

    Viterbi's recursion. A tie goes to staying, and then to the earlier column.
    """
    n_cells, n_candidates = costs.shape
    totals = costs[0]
    came_from = np.empty((n_cells, n_candidates), dtype=int)
    for cell in range(1, n_cells):
        arrivals = totals[:, None] + prices
        cheapest = arrivals.min(axis=0)
        stays = totals <= cheapest
        came_from[cell] = np.where(stays, np.arange(n_candidates), arrivals.argmin(axis=0))
        totals = cheapest + costs[cell]
    path = np.full(n_cells, totals.argmin())
    for cell in range(n_cells - 1, 0, -1):
        path[cell - 1] = came_from[cell, path[cell]]
    return path
