"""Meats and bootstrap weights against R's sandwich, statsmodels and brute force."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from qformula.uncertainty.dependence import Clustered, Scores, Serial, TwoWay

STORED = json.loads((Path(__file__).parents[1] / "reference/inference/sandwich.json").read_text())
R = {name: np.array(values) for name, values in STORED.items()}
N = len(R["x"])
SCORES = Scores(R["signs"], np.column_stack([np.ones(N), R["x"]]), 2)


def meat(dependence, *scores):
    factor = np.hstack(dependence.meats(scores, [np.eye(own.matrix.shape[1]) for own in scores]))
    return factor.T @ factor


@pytest.mark.parametrize(
    ("name", "dependence"),
    [
        ("two_way", TwoWay.of(R["firm"] - 1, R["year"] - 1)),
        ("newey_west", Serial(N, np.arange(N, dtype=float), "1", maxlags=5)),
        ("driscoll_kraay", Serial(N, R["year"].astype(float), "1", maxlags=3)),
    ],
)
def test_the_meat_is_that_of_rs_sandwich(name, dependence):
    assert_allclose(meat(dependence, SCORES), R[name], rtol=1e-9)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(0, 30), st.booleans())
def test_serial_weights_follow_the_distance_in_time_whatever_the_gaps(seed, maxlags, whole):
    rng = np.random.default_rng(seed)
    times = rng.integers(0, 80, 40).astype(float) if whole else rng.uniform(0, 80, 40)
    pair = [Scores(rng.normal(size=40), rng.normal(size=(40, 2)), 0) for _ in range(2)]
    rows = np.hstack([own.signs[:, None] * own.matrix for own in pair])
    kernel = np.maximum(1 - np.abs(times[:, None] - times) / (maxlags + 1), 0)
    assert_allclose(meat(Serial(40, times, "1", maxlags), *pair), rows.T @ kernel @ rows, atol=1e-9)


def test_serial_multipliers_are_exponential_with_bartletts_correlation():
    times, rng = np.array([0.0, 0, 1, 3, 4, 20]), np.random.default_rng(0)
    series = Serial(6, times, "1", maxlags=3)
    draws = np.array([series.multipliers(rng) for _ in range(8000)])
    assert_allclose(draws.mean(axis=0), 1, atol=0.05)
    assert_allclose((draws > 1).mean(axis=0), np.exp(-1), atol=0.025)
    assert_allclose(np.cov(draws.T), np.maximum(1 - abs(times[:, None] - times) / 4, 0), atol=0.12)


def test_a_repaired_two_way_meat_is_the_same_whichever_other_tau_are_fitted():
    rng = np.random.default_rng(0)
    both = TwoWay.of(*np.divmod(np.arange(64), 8))
    scores = [Scores(rng.normal(size=64), rng.normal(size=(64, 9)), 9) for _ in range(3)]
    alone, joint = meat(both, scores[0]), meat(both, *scores)
    assert np.linalg.matrix_rank(alone, tol=1e-8) < 9  # so it was repaired
    assert_allclose(joint[:9, :9], alone, atol=1e-8)


def test_clusters_within_clusters_are_one_way():
    found = TwoWay.of(np.arange(60) // 3, np.arange(60) // 12)
    assert type(found) is Clustered and found.n_groups == 5
