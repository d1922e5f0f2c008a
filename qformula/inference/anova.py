"""Wald tests of equal slopes across τ, and of one model within another."""

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.design import Branch
from qformula.errors import DataError, FormulaError, QFormulaError
from qformula.model.base_fit import BaseFit, estimation_of
from qformula.model.estimation import Estimation
from qformula.model.fit_summary import describe
from qformula.model.wald import WaldTest
from qformula.uncertainty.bread import gram_roots
from qformula.uncertainty.contrasts import Contrasts
from qformula.uncertainty.wording import tau_list, tau_text


def anova(fit: BaseFit, larger: BaseFit | None = None) -> WaldTest:
    """Test that the slopes are the same at all fitted τ, or that a smaller model is enough.

    Parameters
    ----------
    fit : ProcessFit or QuantileFit
        Alone, a fit at two or more τ of one branch. Its ``cov_type`` is used.
    larger : ProcessFit or QuantileFit, optional
        A fit to the same rows at the same τ, whose columns span those of ``fit``. Their names
        need not match. The larger model's ``cov_type`` is used, and several τ are tested jointly.

    Returns
    -------
    WaldTest
        With ``statistic`` (F), ``pvalue`` and ``df``. Its ``table`` tests each slope alone, or
        each τ alone.

    See Also
    --------
    shift_test : Whether the slopes are constant over a whole range of τ.

    Examples
    --------
    >>> import qformula as qf
    >>> engel = qf.datasets.load("engel")
    >>> line = qf.quantreg("foodexp ~ income", engel)
    >>> test = qf.anova(line.fit([0.25, 0.5, 0.75]))
    >>> round(test.statistic, 4), test.df
    (15.5567, (2, 703))
    >>> curve = qf.quantreg("foodexp ~ income + income**2", engel)
    >>> qf.anova(line.fit(0.5), curve.fit(0.5)).df
    (1, 232)
    """
    for given in (fit,) if larger is None else (fit, larger):
        if not isinstance(given, BaseFit):
            raise QFormulaError(
                f"anova compares fits, such as model.fit([0.25, 0.75]), not a "
                f"{type(given).__name__}."
            )
        if estimation_of(given).process.penalised:
            raise FormulaError(
                "anova's F law does not hold under a penalty. Give the smooths sp=0 and no shape, "
                "or read the test of each smooth in fit.summary()."
            )
    if larger is None:
        return _equal_slopes(estimation_of(fit))
    return _nested(estimation_of(fit), estimation_of(larger))


def slope_columns(branch: Branch, coefficients: Floats) -> list[int]:
    """The columns that are neither the intercept nor dropped."""
    if not branch.has_intercept:
        raise FormulaError(
            'a test of the slopes needs an intercept to carry the quantiles. Remove the "- 1".'
        )
    if np.isnan(coefficients[branch.intercept]):
        raise FormulaError(
            "the intercept was dropped as collinear, so the slopes carry the quantiles and cannot "
            "be constant. Put the intercept first, or leave out one of the dummies."
        )
    slopes = [int(j) for j in np.flatnonzero(np.isfinite(coefficients)) if j != branch.intercept]
    if not slopes:
        raise FormulaError("the model has no slopes to test, only an intercept.")
    return slopes


def _equal_slopes(fit: Estimation) -> WaldTest:
    taus, branch = fit.process.taus, fit.process.branches[0]
    if len(taus) < 2:
        raise QFormulaError(
            "anova needs a fit at several tau, such as model.fit([0.25, 0.5, 0.75]), or two fits."
        )
    if any(other is not branch for other in fit.process.branches):
        raise FormulaError(
            "these tau lie in branches with different terms, so their slopes mean different "
            'things. Fit tau of one branch, or compare chosen ones: wald_test("x[0.1] = x[0.9]").'
        )
    if len(deciding := fit.estimator.deciding_positions(len(taus))) < 2:
        raise QFormulaError('a location model imposes equal slopes. Use structure="free".')
    slopes = slope_columns(branch, np.sum(fit.process.coefficients, axis=0))
    steps = np.diff(np.eye(len(taus))[deciding], axis=0)
    identity = np.eye(len(branch.columns))

    def test(columns: list[int]) -> tuple[float, float, tuple[int, float]]:
        matrix = np.kron(steps, identity[columns])
        return Contrasts(fit.solution, matrix).f_test(
            len(fit.process.design.y) * len(taus) - len(matrix)
        )

    table = _table({branch.columns[j]: test([j]) for j in slopes if not fit.undetermined[0][j]})
    null = f"the slopes are the same at {tau_list(taus)}"
    return WaldTest(null, *test(slopes), table, describe(fit))


