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
        return Bins(codes, np.arange(len(levels)), [str(level) for level in levels])
    x = covariate.numbers
    count = min(max(len(x) // _ROWS_PER_BIN, _FEWEST_BINS), _MOST_BINS)
    codes = covariate.codes
    if covariate.n_levels > count:
        codes = np.searchsorted(np.quantile(x, np.arange(1, count) / count), x)
        codes = np.cumsum(np.bincount(codes) > 0)[codes] - 1
    places = np.array([np.median(x[codes == code]) for code in range(codes.max() + 1)])
    return Bins(codes, places, [""] * len(places))


def margins(
    codes: Ints,
    tau: float,
    psi: Floats,
    weights: Floats,
    dependence: Dependence,
    partitions: Sequence[Ints],
) -> Floats:
    """For each bin, the half-width of a 95% band around τ for its share of rows below the fit.

    `psi` has the rows' weighted marks, and `partitions` the dependence's groups. The band is never
    narrower than that of independent rows. It takes no credit for the slopes having been fitted.
    """
    mass = np.bincount(codes, weights)
    binomial = 1.96 * np.sqrt(tau * (1 - tau) * np.bincount(codes, weights**2)) / mass
    if dependence.independent:
        return binomial
    deviations = psi - weights * (np.bincount(codes, psi) / mass)[codes]
    found = np.empty(len(mass))
    overall = [np.bincount(groups, deviations) / mass.sum() for groups in partitions]
    for code, rows in enumerate(np.split(np.argsort(codes), np.cumsum(np.bincount(codes))[:-1])):
        # The intercept absorbs what a group does to all the bins alike.
        sums = [
            np.bincount(groups[rows], deviations[rows], len(common)) / mass[code] - common
            for groups, common in zip(partitions, overall, strict=True)
        ]
        found[code] = np.linalg.norm(dependence.flipped_sums(sums))
    return np.maximum(binomial, stdtrit(min(map(len, overall)) - 1, 0.975) * found)
