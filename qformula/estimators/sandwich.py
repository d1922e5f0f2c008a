"""Analytic covariances, Cov(θ_j, θ_k) = H_j⁻¹ J_jk H_k⁻¹ with H = Σ w f x x'.

For independent rows J_jk = (min(τ_j, τ_k) - τ_j τ_k) Σ w² x_j x_k', where x_j is the row of τ_j's
own branch. Otherwise the `Dependence` gives it, from the rows' scores.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from qformula.arrays import Floats, row_chunks
from qformula.errors import listed, warn
from qformula.estimators.block import Block
from qformula.estimators.densities import densities
from qformula.estimators.process import Process
from qformula.uncertainty.bread import Bread, gram_roots
from qformula.uncertainty.covariance import Covariance
from qformula.uncertainty.densities import bandwidth
from qformula.uncertainty.dependence import Dependence, Scores
from qformula.uncertainty.wording import tau_list

_FEW_ROWS = 2  # expected within the bandwidth, below which a density is guesswork
_CROSSED_SHARE = 0.05


def sandwich(process: Process, cov_type: str, dependence: Dependence) -> Covariance:
    """The covariance of an exact fit: "nid", "iid", "ker", or the type of its dependence."""
    weights = process.design.weights
    halves, known, notes, failures = [], [], [], {}
    for block in process.blocks:
        bread = Bread(block.matrix, block.kept)
        for tau, density in zip(block.taus.tolist(), densities(block, cov_type), strict=True):
            mass = density if weights is None else density * weights
            half, unknown = bread.inverse_root(mass)
            halves.append(half)
            known.append(block.kept & ~unknown)
            if unknown.any():
                failures[tau] = block.names(unknown)
            elif cov_type == "nid" and np.mean(density == 0) > _CROSSED_SHARE:
                notes.append((tau, _CROSSED))
            elif cov_type == "nid" and bread.is_dominated(half, mass):
                notes.append((tau, _DOMINATED))
        notes += _thin_columns(block)
    if failures:
        notes += _report_failures(failures, cov_type)
    meats = meats_of(process, dependence, halves, process.scores())
    factors = [
        np.where(own, meat @ half.T, np.nan)
        for meat, half, own in zip(meats, halves, known, strict=True)
    ]
    return Covariance(process.taus, process.in_order(factors), dependence.independent, (*notes,))


def meats_of(
    process: Process, dependence: Dependence, roots: Sequence[Floats], scores: Iterator[Scores]
) -> list[Floats]:
    """`Dependence.meats`, block after block. For independent rows it lacks the bridge's factor."""
    if not dependence.independent:
        return dependence.meats(scores, roots)
    grams = gram_roots([block.matrix for block in process.blocks], process.design.weights)
    each = (gram for gram, block in zip(grams, process.blocks, strict=True) for _ in block.taus)
    return [gram @ root for gram, root in zip(each, roots, strict=True)]


def _thin_columns(block: Block) -> Iterator[tuple[float, str]]:
    """Notes on far tails and rare levels, where a sandwich can be far too small."""
    matrix, kept = block.matrix, block.kept
    counts = sum(np.count_nonzero(matrix[rows], axis=0) for rows in row_chunks(len(matrix)))
    for tau in map(float, block.taus):
        thin = kept & (2 * bandwidth(tau, len(matrix)) * counts < _FEW_ROWS)
        if len(matrix) * min(tau, 1 - tau) < _FEW_ROWS * kept.sum():
            yield tau, "Few rows lie beyond this quantile, so all errors are rough."
        elif thin.any():
            yield tau, f"Few rows inform {listed(block.names(thin))}: distrust their errors."


_CROSSED = (
    f"The fits on either side meet or cross in over {_CROSSED_SHARE:.0%} of the rows, which hints "
    'at tied responses or a wrong formula. Compare with cov_type="bootstrap".'
)
_DOMINATED = (
    "The fits on either side nearly meet at one row, whose density can make an error several "
    'times too small. Compare with cov_type="bootstrap".'
)


def _report_failures(failures: dict[float, list[str]], cov_type: str) -> list[tuple[float, str]]:
    names = list(dict.fromkeys(name for group in failures.values() for name in group))
    others = '"ker" or "bootstrap"' if cov_type in ("nid", "iid") else '"bootstrap"'
    reason = (
        "the density of the response cannot be estimated there, because too few rows lie near "
        "the quantile, or they are tied, or the fit is exact"
    )
    warn(
        f"no {cov_type} standard error for {listed(names)} at {tau_list(failures)}: {reason}. "
        f"The coefficients stand. Try cov_type={others}."
    )
    return [(tau, f"Where an error is blank, {reason}.") for tau in failures]
