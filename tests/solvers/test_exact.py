"""The exact solver against scipy's HiGHS, brute force and known answers."""

import itertools
import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

from qformula.errors import DataError, QFormulaError
from qformula.runtime import memory
from qformula.solvers.exact import check_loss, driver, independent_columns, solve_exact
from qformula.solvers.exact.columns import orthonormalise
from qformula.solvers.exact.interior import near_optimum
from qformula.solvers.exact.state import STOPPED

MIDPOINTS = (np.arange(50) + 0.5) / 50
GRIDS = [[0.5], [0.1, 0.25, 0.5, 0.75, 0.9], MIDPOINTS, [1e-6, 0.3, 0.999]]

DESIGNS = {
    "continuous": lambda rng, n, p: rng.normal(size=(n, p)),
    "small integers": lambda rng, n, p: rng.integers(0, 3, (n, p)).astype(float),
    "rare levels": lambda rng, n, p: np.eye(p)[rng.choice(p, n, p=rng.dirichlet([0.5] * p))],
    "high leverage": lambda rng, n, p: rng.standard_cauchy((n, p)),
    "powers of age": lambda rng, n, p: np.vander(rng.integers(18, 65, n) / 64, min(p, 4), True),
    "duplicate rows": lambda rng, n, p: rng.normal(size=(n, p))[rng.integers(n // 4 + 1, size=n)],
    "collinear": lambda rng, n, p: rng.normal(size=(n, 2)) @ rng.integers(-2, 3, (2, p)),
}
RESPONSES = {
    "continuous": lambda signal, noise: signal + noise,
    "rounded": lambda signal, noise: np.round(signal + noise),
    "binary": lambda signal, noise: (noise > 0).astype(float),
    "censored": lambda signal, noise: np.maximum(signal + noise, 0.0),
    "exact": lambda signal, noise: signal,
    "mostly exact": lambda signal, noise: signal + noise * (np.abs(noise) > 1),
    "constant": lambda signal, noise: np.full(len(noise), 3.0),
}
WEIGHTS = {
    "none": lambda rng, n: np.ones(n),
    "counts": lambda rng, n: rng.integers(1, 4, n).astype(float),
    "skewed": lambda rng, n: np.exp(2 * rng.normal(size=n)),
}


def sample(rng, n, p, design="continuous", response="continuous", intercept=True):
    X = DESIGNS[design](rng, n, p)
    if intercept:
        X[:, 0] = 1.0
    return X, RESPONSES[response](X @ rng.integers(-2, 3, X.shape[1]), rng.normal(size=n))


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.sampled_from([50, 12, 200, 700, 4, 1]))
    kinds = draw(st.sampled_from(list(DESIGNS))), draw(st.sampled_from(list(RESPONSES)))
    X, y = sample(rng, n, draw(st.integers(1, 8)), *kinds, intercept=rng.random() < 0.8)
    weights = WEIGHTS[draw(st.sampled_from(list(WEIGHTS)))](rng, n)
    return X, y, np.array(draw(st.sampled_from(GRIDS))), weights, rng


def losses(X, y, coefficients, taus, weights=None):
    return check_loss(y[:, None] - X @ np.nan_to_num(coefficients), np.array(taus), weights)


def highs(X, y, tau, weights=None):
    """The least loss, as the value of the dual linear programme."""
    weights = np.ones(len(y)) if weights is None else weights
    bounds = np.column_stack([(tau - 1) * weights, tau * weights])
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    return -linprog(-y, A_eq=X.T, b_eq=np.zeros(X.shape[1]), bounds=bounds, options=tight).fun


def assert_same_loss(found, least, y, weights=None):
    # Floats reach a loss only to the rounding of y, and zero to that of large coefficients.
    rounding = 1e-13 * np.sum(np.abs(y) * (1 if weights is None else weights))
    rounding += 1e-10 * (np.min(least) < 1e-10)
    assert_allclose(found, least, rtol=1e-9, atol=rounding)


@settings(max_examples=300)
@given(problems())
def test_the_loss_is_that_of_highs_in_any_units(problem):
    X, y, taus, weights, rng = problem
    units = 10.0 ** rng.integers(-9, 10, X.shape[1])
    coefficients = solve_exact(X * units, y, taus, weights).coefficients * units[:, None]
    t = rng.integers(len(taus))
    found = losses(X, y, coefficients, taus, weights)[t]
    assert_same_loss(found, highs(X, y, taus[t], weights), y, weights)


@settings(max_examples=150)
@given(problems())
def test_the_mirrored_problem_has_the_same_loss(problem):
    X, y, taus, weights, _ = problem
    fit = solve_exact(X, y, taus, weights).coefficients
    mirrored = -solve_exact(X, -y, 1 - taus[::-1], weights).coefficients[:, ::-1]
    assert_same_loss(*(losses(X, y, b, taus, weights) for b in (fit, mirrored)), y, weights)


@settings(max_examples=150)
@given(problems(), st.booleans())
def test_a_refit_is_a_fit_of_those_rows(problem, unrelated):
    X, y, taus, weights, rng = problem
    rows = rng.integers(len(y), size=len(y))
    new = 50 + np.round(rng.normal(size=len(y)), 1) if unrelated else y[rows]
    refit = solve_exact(X, y, taus, weights).refit(rows, new, weights[rows])
    fit = solve_exact(X[rows], new, taus, weights[rows]).coefficients
    assert_array_equal(np.isnan(refit), np.isnan(fit))
    found, least = (losses(X[rows], new, b, taus, weights[rows]) for b in (refit, fit))
    assert_same_loss(found, least, new, weights[rows])


@settings(max_examples=100)
@given(problems())
def test_tau_splits_the_residuals(problem):
    X, y, taus, _, _ = problem
    X[:, 0] = 1.0
    residuals = y[:, None] - X @ np.nan_to_num(solve_exact(X, y, taus).coefficients)
    rounding = 1e-9 * (1 + np.abs(y).max())
    assert ((residuals < -rounding).sum(axis=0) <= len(y) * taus + 1e-9).all()
    assert ((residuals <= rounding).sum(axis=0) >= len(y) * taus - 1e-9).all()


@pytest.mark.parametrize("design", ["continuous", "high leverage"])
@pytest.mark.parametrize("error", [0.003, 0.03, 0.3])
def test_rows_outside_a_narrow_band_count_however_wrong_the_warm_start_is(design, error):
    rng = np.random.default_rng(0)
    X, y = sample(rng, 2000, 3, design)
    taus = MIDPOINTS[::7]
    solution = solve_exact(X, y, taus)
    path, sizes = solution._warm_start
    wrong = driver.WarmStart(path + error * rng.normal(size=path.shape), sizes / 8)
    refit = replace(solution, _warm_start=wrong).refit(None, y)
    assert_same_loss(losses(X, y, refit, taus), [highs(X, y, tau) for tau in taus], y)


def test_no_line_through_two_points_is_better():
    X, y = sample(np.random.default_rng(0), 15, 2, response="rounded")
    pairs = map(list, itertools.combinations(range(15), 2))
    lines = [np.linalg.solve(X[pair], y[pair])[:, None] for pair in pairs]
    least = np.min([losses(X, y, line, MIDPOINTS) for line in lines], axis=0)
    assert_same_loss(losses(X, y, solve_exact(X, y, MIDPOINTS).coefficients, MIDPOINTS), least, y)


@pytest.mark.parametrize(
    ("n", "p", "design", "response"),
    [
        (5_000, 4, "continuous", "continuous"),
        (5_000, 6, "rare levels", "rounded"),
        (5_000, 3, "high leverage", "censored"),
        (5_000, 4, "small integers", "binary"),
        (600, 60, "rare levels", "rounded"),
        (400, 60, "continuous", "continuous"),
    ],
)
def test_long_and_wide_designs_sorted_by_response(n, p, design, response):
    X, y = sample(np.random.default_rng(1), n, p, design, response)
    X, y = X[np.argsort(y)], np.sort(y)
    found = losses(X, y, solve_exact(X, y, MIDPOINTS).coefficients, MIDPOINTS)
    assert_same_loss(found[[0, 30]], [highs(X, y, tau) for tau in MIDPOINTS[[0, 30]]], y)


def test_the_sample_quantile_is_the_lower_of_several():
    y = np.array([4.0, 2.0, 1.0, 3.0])
    fit = solve_exact(np.ones((4, 1)), y, [0.25, 0.5, 0.75]).coefficients
    assert fit.tolist() == [[1.0, 2.0, 3.0]]


def test_two_groups_of_ten_get_their_lower_medians():
    X = np.column_stack([np.ones(20), np.arange(20) >= 10])
    y = np.concatenate([np.arange(10.0), 100 + 3 * np.arange(10.0)])
    assert solve_exact(X, y, [0.5]).coefficients[:, 0].tolist() == [4.0, 108.0]


@pytest.mark.parametrize("seed", range(20))
def test_the_choice_among_optima_ignores_other_taus_row_order_and_units(seed):
    rng = np.random.default_rng(seed)
    X, y = sample(rng, 40, 3, "small integers", "rounded")
    alone, order = solve_exact(X, y, [0.5]).coefficients[:, 0], rng.permutation(40)
    among = solve_exact(X[order] * 1e3, y[order] * 1e-4, np.arange(1, 20) / 20).coefficients
    assert_allclose(among[:, 9] * 1e7, alone, atol=1e-10)


def test_a_constant_response_gets_slopes_of_exactly_zero():
    X, y = sample(np.random.default_rng(0), 30, 3, response="constant")
    assert (solve_exact(X, y, MIDPOINTS).coefficients.T == [3.0, 0.0, 0.0]).all()


@pytest.mark.parametrize("size", [1e9, 1e15, 1e200])
def test_outliers_count_only_by_their_side(size):
    X, y = sample(np.random.default_rng(2), 300, 3)
    wild, tame = y.copy(), y.copy()
    wild[:10], wild[10:20], tame[:10], tame[10:20] = size, -size, 1e3, -1e3
    solution = solve_exact(X, wild, MIDPOINTS)  # whose outer taus run through the outliers
    expected = solve_exact(X, tame, MIDPOINTS).coefficients[:, 8:-8]
    assert_allclose(solution.coefficients[:, 8:-8], expected, rtol=1e-10)
    assert_allclose(solution.refit(None, wild)[:, 8:-8], expected, rtol=1e-10)


@pytest.mark.parametrize("size", [1e9, 1e15, 1e30])
def test_an_outlier_with_a_column_of_its_own_leaves_the_rest_alone(size):
    X, y = sample(np.random.default_rng(3), 200, 3)
    y[0], taus = size, [0.2, 0.5]
    fit = solve_exact(np.column_stack([X, np.arange(200) == 0]), y, taus).coefficients
    assert_allclose(fit[:3], solve_exact(X[1:], y[1:], taus).coefficients, rtol=1e-9)


@pytest.mark.parametrize("size", [1e4, 1e8, 1e12])
def test_an_outlier_in_a_covariate(size):
    X, y = sample(np.random.default_rng(4), 40, 2)
    X[0, 1] = size
    pairs = map(list, itertools.combinations(range(40), 2))
    lines = [np.linalg.solve(X[pair], y[pair])[:, None] for pair in pairs]
    least = np.min([losses(X, y, line, MIDPOINTS) for line in lines], axis=0)
    assert_same_loss(losses(X, y, solve_exact(X, y, MIDPOINTS).coefficients, MIDPOINTS), least, y)


def test_a_large_offset_moves_only_the_intercept():
    X, y = sample(np.random.default_rng(5), 500, 3)
    y = np.round(y * 2**12) / 2**12  # so that adding the offset rounds nothing
    shifted = solve_exact(X, y + 2.0**38, MIDPOINTS).coefficients
    assert_allclose(shifted[1:], solve_exact(X, y, MIDPOINTS).coefficients[1:], atol=1e-3)


@pytest.mark.parametrize("unit", [1e-150, 1e-9, 1e150])
def test_coefficients_follow_the_units(unit):
    X, y = sample(np.random.default_rng(6), 100, 3)
    expected = solve_exact(X, y, MIDPOINTS).coefficients
    assert_allclose(solve_exact(X, y * unit, MIDPOINTS).coefficients / unit, expected, rtol=1e-9)
    assert_allclose(solve_exact(X * unit, y, MIDPOINTS).coefficients * unit, expected, rtol=1e-9)


def test_a_cubic_in_the_calendar_year_fits_like_a_centred_one():
    rng = np.random.default_rng(7)
    year, y = rng.integers(1990, 2021, 400).astype(float), np.round(rng.normal(size=400), 1)
    raw, centred = np.vander(year, 4, True), np.vander(year - 2005, 4, True)
    found, least = (
        losses(X, y, solve_exact(X, y, MIDPOINTS).coefficients, MIDPOINTS) for X in (raw, centred)
    )
    assert_allclose(found, least, rtol=1e-8)  # evaluating the raw cubic loses eight digits


def test_weights_act_like_repeated_rows():
    rng = np.random.default_rng(8)
    (X, y), counts = sample(rng, 60, 3), rng.integers(0, 4, 60)
    repeated = solve_exact(X.repeat(counts, 0), y.repeat(counts), MIDPOINTS).coefficients
    assert_allclose(solve_exact(X, y, MIDPOINTS, counts * 1e-7).coefficients, repeated)
    assert_allclose(solve_exact(X, y, MIDPOINTS).refit(None, y, counts), repeated)


def test_a_huge_weight_pins_the_fit_to_its_row_and_costs_no_accuracy():
    X, y = sample(np.random.default_rng(15), 300, 4)
    weights = np.where(np.arange(300) == 0, 1e13, 1.0)
    pinned = solve_exact(X[1:, 1:] - X[0, 1:], y[1:] - y[0], MIDPOINTS).coefficients
    assert_allclose(solve_exact(X, y, MIDPOINTS, weights).coefficients[1:], pinned, rtol=1e-9)


def test_the_interior_point_comes_near_the_optimum():
    rng = np.random.default_rng(16)
    (X, y), weights = sample(rng, 500, 20), rng.uniform(0.2, 2, 500)
    columns = orthonormalise(X).columns
    near = near_optimum(columns, y, weights, 0.2)
    assert check_loss(y - near @ columns, 0.2, weights) == pytest.approx(highs(X, y, 0.2, weights))


@pytest.mark.parametrize("response", ["rounded", "constant", "exact"])
def test_distant_taus_on_a_wide_design(response):
    X, y = sample(np.random.default_rng(17), 250, 64, "small integers", response)
    taus = [0.1, 0.15, 0.8]
    found = losses(X, y, solve_exact(X, y, taus).coefficients, taus)
    assert_same_loss(found, [highs(X, y, tau) for tau in taus], y)


def test_later_dependent_columns_are_dropped_whatever_their_units():
    a, b, c = np.random.default_rng(9).normal(size=(3, 50))
    X = np.column_stack([0 * a, a * 1e-12, 2 * a, b * 1e12, a - b, c + 1e7, a * 0 + 1, c])
    kept = [False, True, False, True, False, True, True, False]
    assert independent_columns(X).tolist() == kept
    assert np.isfinite(solve_exact(X, a + c**2, [0.5]).coefficients[:, 0]).tolist() == kept
    assert independent_columns(np.vander([1.0, 2.0], 4, True)).tolist() == [True] * 2 + [False] * 2


def test_a_resample_that_loses_a_level_gets_nan_for_it():
    X, y = sample(np.random.default_rng(10), 80, 2)
    X = np.column_stack([X[:, 0], np.arange(80) < 2, X[:, 1]])
    refit = solve_exact(X, y, [0.3]).refit(np.arange(2, 80), y[2:])
    assert np.isnan(refit[1, 0])
    assert_allclose(refit[::2], solve_exact(X[2:, ::2], y[2:], [0.3]).coefficients)


def test_refits_agree_across_threads_and_after_pickling():
    rng = np.random.default_rng(11)
    X, y = sample(rng, 300, 4, response="rounded")
    solution, resamples = solve_exact(X, y, MIDPOINTS), rng.integers(300, size=(40, 300))
    buffers = []
    pickled = pickle.dumps(solution, protocol=5, buffer_callback=buffers.append)
    copy = pickle.loads(pickled, buffers=[bytes(buffer.raw()) for buffer in buffers])
    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(lambda rows: copy.refit(rows, y[rows]), resamples))
    assert_array_equal(threaded, [solution.refit(rows, y[rows]) for rows in resamples])


