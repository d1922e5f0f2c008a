"""CSV and its kin. pandas reads the fields, once each row is known to have them all."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Ints
from qformula.data.reading import missing
from qformula.data.reading.cells import convert
from qformula.data.reading.encoding import as_utf8
from qformula.data.reading.layout import (
    SAMPLE_ROWS,
    Layout,
    Row,
    data_rows,
    find_layout,
    is_note,
    name_columns,
)
from qformula.data.reading.notes import Notes
from qformula.data.reading.numbers import LARGEST_EXACT, is_code, read_numbers
from qformula.data.reading.options import Options
from qformula.data.reading.separator import SEPARATORS, find_separator, split_rows, unclosed_quote
from qformula.errors import DataError

_SEP_LINE = re.compile(rb'(?i)"?sep=([\t -~])"?[,;\t]*(?=\n)')


@dataclass(frozen=True)
class Body:
    """The rows of data alone, as UTF-8, each with a field for every name."""

    content: bytes
    lines: Ints  # where each row begins in the file, from 1
    names: list[str]
    sep: str
    quotechar: str | None

    def parse(self, as_text: Sequence[str], **options: Any) -> pd.DataFrame:
        """The fields, with numbers wherever pandas finds them, but in the columns `as_text`."""
        markers = {name: missing.EVERYWHERE for name in self.names if name not in as_text}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # those are read again
            try:
                frame = pd.read_csv(
                    io.BytesIO(self.content),
                    sep=self.sep,
                    quotechar=self.quotechar,
                    quoting=csv.QUOTE_MINIMAL if self.quotechar else csv.QUOTE_NONE,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    header=None,
                    names=self.names,
                    dtype=dict.fromkeys(as_text, object),
                    keep_default_na=False,
                    na_values=markers,
                    **options,
                )
            except pd.errors.ParserError:
                raise unclosed_quote(self.lines[-1]) from None
        return frame.set_axis(self.lines)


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
    layout, width = _find_width(layout, sample, notes)
    names = name_columns(layout, width, options)
    options.check_columns(names)
    body = _find_body(content, layout, names, sep, options.quotechar, notes)
    return _read_fields(body, sample, options, notes)


def _blank_lines(content: bytes, options: Options) -> bytes:
    """Empty the lines of `skiprows`, so that the others keep their numbers."""
    if not (skipped := options.skipped):
        return content
    lines = content.split(b"\n", max(skipped) + 1)
    return b"\n".join(b"" if number in skipped else line for number, line in enumerate(lines))


def _find_width(layout: Layout, sample: list[Row], notes: Notes) -> tuple[Layout, int]:
    """How many fields a row must have. The header may lack those that are no variables."""
    usual = Counter(len(row.cells) for row in sample).most_common(1)[0][0]
    if (header := layout.header) is None:
        return layout, usual
    named = max(header.filled) + 1
    if usual == len(header.cells) or usual == named:
        return layout, usual
    if usual > named and all(max(row.filled) < named for row in sample):
        return layout, usual  # the rows end in a separator
    if usual == named + 1 and [row.cells[0] for row in sample] == [
        str(number + 1) for number in range(len(sample))
    ]:
        notes.add("row numbers without a name, as R writes them")
        return replace(layout, header=header._replace(cells=["", *header.cells])), usual
    return layout, len(header.cells)


def _find_body(
    content: bytes, layout: Layout, names: list[str], sep: str, quote: str | None, notes: Notes
) -> Body:
    """Cut out the rows of data. Only a file with something amiss is gone through row by row."""
    above = list(islice(io.BytesIO(content), layout.start - 1))
    below = content[sum(map(len, above)) :].rstrip(b"\n")
    header = above[layout.header.line - 1] if layout.header else None
    count = _count_if_regular(below, len(names), sep, quote)
    if count and not (header and header in below):
        last = next(split_rows(below[below.rfind(b"\n") + 1 :], sep, quote))
        if last.filled and not is_note(last, set_apart=False):
            return Body(below, layout.start + np.arange(count), names, sep, quote)
    lines = content.split(b"\n")
    kept, starts = [], []
    for row in data_rows(split_rows(content, sep, quote), layout, notes):
        own = lines[row.line - 1 : row.last_line]
        if len(own) > 1 and min(line.count(sep.encode()) for line in own) >= len(names) - 1 > 0:
            raise unclosed_quote(row.line)
        if len(row.cells) != len(names):
            raise _ragged(row, own[0].decode(), len(names), sep)
        kept += own
        starts.append(row.line)
    if not starts:
        raise DataError("the file has no rows of data below its header.")
    return Body(b"\n".join(kept), np.array(starts), names, sep, quote)


def _count_if_regular(rows: bytes, width: int, sep: str, quote: str | None) -> int:
    """The number of lines, if each has `width` fields and none is empty. Otherwise 0."""
    mark, quote_mark = sep.encode(), (quote or "").encode()
    skeleton = rows.translate(None, bytes(set(range(256)) - set(mark + quote_mark + b"\n")))
    count = skeleton.count(b"\n") + 1
    if quote_mark:
        outside_quotes = skeleton.replace(2 * quote_mark, b"").split(quote_mark)[::2]
        skeleton = b"".join(outside_quotes)
    if skeleton + b"\n" != (mark * (width - 1) + b"\n") * count:
        return 0
    return 0 if re.search(b"\n[%b \t]*+\n" % re.escape(mark + quote_mark), rows) else count


def _ragged(row: Row, text: str, width: int, sep: str) -> DataError:
    cause = (
        f"A value that holds {sep!r}, such as a number with a comma, must be in quotes"
        if len(row.cells) > width
        else "The file may be cut short, or the row may be a note"
    )
    return DataError(
        f"line {row.line} has {len(row.cells)} fields, but the table has {width} columns: "
        f"{text[:80]!r}. {cause}. Mend the line, or leave it out with skiprows=[{row.line - 1}]. "
        "If the separator or the header is mistaken, give sep= or header=."
    )


def _read_fields(body: Body, sample: list[Row], options: Options, notes: Notes) -> pd.DataFrame:
    """Let pandas convert the columns of plain numbers, which is fast; `convert` does the rest."""
    first = {
        name: [row.cells[at].strip() for row in sample if at < len(row.cells)]
        for at, name in enumerate(body.names)
    }
    numbers = {name: read_numbers(list(set(cells))) for name, cells in first.items()}
    shown = {column.mark for column in numbers.values() if column.mark and column.share > 0.5}
    # Unquoted, a number between commas has no thousands mark, so its point is decimal.
    usual = "." if body.sep == "," else None
    mark = options.decimal_mark or (usual if not shown else min(shown) if len(shown) < 2 else None)
    decimal = mark if mark and mark != body.sep else "."
    plain = re.compile(rf"[-+]?\d*[{decimal}]?\d+([eE][-+]?\d+)?", re.ASCII)
    as_text = [
        name
        for name, cells in first.items()
        if options.type_of(name) is str
        or options.format_of(name)
        or is_code(cells)
        or not all(cell in missing.EVERYWHERE or plain.fullmatch(cell) for cell in cells)
    ]
    frame = body.parse(as_text, decimal=decimal)

    others = [name for name in body.names if name not in as_text]
    zeros_lost = _lost_leading_zeros(body, frame[as_text])
    again = [name for name in others if not _is_sound(frame[name], mark == decimal, zeros_lost)]
    if again:
        frame[again] = body.parse(again, usecols=again)
    marks = {name: decimal for name in others if name not in again and numbers[name].mark}
    return convert(frame, options, notes, marks, usual)


def _is_sound(column: pd.Series, mark_is_known: bool, zeros_lost: bool) -> bool:
    """Whether what pandas made of a column is surely what the file means."""
    if column.dtype.kind not in "if" or (column.dtype.kind == "f" and not mark_is_known):
        return False
    if not zeros_lost and not max(column.max(), -float(column.min())) >= LARGEST_EXACT:
        return True
    return bool((np.floor(column) < column).any())  # codes have no fractions


def _lost_leading_zeros(body: Body, texts: pd.DataFrame) -> bool:
    """Whether more fields begin like 007 than the columns of text account for."""
    data = np.frombuffer(body.content, np.uint8)
    before = np.zeros(256, bool)
    before[list(f"\n{body.sep}".encode())] = True
    padding = list(f" {body.quotechar or ' '}".replace(body.sep, "").encode())
    zeros = np.flatnonzero(data[:-1] == ord("0"))
    ends = zeros[data[zeros + 1] - ord("0") < 10] - 1  # unsigned, so only digits are below 10
    found = 0
    while len(ends):
        starts_field = (ends < 0) | before[data[ends]]
        found += int(starts_field.sum())
        ends = ends[~starts_field & np.isin(data[ends], padding)] - 1
    for name in texts.columns:
        if found > 0:
            heads = texts[name].to_numpy().astype("U2")
            found -= int(((heads >= "00") & (heads <= "09")).sum())
    return found > 0
