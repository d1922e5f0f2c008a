"""Columns keep their values, precision, order and gaps, whatever holds them."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qformula as qf
from qformula import DataError, QFormulaWarning
from qformula.design import build_design, design_from_arrays

Y = [3.0, 1.0, 4.0, 1.5, 5.0, 9.0]
DOSES = [0.1, 0.2, 0.7] * 2
GRADES = ["low", "medium", "high"]
IDS = [2**60 + 1, 2**60 + 2, None, 2**60 + 3, 2**60 + 1, 2**60 + 2]


def matrix(design, new=None):
    return design.branch(0.5).matrix(0.5, design.prepare(new).frame)


def tables(column):
    """The column of pandas, polars or Arrow in a dict, and in its library's own table."""
    columns = {"y": Y, "x": column}
    if isinstance(column, pl.Series):
        return [columns, pl.DataFrame(columns)]
    return [columns, pa.table(columns) if isinstance(column, pa.Array) else pd.DataFrame(columns)]


NARROW = [
    np.float32(DOSES),
    np.float16(DOSES),
    pd.array(DOSES, dtype="Float32"),
    pd.array(DOSES, dtype="float[pyarrow]"),
    pl.Series(DOSES, dtype=pl.Float32),
    pa.array(DOSES, pa.float32()),
]


@pytest.mark.parametrize(
    "condition",
    [
        "x <= 0.2",
        "x == 0.2",
        "0.2 <= x < 0.7",
        "x >= limit",
        "x %in% c(0.1, 0.7)",
        "x.isin([0.2])",
        "x.between(0.1, 0.2)",
        "x.le(0.2)",
        "10 * x >= 7",
        "floor(10 * x) == 7",
    ],
)
def test_narrow_floats_compare_as_they_are_written(condition):
    options = {"context": {"limit": 0.7}}
    wide = {"y": Y, "x": DOSES}
    expected = build_design("y ~ 1", wide, subset=condition, **options).rows
    assert 0 < len(expected) < 6
    for data in (table for column in NARROW for table in tables(column)):
        assert_array_equal(build_design("y ~ 1", data, subset=condition, **options).rows, expected)
        design = build_design(f"y ~ I({condition})", data, **options)
        for new in (None, data, wide):
            assert_array_equal(np.flatnonzero(matrix(design, new)[:, 1]), expected)


@pytest.mark.parametrize("term", ["C(x)", "C(x, Treatment(0.2))", "cut(x, [0, 0.1, 0.2, 1])"])
def test_narrow_floats_make_the_same_categories(term):
    wide = {"y": Y, "x": DOSES}
    found, expected = (build_design(f"y ~ {term}", d) for d in (wide | {"x": NARROW[0]}, wide))
    assert found.branch(0.5).columns == expected.branch(0.5).columns
    assert_array_equal(matrix(found, wide), matrix(expected))
    if found.categorical:
        assert found.frame["x"].tolist() == DOSES


def test_narrow_floats_keep_their_values_and_compare_as_in_pandas():
    x = np.random.default_rng(0).normal(size=500).astype("float32")
    data = pd.DataFrame({"y": 1.0, "x": x})
    assert_array_equal(matrix(build_design("y ~ x", data))[:, 1], x)
    for limit in x[:20]:
        rows = build_design("y ~ 1", data, subset=f"x >= {float(limit)}").rows
        assert_array_equal(rows, np.flatnonzero(x >= limit))


def ordered_columns():
    values = [*GRADES, *GRADES[:2], None]
    arrow = pa.DictionaryArray.from_arrays([0, 1, 2, 0, 1, None], GRADES, ordered=True)
    return [
        pd.Categorical(values, GRADES, ordered=True),
        pl.Series(values, dtype=pl.Enum(GRADES)),
        arrow,
        pd.arrays.ArrowExtensionArray(arrow),
    ]


@pytest.mark.parametrize("column", ordered_columns(), ids=["pandas", "polars", "arrow", "backed"])
def test_ordered_categories_keep_their_order(column):
    for data in tables(column):
        for subset in ("x >= 'medium'", "not x < 'medium'", "x.between('medium', 'high')"):
            assert build_design("y ~ 1", data, subset=subset).rows.tolist() == [1, 2, 4]
        assert build_design("y ~ x", data).branch(0.5).columns[1:] == ("x[T.medium]", "x[T.high]")
        design = build_design("y ~ I(x > 'medium')", data, subset="x != 'medium'")
        assert matrix(design)[:, 1].tolist() == [0, 1, 0]
        scores = {"low": 1, "medium": 2, "high": 5}
        design = build_design("y ~ x.map(scores)", data, context={"scores": scores})
        assert matrix(design)[:, 1].tolist() == [1, 2, 5, 1, 2]


def test_unordered_categories_are_not_compared_by_a_guess():
    data = pd.DataFrame({"y": Y, "x": pd.Categorical(GRADES * 2, GRADES)})
    for formula, subset in (("y ~ 1", "x >= 'medium'"), ("y ~ I(x >= 'medium')", None)):
        with pytest.raises(DataError, match=r"as_ordered\(\).*x.astype\(str\)"):
            build_design(formula, data, subset=subset)
    assert len(build_design("y ~ 1", data, subset="x.astype(str) >= 'medium'").y) == 2
    assert (
        len(
            build_design(
                "y ~ 1", data.assign(x=data["x"].cat.as_ordered()), subset="x >= 'medium'"
            ).y
        )
        == 4
    )


HOURS = pd.date_range("2020-06-01 22:00", periods=6, freq="h", tz="Europe/Berlin")


