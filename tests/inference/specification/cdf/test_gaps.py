import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qformula.inference.specification.cdf import cdf_gaps, lay_out
from qformula.inference.specification.cdf.predictions import Matrices, Samples


def swept(coordinates, quantiles, widths, rows, y, weights, halve_ties):
    """Through a design with a column for each tau, which holds that tau's quantiles."""
    layout, order = lay_out(coordinates, quantiles[0])
    spans = np.arange(len(widths))[:, None] + np.arange(2)
    matrices = Matrices(np.ascontiguousarray(quantiles[:, order]), spans)
    samples = Samples(np.argsort(order)[rows], y, weights / weights.sum(axis=1, keepdims=True))
    ones = np.ones((len(rows), len(widths), 1))
    return cdf_gaps(layout, matrices, ones, samples, widths, 1e-9, halve_ties)


def summed(coordinates, quantiles, widths, rows, y, weights, halve_ties, j):
    def at_most(values):
        return (values < y[j]) + (values == y[j]) * (0.5 if halve_ties else 1)

    below = (coordinates[rows] <= coordinates[rows[j]]).all(axis=1)
    return np.average(below * (at_most(y) - widths @ at_most(quantiles[:, rows])), weights=weights)


def assert_sweep_equals_sum(*problem, every=1):
    coordinates, quantiles, widths, rows, y, weights, halve_ties = problem
    for gaps, *sample in zip(swept(*problem), rows, y, weights, strict=True):
        checked = range(0, len(gaps), every)
        expected = [summed(coordinates, quantiles, widths, *sample, halve_ties, j) for j in checked]
        np.testing.assert_allclose(gaps[::every], expected, rtol=0, atol=1e-12)


def resamples(rng, n, d, distinct, count):
    coordinates, rows = rng.integers(distinct, size=(n, d)), rng.integers(n, size=(count, n))
    y, weights = np.sort(rng.normal(size=(count, n))).round(1), rng.random((count, n))
    return coordinates, rng.normal(size=(5, n)).round(2), rng.random(5), rows, y, weights


@pytest.mark.parametrize("halve_ties", [False, True])
@pytest.mark.parametrize("distinct", [3, 10_000])
@pytest.mark.parametrize(("n", "d"), [(500, d) for d in (1, 2, 3, 5, 12)])
def test_the_sweep_of_each_resample_equals_a_double_sum(n, d, distinct, halve_ties):
    rng = np.random.default_rng([n, d, distinct])
    assert_sweep_equals_sum(*resamples(rng, n, d, distinct, 2), halve_ties)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("n", [1, 2, 32, 33, 63, 64, 65, 128, 4096, 4097, 20_000])
def test_the_sweep_holds_where_blocks_slabs_and_nodes_end(n, d):
    rng = np.random.default_rng([n, d])
    coordinates, quantiles, widths, rows, _, weights = resamples(rng, n, d, 10**6, 1)
    y = np.sort(rng.normal(size=(1, n))).round(5)
    problem = coordinates, quantiles, widths, rows, y, weights
    assert_sweep_equals_sum(*problem, n % 2 == 0, every=1 + n // 40)


@given(st.integers(0, 10**6), st.integers(1, 300), st.sampled_from([0, 2, 6]), st.booleans())
def test_quantiles_find_their_place_under_heavy_tails(seed, n, decimals, halve_ties):
    rng = np.random.default_rng(seed)
    y = np.sort(rng.standard_cauchy(n) ** 3).clip(-1e6, 1e6).round(decimals)
    extremes = rng.choice([-1e300, 1e300], n)
    quantiles = np.array([rng.permutation(y), (rng.standard_cauchy(n) ** 3).round(7), extremes])
    coordinates, rows = rng.integers(4, size=(n, 1 + seed % 2)), np.arange(n)[None]
    sample = rows, y[None], np.ones((1, n))
    assert_sweep_equals_sum(coordinates, quantiles, rng.random(3), *sample, halve_ties, every=5)
