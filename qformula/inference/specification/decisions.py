"""Decisions at given levels, for studies that need no p-value and can stop drawing early."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from qformula.arrays import Bools, Floats
from qformula.inference.specification.methods import COMPONENTS, resolve, score_marks, set_up
from qformula.inference.specification.score.whole import ScoreStatistics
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
    design, estimator = parts_of(model)
    methods = resolve(design, methods, reference)
    options = {"grid": grid, "covariates": covariates, "ties": ties}
    levels, resampling = np.asarray(alphas, dtype=float), Resampling(n_resamples, seed, 1, False)
    verdicts: dict[str, Bools] = {}
    if refitting := [method for method in methods if method != "score"]:
        with one_blas_thread():
            statistics = set_up(design, estimator, refitting, reference=reference, **options)
            observed, _ = statistics.measure(statistics.null_model.observed())
        columns = {
            method: [statistics.components.index(name) for name in COMPONENTS[method]]
            for method in refitting
        }
        draw = partial(statistics.null_model.bootstrap, statistics, resampling)
        verdicts |= _decisions(observed, draw, columns, n_resamples, levels)
    if "score" in methods:
        with one_blas_thread():
            scores = ScoreStatistics(score_marks(design, estimator, **options), seed)
            observed = scores.observed()
        draw = partial(scores.bootstrap, resampling)
        verdicts |= _decisions(observed, draw, {"score": slice(None)}, n_resamples, levels)
    return np.array([verdicts[method] for method in methods])


def _decisions(
    observed: Floats,
    draw_until: Callable[[Callable[[Floats], bool]], Floats],
    columns: Mapping[str, Any],
    n_resamples: int,
    levels: Floats,
) -> dict[str, Bools]:
    """Draw until each method, which has its `columns` of the statistics, is sure at each level."""
    verdicts: dict[str, Bools] = {}

    def settled(draws: Floats) -> bool:
        values = np.vstack([observed, draws])
        for method, own in columns.items():
            if method not in verdicts:
                yes, no = decide(values[:, own], n_resamples - len(draws), levels)
                if not (yes | no).all():
                    return False
                verdicts[method] = yes
        return True

    draw_until(settled)
    return verdicts
