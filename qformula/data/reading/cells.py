"""A column as its distinct cells, so that each spelling is read only once."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from qformula.arrays import Ints
from qformula.data.reading import missing
from qformula.data.reading.notes import Notes
from qformula.data.reading.options import Options
from qformula.errors import warn


@dataclass(frozen=True)
class Cells:
    """A column's distinct cells, in the order of their first rows.

    Row i holds `values[codes[i]]`, and a missing row has the code -1. `lines` are the rows'
    numbers in the file.
    """

    name: str
    values: list[Any]
    codes: Ints
    lines: pd.Index

    def without(self, is_missing: Callable[[Any], bool]) -> "Cells":
        kept = ~np.fromiter(map(is_missing, self.values), bool, len(self.values))
        if kept.all():
            return self
        codes = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[self.codes]
        return replace(self, values=np.array(self.values, object)[kept].tolist(), codes=codes)

    def spread(self, converted: Any) -> Any:
        """From one value for each distinct cell to one for each row."""
        if isinstance(converted, np.ndarray):
            return pd.api.extensions.take(converted, self.codes, allow_fill=True)
        return converted.take(self.codes, allow_fill=True)

    def quote(self, position: int, notes: Notes) -> str:
        """A distinct cell and where it first stands, for a message."""
        line = self.lines[int(np.argmax(self.codes == position))]
        return f"{self.values[position]!r:.50} in {notes.place(line)}"


def distinct_cells(column: pd.Series, options: Options, notes: Notes) -> Cells:
    """The cells, trimmed, and without those that are missing in a column of any type."""
    name = str(column.name)
    codes, uniques = pd.factorize(column)
    values = [_trim(cell) if isinstance(cell, str) else cell for cell in uniques.tolist()]
    cells = Cells(name, values, codes, column.index)
    markers = options.missing_words(name) | {""}
    if options.type_of(name) is str:
        return cells.without(markers.__contains__)
    two_letters = all(re.fullmatch("(?:[A-Z]{2})?", str(cell)) for cell in values)
    if two_letters and "NA" in set(values) - markers and len(set(values) - {""}) > 2:
        warn(
            f"column {name!r} holds two-letter codes, and {cells.quote(values.index('NA'), notes)} "
            f"was read as missing. If it is a code, as for Namibia, give dtype={{{name!r}: str}}; "
            "if not, na_values=['NA']."
        )
    return cells.without((markers | missing.EVERYWHERE).__contains__)


def _trim(cell: str) -> str:
    cell = cell.strip()
    if not cell.isascii():
        return normalize("NFC", cell)
    # ="007" is how an export keeps a spreadsheet from dropping the zeros.
    return cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' else cell
