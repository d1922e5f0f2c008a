"""Workbooks. pandas reads the cells, and the table is found among them as in a text file."""

import datetime
import io
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from qformula.data.containers import EXACT_INTEGERS
from qformula.data.listing import listing
from qformula.data.reading.columns import convert
from qformula.data.reading.layout import (
    SAMPLE_ROWS,
    Row,
    data_rows,
    find_layout,
    is_value,
    name_columns,
)
from qformula.data.reading.notes import Notes
from qformula.data.reading.options import Options
from qformula.data.reading.source import damaged, require
from qformula.errors import DataError, warn


def read_excel(name: str, content: bytes, options: Options, notes: Notes) -> pd.DataFrame:
    options.refuse_all_but(set(vars(options)) - {"encoding", "sep", "quotechar"}, "a workbook")
    notes.row_word = "row"
    with _open(name, content) as book:
        sheet = _choose_sheet(name, book, options.sheet_name)
        rows = _rows(book, sheet)
    notes.add(f"sheet {sheet!r}")
    skipped = options.skipped
    rows = [row for row in rows if row.line - 1 not in skipped]
    reach = SAMPLE_ROWS + (options.header if isinstance(options.header, int) else 0)
    layout = find_layout(name, rows[:reach], options, notes)
    names = name_columns(layout, len(rows[0].cells), options)
    options.check_columns(names)
    rows = list(data_rows(rows, layout, notes))
    cells = pd.DataFrame(
        [row.cells for row in rows], [row.line for row in rows], names, dtype=object
    )
    return convert(cells, options, notes, marks={})


def _open(name: str, content: bytes) -> pd.ExcelFile:
    file = io.BytesIO(content)
    is_xlsx = content.startswith(b"PK") and "xl/workbook.xml" in zipfile.ZipFile(file).namelist()
    require("openpyxl" if is_xlsx else "python_calamine", "excel")
    try:
        return pd.ExcelFile(io.BytesIO(content), engine="openpyxl" if is_xlsx else "calamine")
    except ImportError:  # a version too old for pandas
        raise
    except Exception as error:  # each engine has exceptions of its own
        raise damaged(name, error) from error


def _choose_sheet(name: str, book: pd.ExcelFile, wanted: str | int | None) -> str:
    """The sheet that was asked for, or else the first that holds a table."""
    sheets: list[str] = book.sheet_names
    if wanted in sheets:
        return str(wanted)
    if wanted is not None:
        if not isinstance(wanted, str) and wanted < len(sheets):
            return sheets[wanted]
        raise DataError(f"{name} has no sheet {wanted!r}. Its sheets are {listing(sheets, 12)}.")
    if len(sheets) == 1:
        return sheets[0]
    tables = [sheet for sheet in sheets if _holds_table(_rows(book, sheet, 50))] or sheets
    if len(tables) > 1:
        warn(
            f"{name} has the sheets {listing(tables, 12)}, and the first was read. Choose one "
            "with sheet_name=."
        )
    return tables[0]


def _holds_table(rows: list[Row]) -> bool:
    return sum(len(row.filled) > 1 and any(map(is_value, row.filled.values())) for row in rows) > 1


def _rows(book: pd.ExcelFile, sheet: str, count: int | None = None) -> list[Row]:
    grid = pd.read_excel(book, sheet, header=None, dtype=object, na_filter=False, nrows=count)
    return [
        Row(number, number, [_as_cell(value) for value in values])
        for number, values in enumerate(grid.to_numpy().tolist(), start=1)
    ]


def _as_cell(value: Any) -> str | float:
    """Text, but for a number whose spelling would raise the question of its decimal mark."""
    if isinstance(value, float):
        return "#ERROR" if np.isnan(value) else value  # pandas' mark for a failed formula
    if isinstance(value, int) and abs(value) >= EXACT_INTEGERS:
        return float(value)  # the workbook has rounded it already, so it is no use as an id
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    return str(value)
