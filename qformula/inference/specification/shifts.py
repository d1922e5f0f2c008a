"""The shape of a misfit: how far each fitted quantile would have to move, along each covariate."""

import numpy as np
import pandas as pd

from qformula.arrays import Floats, Ints
from qformula.estimators.block import without_nan
from qformula.inference.specification.covariates import Covariate
from qformula.inference.specification.null_model import NullModel
from qformula.solvers.location import sample_quantiles

_ROWS_PER_BIN = 60
_FEWEST_BINS, _MOST_BINS = 3, 12


def missing_shifts(null_model: NullModel) -> pd.DataFrame:
    """The tau-quantile of the residuals at tau, in bins of each covariate, with a 95% interval."""
    design = null_model.design
    n = len(design.y)
    weights = np.ones(n) if design.weights is None else design.weights
    bins = [(c.name, *each) for c in null_model.covariates for each in _bins(c)]
    records = []
    for block in null_model.null.blocks:
        for tau, coefficients in zip(block.taus, without_nan(block.coefficients).T, strict=True):
            residuals = design.y - block.matrix @ coefficients
            for name, x, level, rows in bins:
                shift = _quantile_with_interval(residuals[rows], tau, weights[rows])
                records.append((name, tau, x, level, len(rows), *shift))
    columns = ["covariate", "tau", "x", "level", "rows", "shift", "lower", "upper"]
    table = pd.DataFrame(records, columns=columns)
    return table.sort_values(["covariate", "tau", "x"], ignore_index=True)


def _bins(covariate: Covariate) -> list[tuple[float, str, Ints]]:
    """Each bin's place on the axis, its label if it is a level, and its rows."""
    if covariate.unordered or isinstance(covariate.values.dtype, pd.CategoricalDtype):
        codes, levels = pd.factorize(covariate.labelled, sort=True)
        return [(k, str(level), np.flatnonzero(codes == k)) for k, level in enumerate(levels)]
    x = covariate.numbers
    count = min(max(len(x) // _ROWS_PER_BIN, _FEWEST_BINS), _MOST_BINS)
    codes = covariate.codes
    if covariate.n_levels > count:
        codes = np.searchsorted(np.quantile(x, np.arange(1, count) / count), x)
    groups = (np.flatnonzero(codes == code) for code in np.unique(codes))
    return [(float(np.median(x[rows])), "", rows) for rows in groups]


def _quantile_with_interval(values: Floats, tau: float, weights: Floats) -> Floats:
    """The interval lies between order statistics; an end beyond the bin's rows is missing."""
    effective_rows = weights.sum() ** 2 / (weights @ weights)
    levels = tau + np.array([0, -1.96, 1.96]) * np.sqrt(tau * (1 - tau) / effective_rows)
    quantiles = sample_quantiles(values, np.clip(levels, 0, 1), weights)
    return np.where((levels > 0) & (levels < 1), quantiles, np.nan)
