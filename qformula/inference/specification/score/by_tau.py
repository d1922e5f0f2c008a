"""The scores kept apart by τ, for the misfit profile of dependent rows."""

import numpy as np

from qformula.arrays import Floats
from qformula.inference.specification.score.directions import (
    orthants,
    pair_families,
    single_families,
)
from qformula.inference.specification.score.marks import Marks
from qformula.inference.specification.score.statistics import (
    BLIND,
    SignFlips,
    SumsOfSquares,
    runs_of,
)
from qformula.inference.specification.score.sums import ScoreSums


class ScoresByTau(SignFlips):
    """At each τ: the strongest misfit of any kind, and then the strongest along each covariate."""

    def __init__(self, marks: Marks, seed: int) -> None:
        families = [*single_families(marks.binned), *pair_families(marks.binned)]
        self.sums = sums = ScoreSums(marks, families, [orthants(marks.binned)], seed=seed)
        *columns, raw = sums.projection.columns
        named = [
            (run, family.variables)
            for own, family in zip(columns, families, strict=True)
            for run in runs_of(own, family.nested)
        ]
        named += [
            (run, ()) for run in runs_of(sums.inside, True) + runs_of(raw, False) * bool(named)
        ]
        self._chosen = [np.ones(len(named), dtype=bool)] + [
            np.array([variables == (own.name,) for _, variables in named], dtype=bool)
            for own in marks.covariates
        ]
        runs = [run for run, _ in named]
        self._squares = SumsOfSquares(sums.total, sums.flipped(slice(None)), runs)
        super().__init__(self._squares)

    def measure(self, signs: Floats) -> Floats:
        values = self._squares(signs)
        return np.hstack([values[..., own].max(axis=2, initial=BLIND) for own in self._chosen])
