import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qformula as qf
from qformula.datasets import read_nem
from qformula.datasets.nem import REGIONS


def write_month(folder, month, region, minutes=30, price=50.0, demand=1000.0, change=None):
    start = pd.Timestamp(month)
    ends = pd.date_range(start, start + pd.offsets.MonthBegin(), freq=f"{minutes}min")[1:]
    frame = pd.DataFrame(
        {
            "REGION": region,
            "SETTLEMENTDATE": ends.strftime("%Y/%m/%d %H:%M:%S"),
            "TOTALDEMAND": np.resize(demand, len(ends)),
            "RRP": np.resize(price, len(ends)),
            "PERIODTYPE": "TRADE",
        }
    )
    path = folder / f"PRICE_AND_DEMAND_{start:%Y%m}_{region}.csv"
    (change(frame) if change else frame).to_csv(path, index=False)
    return path


def test_the_market_price_is_weighted_by_demand(tmp_path):
    for number, region in enumerate(REGIONS, start=1):
        write_month(tmp_path, "2020-02", region, price=10.0 * number, demand=100.0 * number)
    market = read_nem(tmp_path)
    assert list(market) == ["time", "day", "hour", "price", "demand"]
    assert len(market) == 29 * 24
    assert market.iloc[0].tolist()[:3] == [pd.Timestamp("2020-02-01"), 32, 0]
    np.testing.assert_allclose(market["price"], 10 * 55 / 15)
    np.testing.assert_allclose(market["demand"], 1500)


def test_half_hourly_and_five_minute_files_join(tmp_path):
    write_month(tmp_path, "2021-09", "SA1", 30, price=[10.0, 40.0], demand=[200.0, 100.0])
    write_month(tmp_path, "2021-10", "SA1", 5, price=np.arange(12.0))
    mean, last = read_nem(tmp_path, "sa"), read_nem(tmp_path, "SA1", within_hour="last")
    assert (mean["time"].diff().dropna() == pd.Timedelta(hours=1)).all()
    np.testing.assert_allclose(mean["price"], np.repeat([20, 5.5], [720, 744]))
    np.testing.assert_allclose(last["price"], np.repeat([40, 8.5], [720, 744]))
    np.testing.assert_allclose(last["demand"], np.repeat([100, 1000], [720, 744]))


def test_negative_demand_cannot_push_the_price_outside_its_range(tmp_path):
    write_month(tmp_path, "2023-02", "SA1", price=[10.0, 30.0], demand=[-5.0, 5.0, -1.0, -3.0])
    assert read_nem(tmp_path, "SA")["price"][:2].tolist() == [30, 20]


def test_a_second_download_and_an_unfinished_last_hour_do_no_harm(tmp_path):
    path = write_month(tmp_path, "2019-01", "NSW1", change=lambda frame: frame[:101])
    shutil.copy(path, path.with_stem(path.stem + " (1)"))
    (tmp_path / "notes.txt").write_text("mine")
    assert read_nem(tmp_path, "NSW")["demand"].tolist() == [1000] * 50


def test_what_is_missing_is_named(tmp_path):
    with pytest.raises(qf.DataError, match="is not a folder"):
        read_nem(tmp_path / "nowhere")
    with pytest.raises(qf.DataError, match="no file named like"):
        read_nem(tmp_path)
    for month in ("2019-01", "2019-03"):
        write_month(tmp_path, month, "NSW1")
    with pytest.raises(qf.DataError, match="no file for QLD1, SA1, TAS1, VIC1"):
        read_nem(tmp_path)
    with pytest.raises(qf.DataError, match=r"2019-02 of NSW1 \(PRICE_AND_DEMAND_201902_NSW1"):
        read_nem(tmp_path, "NSW")
    with pytest.raises(qf.QFormulaError, match="unknown region 'WA'"):
        read_nem(tmp_path, "WA")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.drop(index=7), "2019-01-01 03:00 in NSW1"),
        (lambda f: f.drop(columns="RRP"), "not as AEMO publishes it"),
        (lambda f: f.assign(SETTLEMENTDATE="1/02/2019 0:30"), "not as AEMO publishes it"),
        (lambda f: f.assign(RRP=f["RRP"].mask(f.index == 3)), "line 5 of"),
        (lambda f: f.assign(REGION="VIC1"), "is not of NSW1"),
        (lambda f: f[:0], "no 5-minute or 30-minute"),
        (lambda f: pd.concat([f, f[:1].assign(RRP=1.0)]), "two different records"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, message):
    write_month(tmp_path, "2019-01", "NSW1", change=change)
    with pytest.raises(qf.DataError, match=message):
        read_nem(tmp_path, "NSW")


@pytest.mark.parametrize("columns", [5, 4])
def test_a_file_cut_within_its_last_price_is_refused(tmp_path, columns):
    path = write_month(
        tmp_path, "2019-02", "SA1", price=112.89, change=lambda frame: frame.iloc[:, :columns]
    )
    assert read_nem(tmp_path, "SA")["price"].iloc[-1] == pytest.approx(112.89)
    whole = path.read_bytes()
    for digits in range(1, 6):
        path.write_bytes(whole[: whole.rindex(b"112.89") + digits])
        with pytest.raises(qf.DataError, match=r"line 1345 of .* is cut short"):
            read_nem(tmp_path, "SA")


@pytest.fixture
def aemo():
    folder = os.environ.get("QFORMULA_AEMO")
    if not folder:
        pytest.skip("set QFORMULA_AEMO to a folder of AEMO's files for 2019")
    return Path(folder)


def test_2019_has_the_lowest_price_that_the_paper_reports(aemo):
    nsw = read_nem(aemo, "NSW", within_hour="last")
    assert len(nsw) == 8760
    assert nsw["price"].min() == pytest.approx(-15.78)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("nem2019_hourly.csv", {}),
        ("nem2019_nsw_hourly.csv", {"region": "NSW", "within_hour": "last"}),
    ],
)
def test_2019_agrees_with_series_made_independently(aemo, name, options):
    if not (aemo.parent / name).exists():
        pytest.skip(f"there is no {name} beside the AEMO folder")
    expected, hourly = pd.read_csv(aemo.parent / name), read_nem(aemo, **options)
    assert (hourly["time"] == pd.to_datetime(expected["time"])).all()
    numbers = ["day", "hour", "price", "demand"]
    # The series are rounded to two decimals.
    np.testing.assert_allclose(hourly[numbers], expected[numbers], rtol=0, atol=0.00501)
