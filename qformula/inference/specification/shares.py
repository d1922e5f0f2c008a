"""The plainest check of a fit: in each bin of a covariate, a share τ of the rows lies below it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qformula.arrays import Ints
from qformula.design import Design
from qformula.estimators.estimator import Estimator
from qformula.estimators.grid import Grid
from qformula.inference.specification.bins import bins_of, margins
from qformula.inference.specification.covariates import Covariate
from qformula.inference.specification.score.marks import Marks

_SHOWN = Grid(np.array([0.1, 0.5, 0.9]), np.array([0.3, 0.4, 0.3]))
_MOST_LEVELS = 60  # more cannot be read on an axis


def shares_below(
    design: Design,
    estimator: Estimator,
    covariates: Sequence[Covariate],
    ties: str,
    partitions: Sequence[Ints] | None = None,
) -> pd.DataFrame:
    """By covariate, tau and bin: the `share`, and the band from `lower` to `upper` around tau."""
    marks = Marks(design, estimator, _SHOWN, covariates, ties)
    partitions = marks.partitions() if partitions is None else partitions
    records = []
    for covariate in covariates:
        codes, places, levels = bins_of(covariate)
        if len(places) > _MOST_LEVELS:
            continue
        mass, counts = np.bincount(codes, marks.weights), np.bincount(codes)
        widths = margins(codes, _SHOWN.taus, marks.psi, marks.weights, marks.dependence, partitions)
        for tau, psi, width in zip(_SHOWN.taus, marks.psi, widths, strict=True):
            shares = tau - np.bincount(codes, psi) / mass
            band = np.clip([tau - width, tau + width], 0, 1)
            bins = zip(places, levels, counts, shares, *band, strict=True)
            records += [(covariate.name, tau, *each) for each in bins]
    columns = ["covariate", "tau", "x", "level", "rows", "share", "lower", "upper"]
    return pd.DataFrame(records, columns=columns)
