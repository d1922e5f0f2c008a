"""The exact solver on awkward problems, and the sure method that stands behind the fast one."""

import runpy
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from qformula.errors import ConvergenceError
from qformula.solvers.exact import compensated, driver, solution, solve_exact

study = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[2] / "studies" / "solver_accuracy.py"))
)
SEEDS = st.integers(0, 2**32)
DECILES = np.arange(1, 10) / 10


def assert_optimal(seed, p):
    rng = np.random.default_rng(seed)
    excess, violation = study.check(study.draw_problem(rng, p), rng)
    assert excess <= study.LOSS_TOLERANCE
    assert violation <= study.SCORE_TOLERANCE


def disable_the_fast_method(patch):
    patch.setattr(driver, "trace_paths", lambda *arguments: None)


def two_groups(light, n=400):
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=n), rng.integers(0, 2, n)
    X = np.column_stack([np.ones(n), x, g, x * g])
    return X, x + 3 * g + rng.normal(size=n), np.where(g, light, 1.0)


@settings(max_examples=80)
@given(SEEDS, st.integers(1, 40))
@example(0, 120)
@example(0, 300)
def test_fits_and_refits_reach_the_loss_of_highs_and_are_optimal(seed, p):
    assert_optimal(seed, p)


@settings(max_examples=40)
@given(SEEDS, st.integers(1, 20))
def test_so_do_those_of_the_sure_method_alone(seed, p):
    with pytest.MonkeyPatch.context() as patch:
        disable_the_fast_method(patch)
        assert_optimal(seed, p)


def test_the_check_sees_a_light_group_that_is_fitted_at_another_tau():
    X, y, weights = two_groups(1e-12)
    low, high = (y - X @ b for b in solve_exact(X, y, [0.6, 0.7]).coefficients.T)
    for residuals, right in (high, True), (np.where(X[:, 2], low, high), False):
        violation = study.score_violation(X, residuals.round(12), 0.7, weights)
        assert (violation <= study.SCORE_TOLERANCE) == right


@pytest.mark.parametrize("light", [1e-5, 1e-8, 1e-11, 1e-15, 1e11])
def test_a_group_with_its_own_columns_is_fitted_alike_whatever_its_weight(light):
    X, y, weights = two_groups(light)
    taus, rows = DECILES + 0.001, np.random.default_rng(1).integers(400, size=400)
    plain, weighted = solve_exact(X, y, taus), solve_exact(X, y, taus, weights)
    assert_allclose(weighted.coefficients, plain.coefficients, atol=1e-12)
    refit = weighted.refit(rows, y[rows], weights[rows])
    assert_allclose(refit, plain.refit(rows, y[rows]), atol=1e-12)


def test_a_group_too_light_to_see_is_an_error_only_if_a_coefficient_rests_on_it():
    X, y, weights = two_groups(1e-40)
    with pytest.raises(ConvergenceError, match="1e-40 of the largest"):
        solve_exact(X, y, [0.7], weights)
    heavy = solve_exact(X[weights == 1, :2], y[weights == 1], [0.7]).coefficients
    assert_allclose(solve_exact(X[:, :2], y, [0.7], weights).coefficients, heavy)


def test_the_fast_method_alone_solves_a_wide_design(monkeypatch):
    monkeypatch.delattr(solution, "solve_precisely")
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(2_000), rng.normal(size=(2_000, 199))]
    y = X.sum(axis=1) + rng.normal(size=2_000)
    residuals = y - X @ solve_exact(X, y, DECILES).coefficients[:, -1]
    assert study.score_violation(X, residuals.round(10), 0.9, np.ones(2_000)) < 1e-6


def test_the_sure_method_takes_the_lower_of_several_sample_quantiles(monkeypatch):
    disable_the_fast_method(monkeypatch)
    fit = solve_exact(np.ones((10, 1)), np.arange(10.0, 0, -1), DECILES).coefficients
    assert fit.tolist() == [list(range(1, 10))]


def test_a_compensated_product_has_thirty_digits():
    rng = np.random.default_rng(0)
    factors, matrix = rng.normal(size=50), rng.normal(size=(50, 20))
    rounded = factors @ matrix
    found = compensated.subtract_product(*map(compensated.pair, (rounded, factors)), matrix)
    exact = np.vectorize(Fraction, otypes=[object])
    expected = exact(rounded) - exact(factors) @ exact(matrix)
    assert_allclose(found.sum(axis=0), expected.astype(float), rtol=0, atol=1e-28)
