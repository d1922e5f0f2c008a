"""The penalised solver against a general optimiser, the exact solver and known quantiles."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from qformula import ConvergenceError, DataError, QFormulaWarning, quantreg, spec_test
from qformula.design import build_design
from qformula.solvers.exact import solve_exact
from qformula.solvers.penalised import descent, newton, selection, solve_penalised

TAUS = np.array([0.05, 0.3, 0.5, 0.9])


def truth(data, tau):
    return np.sin(6 * data.a) + data.a * data.b + (0.2 + 0.6 * data.a) * stats.norm.ppf(tau)


def sample(n=400, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(size=(n, 2)), columns=["a", "b"])
    return data.assign(y=truth(data, rng.uniform(size=n)), w=rng.exponential(size=n))


def solve(terms, data, taus=TAUS, weights=None):
    branch = build_design(f"y ~ {terms}", data, context={}).branches[0]
    X, y = branch.matrix(0.5), data.y.to_numpy()
    return solve_penalised(X, y, taus, weights, branch.penalties, branch.constraints), X, branch


def objective(solution, t, X, y, weights, branch):
    """The documented objective, written out in the caller's coordinates."""
    noise, unit, tau = solution.noise, solution.problem.unit, solution.taus[t]
    widths = unit * noise.half_width(tau) / noise.precision

    def value(theta):
        u = (y - X @ theta) / widths
        smooth_abs = np.where(np.abs(u) < 1, 3 / 8 + 3 * u**2 / 4 - u**4 / 8, np.abs(u))
        loss = weights @ (widths * (smooth_abs / 2 + (noise.corrected_level(tau) - 0.5) * u))
        roughness = sum(
            sp * theta[each.columns] @ each.matrix @ theta[each.columns]
            for sp, each in zip(solution.sp[t], branch.penalties, strict=True)
        )
        return loss + noise.density(tau) / unit * roughness / 2

    return value


@pytest.mark.parametrize(
    "terms", ["s(a, k=6) + b", "te(a, b, k=4, sp=0.1)", "s(a, k=7, shape='decreasing')"]
)
def test_no_general_optimiser_finds_a_lower_objective(terms):
    data = sample(200)
    weights = data.w.to_numpy() / data.w.mean()
    solution, X, branch = solve(terms, data, np.array([0.2]), weights)
    value = objective(solution, 0, X, data.y.to_numpy(), weights, branch)
    bounds = () if branch.constraints is None else optimize.LinearConstraint(branch.constraints, 0)
    options = {"ftol": 1e-12, "maxiter": 500}
    best = optimize.minimize(
        value, np.zeros(X.shape[1]), method="SLSQP", constraints=bounds, options=options
    )
    assert value(solution.coefficients[:, 0]) <= best.fun + 1e-7
    np.testing.assert_allclose(X @ solution.coefficients[:, 0], X @ best.x, atol=2e-3)


def test_with_a_huge_penalty_and_many_rows_it_is_the_exact_linear_fit():
    data = sample(20_000)
    data["y"] = data.a + (1 + data.a) * np.random.default_rng(1).exponential(size=len(data))
    solution, X, _ = solve("s(a, sp=1e30)", data)
    line = np.column_stack([np.ones(len(data)), data.a])
    exact = line @ solve_exact(line, data.y.to_numpy(), TAUS).coefficients
    errors = np.sqrt(TAUS / (1 - TAUS) / len(data)) * 3  # of the line at its ends
    assert (np.abs(X @ solution.coefficients - exact).max(axis=0) < errors).all()


def test_the_chosen_smoothing_is_close_to_the_best_fixed_one():
    def error(terms):
        total = 0
        for seed in range(4):
            data = sample(seed=seed)
            solution, X, _ = solve(terms + " + a*b", data, np.array([0.25]))
            total += np.mean((X @ solution.coefficients[:, 0] - truth(data, 0.25)) ** 2)
        return np.sqrt(total)

    fixed = [error(f"s(a, k=25, sp={sp})") for sp in (0.01, 10, 100, 1000, 1e6)]
    assert error("s(a, k=25)") < 1.15 * min(fixed) < min(fixed[0], fixed[-1])


@pytest.mark.parametrize("terms", ["s(a) + s(b) + ti(a, b)", "s(a, shape='decreasing') + b"])
def test_a_refit_of_the_data_is_the_fit(terms):
    data = sample()
    solution, X, _ = solve(terms, data, weights=data.w.to_numpy())
    again = solution.refit(None, data.y.to_numpy(), 7 * data.w.to_numpy())
    np.testing.assert_allclose(X @ again, X @ solution.coefficients, atol=1e-4)


