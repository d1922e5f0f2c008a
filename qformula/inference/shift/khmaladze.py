"""Koenker and Xiao's test: the slope process, made free of its estimated parameters.

Under the null, with f(τ) the density at the τ-quantile Q(τ) of the average row, the standardised
slopes satisfy f(τ) β̂(τ) = B(τ) + g(τ)'c. B is a Brownian bridge, c is unknown, and g = f under a
location shift, or (f, fQ) under a location-scale shift. A bridge is a Brownian motion minus τ
times its end, so τ joins g. Khmaladze's transform keeps of each increment what the later
increments do not predict through g. On a grid those are recursive residuals: independent, normal
and free of c. Their partial sums are a Brownian motion, whose law gives the p-value.
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from qformula.arrays import Floats
from qformula.errors import DataError
from qformula.estimators.block import without_nan
from qformula.estimators.free import FREE
from qformula.estimators.process import Process
from qformula.runtime.seeds import generator
from qformula.uncertainty.bread import gram_roots
from qformula.uncertainty.densities import normal_density

PATHS = 50_000
_LEAST_SCALE = 0.1  # of the average row's, so that no single row takes over the covariance
_DENSITY_LEVELS = np.arange(1, 100) / 100


def martingale(process: Process, slopes: list[int], scaled: bool) -> tuple[Floats, Floats, Floats]:
    """The τ, and the transformed process (τ by slopes): jointly standardised, and one by one.

    Under the null it is a Brownian motion over those τ, scaled to unit variance at the last.
    """
    design, (block,) = process.design, process.blocks
    centre = np.average(block.matrix, axis=0, weights=design.weights)
    paths = without_nan(block.coefficients).T
    paths = paths - paths.mean(axis=0)
    smooth, density = _smoothed_law(process, centre)
    drifts, stretch = [density], None
    if scaled:
        # The drift needs the smoothed quantiles: the raw ones share their noise with the slopes.
        drifts.append(density * (smooth - smooth.mean()))
        quantiles = paths @ centre
        stretch = quantiles @ paths / (quantiles @ quantiles)
        paths = paths - np.outer(quantiles, stretch)
    covariance = _covariance(process, centre, slopes, stretch)
    errors = np.sqrt(covariance.diagonal())
    standardised = density[:, None] * paths[:, slopes] / errors
    taus, single = transform(process.taus, standardised, np.column_stack(drifts))
    # The symmetric root of the correlation depends on neither the columns' order nor their units.
    values, vectors = np.linalg.eigh(covariance / np.outer(errors, errors))
    return taus, single @ (vectors / np.sqrt(values)) @ vectors.T, single


def transform(taus: Floats, bridge: Floats, drifts: Floats) -> tuple[Floats, Floats]:
    """Turn bridges plus unknown multiples of ``drifts`` into Brownian motions on [0, 1].

    The motions start at ``taus[0]``, and are returned at the following τ, except for the last
    few, beyond which too few increments remain to predict from.
    """
    widths = np.diff(taus, append=1.0)
    root = np.sqrt(widths)[:, None]
    steps = np.diff(bridge, axis=0, append=0.0) / root
    regressors = np.hstack([root, np.diff(drifts, axis=0, append=0.0) / root])
    regressors /= np.linalg.norm(regressors, axis=0)
    count = len(taus) - regressors.shape[1]
    innovations = np.empty((count, bridge.shape[1]))
    for t in range(count):
        prediction = np.linalg.lstsq(regressors[t + 1 :].T, regressors[t], rcond=None)[0]
        innovations[t] = (steps[t] - prediction @ steps[t + 1 :]) / np.sqrt(
            1 + prediction @ prediction
        )
    motion = np.cumsum(innovations * root[:count], axis=0) / np.sqrt(widths[:count].sum())
    return taus[1 : count + 1], motion


def size(motion: Floats, statistic: str) -> Floats:
    """Of paths (..., τ, slopes): the largest sum of absolute values, or the mean sum of squares."""
    if statistic == "ks":
        return np.abs(motion).sum(axis=-1).max(axis=-1)
    return np.square(motion).sum(axis=-1).mean(axis=-1)


@lru_cache(maxsize=16)
def limit_law(taus: tuple[float, ...], dimension: int, statistic: str, seed: int) -> Floats:
    """Draws of the `size` of a Brownian motion that starts at the first τ, seen at the rest."""
    root = np.sqrt(np.diff(taus) / (taus[-1] - taus[0]))[:, None]
    rng, batch = generator(seed, dimension), 500
    shape = (batch, len(root), dimension)
    batches = (np.cumsum(root * rng.standard_normal(shape), axis=1) for _ in range(PATHS // batch))
    return np.concatenate([size(motions, statistic) for motions in batches])


def _smoothed_law(process: Process, centre: Floats) -> tuple[Floats, Floats]:
    """Q and f at each τ: local lines in the normal score, through the mean row's quantiles."""
    design = process.design
    (block,) = FREE.fit(design, _DENSITY_LEVELS).blocks
    quantiles = centre @ without_nan(block.coefficients)
    known, wanted = ndtri(_DENSITY_LEVELS), ndtri(process.taus)
    kernel = normal_density((known - wanted[:, None]) / len(design.y) ** -0.2)
    kernel /= kernel.sum(axis=1, keepdims=True)
    spread = known - (kernel @ known)[:, None]
    slope = (kernel * spread) @ (quantiles - quantiles.mean()) / (kernel * spread**2).sum(axis=1)
    if (slope <= max(block.resolution, 1e-3 * slope.max())).any():
        raise DataError(
            "Khmaladze's transform needs a density, but the quantiles are flat over part of the "
            "grid: the responses are tied there. Narrow grid= to where they vary."
        )
    return kernel @ quantiles + slope * (wanted - kernel @ known), normal_density(wanted) / slope


def _covariance(
    process: Process, centre: Floats, slopes: list[int], stretch: Floats | None
) -> Floats:
    """The null covariance of the slopes' deviations, apart from the factor τ(1 - τ) / f²."""
    design, (block,) = process.design, process.blocks
    kept = block.kept
    matrix = block.matrix[:, kept]
    mass = design.weights_or_ones
    contrast = np.eye(len(kept))[slopes][:, kept]
    if stretch is not None:
        mass = mass / np.maximum(matrix @ stretch[kept], _LEAST_SCALE)
        contrast = contrast - np.outer(stretch[slopes], centre[kept])
    (meat,), (root,) = gram_roots([matrix], design.weights), gram_roots([matrix], np.sqrt(mass))
    inverse = np.linalg.inv(root)
    factor = (meat @ inverse) @ (contrast @ inverse).T
    return factor.T @ factor
