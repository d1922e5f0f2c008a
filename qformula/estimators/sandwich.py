"""Analytic covariances, Cov(θ_j, θ_k) = H_j⁻¹ J_jk H_k⁻¹ with H = Σ w f x x'.

For independent rows J_jk = (min(τ_j, τ_k) - τ_j τ_k) Σ w² x_j x_k', where x_j is the row of τ_j's
own branch. With clusters it is the sum of products of the clusters' scores. All is done on
orthonormalised columns, so neither the units nor a near collinearity cost digits, and a few
thousand rows at a time, so no copy of the design is made.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from qformula.arrays import Bools, Floats
from qformula.design import Design
from qformula.errors import listed, warn
from qformula.estimators.process import Block, Process
from qformula.uncertainty.covariance import Covariance
from qformula.uncertainty.densities import bandwidth, densities, residuals
from qformula.uncertainty.wording import tau_list

_CHUNK = 16_384
_FEW_ROWS = 2  # expected within the bandwidth, below which a density is guesswork
_CROSSED_SHARE = 0.05
_LARGE_SHARE = 0.3


def sandwich(process: Process, cov_type: str) -> Covariance:
    """The covariance of type "nid", "iid", "ker" or "cluster" of an exact fit."""
    design, clustered = process.design, cov_type == "cluster"
    matrices = [block.matrix() for block in process.blocks]
    roots = [None] * len(matrices) if clustered else gram_roots(matrices, design.weights)
    factors, notes, failures = {}, [], {}
    for block, root in zip(process.blocks, roots, strict=True):
        kept = np.isfinite(block.coefficients[:, 0])
        whitener = _whitener(block.matrix(), kept)
        meats = _cluster_scores(design, block) if root is None else [root] * len(block.taus)
        for position, tau, meat, density in zip(
            block.positions, block.taus, meats, densities(design, block, cov_type), strict=True
        ):
            mass = density if design.weights is None else density * design.weights
            half, unknown = _inverse_root(block.matrix(), whitener, mass)
            factors[position] = np.where(kept & ~unknown, (meat @ half) @ half.T, np.nan)
            if unknown.any():
                failures[float(tau)] = _names(block, unknown)
            elif cov_type == "nid" and np.mean(density == 0) > _CROSSED_SHARE:
                notes.append((float(tau), _CROSSED))
            elif cov_type == "nid" and _one_density_dominates(block.matrix(), whitener, half, mass):
                notes.append((float(tau), _DOMINATED))
        notes += _thin_columns(block, kept)
    if failures:
        notes += _report_failures(failures, cov_type)
    ordered = tuple(factors[position] for position in range(len(process.taus)))
    return Covariance(process.taus, ordered, bridge=not clustered, notes=tuple(notes))


def gram_roots(matrices: Sequence[Floats], weights: Floats | None) -> list[Floats]:
    """Small matrices R_a with R_a' R_b = X_a' W² X_b, from one QR of all side by side."""
    widths = [matrix.shape[1] for matrix in matrices]
    root = np.empty((0, sum(widths)))
    for rows in _chunks(len(matrices[0])):
        piece = np.hstack([matrix[rows] for matrix in matrices])
        if weights is not None:
            piece *= weights[rows, None]
        root = np.asarray(np.linalg.qr(np.vstack([root, piece]), mode="r"))
    return np.split(root, np.cumsum(widths)[:-1], axis=1)


def _chunks(n: int) -> Iterator[slice]:
    return (slice(start, start + _CHUNK) for start in range(0, n, _CHUNK))


def _whitener(matrix: Floats, kept: Bools) -> Floats:
    """T such that X T has orthonormal columns; its rows are zero for dropped columns."""
    (root,) = gram_roots([matrix], None)
    whitener = np.zeros((len(kept), kept.sum()))
    whitener[kept] = np.linalg.inv(np.linalg.qr(root[:, kept], mode="r"))
    return whitener


def _inverse_root(matrix: Floats, whitener: Floats, mass: Floats) -> tuple[Floats, Bools]:
    """A with A A' = H⁻¹ on the range of H, and the coefficients that H does not determine."""
    hessian = np.zeros((whitener.shape[1],) * 2)
    for rows in _chunks(len(matrix)):
        piece = matrix[rows] @ whitener
        hessian += (piece.T * mass[rows]) @ piece
    values, vectors = np.linalg.eigh(hessian)
    seen = values > 1e-12 * values.max(initial=0.0)
    blind = np.linalg.norm(whitener @ vectors[:, ~seen], axis=1)
    unknown = blind > 1e-6 * np.linalg.norm(whitener, axis=1)
    return whitener @ (vectors[:, seen] / np.sqrt(values[seen])), unknown


def _one_density_dominates(matrix: Floats, whitener: Floats, half: Floats, mass: Floats) -> bool:
    """Whether a row has a large share of H in some direction, and not for its covariates' sake."""
    for rows in _chunks(len(matrix)):
        shares = mass[rows] * np.square(matrix[rows] @ half).sum(axis=1)
        large = shares > _LARGE_SHARE
        leverages = np.square(matrix[rows][large] @ whitener).sum(axis=1)
        if (shares[large] > 5 * leverages).any():
            return True
    return False


def _cluster_scores(design: Design, block: Block) -> Iterator[Floats]:
    """Each cluster's sum of w (τ - 1{r <= 0}) x, with the usual small-sample factor."""
    assert design.clusters is not None
    n, count = len(design.y), int(design.clusters.max()) + 1
    rank = np.isfinite(block.coefficients[:, 0]).sum()
    correction = np.sqrt(count / (count - 1) * (n - 1) / max(n - rank, 1))
    for tau, values in zip(block.taus, residuals(design, block), strict=True):
        scores = correction * (tau - (values <= 0))
        if design.weights is not None:
            scores *= design.weights
        yield np.column_stack(
            [np.bincount(design.clusters, scores * column, count) for column in block.matrix().T]
        )


def _names(block: Block, chosen: Bools) -> list[str]:
    return [block.branch.columns[column] for column in np.flatnonzero(chosen)]


def _thin_columns(block: Block, kept: Bools) -> Iterator[tuple[float, str]]:
    """Notes on far tails and rare levels, where a sandwich can be far too small."""
    matrix = block.matrix()
    counts = sum(np.count_nonzero(matrix[rows], axis=0) for rows in _chunks(len(matrix)))
    for tau in map(float, block.taus):
        thin = kept & (2 * bandwidth(tau, len(matrix)) * counts < _FEW_ROWS)
        if len(matrix) * min(tau, 1 - tau) < _FEW_ROWS * kept.sum():
            yield tau, "Few rows lie beyond this quantile, so all errors are rough."
        elif thin.any():
            yield tau, f"Few rows inform {listed(_names(block, thin))}: distrust their errors."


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
