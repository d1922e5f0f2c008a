"""Numbers stored from quantreg and pyfixest by the scripts in tests/reference/inference."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qformula as qf

FOLDER = Path(__file__).parents[1] / "reference" / "inference"
QUANTREG = json.loads((FOLDER / "quantreg.json").read_text())
PYFIXEST = json.loads((FOLDER / "pyfixest.json").read_text())
CASES = [(name, kind) for name in ("engel", "wage", "simulated") for kind in ("plain", "weighted")]
RTOL = 1e-6  # quantreg subtracts 1.5e-8 from each difference of quantiles; we do not


@cache
def model(name, kind, size):
    simulated = name == "simulated"
    data = pd.read_csv(FOLDER / "simulated.csv") if simulated else qf.datasets.load(name)
    weights = 1 + np.sqrt(np.arange(1, len(data) + 1) % 7) if kind == "weighted" else None
    return qf.quantreg(QUANTREG[name][kind][size], data, weights=weights)


def stored(name, kind, key):
    return np.array([fit[key] for fit in QUANTREG[name][kind]["fits"]]).T


@pytest.mark.parametrize(("name", "kind"), CASES)
@pytest.mark.parametrize("cov_type", ["nid", "ker", "iid"])
def test_coefficients_and_errors_equal_quantregs(name, kind, cov_type):
    fit = model(name, kind, "large").fit(stored(name, kind, "tau"), cov_type=cov_type)
    assert_allclose(fit.params, stored(name, kind, "coefficients"), rtol=1e-9)
    assert_allclose(fit.loss, stored(name, kind, "loss"), rtol=1e-9)
    if (kind, cov_type) != ("weighted", "iid"):  # there, quantreg takes weights for precisions
        assert_allclose(fit.bse, stored(name, kind, cov_type), rtol=RTOL)


@pytest.mark.parametrize(("name", "kind"), CASES)
def test_equal_slopes_equal_quantregs(name, kind):
    theirs = QUANTREG[name][kind]
    test = qf.anova(model(name, kind, "large").fit([0.25, 0.5, 0.75], cov_type="nid"))
    assert test.df == (theirs["slopes"]["ndf"], theirs["slopes"]["ddf"])
    assert_allclose(test.statistic, theirs["slopes"]["Tn"], rtol=RTOL)
    assert_allclose(test.pvalue, theirs["slopes"]["pvalue"], rtol=1e-5, atol=1e-15)
    assert_allclose(test.table["statistic"], theirs["each_slope"], rtol=RTOL)


@pytest.mark.parametrize(("name", "kind"), CASES)
def test_nested_models_equal_quantregs(name, kind):
    small, large = (
        model(name, kind, size).fit(stored(name, kind, "tau"), cov_type="nid")
        for size in ("small", "large")
    )
    theirs = pd.DataFrame(list(stored(name, kind, "nested")))[["Tn", "ndf", "ddf", "pvalue"]]
    assert_allclose(qf.anova(small, large).table, theirs, rtol=1e-5, atol=1e-15)
    assert_allclose(qf.anova(small[0.5], large[0.5]).statistic, theirs["Tn"][2], rtol=RTOL)


@pytest.mark.parametrize("theirs", PYFIXEST["fits"], ids=lambda fit: str(fit["tau"]))
def test_clustered_errors_equal_pyfixests(theirs):
    data = pd.read_csv(FOLDER / "simulated.csv")
    fit = qf.quantreg("y ~ x + z", data, cluster="firm").fit(theirs["tau"])
    assert_allclose(fit.params, theirs["coefficients"], rtol=1e-8)
    assert_allclose(fit.bse, theirs["errors"], rtol=1e-8)
    assert_allclose(fit.pvalues, theirs["pvalues"], rtol=1e-6, atol=1e-15)
