"""A few bins of a covariate, and how far the share of rows below a quantile can stray in each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from qformula.arrays import Floats, Ints
from qformula.inference.specification.covariates import Covariate
from qformula.uncertainty.dependence import Dependence

_ROWS_PER_BIN = 60
_FEWEST_BINS, _MOST_BINS = 3, 12


class Bins(NamedTuple):
    """Each row's bin; and each bin's place on an axis, and its label if it is a level."""

    codes: Ints
    places: Floats
    levels: list[str]


def bins_of(covariate: Covariate) -> Bins:
    if covariate.unordered or isinstance(covariate.values.dtype, pd.CategoricalDtype):
        codes, levels = pd.factorize(covariate.labelled, sort=True)
        return Bins(codes, np.arange(len(levels), dtype=float), [str(level) for level in levels])
    codes, in_order = covariate.codes, np.sort(covariate.numbers)
    count = min(max(len(codes) // _ROWS_PER_BIN, _FEWEST_BINS), _MOST_BINS)
    if covariate.n_levels > count:
        cuts = np.quantile(in_order, np.arange(1, count) / count)
        of_values = np.searchsorted(cuts, in_order[np.cumsum(np.bincount(codes)) - 1])
        codes = (np.cumsum(np.bincount(of_values) > 0)[of_values] - 1)[codes]
    bins = np.split(in_order, np.cumsum(np.bincount(codes))[:-1])
    places = np.array([(own[len(own) // 2] + own[(len(own) - 1) // 2]) / 2 for own in bins])
    return Bins(codes, places, [""] * len(places))


def margins(
    codes: Ints,
    taus: Floats,
    psi: Floats,
    weights: Floats,
    dependence: Dependence,
    partitions: Sequence[Ints],
) -> Floats:
    """By τ and bin, the half-width of a 95% band around τ for the share of rows below the fit.

    `psi` has each τ's weighted marks, and `partitions` the dependence's groups. The band is never
    narrower than that of independent rows. It takes no credit for the slopes having been fitted.
    """
    mass = np.bincount(codes, weights)
    binomial = 1.96 * np.sqrt(np.outer(taus * (1 - taus), np.bincount(codes, weights**2))) / mass
    if dependence.independent:
        return binomial
    parts = []
    for groups in partitions:
        cells, shape = groups * len(mass) + codes, (groups.max() + 1, 1, len(mass))
        masses, *sums = (
            np.bincount(cells, x, np.prod(shape)).reshape(shape) for x in (weights, *psi)
        )
        own = np.hstack(sums)  # groups by τ by bins
        own -= masses * own.sum(axis=0) / mass
        # The intercept absorbs what a group does to all the bins alike.
        parts.append(own / mass - own.sum(axis=2, keepdims=True) / mass.sum())
    errors = np.linalg.norm(dependence.flipped_sums(parts), axis=0)
    return np.maximum(binomial, stdtrit(min(map(len, parts)) - 1, 0.975) * errors)