def test_conjugate_gradients_agree_with_newton_to_a_small_share_of_the_error(monkeypatch):
    data, rng = sample(), np.random.default_rng(1)
    solution, X, _ = solve("s(a) + s(b) + ti(a, b)", data, np.arange(1, 20) / 20)
    draws = [rng.integers(400, size=400) for _ in range(6)]
    arguments = [(rows, data.y.to_numpy()[rows], data.w.to_numpy()[rows]) for rows in draws]
    with monkeypatch.context() as patch:
        patch.setattr(newton, "MAX_STEPS", 0)  # so that it cannot step in
        fast = np.array([X @ solution.refit(*each) for each in arguments])
    monkeypatch.setattr(descent, "MAX_STEPS", 0)
    slow = np.array([X @ solution.refit(*each) for each in arguments])
    gaps = np.sqrt(np.mean((fast - slow) ** 2, axis=(0, 1)) / slow.var(axis=0).mean(axis=0))
    assert 0 < gaps.max() < 0.05


@settings(max_examples=6)
@given(power=st.integers(-12, 12), shift=st.floats(-1e4, 1e4), sp=st.sampled_from([None, 3]))
def test_fits_follow_the_units_of_y_and_ignore_those_of_x(power, shift, sp):
    data, unit, terms = sample(150), 10.0**power, f"s(a, sp={sp}) + s(a, k=5, by=b)"
    plain, X, _ = solve(terms, data)
    moved, Z, _ = solve(
        terms, data.assign(y=(data.y + shift) * unit, a=data.a * 50, b=data.b / unit)
    )
    np.testing.assert_allclose(
        Z @ moved.coefficients / unit - shift, X @ plain.coefficients, atol=1e-6
    )


def test_the_fit_of_minus_y_is_the_mirror_image():
    data = sample()
    upper, X, _ = solve("s(a)", data, np.array([0.8]))
    lower, _, _ = solve("s(a)", data.assign(y=-data.y), np.array([0.2]))
    np.testing.assert_allclose(X @ upper.coefficients, -X @ lower.coefficients, atol=1e-6)


def test_a_fit_does_not_depend_on_the_other_taus():
    alone, together = solve("s(a)", sample(), TAUS[1:2])[0], solve("s(a)", sample())[0]
    np.testing.assert_allclose(alone.coefficients[:, 0], together.coefficients[:, 1], atol=1e-9)


def test_weights_move_the_quantile_that_is_fitted():
    data = sample(3000)
    weights = np.where(data.y > truth(data, 0.5), 3.0, 1.0)
    solution, X, _ = solve("s(a) + a*b", data, np.array([0.625]), weights)
    assert np.mean(X @ solution.coefficients[:, 0] - truth(data, 0.75)) == pytest.approx(
        0, abs=0.03
    )


@pytest.mark.parametrize("sp", [None, 0])
@pytest.mark.parametrize(
    ("shape", "order", "sign"),
    [("increasing", 1, 1), ("decreasing", 1, -1), ("convex", 2, 1), ("concave", 2, -1)],
)
def test_a_shape_holds_against_the_data_in_fits_and_refits(shape, order, sign, sp):
    data = sample(200).assign(a=np.linspace(0, 1, 200))
    data["y"] = truth(data, np.random.default_rng(2).uniform(size=200))
    solution, X, _ = solve(f"s(a, shape='{shape}', sp={sp}, knots=[.1, .2, .6, .7])", data)
    refitted = solution.refit(None, data.y.to_numpy()[::-1])
    for coefficients in solution.coefficients, refitted:
        assert (sign * np.diff(X @ coefficients, order, axis=0)).min() > -1e-9


def test_collinear_columns_and_a_lost_level_are_nan():
    data = sample().assign(rare=np.arange(400) < 3)
    solution, _, branch = solve("b + I(2*b) + rare + s(a)", data)
    rows = np.arange(3, 400)

    def missing(coefficients):
        return [branch.columns[j] for j in np.flatnonzero(np.isnan(coefficients[:, 0]))]

    assert missing(solution.coefficients) == ["I(2 * b)"]
    assert len(missing(solution.refit(rows, data.y.to_numpy()[rows]))) == 2


@pytest.mark.parametrize("slope", [0, 2])
def test_a_response_without_noise_is_reproduced(slope):
    data = sample(100)
    solution, X, _ = solve("s(a)", data.assign(y=3 + slope * data.a))
    assert np.abs((X @ solution.coefficients).T - (3 + slope * data.a.to_numpy())).max() < 1e-3


def test_the_size_of_an_outlier_does_not_matter():
    data = sample()
    fits = [solve("s(a)", data.assign(y=data.y.mask(data.index == 0, y))) for y in (1e3, 1e9)]
    np.testing.assert_allclose(fits[0][0].coefficients, fits[1][0].coefficients, atol=1e-6)


