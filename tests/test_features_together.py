"""Every kind of model, on every kind of rows, through everything that a user can do with it.

Each combination works, or is refused with a reason that `REFUSED` lists.
"""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qformula as qf

QUICK = {"n_resamples": 29, "rng": 0, "n_jobs": 1}
TAUS = [0.3, 0.7]

MODELS = {
    "plain": ("y ~ x + g", {}),
    "branches": ("y ~ x | tau<0.5 ; x + g + I(z * tau) | else", {}),
    "smooth": ("y ~ s(x, k=5) + g", {}),
    "location-scale": ("y ~ x + g", {"structure": "location-scale"}),
    "lags": ("y ~ lag(y) + x", {}),
}
ROWS = {
    "independent": {},
    "clusters": {"cluster": "firm"},
    "two-way": {"cluster": ["firm", "year"]},
    "series": {"time": "t"},
    "panel": {"unit": "firm", "time": "year"},
}
# Patterns of "model, rows, use", and of the reason that must be given.
REFUSED = {
    r"lags, (independent|clusters|two-way), .*": "time=",
    r"(branches|smooth), .*, (anova|shift_test)": "branch|changes with|penalty",
    r".*, (clusters|two-way|panel), papers_test": "score",
    r"branches, .*, suggest_formula": "branches",
}


def sample():
    """Weighted, with missing values, and in no order."""
    rng, (firm, year) = np.random.default_rng(0), np.divmod(np.arange(576), 24)
    data = pd.DataFrame({"firm": firm, "year": 2000 + year, "t": np.arange(576)})
    data["x"], data["z"], data["w"] = rng.uniform(1, 2, (3, 576))
    data["g"], data["half"] = rng.choice(["a", "b"], (2, 576))
    data["y"] = data.x + rng.normal(size=24)[firm] / 3 + rng.normal(size=576)
    data.loc[[17, 300], "x"] = np.nan
    return data.sample(frac=1, random_state=0)


DATA = sample()


def fit_of(formula, options, cov_type=None):
    model = qf.quantreg(formula, DATA, weights="w", **options)
    draws = cov_type == "bootstrap" or "structure" in options or "s(" in formula
    return model.fit(TAUS, cov_type=cov_type, **QUICK) if draws else model.fit(TAUS)


def errors(formula, options, folder):
    fit = fit_of(formula, options)
    assert "Errors" in repr(fit) and "Observations" in qf.table(fit).as_latex()
    band = fit.conf_int(uniform=True)
    return [
        *fit.bse.iloc[0],
        band.iloc[0, 2] - band.iloc[0, 0],
        fit.wald_test("Intercept = 0").df[1],
    ]


def bootstrap(formula, options, folder):
    return fit_of(formula, options, "bootstrap").bse.iloc[0]


def prediction_and_saving(formula, options, folder):
    fit = fit_of(formula, options)
    qf.save(fit, folder / "fit.qf")
    first, second = (own.get_prediction(DATA) for own in (fit, qf.load(folder / "fit.qf")))
    assert_allclose(first.conf_int(), second.conf_int())
    assert_allclose(first.predicted.loc[fit.fittedvalues.index], fit.fittedvalues)
    return [*first.se.mean(), *fit.score(DATA), len(fit.plot(x="x").axes)]


def anova(formula, options, folder):
    return qf.anova(fit_of(formula, options)).pvalue


def shift_test(formula, options, folder):
    return qf.shift_test(fit_of(formula, options), grid=np.arange(2, 9) / 10, **QUICK).pvalue


def score_test(formula, options, folder):
    test = qf.spec_test(fit_of(formula, options), "score", grid=6, **QUICK)
    qf.save(test, folder / "test.qf")
    assert repr(qf.load(folder / "test.qf")) == repr(test)
    return test.pvalue


def papers_test(formula, options, folder):
    return qf.spec_test(fit_of(formula, options), "cm", grid=6, **QUICK).pvalue


def misfit_profile(formula, options, folder):
    return qf.misfit_profile(fit_of(formula, options), tau=TAUS, **QUICK).table["pvalue"]


def free(options):
    """For the functions that take formulas, but no structure."""
    return {"weights": "w"} | {key: value for key, value in options.items() if key != "structure"}


def decompose(formula, options, folder):
    groups = {"group": "half", "baseline": "a", "tau": TAUS, "method": "conditional"}
    return qf.decompose(formula, DATA, **groups, **free(options), **QUICK).table["gap_se"]


def compare(formula, options, folder):
    formulas = [formula, formula.replace("~", "~ z +")]
    table = qf.compare(formulas, DATA, tau=0.3, folds=3, weights="w", n_jobs=1, **options).table
    return table["loss"]


def suggest_formula(formula, options, folder):
    result = qf.suggest_formula([formula, "y ~ z"], DATA, grid=2, rng=0, n_jobs=1, **free(options))
    return result.losses


def suggest_terms(formula, options, folder):
    result = qf.suggest_terms(fit_of(formula, options), **QUICK)
    qf.save(result, folder / "terms.qf")
    assert repr(qf.load(folder / "terms.qf")) == repr(result)
    return [*result.table["pvalue"], fit_of(result.formula, options).nobs]


USES = [
    *(errors, bootstrap, prediction_and_saving, anova, shift_test, score_test, papers_test),
    *(misfit_profile, decompose, compare, suggest_formula, suggest_terms),
]


@pytest.mark.filterwarnings("ignore::qformula.QFormulaWarning")
@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("model", MODELS)
def test_each_combination_works_or_is_refused_with_the_reason(model, rows, tmp_path):
    formula, options = MODELS[model]
    for use in USES:
        name, arguments = f"{model}, {rows}, {use.__name__}", (formula, options | ROWS[rows])
        if reasons := [why for pattern, why in REFUSED.items() if re.fullmatch(pattern, name)]:
            with pytest.raises(qf.QFormulaError, match="|".join(reasons)):
                use(*arguments, tmp_path)
        else:
            assert (np.asarray(use(*arguments, tmp_path), dtype=float) > 0).all(), name
