"""Workbooks, Stata's files and Parquet."""

import io
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl import Workbook
from pandas.testing import assert_frame_equal

import qformula as qf
from qformula import DataError, QFormulaError, QFormulaWarning

pytestmark = pytest.mark.filterwarnings("error")

TABLE = pd.DataFrame(
    {
        "zip": ["01067", "80331", "00501"],
        "day": pd.to_datetime(["2021-01-03 00:00", "2021-02-04 08:30", None]),
        "rent": [1.234, 2.5, np.nan],
        "rooms": [3, 1, 2],
        "lift": [True, False, True],
    }
)
ROWS = [list(TABLE), *TABLE.astype(object).where(TABLE.notna(), None).to_numpy().tolist()]


def read(content, **options):
    return qf.read(io.BytesIO(content), quiet=True, **options)


def workbook(**sheets):
    book, file = Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def stata(columns, version=118, **labels):
    file = io.BytesIO()
    pd.DataFrame(columns).to_stata(file, write_index=False, value_labels=labels, version=version)
    return file.getvalue()


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


def test_the_table_is_found_in_a_workbook():
    placed = [["Rents"], [], *([None, *row] for row in ROWS), [], ["From a survey"]]
    assert_frame_equal(read(workbook(a=ROWS)), TABLE)
    assert_frame_equal(read(workbook(notes=[["About"], ["the data"]], data=placed)), TABLE)


def test_a_choice_of_sheets_is_pointed_out():
    book = workbook(old=ROWS[:3], new=ROWS)
    with pytest.warns(QFormulaWarning, match="'old', 'new'.*sheet_name="):
        assert len(read(book)) == 2
    assert len(read(book, sheet_name="new")) == len(read(book, sheet_name=1)) == 3
    with pytest.raises(DataError, match="Its sheets are 'old', 'new'"):
        read(book, sheet_name=2)


def test_numbers_typed_as_text_join_those_of_the_workbook():
    assert read(workbook(a=[["x"], [1.234], ["2,5"], [3]]))["x"].tolist() == [1.234, 2.5, 3]
    with pytest.raises(DataError, match="'1,234' in row 3"):
        read(workbook(a=[["x"], [0.5], ["1,234"]]))
    with pytest.warns(QFormulaWarning, match="in row 4, read as missing"):
        read(workbook(a=[["x"], [0.5], [1], ["#DIV/0!"]]))


@pytest.mark.parametrize("version", [114, 118])
def test_value_labels_become_categories_in_the_order_of_their_codes(version):
    columns = {"grade": [3, 1, np.nan, 2], "age": np.int8([20, 90, 45, 60]), "s": [*"ab", "", "c"]}
    data = read(stata(columns, version, grade={1: "low", 2: "medium", 3: "high", 9: "unused"}))
    assert data["grade"].cat.categories.tolist() == ["low", "medium", "high"]
    assert data["grade"].cat.codes.tolist() == [2, 0, -1, 1]
    assert (data["age"] ** 2).max() == 8100
    assert data["s"].isna().tolist() == [False, False, True, False]


def test_partly_labelled_variables_are_numbers():
    file = stata({"age": [20, 90, -9]}, age={90: "90 or more", -9: "Refused"})
    with pytest.warns(QFormulaWarning, match=r"-9 = Refused.*na_values={'age': \['Refused'\]}"):
        assert read(file)["age"].tolist() == [20, 90, -9]
    for missing in ({"age": ["Refused"]}, [-9]):
        np.testing.assert_array_equal(read(file, na_values=missing)["age"], [20, 90, np.nan])
    assert read(file, dtype={"age": float})["age"].tolist() == [20, 90, -9]
    assert read(file, dtype=str)["age"].tolist() == ["20", "90 or more", "Refused"]


def test_a_repeated_label_does_not_cost_the_other_variables_theirs():
    file = stata({"a": [1, 2], "b": [1, 2]}, a={1: "other", 2: "other"}, b={1: "no", 2: "yes"})
    with pytest.warns(QFormulaWarning, match="'a' gives one label to several codes"):
        assert read(file).to_dict("list") == {"a": [1, 2], "b": ["no", "yes"]}


def test_parquet_keeps_its_types_and_long_ids():
    assert_frame_equal(read(TABLE.to_parquet()), TABLE)
    ids = read(parquet(id=[2**53 + 1, None]))["id"]
    assert (ids[0], ids.isna()[1]) == ("9007199254740993", True)


FILES = {"excel": workbook(a=ROWS), "stata": stata({"x": range(50)}), "parquet": parquet(x=[1])}


@pytest.mark.parametrize("kind", FILES)
def test_a_cut_file_and_a_keyword_for_text_are_refused(kind):
    with pytest.raises(DataError, match="damaged"):
        read(FILES[kind][: len(FILES[kind]) // 2])
    with pytest.raises(QFormulaError, match="sep= has no meaning"):
        read(FILES[kind], sep=";")


@pytest.mark.parametrize(
    ("content", "module", "extra"),
    [
        (FILES["excel"], "openpyxl", "excel"),
        (b"\xd0\xcf\x11\xe0 an old workbook", "python_calamine", "excel"),
        (FILES["parquet"], "pyarrow.parquet", "parquet"),
    ],
    ids=["xlsx", "xls", "parquet"],
)
def test_a_missing_library_names_its_extra(monkeypatch, content, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"qformula\[{extra}\]"):
        read(content)


def test_what_is_no_file_is_refused(tmp_path):
    with pytest.raises(FileNotFoundError):
        qf.read(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="is a folder"):
        qf.read(tmp_path)
    with pytest.raises(DataError, match="not a DataFrame"):
        qf.read(TABLE)
