"""A column of dates or numbers as a count of steps of time.

The step is found from the distinct times. Each way of counting them (years, months, weekdays, the
elapsed time) that keeps them apart is tried, and the one under which most neighbours are one step
apart wins. So month ends are one step apart, and so are a Friday and a Monday where no date falls
on a weekend; a date that is absent leaves a gap.
"""

import datetime
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from qformula.arrays import Floats, Ints
from qformula.data.listing import listing
from qformula.data.time_labels import check_order, doubt_about_gaps
from qformula.errors import DataError

_LEAST_REGULAR = 0.1  # the share of neighbours one step apart, below which there is no step
_CLOCK = {"day": 86_400, "hour": 3_600, "minute": 60, "second": 1}


class Timeline(NamedTuple):
    """Each row's time, in steps since the first; NaN where it is missing."""

    steps: Floats
    step: str  # in words, such as "1 quarter"
    regular: bool  # if not, `steps` are not whole numbers, and a step is the median gap
    doubt: str | None = None  # a warning, if the gaps suggest codes that were not understood


class _Count(NamedTuple):
    """One way of counting the distinct times: whole numbers of a unit."""

    values: Ints
    unit: str
    size: float = 1.0  # how many of the unit a count of one is


def read_timeline(raw: pd.Series) -> Timeline:
    """From dates, periods, durations, ordered categories, numbers, or codes such as 202401."""
    codes, distinct = pd.factorize(_as_times(raw), sort=True)
    if len(distinct) < 2:
        raise DataError(f"time takes {len(distinct)} value(s), and a series needs at least two.")
    counts = [count for count in _counts(pd.Index(distinct)) if (np.diff(count.values) > 0).all()]
    best = max(counts, key=_regularity)  # a tie goes to the first, which is the coarsest
    gaps, regular = np.diff(best.values), _regularity(best) >= _LEAST_REGULAR
    if not regular:
        best = counts[-1]
        gaps = np.diff(best.values)
    length = np.gcd.reduce(gaps) if regular else np.median(gaps)
    steps = np.append((best.values - best.values[0]) / length, np.nan)[codes]
    doubt = None
    if regular and distinct.dtype.kind in "iuf" and not _is_labelled(raw):
        doubt = doubt_about_gaps(distinct, best.values // length, decoded=bool(best.unit))
    return Timeline(steps, _in_words(float(length) * best.size, best.unit), regular, doubt)


def _is_labelled(raw: pd.Series) -> bool:
    """Whether the times are ordered categories that only their order places."""
    return (
        isinstance(raw.dtype, pd.CategoricalDtype)
        and bool(raw.cat.ordered)
        and raw.cat.categories.inferred_type in ("string", "interval")
    )


def _as_times(raw: pd.Series) -> pd.Series:
    if _is_labelled(raw):
        if raw.cat.categories.inferred_type == "string":
            check_order(raw.cat.categories.tolist())
        return raw.cat.codes.where(raw.notna())
    if isinstance(raw.dtype, pd.CategoricalDtype):
        raw = raw.astype(object)
    if raw.dtype == object or raw.dtype.kind in "OM":
        raw = raw if isinstance(raw.dtype, pd.PeriodDtype) else _from_objects(raw)
    if isinstance(raw.dtype, pd.IntervalDtype):
        raise DataError(
            "time holds intervals. Give one point of each, as pandas.IntervalIndex(...).left "
            "does, or ordered categories, as pandas.cut does."
        )
    if raw.dtype.kind in "bc" or (raw.dtype.kind == "f" and np.isinf(raw).any()):
        raise DataError("time must hold dates or finite numbers.")
    return raw


def _from_objects(raw: pd.Series) -> pd.Series:
    present = raw.dropna()
    if present.empty or isinstance(present.iloc[0], datetime.date):
        with suppress(ValueError, TypeError):
            return pd.to_datetime(
                raw.astype(object) if hasattr(raw.dtype, "pyarrow_dtype") else raw
            )
    elif not any(isinstance(value, str) for value in present.unique()):
        with suppress(ValueError, TypeError):
            typed = raw.infer_objects()
            return pd.to_numeric(typed) if typed.dtype == object else typed
    raise DataError(
        f"time holds {listing(present.unique(), 3)}, which have no order in time. Convert them "
        "with pandas.to_datetime, or with pandas.PeriodIndex(..., freq='Q') for the likes of "
        "'2020Q1', or with pandas.to_numeric. qformula.read parses the dates in a file."
    )


def _regularity(count: _Count) -> float:
    gaps = np.diff(count.values)
    return float(np.mean(gaps == np.gcd.reduce(gaps)))


def _counts(times: pd.Index) -> list[_Count]:
    """Ways of counting sorted, distinct times, from coarse to fine. The last keeps all apart."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.TimedeltaIndex):
        return [_elapsed(times)]
    if not isinstance(times, pd.DatetimeIndex):
        return _counts_of_numbers(times)
    local = times.tz_localize(None)
    months = (12 * local.year + local.month - 1).to_numpy(np.int64)
    days = local.to_numpy().astype("datetime64[D]")
    counts = [_Count(months // 12, "year"), _Count(months // 3, "quarter"), _Count(months, "month")]
    counts.append(_Count((days.astype(np.int64) + 3) // 7, "week"))  # 1970 began on a Thursday
    counts.append(_Count(days.astype(np.int64), "day"))
    if np.is_busday(days).all():
        counts.append(_Count(np.busday_count(days[0], days), "weekday"))
    return [*counts, _elapsed(times - times[0])]


def _elapsed(durations: pd.TimedeltaIndex) -> _Count:
    seconds = np.timedelta64(1, durations.unit) / np.timedelta64(1, "s")
    return _Count(durations.to_numpy().astype(np.int64), "second", float(seconds))


def _counts_of_numbers(times: pd.Index) -> list[_Count]:
    numbers = np.asarray(times, dtype=float)
    if (numbers % 1 == 0).all() and np.abs(numbers).max() < 2**63:
        whole = np.asarray(times, dtype=np.int64)
        return _decoded(whole) or [_Count(whole, "")]
    counts = []
    for scale in (10, 100):  # 2024.1 for a quarter, or 2024.01 for a month
        if np.allclose(numbers * scale % 1, np.rint(numbers * scale % 1), atol=0.02):
            counts += _decoded(np.rint(numbers * scale).astype(np.int64), strict=False)
    gaps = np.diff(numbers)
    length = gaps[gaps < 1.25 * gaps.min()].mean()  # 1990.083 and 1990.167 are rounded twelfths
    multiples = np.rint(gaps / length)
    if multiples.max() < 1_000 and np.abs(gaps / length - multiples).max() < 0.15:
        return [*counts, _Count(np.cumsum([0, *multiples]).astype(np.int64), "", length)]
    length = max(gaps.min() / 1e3, np.ptp(numbers) / 2**62)
    ticks = np.cumsum([0, *np.maximum(np.rint(gaps / length), 1).astype(np.int64)])
    return [*counts, _Count(ticks, "", length)]


def _decoded(codes: Ints, strict: bool = True) -> list[_Count]:
    """Codes that spell a year and a part of it, as 20241, 202401 and 20240131 do; else nothing."""
    for base, parts, unit in ((10, 4, "quarter"), (100, 12, "month"), (100, 53, "week")):
        years, within = np.divmod(codes, base)
        if 1000 <= years[0] < years[-1] < 3000 and 1 <= within.min() <= within.max() <= parts:
            if unit == "week" and strict:
                if (
                    pd.to_datetime(codes.astype(str), format="%y%m%d", errors="coerce")
                    .notna()
                    .all()
                ):
                    raise DataError(
                        f"time holds codes such as {codes[0]}, which look like dates with a "
                        "two-digit year. If they are, convert them with "
                        'pandas.to_datetime(..., format="%y%m%d"); if not, count the periods.'
                    )
                raise DataError(
                    f"time holds codes such as {codes[0]}, which look like weeks of a year, and "
                    "years differ in their number of weeks. Give dates, or count the weeks."
                )
            if unit == "quarter" and within.max() == 2:
                parts, unit = 2, "half-year"
            return [] if unit == "week" else [_Count(parts * years + within, unit)]
    if 10_000_000 <= codes[0] < codes[-1] < 30_000_000:
        dates = pd.to_datetime(codes.astype(str), format="%Y%m%d", errors="coerce")
        if dates.notna().all():
            return _counts(dates)
    return []


def _in_words(length: float, unit: str) -> str:
    if unit == "second":
        unit = next((name for name, size in _CLOCK.items() if length >= size), unit)
        length /= _CLOCK[unit]
    return f"{length:.4g} {unit}{'s' * bool(unit and length != 1)}".strip()
