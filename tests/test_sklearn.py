import pickle
import runpy
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.impute import SimpleImputer
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import qformula as qf
import qformula.sklearn
from qformula.sklearn import QuantileRegressor

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.uniform(-1, 1, (200, 3)), columns=["y", "b c", "d"])
Y = X["y"] + 3 * X["d"] ** 2 + RNG.normal(size=200) / 3


@pytest.mark.filterwarnings("ignore::qformula.QFormulaWarning")  # some checks have too few rows
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_own_checks():
    results = check_estimator(QuantileRegressor())
    assert sum(result["status"] == "passed" for result in results) > 40


@pytest.mark.parametrize("weights", [None, RNG.integers(0, 4, 200)])
def test_against_scikit_learns_linear_program(weights):
    peer = linear_model.QuantileRegressor(quantile=0.83, alpha=0).fit(X, Y, weights)
    for data in (X, X.to_numpy(), pl.DataFrame(X.to_dict("list"))):
        ours = QuantileRegressor(quantile=0.83).fit(data, Y, weights)
        assert_allclose([ours.intercept_, *ours.coef_], [peer.intercept_, *peer.coef_], atol=1e-7)
        assert_allclose(ours.predict(data), peer.predict(X), atol=1e-7)


def test_a_formula_with_text_and_unused_gaps():
    data = X.assign(g=np.where(X["b c"] > 0, "a", "b"), unused=np.nan)
    ours = QuantileRegressor("s(d) + g", 0.2).fit(data, Y.to_numpy())
    expected = qf.quantreg("out ~ s(d) + g", data.assign(out=Y)).fit(0.2).predict()
    assert_allclose(pickle.loads(pickle.dumps(ours)).predict(data), expected)
    constant = np.full(200, np.quantile(Y, 0.2))
    losses = [mean_pinball_loss(Y, guess, alpha=0.2) for guess in (expected, constant)]
    assert ours.score(data, Y) == pytest.approx(1 - losses[0] / losses[1], abs=1e-3)


@pytest.mark.parametrize(("output", "name"), [("pandas", "d"), ("default", "x2")])
def test_a_search_over_formulas_in_a_pipeline(output, name):
    steps = SimpleImputer(), StandardScaler(), QuantileRegressor(quantile=0.9)
    grid = {"quantileregressor__formula": [None, f". + {name}**2", "1"]}
    pipeline = make_pipeline(*steps).set_output(transform=output)
    search = GridSearchCV(pipeline, grid, error_score="raise").fit(X.mask(X > 0.99), Y)
    assert search.best_index_ == 1
    assert np.mean(search.predict(X) >= Y) == pytest.approx(0.9, abs=0.03)


def test_named_columns_are_never_matched_by_position():
    with pytest.raises(ValueError, match="same order"):
        QuantileRegressor().fit(X, Y).predict(X[["d", "y", "b c"]])
    numbered = X.set_axis(range(3), axis=1)
    with pytest.raises(ValueError, match="same order"):
        QuantileRegressor().fit(numbered, Y).predict(numbered[[2, 0, 1]])


def test_missing_values_and_too_few_rows():
    with pytest.raises(qf.DataError, match="imputer"):
        QuantileRegressor().fit(X.mask(X > 0.9), Y)
    with pytest.raises(qf.DataError, match="imputer"):
        QuantileRegressor().fit(X, Y).predict(X.mask(X > 0.9))
    with pytest.warns(qf.QFormulaWarning, match="only the first 2 columns"):
        few = QuantileRegressor().fit(X[:3], Y[:3])
    assert_allclose(X[:3] @ few.coef_ + few.intercept_, Y[:3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantile": 90}, "between 0 and 1"),
        ({"formula": "out ~ d"}, "right-hand side.* Write 'd'"),
        ({"formula": 3}, "must be text"),
        ({"formula": "e"}, "no column 'e'"),
    ],
)
def test_bad_parameters(options, message):
    with pytest.raises(qf.QFormulaError, match=message):
        QuantileRegressor(**options).fit(X, Y)


def test_without_scikit_learn_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    with pytest.raises(ImportError, match=r'scikit-learn .* extra "sklearn"'):
        runpy.run_path(qformula.sklearn.__file__)
