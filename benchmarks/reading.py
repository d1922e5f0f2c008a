"""`qf.read` against `pandas.read_csv`, on a clean file."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import qformula as qf
from benchmarks.cases import Record
from benchmarks.measuring import best_time


def clean_file(n: int) -> Record:
    """A file of ids, counts, measures, categories and dates. pandas leaves the dates as text."""
    rng = np.random.default_rng(0)
    days = pd.date_range("2015-01-01", periods=3_000).strftime("%Y-%m-%d")
    data = pd.DataFrame(
        {
            "id": np.arange(n),
            "age": rng.integers(18, 66, n),
            "wage": rng.lognormal(3, 0.5, n).round(2),
            "score": rng.normal(size=n),
            "hours": np.where(rng.random(n) < 0.05, np.nan, rng.normal(38, 5, n).round(1)),
            "region": rng.choice(["North", "South", "East", "West"], n),
            "day": rng.choice(days, n),
        }
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "clean.csv"
        data.to_csv(path, index=False)
        ways = (lambda: qf.read(path, quiet=True), lambda: pd.read_csv(path))
        found, expected = (way() for way in ways)
        pd.testing.assert_frame_equal(found, expected.assign(day=pd.to_datetime(expected["day"])))
        ours, pandas = np.min([[best_time(way, runs=1) for way in ways] for _ in range(5)], axis=0)
    return {"n": n, "seconds": ours, "pandas": pandas}
