import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from qformula import DataError, QFormulaWarning, quantreg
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
        ([190630, 190701, 190702], "two-digit year"),
        (pd.interval_range(0, 3), "intervals"),
        ([3, 3], "at least two"),
        ([1.0, np.inf], "finite"),
    ],
)
def test_times_that_cannot_be_ordered_or_counted(times, message):
    with pytest.raises(DataError, match=message):
        read_timeline(pd.Series(times))


def lagged(times):
    x = np.random.default_rng(0).normal(size=(2, len(times)))
    return quantreg("y ~ lag(x)", pd.DataFrame({"t": times, "x": x[0], "y": x[1]}), time="t")


@pytest.mark.parametrize(
    "codes",
    [
        [100 * year + quarter for year in range(1990, 2000) for quarter in (1, 2, 3, 4)],
        [10 * year + term for year in range(1990, 2000) for term in (1, 2, 3)],
        [year + term / 10 for year in range(1990, 2000) for term in (1, 2, 3)],
        [int(f"{year}{month}") for year in range(2010, 2015) for month in range(1, 13)],
        MONTHS.strftime("%y%m").astype(int),
        MONTHS[2:20].strftime("%y%m").astype(int),
        pd.date_range("2020", periods=240, freq="h").strftime("%Y%m%d%H").astype(int),
        pd.date_range("1995", periods=240).strftime("%y%m%d").astype(int),
    ],
)
def test_codes_that_skip_get_a_warning(codes):
    with pytest.warns(QFormulaWarning, match="time skips from.*to_datetime.*rank"):
        lagged(codes)


def test_gaps_that_are_real_raise_no_doubt():
    rng = np.random.default_rng(0)
    months = pd.date_range("2000", periods=200, freq="MS")
    assert read_timeline(pd.Series(months[months.month < 5])).doubt is None
    for times in (np.arange(200), months.strftime("%Y%m").astype(int)):
        for share in np.linspace(0.4, 1, 30):
            assert read_timeline(pd.Series(times[rng.random(200) < share])).doubt is None


@pytest.mark.parametrize(
    "labels",
    [
        MONTHS.strftime("%b %Y"),
        MONTHS.strftime("%d/%m/%y"),
        MONTHS[2:14].strftime("%B"),
        QUARTERS.strftime("Q%q %Y"),
        [f"wave {number}" for number in range(12)],
    ],
)
def test_ordered_labels_must_be_in_order_of_time(labels):
    with pytest.raises(DataError, match=r"not in order of time.*categories="):
        read_timeline(pd.Series(pd.Categorical(labels, ordered=True)))
    in_order = pd.Series(pd.Categorical(labels, categories=labels, ordered=True))
    assert_array_equal(read_timeline(in_order).steps, np.arange(len(labels)))


def test_bins_are_ordered_categories():
    assert lagged(pd.cut(np.arange(50), 50)).fit(0.5).nobs == 49
