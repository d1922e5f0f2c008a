import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qformula as qf

WAGE = qf.datasets.load("wage")
FIT = qf.quantreg("wage ~ jobclass + age + (age**2 | tau>0.7)", WAGE).fit([0.25, 0.5, 0.9])
JOB, SQUARE = "jobclass[T.2. Information]", FIT.params.index[-1]


@pytest.mark.parametrize(
    ("text", "rows", "constants"),
    [
        ("age[0.9] = age[0.25]", [{(0.9, "age"): 1, (0.25, "age"): -1}], [0]),
        ("age[.50] - 2*age[tau=0.9] = 1", [{(0.5, "age"): 1, (0.9, "age"): -2}], [1]),
        (f"({JOB}[0.5] + age[0.5]) / 2 = 6", [{(0.5, JOB): 0.5, (0.5, "age"): 0.5}], [6]),
        ("age = 1", [{(tau, "age"): 1} for tau in (0.25, 0.5, 0.9)], [1, 1, 1]),
        ("age = age[0.5]", [{(tau, "age"): 1, (0.5, "age"): -1} for tau in (0.25, 0.9)], [0, 0]),
        ("age**2 = 0", [{(0.9, SQUARE): 1}], [0]),
        (["age[0.5]", "I(age^2)[0.9]"], [{(0.5, "age"): 1}, {(0.9, SQUARE): 1}], [0, 0]),
    ],
)
def test_constraints_against_matrix_algebra(text, rows, constants):
    covariance = FIT.cov_params()
    matrix = np.array([[row.get(label, 0) for label in covariance.index] for row in rows])
    gaps = matrix @ FIT.tidy()["estimate"].to_numpy() - constants
    variance = matrix @ covariance.to_numpy() @ matrix.T
    test = FIT.wald_test(text)
    assert test.statistic == pytest.approx(gaps @ np.linalg.solve(variance, gaps) / len(rows))
    assert test.pvalue == pytest.approx(stats.f.sf(test.statistic, *test.df))
    assert_allclose(test.table[["estimate", "std_error"]].T, [gaps, np.sqrt(np.diag(variance))])


def test_one_constraint_is_the_t_test():
    fit = FIT[0.9]
    test = fit.wald_test("age = 0", alpha=0.1)
    assert test.pvalue == pytest.approx(fit.pvalues["age"], rel=1e-6)
    assert_allclose(test.table.loc["age", ["lower", "upper"]], fit.conf_int(0.1).loc["age"])
    assert "rejected at the 1% level" in repr(test)


def test_a_repeated_constraint_counts_once():
    twice = FIT.wald_test("age[0.25] = age[0.5] = age[0.9], age[0.25] = age[0.9]")
    assert twice.df[0] == 2
    assert twice.statistic == pytest.approx(FIT.wald_test("age = age[0.5]").statistic)


def test_clusters_bring_hotellings_correction():
    fit = qf.quantreg("wage ~ age + year", WAGE, cluster=WAGE.index % 25).fit()
    slopes, covariance = fit.params.iloc[1:], fit.cov_params().iloc[1:, 1:]
    test = fit.wald_test("age, year")
    assert test.df == (2, 23)
    assert test.statistic == pytest.approx(slopes @ np.linalg.solve(covariance, slopes) * 23 / 48)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("agee = 0", "as in params"),
        ("height = 0", "as in params"),
        ("age[0.3] = 0", "the fit has tau = 0.25, 0.5, 0.9"),
        ("age**2[0.5] = 0", "cannot read"),
        ("age * age = 0", "cannot read"),
        ("age = age", "cannot read"),
        ("age / 0 = 1", "zero"),
        ("age[0.5] = 0, age[0.5] = 1", "contradict"),
        ("", "must be text"),
        (np.eye(2), "must be text"),
    ],
)
def test_bad_constraints(text, message):
    with pytest.raises(qf.QFormulaError, match=message):
        FIT.wald_test(text)
