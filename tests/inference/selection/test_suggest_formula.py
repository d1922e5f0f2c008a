from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import qformula as qf
from qformula.inference.selection.segmentation import change_prices, cheapest_path, effective_rows
from qformula.uncertainty.dependence import Clustered, Dependence

CANDIDATES = ["y ~ x", "y ~ x**2", "y ~ x + x**2"]


def sample(n, seed=0, cut=0.7):
    rng = np.random.default_rng(seed)
    x, noise = rng.uniform(0, 2, n), rng.logistic(size=n)
    above = 1 / (1 + np.exp(-noise)) > cut
    return pd.DataFrame({"x": x, "y": np.where(above, 1 + 2 * x**2, x) + noise / 2})


def suggest(data, candidates=CANDIDATES, **options):
    return qf.suggest_formula(candidates, data, **{"rng": 0, "n_jobs": 1} | options)


@given(
    arrays(float, st.tuples(st.integers(1, 5), st.integers(1, 3)), elements=st.integers(0, 9)),
    st.integers(0, 6),
)
def test_no_path_is_cheaper_than_the_one_found(costs, price):
    prices = change_prices(np.array([[2.0, 2.0, 5.0]])[:, : costs.shape[1]], price)

    def total(path):
        return costs[np.arange(len(costs)), path].sum() + prices[path[:-1], path[1:]].sum()

    every = product(range(costs.shape[1]), repeat=len(costs))
    assert total(cheapest_path(costs, prices)) == min(total(list(path)) for path in every)


def test_copies_within_a_cluster_count_once_and_weights_count_as_kish_has_it():
    signs = np.random.default_rng(0).choice([-0.5, 0.5], size=(50, 3))
    assert effective_rows(
        signs.repeat(4, axis=0), None, Clustered(200, np.arange(200) // 4)
    ) == pytest.approx(50)
    weights = np.tile([0.5, 1.5], 25)
    assert effective_rows(signs, weights, Dependence(50)) == pytest.approx(
        50**2 / np.sum(weights**2)
    )


def test_a_cut_is_found_where_there_is_one_and_not_elsewhere():
    with_cut = [suggest(sample(2000, seed)) for seed in range(5)]
    without = [suggest(sample(2000, seed, cut=1)) for seed in range(5)]
    assert sum(s.formula == "y ~ x | tau<0.7 ; x**2 | else" for s in with_cut) >= 4
    assert sum(s.formula == "y ~ x" for s in without) >= 4
    assert list(qf.quantreg(with_cut[0].formula, sample(50)).design(0.9))[1] == "I(x ** 2)"


def test_a_much_smaller_model_does_not_win_the_tails_for_want_of_data_there():
    def suggested(seed):
        columns = np.random.default_rng(seed).normal(size=(300, 13))
        data = pd.DataFrame(columns[:, 1:]).add_prefix("x")
        data["y"] = 0.3 * data.sum(axis=1) + columns[:, 0]
        return suggest(data, ["y ~ x0", "y ~ ."]).formula

    assert [suggested(seed) for seed in range(5)].count("y ~ .") >= 4


def test_losses_are_those_of_leaving_one_out_when_there_are_ten_rows():
    data = sample(10).assign(w=np.linspace(0.5, 1.5, 10))
    result = suggest(data, weights="w", grid=2)
    for (label, formula), tau in product(result.candidates.items(), [0.25, 0.75]):
        fits = [qf.quantreg(formula, data.drop(i), weights="w").fit(tau) for i in data.index]
        errors = data.y - [fit.predict(data)[i] for i, fit in enumerate(fits)]
        expected = np.mean(data.w * errors * (tau - (errors < 0)))
        assert result.losses.loc[tau, label] == pytest.approx(expected)


def test_the_result_ignores_units_and_threads():
    data = sample(500)
    plain, other = suggest(data), suggest(data * [1e6, 1e-9], n_jobs=2)
    assert other.formula == plain.formula
    np.testing.assert_allclose(other.scores, plain.scores, atol=1e-4)


def test_held_out_rows_are_whole_complete_clusters_and_have_no_say():
    data = sample(400).assign(z=np.sin(np.arange(400)), firm=np.arange(400) // 10)
    data.loc[:9, "z"] = np.nan
    options = {"candidates": ["y ~ s(x)", "y ~ z"], "holdout": 1 / 3, "cluster": "firm"}
    result = suggest(data, **options)
    assert (result.nobs, result.held_out.sum(), result.held_out[:10].any()) == (260, 130, False)
    assert result.held_out.groupby(data.firm).nunique().eq(1).all()
    spoilt = suggest(data.assign(y=data.y.mask(result.held_out, 1e3)), **options)
    pd.testing.assert_frame_equal(spoilt.losses, result.losses)
    assert qf.quantreg(result.formula, data, subset=result.held_out).nobs == 130


def test_labels_scope_and_the_price_of_a_cut():
    def square(x):
        return x * x

    data, candidates = sample(2000), {"line": "y ~ x", "$curve_": "y ~ square(x)"}
    result = qf.suggest_formula(candidates, data, rng=0)
    assert result.branches["candidate"].tolist() == ["line", "$curve_"]
    assert "too lenient" in result.summary().as_text(width=500).replace("\n", " ")
    lines = result.plot().axes[0].lines
    np.testing.assert_array_equal(lines[0].get_ydata(), result.scores["line"])
    assert lines[1].get_markevery() == list(range(14, 20))
    assert len(suggest(data, cut_price=1e6).branches) == 1


@pytest.mark.parametrize("y", ["0 * x", "0 * x + 3", "1 + 2 * x"])
def test_of_perfect_fits_the_smaller_wins(y):
    data = sample(100).eval(f"y = {y}")
    assert suggest(data, ["y ~ x + x**2", "y ~ x"]).formula == "y ~ x"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"candidates": "y ~ x"}, "two or more"),
        ({"candidates": ["y ~ x", "y ~ x"]}, "given twice"),
        ({"candidates": ["y ~ x", "x ~ y"]}, "different responses"),
        ({"candidates": ["y ~ x", "y ~ x | tau<0.5 ; 1 | else"]}, "has branches"),
        ({"candidates": ["y ~ x", "y ~ bs(x, df=28)"]}, "too many to cross-validate"),
        ({"holdout": 50}, "share of the rows"),
        ({"holdout": 0.8}, "needs 10 rows"),
        ({"holdout": 0.999}, "leaves no row"),
        ({"grid": [0.1, 0.5]}, "number of cells"),
        ({"cut_price": float("nan")}, "from 0 up"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(qf.QFormulaError, match=message):
        suggest(sample(30), **options)
