"""CSV and its kin. pandas converts the columns of plain numbers, and `columns` does the rest."""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from qformula.data.containers import EXACT_INTEGERS
from qformula.data.reading import missing
from qformula.data.reading.body import Body, Fields, regular_body, sifted_body
from qformula.data.reading.columns import convert
from qformula.data.reading.encoding import as_utf8
from qformula.data.reading.layout import (
    SAMPLE_ROWS,
    Layout,
    Row,
    find_layout,
    is_value,
    name_columns,
)
from qformula.data.reading.notes import Notes
from qformula.data.reading.numbers import is_code, read_numbers
from qformula.data.reading.options import Options
from qformula.data.reading.separator import SEPARATORS, find_separator, split_rows

_SEP_LINE = re.compile(rb'(?i)"?sep=([\t -~])"?[,;\t]*(?=\n)')


def read_delimited(name: str, content: bytes, options: Options, notes: Notes) -> pd.DataFrame:
    options.refuse_all_but(set(vars(options)) - {"sheet_name"}, "a text file")
    content = as_utf8(name, content, options.encoding, notes)
    declared = _SEP_LINE.match(content)
    content = _blank_lines(content[declared.end() :] if declared else content, options)
    sep = options.sep or (declared and declared[1].decode())
    sep = sep or find_separator(content, options.quotechar)
    if sep == " ":
        content = re.sub(rb"(?m) +$", b"", content)
    notes.add(f"split at {SEPARATORS.get(sep, repr(sep))}")
    reach = SAMPLE_ROWS + (options.header if isinstance(options.header, int) else 0)
    rows = (row for row in split_rows(content, sep, options.quotechar) if row.filled)
    sample = list(islice(rows, reach))
    layout = find_layout(name, sample, options, notes)
    sample = [row for row in sample if row.line >= layout.start]
    layout, width = _find_width(content, layout, sample, notes)
    names = name_columns(layout, width, options)
    options.check_columns(names)
    first = {
        column: [row.cells[at].strip() for row in sample if at < len(row.cells)]
        for at, column in enumerate(names)
    }
    return _read_fields(
        content, layout, Fields(names, sep, options.quotechar), first, options, notes
    )


def _blank_lines(content: bytes, options: Options) -> bytes:
    """Empty the lines of `skiprows`, so that the others keep their numbers."""
    if not (skipped := options.skipped):
        return content
    lines = content.split(b"\n", max(skipped) + 1)
    return b"\n".join(b"" if number in skipped else line for number, line in enumerate(lines))


def _find_width(
    content: bytes, layout: Layout, sample: list[Row], notes: Notes
) -> tuple[Layout, int]:
    """How many fields a row must have. The header may lack those that are no variables."""
    usual = Counter(len(row.cells) for row in sample).most_common(1)[0][0]
    if (header := layout.header) is None:
        return layout, usual
    named = max(header.filled) + 1
    if usual == len(header.cells) or usual == named:
        return layout, usual
    if usual > named and all(max(row.filled) < named for row in sample):
        return layout, usual  # the rows end in a separator
    if usual == named + 1 and re.search(rb'\n"1"[^\n]+\n"2"', content):
        notes.add("row numbers without a name, as R writes them")
        return replace(layout, header=header._replace(cells=["", *header.cells])), usual
    return layout, len(header.cells)


def _read_fields(
    content: bytes,
    layout: Layout,
    fields: Fields,
    first: dict[str, list[str]],
    options: Options,
    notes: Notes,
) -> pd.DataFrame:
    """Read the data. `first` has the first cells of each column, which suggest its type."""
    numbers = {name: read_numbers(cells[::4]) for name, cells in first.items()}
    marks = {
        name: found.mark for name, found in numbers.items() if found.mark and found.share > 0.5
    }
    # Where commas separate the fields, 1.234 is no thousand unless some value has a decimal comma.
    usual = "." if fields.sep == "," else None
    shown: set[str | None] = {*marks.values()} or {usual}
    mark = options.decimal_mark or (shown.pop() if len(shown) == 1 else None)
    decimal = mark if mark and mark != fields.sep else "."
    as_text = _text_columns(first, decimal, options)

    body = regular_body(content, layout, fields)
    frame = body.parse(as_text, decimal=decimal) if body else pd.DataFrame()
    if body is None or (not _has_whole_column(frame) and body.has_rows_to_drop(layout)):
        body = sifted_body(content, layout, fields, notes)
        frame = body.parse(as_text, decimal=decimal)

    others = [name for name in fields.names if name not in as_text]
    kinds = {name: infer_dtype(frame[name]) for name in as_text}
    texts = [name for name in as_text if kinds[name] in ("string", "categorical")]
    zeros_lost = _lost_leading_zeros(body, frame[texts])
    again = [name for name in others if not _is_sound(frame[name], mark == decimal, zeros_lost)]
    again += [name for name in as_text if name not in texts and frame[name].dtype != bool]
    if again:
        frame[again] = body.parse(dict.fromkeys(again, object), usecols=again)
    marks = {name: marks[name] for name in others if name in marks and name not in again}
    return convert(frame, options, notes, marks, usual)


def _text_columns(first: dict[str, list[str]], decimal: str, options: Options) -> dict[str, Any]:
    """The columns that do not begin with plain numbers, with a dtype where pandas needs one.

    It reads text fastest when it is left to find that the column is text.
    """
    plain = re.compile(rf"[-+]?\d*[{decimal}]?\d+([eE][-+]?\d+)?", re.ASCII)
    dtypes: dict[str, Any] = {}
    for name, cells in first.items():
        if options.type_of(name) is str or options.format_of(name) or is_code(cells):
            dtypes[name] = "category" if len(set(cells)) < len(cells) else object
        elif not all(cell in missing.EVERYWHERE or plain.fullmatch(cell) for cell in cells):
            dtypes[name] = object if options.concern(name) else None
    return dtypes


def _has_whole_column(frame: pd.DataFrame) -> bool:
    """Whether some column has a number in every row, so that none is empty or a header."""
    return any(
        column.dtype.kind in "if" and not is_value(name) and not column.hasnans
        for name, column in frame.items()
    )


def _is_sound(column: pd.Series, mark_is_known: bool, zeros_lost: bool) -> bool:
    """Whether what pandas made of a column is surely what the file means."""
    if column.dtype.kind not in "if" or (column.dtype.kind == "f" and not mark_is_known):
        return False
    values = column.to_numpy()
    is_long = np.fmax.reduce(values) >= EXACT_INTEGERS or np.fmin.reduce(values) <= -EXACT_INTEGERS
    may_be_codes = zeros_lost or is_long
    return not may_be_codes or bool((np.floor(values) < values).any())  # codes have no fractions


def _lost_leading_zeros(body: Body, texts: pd.DataFrame) -> bool:
    """Whether more fields begin like 007 than the columns of text account for."""
    unexplained = body.count_leading_zeros()
    for _, column in texts.items():
        if unexplained > 0:
            unexplained -= int(column.str.match("0[0-9]").sum())
    return unexplained > 0