def _nested(small: Estimation, large: Estimation) -> WaldTest:
    _check_comparable(small, large)
    if small.edf.sum() > large.edf.sum():
        small, large = large, small
    taus, width = large.process.taus, sum(map(len, large.process.names))
    starts = np.cumsum([0, *(len(branch.columns) for branch in large.process.branches)])
    matrices = {}
    for k in range(len(taus)):
        own = _beyond(small, large, k)
        if len(own):
            matrices[k] = np.pad(own, [(0, 0), (starts[k], width - starts[k + 1])])
    if not matrices:
        raise FormulaError(f"the two models span the same columns at {tau_list(taus)}.")
    tests = {
        tau_text(taus[k]): Contrasts(large.solution, own).f_test() for k, own in matrices.items()
    }
    table = _table(tests)
    deciding = large.estimator.deciding_positions(len(taus))
    joint = [matrices[k] for k in deciding if k in matrices] or matrices.values()
    result = Contrasts(large.solution, np.vstack(list(joint))).f_test()
    null = f"at {tau_list(taus)}, the formula adds nothing to {small.process.design.formula}"
    return WaldTest(null, *result, table.rename_axis("tau"), describe(large))


def _check_comparable(small: Estimation, large: Estimation) -> None:
    if not np.array_equal(small.process.taus, large.process.taus):
        raise QFormulaError(
            "nested models must be fitted at the same tau. To compare quantiles of one model, "
            "pass one fit: anova(model.fit([0.25, 0.75]))."
        )
    first, second = small.process.design, large.process.design
    if not np.array_equal(first.y, second.y):
        raise DataError(
            f"the two fits must have the same response on the same rows, but have {first.response} "
            f"on {len(first.y):,} rows and {second.response} on {len(second.y):,}. If missing "
            "values or lags leave rows out of one fit, give both models its rows with "
            "subset=data.index.isin(fit.resid.index)."
        )
    weights = [1.0 if design.weights is None else design.weights for design in (first, second)]
    if not np.allclose(weights[0], weights[1]):
        raise DataError("the two fits have different weights.")


def _beyond(small: Estimation, large: Estimation, k: int) -> Floats:
    """Combinations of the large model's coefficients that are all zero if the small one holds."""
    matrices = [fit.process.places[k][0].matrix for fit in (large, small)]
    outer, inner = gram_roots(matrices, None)
    kept = np.isfinite(large.process.coefficients[k])
    inner = inner[:, np.isfinite(small.process.coefficients[k])]
    inner = inner / np.linalg.norm(inner, axis=0)
    basis, triangle = np.linalg.qr(outer[:, kept])
    inside = basis.T @ inner
    if inner.shape[1] > kept.sum() or np.abs(inner - basis @ inside).max() > 1e-7:
        raise FormulaError(
            f"at {tau_list([large.process.taus[k]])} neither model contains the other: "
            f"{small.process.design.formula} and {large.process.design.formula}. Test each "
            "against their union."
        )
    rows = np.linalg.qr(inside, mode="complete").Q[:, inner.shape[1] :].T @ triangle
    rows[:, np.linalg.norm(rows, axis=0) < 1e-12 * np.linalg.norm(triangle, axis=0)] = 0.0
    matrix = np.zeros((len(rows), len(kept)))
    matrix[:, kept] = rows
    return matrix


def _table(tests: dict[str, tuple[float, float, tuple[int, float]]]) -> pd.DataFrame:
    rows = [(statistic, *df, pvalue) for statistic, pvalue, df in tests.values()]
    return pd.DataFrame(rows, list(tests), ["statistic", "df_num", "df_denom", "pvalue"])