def test_any_kind_of_array_uses_the_one_compiled_kernel_and_is_left_alone(monkeypatch):
    kernel, signatures = driver.trace_paths, set()

    def recorded(*arguments):
        signatures.add(numba.typeof(arguments))
        kernel(*arguments)

    monkeypatch.setattr(driver, "trace_paths", recorded)
    X, y = sample(np.random.default_rng(12), 50, 3, "small integers", "rounded")
    frozen, strided = np.asfortranarray(X), np.repeat(y, 2)[::2]
    frozen.flags.writeable = strided.flags.writeable = False
    expected = solve_exact(X, y, [0.3]).coefficients
    assert_allclose(solve_exact(frozen, strided, [0.3]).refit(None, strided), expected, atol=1e-12)
    assert_allclose(solve_exact(X.astype(int), y.astype("f4"), [0.3]).coefficients, expected)
    assert len(signatures) == 1


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_numbers_are_refused(bad):
    X, y = sample(np.random.default_rng(13), 400, 2)
    solution = solve_exact(X, y, MIDPOINTS)
    y[7] = bad
    with pytest.raises(DataError, match="missing or infinite"):
        solution.refit(None, y)
    with pytest.raises(DataError, match="missing or infinite"):
        solve_exact(y[:, None], X[:, 1], [0.5])
    with pytest.raises(DataError, match="weights"):
        solve_exact(X, X[:, 1], [0.5], np.abs(y))


def test_a_fit_too_large_for_memory_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 1e9)
    X = np.broadcast_to(1.0, (10**9, 10))
    with pytest.raises(QFormulaError, match=r"1,000,000,000 rows .* about [\d.]+ GB"):
        solve_exact(X, X[:, 0], [0.5])


def test_ctrl_c_ends_a_long_solve(monkeypatch):
    X, y = sample(np.random.default_rng(14), 2_000, 60)
    kernel, outcomes, ended = driver.trace_paths, [], threading.Event()

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        for _ in range(1_000):  # until the waiting thread has seen it
            if arguments[-1][0] or ended.wait(0.01):
                break
        kernel(*arguments)
        outcomes.extend(arguments[-2])
        ended.set()

    monkeypatch.setattr(driver, "trace_paths", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve_exact(X, y, MIDPOINTS)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert ended.wait(120)
    assert outcomes == [STOPPED]
