"""The rows of data in a delimited file, checked to have every field before pandas reads them.

pandas pads a short row with missing values and says nothing, so the fields are counted here.
"""

import csv
import io
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from qformula.data.reading import missing
from qformula.data.reading.layout import Layout, Row, data_rows, is_note, is_value
from qformula.data.reading.notes import Notes
from qformula.data.reading.separator import split_rows, unclosed_quote
from qformula.errors import DataError, warn

_BLOCK = 2**17  # bytes that are searched at a time, so that they stay in the processor's cache
_SPARE_SPACE = re.compile(rb"(?m) (?: |(?<=^ ))")  # before another, or first in its line


@dataclass(frozen=True)
class Fields:
    """The fields of a row: their names, what separates them, and what quotes them."""

    names: list[str]
    sep: str
    quotechar: str | None


@dataclass(frozen=True)
class Body:
    """Rows of UTF-8 from `content[offset]` on. `lines` are their numbers in the file, from 1."""

    content: bytes
    offset: int
    lines: pd.Index
    fields: Fields

    def parse(self, as_text: Mapping[str, Any], **options: Any) -> pd.DataFrame:
        """The fields, with numbers wherever pandas finds them, but for the columns `as_text`.

        Those have no missing values yet. Their dtype is left to pandas where it is given as None.
        """
        file, fields = io.BytesIO(self.content), self.fields
        file.seek(self.offset)
        markers = {name: missing.EVERYWHERE for name in fields.names if name not in as_text}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # those are read again
            try:
                frame = pd.read_csv(
                    file,
                    sep=fields.sep,
                    quotechar=fields.quotechar,
                    quoting=csv.QUOTE_MINIMAL if fields.quotechar else csv.QUOTE_NONE,
                    skipinitialspace=self._spaces_matter(),
                    skip_blank_lines=False,
                    header=None,
                    names=fields.names,
                    nrows=len(self.lines),
                    dtype={name: dtype for name, dtype in as_text.items() if dtype},
                    keep_default_na=False,
                    na_values=markers,
                    **options,
                )
            except pd.errors.ParserError:
                frame = None
        if frame is None or len(frame) != len(self.lines):
            raise unclosed_quote(self.lines[-1])
        frame.index = self.lines
        return frame

    def has_rows_to_drop(self, layout: Layout) -> bool:
        """Whether some row is empty, or repeats the header."""
        marks = re.escape(f"{self.fields.sep}{self.fields.quotechar or ''} \t".encode())
        unwanted = b"[%b]*+" % marks
        if layout.header:
            header = next(islice(io.BytesIO(self.content), layout.header.line - 1, None))
            unwanted = b"(?:%b|%b)" % (unwanted, re.escape(header.rstrip(b"\n")))
        return re.compile(b"\n%b\n" % unwanted).search(self.content, self.offset) is not None

    def _spaces_matter(self) -> bool:
        """Whether spaces separate fields or precede quotes. Skipping them slows pandas."""
        quote = (self.fields.quotechar or "\0").encode()
        has_both = quote in self.content and b" " in self.content
        return self.fields.sep == " " or (has_both and b" " + quote in self.content)

    def count_leading_zeros(self) -> int:
        """At least the number of fields that begin like 007, after any spaces or quotes."""
        data = np.frombuffer(b"\n\n" + self.content if self.offset < 2 else self.content, np.uint8)
        pads = f" {self.fields.quotechar or ''}".encode()
        count = 0
        for start in range(max(self.offset - 2, 0), len(data), _BLOCK):
            block = data[start : start + _BLOCK + 3]
            bound = (block == ord(self.fields.sep)) | (block == ord("\n"))
            opens = bound[1:-2]
            if padding := [pad for pad in pads if pad in block.tobytes()]:
                padded = (block == padding[0]) | (block == padding[-1])
                opens = opens | (padded[1:-2] & (bound | padded)[:-3])
            is_digit = block[3:] - np.uint8(ord("0")) < 10  # what lies below "0" wraps round
            count += int(np.count_nonzero(opens & (block[2:-1] == ord("0")) & is_digit))
        return count


def regular_body(content: bytes, layout: Layout, fields: Fields) -> Body | None:
    """All lines from the start of the data, if each has every field and the last is no note."""
    above = list(islice(io.BytesIO(content), layout.start - 1))
    offset = sum(map(len, above))
    if fields.sep == " " and _SPARE_SPACE.search(content, offset):
        return None  # the parser merges these spaces, so their count is not that of the fields
    sep, quote = fields.sep.encode(), (fields.quotechar or "").encode()
    plain = bytes(set(range(256)) - set(sep + quote + b"\n"))
    # What is left of a sound file without its values is one row of separators, again and again.
    skeleton = content.translate(None, plain)[len(b"".join(above).translate(None, plain)) :]
    end = len(content)
    while content[end - 1] == ord("\n"):
        end -= 1
    skeleton = skeleton[: len(skeleton) - (len(content) - end)] + b"\n"
    count = skeleton.count(b"\n")
    if quote and quote in skeleton:
        skeleton = b"".join(skeleton.replace(2 * quote, b"").split(quote)[::2])
    if skeleton != (sep * (len(fields.names) - 1) + b"\n") * count:
        return None
    last_line = content[content.rfind(b"\n", 0, end) + 1 : end]
    last = next(split_rows(last_line, fields.sep, fields.quotechar))
    if not last.filled or is_note(last, set_apart=False):
        return None
    lines = pd.RangeIndex(layout.start, layout.start + count)
    return Body(content, offset, lines, fields)


def sifted_body(content: bytes, layout: Layout, fields: Fields, notes: Notes) -> Body:
    """The rows of data, picked out one by one. A ragged row is an error."""
    lines, width, sep = content.split(b"\n"), len(fields.names), fields.sep
    kept, starts = [], []
    for row in data_rows(split_rows(content, sep, fields.quotechar), layout, notes):
        own = lines[row.line - 1 : row.last_line]
        if len(row.cells) != width:
            raise unclosed_quote(row.line) if len(own) > 1 else _ragged(row, own[0], fields)
        if len(own) > 1 and all(_is_whole_row(line, fields) for line in own):
            warn(str(unclosed_quote(row.line)))
        kept += own
        starts.append(row.line)
    if not starts:
        raise DataError("the file has no rows of data below its header.")
    return Body(b"\n".join(kept), 0, pd.Index(starts), fields)


def _is_whole_row(line: bytes, fields: Fields) -> bool:
    """Whether a line, with its quotation marks ignored, would pass for a row of data."""
    cells = line.decode().split(fields.sep)
    return len(cells) == len(fields.names) > 1 and any(map(is_value, cells))


def _ragged(row: Row, text: bytes, fields: Fields) -> DataError:
    found, width = len(row.cells), len(fields.names)
    cause = (
        f"A value that holds {fields.sep!r} must be in quotes"
        if found > width
        else "The file may be cut short, or the row may be a note"
    )
    if found < width and fields.sep == " ":
        cause = f"Spaces cannot show an empty cell, so write NA in it. {cause}"
    return DataError(
        f"line {row.line} has {found} field{'s' * (found > 1)}, not {width}: "
        f"{text.decode()[:80]!r}. {cause}. Mend the line, or leave it out with "
        f"skiprows=[{row.line - 1}]. If the separator or the header is mistaken, give sep= or "
        "header=."
    )
