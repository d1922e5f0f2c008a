"""The Australian Energy Market Operator's monthly price-and-demand files, hour by hour."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from qformula.errors import DataError, check_choice, listed

REGIONS = ("NSW1", "QLD1", "SA1", "TAS1", "VIC1")

# A browser appends " (1)" to a file that is downloaded twice.
_FILE_NAME = re.compile(r"PRICE_AND_DEMAND_(\d{4}(?:0[1-9]|1[0-2]))_([A-Z]+1).*\.CSV")
_COLUMNS = ["REGION", "SETTLEMENTDATE", "TOTALDEMAND", "RRP"]
_AGAIN = "Download it again, and do not save it from a spreadsheet."


def read_nem(
    folder: str | os.PathLike[str], region: str | None = None, *, within_hour: str = "mean"
) -> pd.DataFrame:
    """Read AEMO's price-and-demand files into one row an hour.

    Parameters
    ----------
    folder : path
        Holds files named like ``PRICE_AND_DEMAND_201901_NSW1.csv``, half-hourly or five-minute,
        for consecutive months. Other files are passed over. Nothing is read from the network.
    region : {"NSW1", "QLD1", "SA1", "TAS1", "VIC1"}, optional
        One region (``"NSW"`` will do). By default the whole market, which needs all five.
    within_hour : {"mean", "last"}
        Whether the whole hour is averaged, or only its last half-hour.

    Returns
    -------
    DataFrame
        ``time``: the start of the hour, in market time (UTC+10 all year). ``day``: the day of
        the year, from 1. ``hour``: 0 to 23. ``price``: AUD/MWh, weighted by demand over regions
        and intervals. ``demand``: MW, summed over regions and averaged over intervals.

    Raises
    ------
    DataError
        If a month, a region or an interval is missing, or a file is not as AEMO publishes it.

    Notes
    -----
    Rooftop solar power can make a region's demand negative. Such an interval has no weight in
    the price; an hour that has no other gets the plain mean.

    Examples
    --------
    >>> import qformula as qf
    >>> nsw = qf.datasets.read_nem("downloads/aemo", "NSW")  # doctest: +SKIP
    """
    check_choice("within_hour", within_hour, ("mean", "last"))
    regions = REGIONS if region is None else (_region_code(region),)
    files = _find_files(Path(folder).expanduser(), regions)
    intervals = _without_repeats(pd.concat([_read_file(*file) for file in files]))
    intervals["time"] = intervals["start"].dt.floor("h")
    intervals = _whole_hours(intervals, regions)
    if within_hour == "last":
        intervals = intervals[intervals["start"].dt.minute >= 30]
    return _hourly(intervals, len(regions))


def _region_code(region: str) -> str:
    code = str(region).upper().removesuffix("1") + "1"
    check_choice("region", code if code in REGIONS else region, REGIONS)
    return code


def _find_files(folder: Path, regions: Sequence[str]) -> list[tuple[Path, str]]:
    if not folder.is_dir():
        raise DataError(f"{str(folder)!r} is not a folder. Name the one that holds AEMO's files.")
    matches = {path: _FILE_NAME.fullmatch(path.name.upper()) for path in sorted(folder.iterdir())}
    found = {path: (match[1], match[2]) for path, match in matches.items() if match}
    if not found:
        raise DataError(
            f"{str(folder)!r} has no file named like PRICE_AND_DEMAND_201901_NSW1.csv. Download "
            "the monthly files of AEMO's Aggregated Price and Demand Data, and keep their names."
        )
    present = sorted({region for _, region in found.values()})
    if absent := [region for region in regions if region not in present]:
        raise DataError(
            f"{str(folder)!r} has no file for {listed(absent)}. Download what is missing, "
            f"or set region= to one of {', '.join(present)}."
        )
    wanted = {path: key for path, key in found.items() if key[1] in regions}
    months = sorted(f"{month[:4]}-{month[4:]}" for month, _ in wanted.values())
    missing = [
        f"{month} of {region} (PRICE_AND_DEMAND_{month.strftime('%Y%m')}_{region}.csv)"
        for month in pd.period_range(months[0], months[-1], freq="M")
        for region in regions
        if (month.strftime("%Y%m"), region) not in wanted.values()
    ]
    if missing:
        raise DataError(
            f"{str(folder)!r} runs from {months[0]} to {months[-1]}, but lacks {listed(missing)}. "
            "Download what is missing."
        )
    return [(path, region) for path, (_, region) in wanted.items()]


def _read_file(path: Path, region: str) -> pd.DataFrame:
    _check_ending(path)
    try:
        raw = pd.read_csv(path, usecols=_COLUMNS, dtype={"TOTALDEMAND": float, "RRP": float})
        stamps = raw["SETTLEMENTDATE"].astype(str).str.replace("/", "-")
        end = pd.to_datetime(stamps, format="ISO8601")
    except ValueError as error:
        raise DataError(
            f"{path.name} is not as AEMO publishes it, with the columns {', '.join(_COLUMNS)} "
            f"and times like 2019/01/01 00:30:00. {_AGAIN}"
        ) from error
    step = end.drop_duplicates().sort_values().diff().min()
    if step not in (pd.Timedelta(minutes=5), pd.Timedelta(minutes=30)):
        raise DataError(f"{path.name} holds no 5-minute or 30-minute intervals. {_AGAIN}")
    bad = end.isna() | ~np.isfinite(raw["RRP"] + raw["TOTALDEMAND"]) | (raw["REGION"] != region)
    if bad.any():
        raise DataError(
            f"line {bad.argmax() + 2} of {path.name} lacks a value or is not of {region}. {_AGAIN}"
        )
    return pd.DataFrame(
        {
            "region": region,
            "start": end - step,  # AEMO stamps an interval with its end
            "minutes": step.seconds // 60,
            "price": raw["RRP"],
            "demand": raw["TOTALDEMAND"],
        }
    )


def _check_ending(path: Path) -> None:
    """Refuse a download that stopped within a line, where 112.89 may have become 11."""
    content = path.read_bytes()
    lines = content.strip().splitlines() or [b""]
    header = lines[0].split(b",")
    for number, line in enumerate(lines, start=1):
        # Without a field after the price, only the end of the line shows that it is whole.
        open_end = number == len(lines) and content[-1:] in b"-.0123456789"
        if line.strip() and (line.count(b",") + 1 < len(header) or open_end):
            raise DataError(f"line {number} of {path.name} is cut short. {_AGAIN}")


def _without_repeats(intervals: pd.DataFrame) -> pd.DataFrame:
    intervals = intervals.drop_duplicates().reset_index(drop=True)
    clashes = intervals[intervals.duplicated(["region", "start"])]
    if len(clashes):
        region, start = clashes.iloc[0][["region", "start"]]
        raise DataError(
            f"{region} has two different records for the interval from {start:%Y-%m-%d %H:%M}. "
            "Keep one file for that month."
        )
    return intervals


def _whole_hours(intervals: pd.DataFrame, regions: Sequence[str]) -> pd.DataFrame:
    """Refuse gaps. Only the very last hour may be unfinished, as in the running month's file."""
    hours = pd.date_range(intervals["time"].min(), intervals["time"].max(), freq="h")
    minutes = intervals.groupby(["time", "region"])["minutes"].sum()
    minutes = minutes.reindex(pd.MultiIndex.from_product([hours, regions]), fill_value=0)
    broken = minutes.index[minutes != 60]
    if gaps := [f"{time:%Y-%m-%d %H:%M} in {name}" for time, name in broken if time != hours[-1]]:
        raise DataError(
            f"intervals are missing from the hours that start at {listed(gaps)}. "
            "Download those months again."
        )
    return intervals[intervals["time"] < hours[-1]] if len(broken) else intervals


def _hourly(intervals: pd.DataFrame, n_regions: int) -> pd.DataFrame:
    minutes = intervals["minutes"]

    def total(values: pd.Series) -> pd.Series:
        return values.groupby(intervals["time"]).sum()

    energy = minutes * intervals["demand"].clip(lower=0)
    plain = total(minutes * intervals["price"]) / total(minutes)
    price = (total(energy * intervals["price"]) / total(energy)).where(total(energy) > 0, plain)
    demand = n_regions * total(minutes * intervals["demand"]) / total(minutes)
    time = pd.DatetimeIndex(price.index)
    return pd.DataFrame(
        {
            "time": time,
            "day": time.day_of_year.astype("int64"),
            "hour": time.hour.astype("int64"),
            "price": price.to_numpy(),
            "demand": demand.to_numpy(),
        }
    )
