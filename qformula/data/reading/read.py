"""The public reader."""

import io
import os
import sys
from collections.abc import Collection, Mapping
from typing import IO, Any

import pandas as pd

from qformula.data.reading.delimited import read_delimited
from qformula.data.reading.excel import read_excel
from qformula.data.reading.notes import Notes
from qformula.data.reading.options import Options
from qformula.data.reading.parquet import read_parquet
from qformula.data.reading.source import find_format, load
from qformula.data.reading.stata import read_stata
from qformula.errors import QFormulaError

_READERS = {
    "text": read_delimited,
    "excel": read_excel,
    "stata": read_stata,
    "parquet": read_parquet,
}


def read(
    path: str | os.PathLike[str] | IO[Any],
    *,
    encoding: str | None = None,
    sep: str | None = None,
    quotechar: str | None = '"',
    sheet_name: str | int | None = None,
    header: int | str | None = "infer",
    names: Collection[str] | None = None,
    skiprows: int | Collection[int] = 0,
    decimal: str | None = None,
    thousands: str | None = None,
    dayfirst: bool | None = None,
    date_format: Mapping[str, str] | None = None,
    na_values: Any = None,
    dtype: Any = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Stata or Parquet file, and say in one line what was assumed.

    The encoding, the separator, the header and the spelling of numbers and dates are found from
    the file. Each keyword overrides one finding.

    Parameters
    ----------
    path : path or open file
        Its format is known by its content. It may be compressed with gzip, bzip2, xz or zip.
    encoding : str, optional
        Such as ``"cp1250"``.
    sep : str, optional
        The character between fields. ``" "`` stands for any run of spaces.
    quotechar : str or None
        The character around a field that holds the separator. None if nothing is quoted.
    sheet_name : str or int, optional
        A workbook's sheet. By default the first that holds a table.
    header : int or None, optional
        The line with the names, counted from 0 among those that `skiprows` leaves. With None
        there is no header, and the columns are ``v1``, ``v2`` and so on.
    names : list of str, optional
        Names for a file that has no header, or with `header`, in place of its own.
    skiprows : int or list of int
        How many lines to leave out at the top, or which lines, counted from 0.
    decimal : {".", ","}, optional
        The decimal mark.
    thousands : {",", ".", " ", "'"}, optional
        The mark between groups of digits.
    dayfirst : bool, optional
        Whether 03/04/2020 is in April.
    date_format : dict, optional
        A `strptime` format for some columns, such as ``{"day": "%Y%m%d"}``.
    na_values : list or dict, optional
        More cells to read as missing, such as ``[-9, "refused"]``, or a list for some columns.
    dtype : type or dict, optional
        ``str`` keeps cells as they are written, and ``float`` insists on numbers. A dict gives
        one for some columns.
    quiet : bool
        Do not print what was assumed. Warnings are still given.

    Returns
    -------
    DataFrame
        Codes with leading zeros and very long ids are text. Stata's value labels are categories.

    Raises
    ------
    DataError
        If a value such as ``1,234`` or ``03/04/2020`` has two readings and nothing in the file
        decides, or a row has too many or too few fields.
    ImportError
        If the extra ``excel`` or ``parquet`` is needed, and is not installed.

    Examples
    --------
    >>> import io
    >>> import qformula as qf
    >>> qf.read(io.StringIO("zip;rent\\n01067;1.250,50\\n80331;980\\n"))
    Read 2 rows and 2 columns: UTF-8; split at semicolons; decimal commas; codes kept as text
    in 'zip'.
         zip    rent
    0  01067  1250.5
    1  80331   980.0
    """
    options = Options(
        encoding=encoding,
        sep=sep,
        quotechar=quotechar,
        sheet_name=sheet_name,
        header=header,
        names=names,
        skiprows=skiprows,
        decimal=decimal,
        thousands=thousands,
        dayfirst=dayfirst,
        date_format=date_format,
        na_values=na_values,
        dtype=dtype,
    )
    if encoding is not None and isinstance(path, io.TextIOBase):
        raise QFormulaError("the open file is decoded already. Give its path, or omit encoding=.")
    name, content = load(path)
    notes = Notes()
    frame = _READERS[find_format(name, content)](name, content, options, notes)
    if not quiet:
        rows, columns = frame.shape
        size = f"{rows:,} row{'s' * (rows != 1)} and {columns:,} column{'s' * (columns != 1)}"
        _say(f"Read {size}: {notes}.")
    return frame


def _say(line: str) -> None:
    """Print, also where the console lacks some letter of a column's name."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(line.encode(encoding, "backslashreplace").decode(encoding))
