import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from qformula import DataError
from qformula.data.timeline import read_timeline

MONTHS = pd.date_range("2019-11-30", periods=30, freq="ME")
QUARTERS = pd.period_range("2019Q3", periods=30, freq="Q")
SPRING = pd.date_range("2021-03-27 12:00", periods=30, freq="h", tz="Europe/Berlin")


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (MONTHS, "1 month"),
        (pd.date_range("2019-11-01", periods=30, freq="BME"), "1 month"),
        (MONTHS.strftime("%Y%m").astype(int), "1 month"),
        (MONTHS.strftime("%Y%m%d").astype(int), "1 month"),
        (MONTHS.year + MONTHS.month / 100, "1 month"),
        (np.round(1990 + np.arange(30) / 12, 3), "0.083"),
        (MONTHS.date, "1 month"),
        (QUARTERS, "1 quarter"),
        (QUARTERS.year * 10 + QUARTERS.quarter, "1 quarter"),
        (QUARTERS.year + QUARTERS.quarter / 10, "1 quarter"),
        (1950 + np.arange(30) / 4, "0.25"),
        (pd.Categorical(QUARTERS.astype(str), ordered=True), "1"),
        (pd.date_range("1990", periods=30, freq="YS"), "1 year"),
        (np.arange(1800, 1950, 5), "5"),
        (np.arange(20225, 20255), "1"),
        (pd.date_range("2020", periods=30, freq="W"), "1 week"),
        (pd.date_range("2020", periods=30, freq="10D"), "10 days"),
        (pd.date_range("2020", periods=30, freq="B"), "1 weekday"),
        (pd.date_range("2021-03-15", periods=30, tz="Europe/Berlin"), "1 day"),
        (SPRING, "1 hour"),
        (pd.date_range("2020", periods=30, freq="30min"), "30 minutes"),
        (pd.to_timedelta(np.arange(30), "s"), "1 second"),
    ],
)
def test_the_step_is_found_and_an_absent_time_leaves_a_gap(times, step):
    kept = np.random.default_rng(0).permutation(np.delete(np.arange(30), [7, 20, 21]))
    timeline = read_timeline(pd.Series(times).iloc[kept])
    assert_array_equal(timeline.steps, kept)
    assert timeline.regular and timeline.step.startswith(step)


def test_missing_times_stay_missing():
    days = pd.Series([datetime.date(2020, 1, 4), None, datetime.date(2020, 1, 5)])
    assert_array_equal(read_timeline(days).steps, [0, np.nan, 1])


@pytest.mark.parametrize("as_dates", [False, True])
def test_irregular_times_keep_their_distances(as_dates):
    seconds = np.random.default_rng(0).exponential(size=200).cumsum()
    timeline = read_timeline(pd.Series(pd.to_datetime(seconds, unit="s") if as_dates else seconds))
    assert not timeline.regular
    expected = (seconds - seconds[0]) / np.median(np.diff(seconds))
    np.testing.assert_allclose(timeline.steps, expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2020-01-01", "2020-02-01"], "pandas.to_datetime"),
        (pd.Categorical(["2020Q1", "2020Q2"]), "PeriodIndex"),
        ([202051, 202052, 202101], "weeks of a year"),
        ([3, 3], "at least two"),
        ([1.0, np.inf], "finite"),
    ],
)
def test_times_that_cannot_be_ordered_or_counted(times, message):
    with pytest.raises(DataError, match=message):
        read_timeline(pd.Series(times))
