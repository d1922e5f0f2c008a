"""The score test's parts, against dense formulas and known truths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import fractional_matrix_power
from scipy.optimize import linprog
from scipy.stats import norm

import qformula as qf
from qformula.inference.specification.methods import score_marks
from qformula.inference.specification.score.directions import evaluate, orthants, single_families
from qformula.inference.specification.score.heaps import rounding_widths
from qformula.inference.specification.score.leverage import corrected_marks
from qformula.inference.specification.score.projection import Projection
from qformula.inference.specification.score.statistics import SumsOfSquares
from qformula.model.model import parts_of

QUICK = {"n_resamples": 99, "rng": 0, "n_jobs": 1}


def marks_of(formula, n=150):
    rng = np.random.default_rng(0)
    x, z, w = rng.uniform(0.5, 2, (3, n))
    firm = np.minimum(rng.geometric(0.15, n), 12) - 1
    data = {"x": x, "z": z, "w": w, "firm": firm, "y": x + x * rng.normal(size=n)}
    model = qf.quantreg(formula, data, weights="w", cluster="firm")
    return score_marks(*parts_of(model), grid=[0.2, 0.5, 0.9], covariates=None, ties="auto")


def test_the_marks_solve_the_dual_program():
    marks = marks_of("y ~ x + z")
    matrix, w, y = marks.spans[0].block.matrix, marks.weights, marks.design.y
    for tau, psi in zip(marks.grid.taus, marks.psi, strict=True):
        dual = linprog(-y, A_eq=matrix.T, b_eq=np.zeros(3), bounds=np.outer(w, [tau - 1, tau]))
        assert_allclose(psi, dual.x, atol=1e-7)


def test_the_correction_is_the_inverse_root_of_the_hat_matrix_s_block():
    marks = marks_of("y ~ x | tau<0.7 ; x + z | else")
    groups, root = marks.dependence.groups, np.sqrt(marks.weights)
    found = corrected_marks(marks, groups)
    for block, _ in marks.spans:
        matrix = root[:, None] * block.matrix
        own = (matrix @ np.linalg.pinv(matrix)) * (groups[:, None] == groups)
        stretch = fractional_matrix_power(np.eye(len(own)) - own, -0.5).real
        assert_allclose(found[block.positions], marks.psi[block.positions] / root @ stretch * root)


def test_the_sums_are_those_of_residuals_from_weighted_regressions(monkeypatch):
    monkeypatch.setattr("qformula.inference.specification.score.projection._ROWS_AT_A_TIME", 32)
    marks = marks_of("y ~ x | tau<0.7 ; x + z | else")
    family, groups = orthants(marks.binned), marks.dependence.groups
    total, parts = Projection(marks, [], [family]).sums(2 * marks.psi, groups)
    columns = evaluate([family], np.arange(150))
    for t, psi in enumerate(marks.psi):
        matrix, root = marks.process.places[t][0].matrix, np.sqrt(marks.densities[t])[:, None]
        residuals = columns - matrix @ np.linalg.lstsq(root * matrix, root * columns, rcond=None)[0]
        assert_allclose(total[t], psi @ residuals, atol=1e-9)
        expected = pd.DataFrame(2 * psi[:, None] * residuals).groupby(groups).sum()
        assert_allclose(parts[:, t], expected, atol=1e-9)


def test_a_subsample_serves_for_the_regressions(monkeypatch):
    marks = marks_of("y ~ x + z + I(x > 1.998)", n=8000)

    def errors():
        projection = Projection(marks, single_families(marks.binned)[:1])
        parts = projection.sums(marks.psi, np.arange(8000) % 500)[1]
        return np.linalg.norm(parts[..., :3], axis=0)

    exact = errors()
    monkeypatch.setattr("qformula.inference.specification.score.projection._ENOUGH_ROWS", 2000)
    assert 0 < np.abs(errors() / exact - 1).max() < 0.1


def test_sums_of_squares_are_nearly_standard_normal_over_the_draws():
    rng = np.random.default_rng(0)
    parts = rng.normal(size=(400, 1, 12)) * np.linspace(1, 2, 12)
    squares = SumsOfSquares(parts.sum(axis=0), parts, [slice(0, 1), slice(0, 4), slice(2, 12)])
    values = squares(rng.choice([-1.0, 1.0], (4000, 400)))[:, 0]
    assert_allclose((values > norm.ppf(0.95)).mean(axis=0), 0.05, atol=0.015)


def test_a_heap_reaches_to_the_next_heap_and_a_spike_only_to_its_neighbour():
    def widths(y):
        y = np.sort(y)
        return pd.Series(rounding_widths(y, np.unique(y, return_counts=True)[1]), y)

    exact = np.arange(0.05, 5, 0.1)
    heaped = widths(np.r_[exact, np.repeat(np.arange(6.0), 20)])
    assert set(heaped[np.arange(6.0)]) == {1}
    assert set(heaped[exact]) == {0}
    assert_allclose(widths(np.r_[exact, np.repeat([0.0, 5.0], 20)])[[0.0, 5.0]], 0.05)


def test_rounding_is_no_misfit_even_at_discrete_covariates():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 6, 5000)
    model = qf.quantreg("y ~ x", {"x": x, "y": np.round(0.37 * x + 1.5 * rng.normal(size=5000))})
    assert qf.spec_test(model, "score", **QUICK).pvalue > 0.05
    assert qf.spec_test(model, "score", ties="ignore", **QUICK).pvalue <= 0.02


@pytest.mark.parametrize("bend", [0, 0.2])
def test_the_misfit_and_the_shares_are_those_of_the_true_law(bend):
    x, u = np.random.default_rng(0).normal(size=(2, 20_000))
    model = qf.quantreg("y ~ x", {"x": x, "y": bend * x**2 + u})
    test = qf.spec_test(model, "score", **QUICK)
    below = norm.cdf(model.fit(test.grid).fittedvalues.to_numpy() - bend * x[:, None] ** 2)
    truth = np.sqrt(np.mean((below - test.grid) ** 2)) * bool(bend)
    assert test.misfit == pytest.approx(truth, abs=0.008)
    assert test.misfit_interval[0] <= truth <= test.misfit_interval[1] < truth + 0.015

    shares = test.shares[test.shares["tau"] == 0.9]
    counted = pd.Series(model.fit(0.9).resid < 0).groupby(pd.qcut(x, 12), observed=True).mean()
    assert_allclose(shares["share"], counted, atol=0.002)
    assert (shares["share"].between(shares["lower"], shares["upper"]).mean() > 0.8) == (not bend)