def test_more_columns_than_rows_do_not_lead_to_interpolation():
    data = sample(40)
    solution, X, _ = solve("te(a, b, k=8)", data, np.array([0.5]))
    assert np.std(data.y - X @ solution.coefficients[:, 0]) > 0.3  # the noise's is 0.53


def test_more_unpenalised_columns_than_rows_are_refused():
    with pytest.raises(DataError, match="5 unpenalised coefficients but only 3 rows"):
        solve_penalised(np.eye(3, 5), np.arange(3.0), TAUS, None, (), None)


def test_a_fit_that_has_not_converged_says_so(monkeypatch):
    monkeypatch.setattr(selection, "MAX_ROUNDS", 1)
    with pytest.warns(QFormulaWarning, match="smoothing did not converge"):
        solve("s(a) + s(b)", sample())
    monkeypatch.setattr(newton, "MAX_STEPS", 0)
    with pytest.raises(ConvergenceError, match=r"tau = 0\.05"):
        solve("s(a, sp=1)", sample())


def test_a_refit_converges_from_thousands_of_kernel_widths_away():
    """As in a test of a response with almost no noise, whose resamples have much more."""
    data = sample(600)
    data["y"] = data.a + data.b
    solution, X, branch = solve("s(a, sp=1) + b", data)
    y = data.y.to_numpy() + np.sin(6 * data.a.to_numpy()) + data.w.to_numpy()
    refit = solution.refit(None, y)
    for t, tau in enumerate(TAUS):
        value = objective(solution, t, X, y, np.ones(600), branch)
        rival = optimize.minimize(value, refit[:, t], method="Powell").fun
        assert value(refit[:, t]) <= rival * (1 + 1e-8)
        assert np.mean(y < X @ refit[:, t]) == pytest.approx(tau, abs=0.02)


@pytest.mark.parametrize(
    "response",
    [
        lambda x, z, e: np.exp(0.6 * x),
        lambda x, z, e: np.exp(3 * x),
        lambda x, z, e: np.maximum(x + e - 1.5, 0) ** 3,
        lambda x, z, e: x + 1e6 * (z > 0.97),
    ],
    ids=["no noise", "skewed", "mostly zero", "no noise but outliers"],
)
def test_a_specification_test_finishes_on_a_degenerate_response(response):
    rng = np.random.default_rng(600)
    x, z, e = rng.normal(size=600), rng.random(600), rng.normal(size=600)
    with warnings.catch_warnings(action="ignore", category=QFormulaWarning):
        model = quantreg("y ~ s(x) + z", {"y": response(x, z, e), "x": x, "z": z})
        assert np.isfinite(spec_test(model, n_resamples=2, rng=0, n_jobs=1).statistic)


@pytest.mark.parametrize("seed", range(4))
def test_a_test_finishes_when_a_smooth_of_few_values_fits_exactly(seed):
    rng = np.random.default_rng(seed)
    x = rng.choice([0.8, 1, 1.2, 1.4, 1.6, 2.5], 30)
    data = {"x": x, "y": np.log(x), "g": rng.integers(2, size=30)}
    with warnings.catch_warnings(action="ignore", category=QFormulaWarning):
        model = quantreg("y ~ s(x) + g", data)
        assert np.isfinite(spec_test(model, n_resamples=9, rng=0, n_jobs=1).statistic)


def test_a_solution_survives_pickling():
    data = sample()
    solution, y = solve("s(a)", data)[0], data.y.to_numpy() + data.b.to_numpy()
    copy = pickle.loads(pickle.dumps(solution))
    np.testing.assert_array_equal(copy.refit(None, y), solution.refit(None, y))


def test_perturbed_fits_vary_as_much_as_fits_to_new_samples():
    rng = np.random.default_rng(0)
    x, taus = rng.random(120), np.array([0.15, 0.5, 0.85])
    branch = build_design("y ~ s(x, k=8)", pd.DataFrame({"x": x, "y": x**2}), context={}).branches[
        0
    ]
    X, estimates, moves = branch.matrix(0.5), [], []
    for _ in range(120):
        y = np.sin(6 * x) + rng.normal(size=120)
        solution = solve_penalised(X, y, taus, None, branch.penalties, None)
        estimates.append(X.mean(axis=0) @ solution.coefficients)
        for weights in rng.standard_exponential((5, 120)):
            moves.append(X.mean(axis=0) @ solution.perturbed(weights) - estimates[-1])
    assert 0.9 < np.mean(np.std(moves, axis=0) / np.std(estimates, axis=0)) < 1.3
