"""Analytic covariances, Cov(θ_j, θ_k) = H_j⁻¹ J_jk H_k⁻¹ with H = Σ w f x x'.

For independent rows J_jk = (min(τ_j, τ_k) - τ_j τ_k) Σ w² x_j x_k', where x_j is the row of τ_j's
own branch. Otherwise the `Dependence` gives it, from the rows' scores.
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np

from qformula.arrays import Floats
from qformula.errors import listed, warn
from qformula.estimators.block import Block, rank_scores
from qformula.estimators.hessians import (
    CROSSED,
    STANDING,
    UNSEEN,
    WIDE,
    Hessian,
    hessians,
    thin_columns,
)
from qformula.estimators.process import Process
from qformula.uncertainty.bread import gram_roots
from qformula.uncertainty.covariance import Covariance
from qformula.uncertainty.dependence import Dependence, Scores
from qformula.uncertainty.wording import tau_list

_FEW_BEYOND = 2  # rows beyond the quantile, for each column


def sandwich(process: Process, cov_type: str, dependence: Dependence) -> Covariance:
    """The covariance of an exact fit, for independent rows or of the type of their dependence."""
    density = cov_type if dependence.has_groups else "nearest"
    fits = [
        (block, tau, hessian)
        for block in process.blocks
        for tau, hessian in zip(block.taus.tolist(), hessians(block, density), strict=True)
    ]
    if dependence.independent:  # otherwise the effect of a single group is blanked, row or not
        fits = [
            (block, tau, own._replace(unknown=block.bread.of_one_row) if own.jittered else own)
            for block, tau, own in fits
        ]
    scores = _scores(process, dependence, [hessian for _, _, hessian in fits])
    meats = meats_of(process, dependence, [hessian.root for _, _, hessian in fits], scores)
    if dependence.independent and any(hessian.jittered for _, _, hessian in fits):
        # The meats of independent rows have read no scores. Where jittered, they take their size.
        free_weight = cache(_free_weight)
        for meat, (block, tau, hessian), own in zip(meats, fits, scores, strict=True):
            if hessian.jittered:
                meat *= np.sqrt(own.signs @ own.signs / (tau * (1 - tau) * free_weight(block)))
    factors = [
        np.where(block.kept & ~hessian.unknown, meat @ hessian.root.T, np.nan)
        for meat, (block, _, hessian) in zip(meats, fits, strict=True)
    ]
    notes = [note for block in process.blocks for note in _thin_columns(block)]
    notes += _report_faults({tau: hessian for _, tau, hessian in fits}, cov_type)
    if failures := {tau: block.names(h.unknown) for block, tau, h in fits if h.unknown.any()}:
        notes += _report_failures(failures, cov_type)
    jittered = tuple(tau for _, tau, hessian in fits if hessian.jittered)
    ordered = process.in_order(factors)
    return Covariance(process.taus, ordered, dependence.independent, tuple(notes), jittered)


def _scores(process: Process, dependence: Dependence, own: list[Hessian]) -> Iterator[Scores]:
    """Where the Hessian is jittered many rows lie on the fit, and each needs its rank score.

    A cluster's own effect then costs no degree of freedom: its rank scores have allowed for it.
    """
    remaining = iter(own)
    for block in process.blocks:
        weights = block.design.weights_or_ones
        nested = cache(partial(_n_confined, block, dependence))
        for tau, residuals, scores in zip(
            block.taus, block.residuals(), block.scores(), strict=True
        ):
            if next(remaining).jittered:
                signs = rank_scores(block.matrix[:, block.kept], residuals, tau, weights)
                scores = Scores(signs, scores.matrix, scores.rank - nested())
            yield scores


def _n_confined(block: Block, dependence: Dependence) -> int:
    return max((block.bread.confined(groups)[1] for groups in dependence.partitions), default=0)


def _free_weight(block: Block) -> float:
    """What a fit leaves of Σ w², as in least squares: n - p without weights."""
    weights = block.design.weights
    if weights is None:
        return float(len(block.matrix) - block.kept.sum())
    basis, _ = np.linalg.qr(block.matrix[:, block.kept] * np.sqrt(weights)[:, None])
    taken = 2 * np.square(weights) @ np.square(basis).sum(axis=1)
    return float(weights @ weights - taken + np.square((basis.T * weights) @ basis).sum())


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
    for tau in map(float, block.taus):
        if len(block.matrix) * min(tau, 1 - tau) < _FEW_BEYOND * block.kept.sum():
            yield tau, "Few rows lie beyond this quantile, so all errors are rough."
        elif (thin := thin_columns(block, tau)).any():
            yield tau, f"Few rows inform {listed(block.names(thin))}: distrust their errors."


def _report_faults(by_tau: dict[float, Hessian], cov_type: str) -> list[tuple[float, str]]:
    notes, wide = [], []
    for tau, (_, unknown, fault, jittered) in by_tau.items():
        if fault and jittered and cov_type != "jitter":
            notes.append((tau, f"The density comes from refits to jittered responses, as {fault}."))
        elif fault and not jittered and not unknown.all() and fault != UNSEEN:
            advice = (
                "Compare the bootstrap's." if fault == CROSSED else "The default allows for it."
            )
            notes.append((tau, f"These errors can be far off, as {fault}. {advice}"))
            wide += [tau] * (fault == WIDE)
    if wide:
        warn(
            f"{cov_type} errors at {tau_list(wide)} can be several times too small, as {WIDE}. "
            "Leave cov_type out: the default allows for that."
        )
    return notes


def _report_failures(failures: dict[float, list[str]], cov_type: str) -> list[tuple[float, str]]:
    names = list(dict.fromkeys(name for group in failures.values() for name in group))
    reason = (
        "the density of the response cannot be estimated there, because too few rows lie near "
        "the quantile, or they are tied, or the fit is exact"
    )
    other = "leave cov_type out" if cov_type in STANDING else 'try cov_type="bootstrap"'
    warn(
        f"no standard error for {listed(names)} at {tau_list(failures)}: {reason}. "
        f"The coefficients stand. Merge any level of one row; otherwise {other}."
    )
    return [(tau, f"Where an error is blank, {reason}.") for tau in failures]
