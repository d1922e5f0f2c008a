"""What saves, loads: a fit on rows with labels of any type."""

import datetime
import uuid
from collections import defaultdict
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import qformula as qf

DAYS = pd.date_range("2020-10-24", periods=4)
ZONED = DAYS.tz_localize("Europe/Berlin")


def arrow(values, kind=None):
    return pd.Index(pd.arrays.ArrowExtensionArray(pa.array(values, kind)))


INDEXES = [
    arrow(pa.array(["b", "a", None, "b"]).dictionary_encode()),
    arrow(pa.array([3, 1, 2, 3]).dictionary_encode()),
    arrow(ZONED),
    arrow(DAYS),
    arrow(DAYS.date),
    arrow([Decimal("1.50")] * 4),
    arrow([b"a"] * 4),
    arrow([b"a"] * 4, pa.binary(1)),
    arrow(["a"] * 4, pa.large_string()),
    arrow([datetime.time(1)] * 4),
    arrow([datetime.timedelta(1)] * 4),
    arrow([[1], [2], [3], None]),
    arrow([{"a": 1}] * 4),
    arrow([None] * 4),
    arrow([1, None, 2**60 + 1, 3]),
    pd.Index(pd.arrays.SparseArray([0, 0, 1, 2])),
    pd.Index([1, 2, None, 3], dtype="UInt8"),
    pd.Index([True, None, False, True], dtype="boolean"),
    pd.Index([1j, 2, 3, 4]),
    pd.Index([1j, "a", np.timedelta64(1, "D"), np.datetime64("2020")], dtype=object),
    pd.Index([uuid.UUID(int=k) for k in range(4)]),
    pd.Index([datetime.datetime(1, 1, 1), datetime.datetime(9999, 1, 1), 1, 2], dtype=object),
    pd.Index([datetime.timedelta(days=10**6), pd.Timedelta(-1), 1, 2], dtype=object),
    pd.Index(range(4), name=datetime.time(1)),
    pd.Index(list("abcd"), name=("a", Decimal(1))),
    DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=-3))),
    DAYS.to_period("W-WED"),
    DAYS.to_period("2D"),
    pd.IntervalIndex.from_arrays(ZONED, ZONED + pd.Timedelta("1h")),
    pd.IntervalIndex.from_tuples([(0, 1), None, (1, 2), (2, 3)]),
    pd.CategoricalIndex(pd.cut([1, 2, 3, 4], 2)),
    pd.CategoricalIndex(ZONED),
    pd.CategoricalIndex([Decimal(1), "1", "a", "a"]),
    pd.MultiIndex.from_arrays([[Decimal(1), "1", "a", "a"], ZONED]),
    pd.MultiIndex.from_arrays([arrow(pa.array(list("abab")).dictionary_encode()), arrow(ZONED)]),
]


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype)[:30])
def test_a_fit_loads_whatever_labels_its_rows(index, tmp_path):
    data = pd.DataFrame({"x": [1, 2, 3, 5], "y": [1, 3, 2, 7]}).set_axis(index)
    fit = qf.quantreg("y ~ x", data).fit(0.4, cov_type="ker")
    qf.save([fit, fit.resid], tmp_path / "fit.qf")
    loaded, resid = qf.load(tmp_path / "fit.qf")
    for found in (loaded.resid, resid):
        assert_array_equal(found, fit.resid)
        assert len(found.index.to_flat_index().astype(object).map(str).unique()) == len(
            index.to_flat_index().astype(object).map(str).unique()
        )


@pytest.mark.parametrize("index", INDEXES[:5], ids=lambda index: str(index.dtype)[:30])
def test_arrows_labels_keep_their_values(index, tmp_path):
    qf.save(index.dropna(), tmp_path / "index.qf")
    assert qf.load(tmp_path / "index.qf").tolist() == index.dropna().tolist()


def test_a_mapping_with_a_default_is_asked_for_and_not_half_saved(tmp_path):
    context = {"score": defaultdict(float, a=1.0)}
    model = qf.quantreg("y ~ g.map(score)", {"y": [1, 2, 3], "g": list("aba")}, context=context)
    qf.save(model, tmp_path / "model.qf")
    with pytest.raises(qf.QFormulaError, match='"score": score'):
        qf.load(tmp_path / "model.qf", context={})
    assert qf.load(tmp_path / "model.qf", context=context).design().equals(model.design())
