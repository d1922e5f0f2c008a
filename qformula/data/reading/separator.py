"""Split lines into fields, and find the separator that does it best."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from qformula.data.reading.dates import looks_like_date
from qformula.data.reading.layout import SAMPLE_ROWS, Row, is_value
from qformula.errors import DataError

# In order of preference: a comma is the likeliest to stand within a field.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_ONE_NUMBER = re.compile(r"[-+]?([\d.]+(,\d+)?|\d{1,3}(,\d{3})+(\.\d+)?)|NA")


def split_rows(content: bytes, sep: str, quotechar: str | None) -> Iterator[Row]:
    """The rows of UTF-8 text, split as `pandas.read_csv` splits them."""
    reader = csv.reader(
        io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="\n"),
        delimiter=sep,
        quotechar=quotechar,
        quoting=csv.QUOTE_MINIMAL if quotechar else csv.QUOTE_NONE,
        skipinitialspace=True,
    )
    line = 1
    try:
        for cells in reader:
            yield Row(line, reader.line_num, cells)
            line = reader.line_num + 1
    except csv.Error:  # a field too long to be meant
        raise unclosed_quote(line) from None


def unclosed_quote(line: int) -> DataError:
    return DataError(
        f"a quotation mark in line {line} opens a field that runs over the next rows. Mend that "
        "line, or give quotechar=None if the file does not quote its fields."
    )


def find_separator(content: bytes, quotechar: str | None) -> str:
    """The separator that gives most rows the same number of fields."""
    start = b"".join(islice((line for line in io.BytesIO(content) if line.strip()), SAMPLE_ROWS))
    lines = [line.strip() for line in start.decode().split("\n") if line.strip()]
    top, below = "".join(lines[:1]), lines[1:]
    if below and not re.search("[,;\t|]", top) and all(map(_ONE_NUMBER.fullmatch, below)):
        return ";" if "," in "".join(below) else ","  # one column, whose commas are no separators
    scores = {sep: _rows_alike(start, sep, quotechar) for sep in SEPARATORS if sep != " "}
    best = max(scores, key=lambda sep: scores[sep])
    if scores[best]:
        return best
    # Words and dates have spaces too, so these must set numbers apart in every row.
    words = [line.split() for line in below if not looks_like_date(line)]
    if " " in top and words and all(len(row) > 1 and any(map(is_value, row)) for row in words):
        return " "
    return ","


def _rows_alike(start: bytes, sep: str, quotechar: str | None) -> int:
    """How many rows have the commonest number of fields above one."""
    try:
        widths = Counter(len(row.cells) for row in split_rows(start, sep, quotechar))
    except DataError:
        return 0
    return max((count for width, count in widths.items() if width > 1), default=0)
