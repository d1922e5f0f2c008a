import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qformula as qf
from qformula.uncertainty.dependence import Clustered, Dependence, Serial, TwoWay

SEEDS, COUNTS = st.integers(0, 2**32), st.integers(2, 10)


def labels(rng, count):
    return rng.permutation(np.append(np.arange(count), rng.integers(count, size=200 - count)))


def rows_tested(folds):
    return np.sort(np.concatenate([fold.test for fold in folds])).tolist()


@given(SEEDS, COUNTS)
def test_each_row_is_tested_once_and_never_with_its_cluster(seed, count):
    rng = np.random.default_rng(seed)
    first, second = labels(rng, 15), labels(rng, 25)
    for dependence, ways in [
        (Dependence(200), [np.arange(200)]),
        (Clustered(200, first), [first]),
        (TwoWay.of(first, second), [first, second]),
    ]:
        folds = dependence.folds(count, rng)
        assert rows_tested(folds) == list(range(200))
        for train, test in folds:
            shares_a_label = np.any([np.isin(way, way[test]) for way in ways], axis=0)
            assert len(train) and not shares_a_label[train].any()
            assert len(ways) == 2 or len(train) + len(test) == 200


@given(SEEDS, COUNTS)
def test_a_series_is_predicted_from_all_of_its_past_and_nothing_else(seed, count):
    rng = np.random.default_rng(seed)
    times = labels(rng, 30) ** 2.0
    folds = Serial(200, times, "1").folds(count, rng)
    assert len(folds) == count
    assert rows_tested(folds) == np.flatnonzero(times >= 100).tolist()
    for train, test in folds:
        assert train.tolist() == np.flatnonzero(times < times[test].min()).tolist()


def test_too_few_dates():
    with pytest.raises(qf.DataError, match="needs 10 dates after the first third, and has 4"):
        Serial(7, np.arange(7.0), "1").folds(10, np.random.default_rng(0))
