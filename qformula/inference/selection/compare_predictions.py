"""One formula on one fold: learn it anew from the training rows, and predict the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qformula.arrays import Bools, Floats, Ints
from qformula.data.columns import as_level
from qformula.design import Design
from qformula.design.expressions.functions import Categories
from qformula.design.factor import Environment, Factor, run_code
from qformula.errors import QFormulaError
from qformula.estimators.estimator import Estimator
from qformula.estimators.process import Process
from qformula.inference.selection.compare_folds import Past
from qformula.model.checks import checked_fit
from qformula.model.estimability import undetermined_rows
from qformula.uncertainty.dependence import Fold


@dataclass(frozen=True, eq=False)
class Predictions:
    """The held-out rows that could be predicted, and the terms that kept the others out."""

    rows: Ints  # sorted positions in the design
    residuals: Floats  # rows by τ; exactly zero on the quantile
    unseen: list[str]

    @classmethod
    def joined(cls, parts: Sequence["Predictions"]) -> "Predictions":
        rows = np.concatenate([part.rows for part in parts])
        residuals, order = np.vstack([part.residuals for part in parts]), np.argsort(rows)
        return cls(rows[order], residuals[order], [term for part in parts for term in part.unseen])


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """Called with the numbers of a design and of a fold. `past` is for folds that go forward."""

    designs: list[Design]
    estimator: Estimator
    taus: Floats
    folds: list[Fold]
    past: Past | None

    def __call__(self, piece: tuple[int, int]) -> Predictions:
        design, fold = self.designs[piece[0]], self.folds[piece[1]]
        try:
            train = self.past.known_rows(design, fold) if self.past else fold.train
            learnt = design.take(train).with_formula(design.formula)
            return _predict(checked_fit(learnt, self.estimator, self.taus), design, fold.test)
        except QFormulaError as error:
            raise type(error)(
                f"{design.formula!r} fails in fold {piece[1] + 1}, which has {len(fold.train):,} "
                f"of the {len(design.y):,} rows to learn from: {error}"
            ) from None


def _predict(process: Process, whole: Design, rows: Ints) -> Predictions:
    """Leave out rows with a level, or a pair of levels, that the fit has not seen."""

    learnt = process.design.frame
    columns_of_all = whole.read({name: learnt[name].dtype == "category" for name in learnt})

    def frame() -> pd.DataFrame:
        return columns_of_all.iloc[rows].set_axis(whole.index[rows])

    unseen: list[str] = []
    factors = {key: each for branch in process.branches for key, each in branch.factors.items()}
    for factor in factors.values():
        if factor.levels is not None and len(rows):
            known = _has_known_level(factor, Environment(frame(), whole.index[rows], whole.scope))
            unseen += [] if known.all() else [factor.name]
            rows = rows[known]
    if not len(rows):
        return Predictions(rows, np.empty((0, len(process.taus))), unseen)
    undetermined, columns = undetermined_rows(process, frame())
    residuals = whole.y[rows, None] - process.quantiles(frame())
    residuals[np.abs(residuals) <= process.resolution] = 0.0
    return Predictions(rows[~undetermined], residuals[~undetermined], unseen + columns)


def _has_known_level(factor: Factor, rows: Environment) -> Bools:
    result = run_code(factor.name, factor.code, rows, factor.state, None)
    codes, values = pd.factorize(
        pd.Series(result.values if isinstance(result, Categories) else result)
    )
    levels = set(factor.levels or ())
    return np.array([*(as_level(value) in levels for value in values.tolist()), False])[codes]
