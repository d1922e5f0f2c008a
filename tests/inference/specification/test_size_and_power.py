"""A small version of the size and power study, with bounds that allow for its few samples."""

import numpy as np
import pytest
from scipy.stats import binom

from qformula.simulation import Design, Null, design, study

METHODS = ["cm", "ks", "cm*", "combined"]
ROUNDED = design(1).derive("rounded", lambda data, rng: data.assign(y=(2 * data.y).round() / 2))


def rates(source, size, n_samples, **options):
    options = {"methods": METHODS, "n_resamples": 19, "rng": 0, "n_jobs": 1} | options
    return study(source, sizes=size, n_samples=n_samples, **options).rates.iloc[0]


@pytest.mark.parametrize(
    "source", [design(2), design(4), design(10).only("branches"), ROUNDED], ids=lambda d: d.name
)
def test_true_nulls_are_rejected_at_about_the_level(source):
    # At 25% the lower bound has teeth too: a test that never rejects fails it.
    low, high = binom.interval(0.9995, 80, 0.25)
    assert rates(source, 80, 80, alpha=0.25).between(low / 80, high / 80).all()


def test_rounding_breaks_the_uncorrected_test():
    assert rates(ROUNDED, 300, 10, methods="cm", ties="ignore")["cm"] >= 0.9


@pytest.mark.parametrize("source", [design(3).only("linear"), design(6)], ids=lambda d: d.name)
def test_false_nulls_are_found(source):
    found = rates(source, 150, 20)
    assert found["combined"] >= 0.75
    assert found[["cm", "cm*"]].min() >= 0.6


@pytest.mark.parametrize(
    "misfit",
    [lambda x, u: 0.7 * np.cos(14 * np.pi * x), lambda x, u: -6 * x**3 * (u < -1.3)],
    ids=["oscillation", "lower tail"],
)
def test_combined_finds_what_the_cdf_averages_away(misfit):
    def sample(n, rng):
        x, u = rng.random(n), rng.normal(size=n)
        return {"x": x, "y": x + u + misfit(x, u)}

    source = Design("awkward", sample, {"linear": Null("y ~ x")})
    found = rates(source, 600, 10, methods=["cm", "combined"], n_resamples=99)
    assert found["combined"] >= 0.6
    assert found["cm"] <= 0.4