@pytest.mark.parametrize("column", [HOURS, pl.Series(HOURS), pa.array(HOURS)], ids=str)
def test_times_keep_their_zone(column):
    for data in tables(column):
        for subset in ("x.dt.hour >= 22", "x < '2020-06-02'"):
            assert build_design("y ~ 1", data, subset=subset).rows.tolist() == [0, 1]
        design = build_design("y ~ C(x) - 1", data)
        assert design.branch(0.5).columns[0] == "C(x)[2020-06-01 22:00:00+02:00]"
        assert_array_equal(matrix(design, {"x": HOURS.tz_convert("Asia/Tokyo")}), np.eye(6))


def test_a_missing_date_leaves_a_condition_open():
    data = {"y": Y, "x": HOURS.where(np.arange(6) > 0)}
    assert build_design("y ~ 1", data, subset="not x < '2020-06-02'").rows.tolist() == [2, 3, 4, 5]


@pytest.mark.parametrize(
    "column",
    [
        IDS,
        tuple(IDS),
        pd.array(IDS, dtype="Int64"),
        np.ma.masked_equal([value or 0 for value in IDS], 0),
        pl.Series(IDS),
        pl.Series(IDS, dtype=pl.Int128),
        pa.array(IDS),
    ],
    ids=lambda column: type(column).__name__,
)
def test_long_identifiers_stay_apart(column):
    for data in (
        tables(column)
        if not isinstance(column, list | tuple | np.ndarray)
        else [{"y": Y, "x": column}]
    ):
        for cluster in ("x", column):
            design = build_design("y ~ 1", data, cluster=cluster)
            assert design.sample.clusters.tolist() == [0, 1, 2, 0, 1]
        assert matrix(build_design("y ~ C(x) - 1", data)).argmax(axis=1).tolist() == [0, 1, 2, 0, 1]
        with pytest.warns(QFormulaWarning, match="15th digit"):
            build_design("y ~ x", data)


def test_a_subset_tells_long_identifiers_apart():
    data = {"y": Y, "x": np.array([value or 0 for value in IDS])}
    assert build_design("y ~ 1", data, subset=f"x == {IDS[1]}").rows.tolist() == [1, 5]


GAPPED = [1.0, None, 2.0, 1.0, 2.0, 2.0]


@pytest.mark.parametrize(
    "values",
    [
        np.ma.masked_equal([1, 9, 2, 1, 2, 2], 9),
        np.ma.masked_equal([1.0, 9, 2, 1, 2, 2], 9),
        tuple(GAPPED),
        pd.array(GAPPED, dtype="Int64"),
        pd.Index(GAPPED),
        pl.Series(GAPPED),
        pl.Series(GAPPED).cast(pl.Int128),
        pa.array(GAPPED),
        pa.chunked_array([GAPPED[:2], GAPPED[2:]]),
        pd.arrays.ArrowExtensionArray(pa.array([1, np.nan, 2, 1, 2, 2])),
        np.array([1, np.nan, 2, 1, 2, 2], dtype=">f8"),
    ],
    ids=lambda values: type(values).__name__,
)
def test_gaps_in_weights_and_clusters_are_kept(values):
    assert_allclose(build_design("y ~ 1", {"y": Y}, weights=values).weights * 1.6, [1, 2, 1, 2, 2])
    assert build_design("y ~ 1", {"y": Y}, cluster=values).sample.clusters.tolist() == [
        0,
        1,
        0,
        1,
        1,
    ]
    assert build_design("y ~ x", {"y": Y, "x": values}).rows.tolist() == [0, 2, 3, 4, 5]


def test_a_gap_among_text_labels_is_not_a_cluster():
    assert len(build_design("y ~ 1", {"y": Y}, cluster=("a", np.nan, "b", "a", "b", "b")).y) == 5


@pytest.mark.parametrize(
    "column",
    [
        pl.Series([2**100] * 6, dtype=pl.Int128),
        pl.Series([[2**100]] * 6, dtype=pl.List(pl.Int128)),
        pl.Series([{"a": 1}] * 6),
        pl.Series([object()] * 6),
        pl.Series([b"\xff"] * 6),
        pl.Series([None] * 6),
        pl.Series([2**62] * 6).cast(pl.Datetime("ms", "Asia/Tokyo")),
        pl.Series([2**31 - 1] * 6, dtype=pl.Int32).cast(pl.Date),
        pl.Series([datetime.time(1)] * 6),
        pl.Series([1] * 6).cast(pl.Decimal(38, 2)),
        pa.array([2**31 - 1] * 6, pa.date32()),
        pa.array([1] * 6, pa.time64("ns")),
        pa.UnionArray.from_sparse(pa.array([0] * 6, pa.int8()), [pa.array(Y)]),
        pa.array([1] * 6, pa.timestamp("s", "No/Where")),
    ],
    ids=lambda column: str(getattr(column, "dtype", None) or column.type)[:20],
)
def test_an_unused_column_never_stops_a_fit(column):
    for data in tables(column):
        assert qf.quantreg("y ~ 1", data).fit(0.4).params.tolist() == [3.0]


@pytest.mark.parametrize(
    "column", [[1, 2], np.eye(6), pd.DataFrame({"a": Y, "b": Y}), {1, 2}, {1: 2}]
)
def test_a_misshapen_entry_of_a_dict_is_an_error_only_if_it_is_used(column):
    data = {"y": Y, "x": column}
    assert build_design("y ~ 1", data).y.tolist() == Y
    with pytest.raises(DataError, match=r"column 'x' (has 2 values|holds lists)"):
        build_design("y ~ x", data)


def test_integers_of_128_bits_are_numbers():
    data = pl.DataFrame({"y": Y, "x": pl.Series(range(6), dtype=pl.Int128)})
    assert matrix(build_design("y ~ x", data))[:, 1].tolist() == list(range(6))
    assert design_from_arrays(data["x"], Y).y.tolist() == list(range(6))
