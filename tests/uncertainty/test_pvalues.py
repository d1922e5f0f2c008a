import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qformula as qf
from qformula.inference.specification.decisions import rejects
from qformula.inference.specification.methods import METHODS
from qformula.uncertainty import pvalues as ranking

ALPHAS = np.array([0.01, 0.05, 0.1, 0.3])


def test_the_data_counts_as_a_draw_and_a_tie_counts_against_rejection():
    assert ranking.pvalue(np.array([2.0, 1.0, 3.0, 0.0, 2.0 - 1e-14])) == 3 / 5


def test_the_combination_of_p_values_is_ranked_again():
    values = np.array([[3.0, 1.0], [2.0, 3.0], [1.0, 2.0]])
    pvalues = np.array([[1, 3], [2, 1], [3, 2]]) / 3
    np.testing.assert_allclose(ranking.overall(values), (pvalues**-0.5).sum(axis=1))
    assert ranking.pvalue(ranking.overall(values)) == 2 / 3


@given(seed=st.integers(0, 10**6), draws=st.integers(1, 120), shift=st.floats(0, 3))
def test_exceeding_a_critical_value_is_rejecting(seed, draws, shift):
    values = np.random.default_rng(seed).normal(size=draws + 1)
    values[0] += shift
    critical = ranking.critical_values(values[1:])
    np.testing.assert_array_equal(values[0] > critical, ranking.pvalue(values) <= critical.index)


@given(
    seed=st.integers(0, 10**6),
    components=st.sampled_from([1, 3]),
    shift=st.floats(0, 3),
    decimals=st.sampled_from([0, 9]),
)
def test_a_decision_once_settled_is_the_final_one(seed, components, shift, decimals):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(60, components)) + rng.normal(size=(60, 1))
    values[0] += shift
    values = values.round(decimals)
    final = ranking.pvalue(ranking.overall(values)) <= ALPHAS
    for seen in range(1, 60):
        yes, no = ranking.decide(values[: seen + 1], 59 - seen, ALPHAS)
        assert not (yes & ~final).any()
        assert not (no & final).any()
    assert (yes | no).all()


@pytest.mark.parametrize("seed", range(4))
def test_shared_draws_decide_as_the_separate_tests_do(seed):
    model = qf.quantreg("y ~ x", qf.simulation.design(3).sample(40, seed))
    pvalues = [qf.spec_test(model, m, n_resamples=39, rng=seed, n_jobs=1).pvalue for m in METHODS]
    decisions = rejects(model, METHODS, alphas=ALPHAS, n_resamples=39, seed=seed)
    np.testing.assert_array_equal(decisions, np.array(pvalues)[:, None] <= ALPHAS)
