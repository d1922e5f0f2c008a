"""The shape of a misfit: how far each fitted quantile would have to move, along each covariate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qformula.arrays import Floats, Ints
from qformula.estimators.block import without_nan
from qformula.estimators.process import Process
from qformula.inference.specification.bins import bins_of, margins
from qformula.inference.specification.covariates import Covariate
from qformula.solvers.location import sample_quantiles
from qformula.uncertainty.dependence import dependence_of


def missing_shifts(
    process: Process, covariates: Sequence[Covariate], partitions: Sequence[Ints] = ()
) -> pd.DataFrame:
    """The tau-quantile of the residuals at tau, in bins of each covariate, with a 95% interval.

    Dependent rows need the `partitions` into their groups.
    """
    design, dependence = process.design, dependence_of(process.design.sample)
    weights = design.weights_or_ones
    binned = {covariate.name: bins_of(covariate) for covariate in covariates}
    members = {name: pd.Series(weights).groupby(own.codes).indices for name, own in binned.items()}
    records = []
    for block in process.blocks:
        for tau, coefficients in zip(block.taus, without_nan(block.coefficients).T, strict=True):
            residuals = design.y - block.matrix @ coefficients
            psi = weights * (tau - (residuals < 0))
            for name, (codes, places, levels) in binned.items():
                widths = margins(
                    codes, np.array([tau]), psi[None], weights, dependence, partitions
                )[0]
                for k, rows in members[name].items():
                    shift = _quantile_with_interval(residuals[rows], tau, widths[k], weights[rows])
                    records.append((name, tau, places[k], levels[k], len(rows), *shift))
    columns = ["covariate", "tau", "x", "level", "rows", "shift", "lower", "upper"]
    table = pd.DataFrame(records, columns=columns)
    return table.sort_values(["covariate", "tau", "x"], ignore_index=True)


def _quantile_with_interval(values: Floats, tau: float, margin: float, weights: Floats) -> Floats:
    """The interval lies between order statistics; an end beyond the bin's rows is missing."""
    levels = tau + np.array([0, -margin, margin])
    quantiles = sample_quantiles(values, np.clip(levels, 0, 1), weights)
    return np.where((levels > 0) & (levels < 1), quantiles, np.nan)
