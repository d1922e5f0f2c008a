"""Location fits under very uneven weights."""

import numpy as np
import pytest

from qformula.errors import ConvergenceError
from qformula.solvers.location import solve_location


def test_a_light_group_gets_its_own_least_squares_slope_or_an_error():
    rng = np.random.default_rng(0)
    x, y, g = *rng.normal(size=(2, 200)), np.arange(200) % 2
    X = np.column_stack([np.ones(200), x, g, x * g])

    def slopes(matrix, light):
        weights = np.where(g, light, 1.0)
        fit = solve_location(matrix, y, np.array([0.7]), weights, scaled=False)
        return fit.coefficients[1::2, 0].cumsum()

    expected = [np.polyfit(x[g == k], y[g == k], 1)[0] for k in (0, 1)]
    assert slopes(X, 1e-9) == pytest.approx(expected, abs=1e-5)
    assert slopes(X[:, :2], 1e-16) == pytest.approx(expected[:1])
    with pytest.raises(ConvergenceError, match="lost in rounding"):
        slopes(X, 1e-16)
