"""The kinds of models and fits: their rows, what their terms learnt, and their numbers."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Bools, Floats, Ints
from qformula.data.lags import History
from qformula.data.matrices import MatrixReader
from qformula.data.sample import Sample
from qformula.design import Branch, Design, Term
from qformula.design.derived import Derived, lagged_columns, needed_for
from qformula.design.factor import Environment, Factor
from qformula.design.smooths.margin import Margin
from qformula.design.smooths.smooth import Penalty, Piece, Smooth
from qformula.design.subset import Subset
from qformula.errors import DataError, FormulaError, QFormulaError
from qformula.estimators.registry import estimator_named
from qformula.formula import Regimes
from qformula.model.base_fit import BaseFit, estimation_of
from qformula.model.estimation import Estimation
from qformula.model.fit import QuantileFit
from qformula.model.model import QuantileModel, parts_of
from qformula.model.process_fit import ProcessFit
from qformula.storage.budget import Budget
from qformula.storage.codec import Kind, kind, records
from qformula.storage.trust import restore_scope, split_scope
from qformula.uncertainty.covariance import Covariance
from qformula.uncertainty.resampling import Resampling

_WITNESSES = 8  # rows of each matrix that a file keeps, to show that it is rebuilt rightly


@dataclass(frozen=True, eq=False)
class _SavedBranch:
    """A branch without its rows, and some rows of its matrix at one tau."""

    columns: tuple[str, ...]
    terms: tuple[Term, ...]
    factors: dict[str, Factor]
    intercept: int | None
    witness_tau: float
    witness_rows: Ints
    witness: Floats

    @classmethod
    def of(cls, branch: Branch, tau: float) -> "_SavedBranch":
        matrix = branch.matrix(tau)
        spread = np.linspace(0, len(matrix) - 1, _WITNESSES).astype(np.int64)
        extremes = np.abs(matrix[:, :_WITNESSES]).argmax(axis=0)
        rows = np.union1d(spread, extremes)
        return cls(
            branch.columns, branch.terms, branch.factors, branch.intercept, tau, rows, matrix[rows]
        )

    def restore(self, training: Environment, budget: Budget) -> Branch:
        """The branch, once it is seen to give the rows that were kept. Its matrix can wait."""
        branch = Branch(self.columns, self.terms, self.factors, self.intercept, training)
        rows = self.witness_rows
        if all(factor.by_row for factor in self.factors.values()):
            with suppress(DataError, FormulaError):  # as x + np.arange(100) needs all its rows
                if not self._differs(self._matrix(branch, budget, rows)).any():
                    return branch
        if (differs := self._differs(self._matrix(branch, budget, None)[rows])).any():
            raise QFormulaError(
                f"{self.columns[differs.argmax()]} no longer has the values that it had when it "
                "was saved. If the formula calls a function of yours, pass the very same one in "
                "context=."
            )
        return branch

    def _matrix(self, branch: Branch, budget: Budget, rows: Ints | None) -> Floats:
        training = branch.training
        budget.spend_on_matrix(branch, len(training.index if rows is None else rows))
        if budget.is_limited:
            supervisor = partial(budget.call, len(training.index))
            branch = replace(branch, training=replace(training, supervisor=supervisor))
        return branch.matrix(self.witness_tau, None if rows is None else training.frame.iloc[rows])

    def _differs(self, found: Floats) -> Bools:
        # Mathematical libraries differ in their last digits, and a column may be nearly zero.
        tolerance = 1e-8 * np.abs(self.witness).max(axis=0) + 1e-14
        if found.shape != self.witness.shape:
            raise ValueError("the rows that were kept of a matrix do not fit its terms")
        return np.asarray((np.abs(found - self.witness) > tolerance).any(axis=0))


def _split_model(model: QuantileModel) -> tuple[Any, ...]:
    design, _ = parts_of(model)
    branches = tuple(
        _SavedBranch.of(branch, design.regimes.inside(number))
        for number, branch in enumerate(design.branches)
    )
    derived, history = needed_for(design.frame.columns, design.derived), None
    if design.history is not None and any(each.lag for each in derived):
        history = design.history.keeping(lagged_columns(derived))
    return (
        *(design.formula, model.structure, design.response, design.response_code),
        *(design.y, design.frame),
        *(design.covariates, design.categorical, design.sample, design.regimes, branches),
        *(*split_scope(design.scope), design.reader, design.reserved),
        *(derived, dict(design.kinds), design.polars_in_utc, history),
        design.subset and design.subset.text,
    )


def _build_model(
    context: Mapping[str, Any] | None,
    budget: Budget,
    *,
    structure: str,
    data: pd.DataFrame,
    sample: Sample,
    branches: tuple[_SavedBranch, ...],
    values: dict[str, Any],
    needs: tuple[str, ...],
    matrix_input: MatrixReader | None,
    derived: tuple[Derived, ...] = (),
    polars_in_utc: bool = True,
    subset: str | None = None,
    **plain: Any,
) -> QuantileModel:
    codes = [factor.code for branch in branches for factor in branch.factors.values()]
    codes += [plain["response_code"], *(each.code for each in derived if each.code is not None)]
    budget.spend_on_code(codes)
    scope = restore_scope(codes, values, needs, context)
    training = Environment(data, sample.index, scope)
    restored = tuple(branch.restore(training, budget) for branch in branches)
    plain |= {"derived": derived, "polars_in_utc": polars_in_utc}
    plain["subset"] = None if subset is None else Subset(subset)
    design = Design(
        frame=data, branches=restored, sample=sample, scope=scope, reader=matrix_input, **plain
    )
    return QuantileModel(design, estimator_named(structure))


def _split_fit(fit: BaseFit) -> tuple[Any, ...]:
    estimation, covariance = estimation_of(fit), None
    with suppress(QFormulaError):  # coefficients without errors are still worth saving
        covariance = estimation.covariance
    process, options = estimation.process, estimation.resampling
    return (
        *(fit.model, isinstance(fit, QuantileFit), process.taus, tuple(process.coefficients)),
        *(tuple(estimation.column_edf), estimation.cov_type, covariance),
        *(options.n_resamples, options.seed, getattr(estimation.dependence, "maxlags", None)),
        tuple(estimation.undetermined),
    )


def _build_fit(model: QuantileModel, **saved: Any) -> BaseFit:
    design, estimator = parts_of(model)
    process = estimator.restore(design, saved["taus"], saved["coefficients"])
    resampling = Resampling(saved["n_resamples"], saved["seed"], n_jobs=-1, progress="auto")
    estimation = Estimation(estimator, process, saved["cov_type"], resampling, saved.get("maxlags"))
    estimation.column_edf = list(saved["column_edf"])
    shown = [np.zeros(len(values), dtype=bool) for values in process.coefficients]
    estimation.undetermined = list(saved.get("undetermined", shown))  # version 1 hid none
    if saved["covariance"] is not None:
        estimation.covariance = saved["covariance"]
    return (QuantileFit if saved["single"] else ProcessFit)(model, estimation)


_RECORDS = {
    ("matrix-input", MatrixReader): "columns named constants",
    ("covariance", Covariance): "taus factors bridge notes jittered",
    ("sample", Sample): "rows index weights clusters n_dropped second_clusters units times "
    "time_step",
    ("regimes", Regimes): "cuts owners",
    ("branch", _SavedBranch): "columns terms factors intercept witness_tau witness_rows witness",
    ("term", Term): "name columns variables smooth coding",
    ("factor", Factor): "name code columns reduced_columns levels reference contrasts state "
    "by_row logical",
    ("derived", Derived): "name covariates code state lag differenced",
    ("history", History): "data times units time_name unit_name",
    ("smooth", Smooth): "kind name arguments by levels margins pieces columns penalties "
    "constraints",
    ("margin", Margin): "knots degree cyclic low high",
    ("piece", Piece): "label level columns transform",
    ("penalty", Penalty): "columns matrix sp",
}


def model_kinds(context: Mapping[str, Any] | None, budget: Budget) -> tuple[Kind, ...]:
    """The kinds of a fit and of its parts; `context` is what the caller passed to `load`."""
    return (
        kind(
            "fit",
            BaseFit,
            "model single taus coefficients column_edf cov_type covariance n_resamples seed "
            "maxlags undetermined",
            _split_fit,
            _build_fit,
        ),
        kind(
            "model",
            QuantileModel,
            "formula structure response response_code y data covariates categorical sample "
            "regimes branches values needs matrix_input reserved derived kinds "
            "polars_in_utc history subset",
            _split_model,
            partial(_build_model, context, budget),
        ),
        *records(_RECORDS),
    )
