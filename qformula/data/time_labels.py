"""Codes and labels of time whose spacing or order is not that of the times that they name."""

import re

import numpy as np
import pandas as pd

from qformula.arrays import Ints
from qformula.data.listing import listing
from qformula.data.reading.dates import MONTHS, TWO_DIGIT_YEARS, read_dates
from qformula.data.reading.periods import period_frequency, read_periods
from qformula.errors import DataError

_LEAST_CARRY = 41  # from minute 59 to the next hour; that from a month, day or hour is longer
_NUMBERED = re.compile(r"(\D*)(\d+)(\D*)")


def doubt_about_gaps(numbers: pd.Index, steps: Ints, decoded: bool) -> str | None:
    """A warning if sorted, distinct numbers, at these `steps`, skip as codes for times do.

    `decoded` says that the steps are those of the dates that the numbers were taken to spell.
    """
    skips = _recurring_gaps(steps)
    if not len(skips) and not decoded:
        skips = _carries(np.asarray(numbers, dtype=float))
    if not len(skips):
        return None
    at = skips[0]
    return (
        f"time skips from {numbers[at]} to {numbers[at + 1]}"
        + f", and in the same way {len(skips) - 1:,} more time(s)" * (len(skips) > 1)
        + ", as codes for a year or day and a part of it do. That was counted as "
        f"{steps[at + 1] - steps[at]:,} steps, so lags lose the rows after it, and errors take "
        "the two times as that far apart. Give dates or periods, as from pandas.to_datetime(..., "
        "format=...), which also keeps gaps that are real. If the numbers are in order of time "
        'and none is absent, count them with .rank(method="dense").'
    )


def _recurring_gaps(steps: Ints) -> Ints:
    """The positions of the gaps of the commonest length, if most are equally far apart."""
    gaps = np.diff(steps)
    lengths, counts = np.unique(gaps[gaps > 1], return_counts=True)
    if counts.max(initial=0) >= 3:
        skips = np.flatnonzero(gaps == lengths[counts.argmax()])
        alike = np.unique(np.diff(steps[skips]), return_counts=True)[1]
        if 3 * alike.max() > 2 * alike.sum():
            return skips
    return np.array([], dtype=np.int64)


def _carries(numbers: np.ndarray) -> Ints:
    """The positions of the long gaps, if most end where two last digits start again, as in 2401."""
    gaps = np.diff(numbers)
    long = np.flatnonzero(gaps >= _LEAST_CARRY)
    skips = long[(numbers[long] > 100) & np.isin(numbers[long + 1] % 100, (0, 1))]
    return skips if np.median(gaps) == 1 and 2 * len(skips) > len(long) else skips[:0]


def check_order(labels: list[str]) -> None:
    """Refuse ordered categories whose labels name times, but stand in another order."""
    readings = _readings(labels)
    if readings and not any(times.is_monotonic_increasing for times in readings):
        at = int(np.argmax(readings[0][1:] < readings[0][:-1]))
        raise DataError(
            f"time holds ordered categories that are not in order of time: {labels[at]!r} comes "
            f"before {labels[at + 1]!r}, in {listing(labels, 3)}. pandas sorts text by the "
            "alphabet unless it is told the order. Give dates, as from pandas.to_datetime, or "
            "list the labels in order: pandas.Categorical(..., categories=[...], ordered=True)."
        )


def _readings(labels: list[str]) -> list[pd.Index]:
    """Each way in which all the labels read as times."""
    freq = period_frequency(labels)
    dates = read_periods(labels, freq) if freq else read_dates(labels)
    readings: list[pd.Index] = [times for times in dates.readings.values() if not times.hasnans]
    if labels != sorted(labels):  # someone chose this order, and only full dates can refute it
        return [] if TWO_DIGIT_YEARS in dates.habits else readings
    if len(labels) > 3 and all(label.lower() in MONTHS for label in labels):
        return [pd.Index([int(MONTHS[label.lower()]) for label in labels])]
    numbered = [match for label in labels if (match := _NUMBERED.fullmatch(label))]
    if len(numbered) == len(labels) and len({match.group(1, 3) for match in numbered}) == 1:
        return readings or [pd.Index([int(match[2]) for match in numbered])]  # wave 10, wave 2
    return readings
