"""Decisions at given levels, for studies that need no p-value and can stop drawing early."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from qformula.arrays import Bools, Floats
from qformula.inference.specification.methods import COMPONENTS, set_up
from qformula.model.model import QuantileModel, parts_of
from qformula.runtime.blas import one_blas_thread
from qformula.uncertainty.pvalues import decide
from qformula.uncertainty.resampling import Resampling


def rejects(
    model: QuantileModel,
    methods: Sequence[str],
    *,
    alphas: Sequence[float],
    n_resamples: int,
    seed: int,
    covariates: str | Iterable[str] | None = None,
    grid: Any = None,
    reference: str | None = None,
    ties: str = "auto",
) -> Bools:
    """Methods by levels: just what `spec_test(...).pvalue <= alpha` gives with this seed."""
    options = {"grid": grid, "covariates": covariates, "reference": reference, "ties": ties}
    with one_blas_thread():
        statistics = set_up(*parts_of(model), methods, **options)
        observed, _ = statistics.measure(statistics.null_model.observed())
    columns = [
        [statistics.components.index(name) for name in COMPONENTS[method]] for method in methods
    ]
    levels = np.asarray(alphas, dtype=float)

    verdicts: dict[int, Bools] = {}

    def settled(draws: Floats) -> bool:
        values = np.vstack([observed, draws])
        for k in range(len(methods)):
            if k not in verdicts:
                yes, no = decide(values[:, columns[k]], n_resamples - len(draws), levels)
                if not (yes | no).all():
                    return False
                verdicts[k] = yes
        return True

    statistics.null_model.bootstrap(statistics, Resampling(n_resamples, seed, 1, False), settled)
    return np.array([verdicts[k] for k in range(len(methods))])
