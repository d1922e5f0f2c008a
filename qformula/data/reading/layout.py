"""Find the table among the rows of a file or a sheet: its header, and which rows hold data."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple
from unicodedata import normalize

from qformula.data.listing import listing
from qformula.data.reading.dates import looks_like_date
from qformula.data.reading.missing import is_marker
from qformula.data.reading.notes import Notes
from qformula.data.reading.options import Options
from qformula.errors import DataError, warn

SAMPLE_ROWS = 200  # the layout is judged from this many rows
_NUMERIC = re.compile(r"[-+−(]?[$€£¥]? ?-?[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)? ?[%€)-]?|-?[Ii]nf")
_FOOTNOTE = re.compile(r"(?i)(sources?|notes?|quelle|fuente|fonte)\s*:|[#*©] |```")


class Row(NamedTuple):
    """The cells of a row, and its first and last line, counted from 1 as an editor does."""

    line: int
    last_line: int
    cells: list[Any]

    @property
    def filled(self) -> dict[int, str]:
        """The cells that are not blank, by position."""
        return {at: text for at, cell in enumerate(self.cells) if (text := str(cell).strip())}


@dataclass(frozen=True)
class Layout:
    """The header (None if the file has none), and the line on which the data begin."""

    header: Row | None
    start: int


def find_layout(name: str, sample: Sequence[Row], options: Options, notes: Notes) -> Layout:
    """The layout that the first rows show, unless the options give it."""
    rows = [row for row in sample if row.filled]
    if not rows:
        raise DataError(f"{name} is empty.")
    if options.header is None or (options.header == "infer" and options.names is not None):
        if options.header is not None and _names_columns(rows[0], _typed_columns(rows)):
            warn(
                f"{notes.place(rows[0].line)} of {name} looks like a header, but was read as "
                "data. For names= to replace it, add header=0; to keep it, header=None."
            )
        return Layout(None, rows[0].line)
    if options.header == "infer":
        position = _header_position(name, rows, notes)
        if position:
            notes.add(f"the header in {notes.place(rows[position].line)}")
    else:
        line = _line_of_header(options)
        position = next((at for at, row in enumerate(rows) if row.line >= line), len(rows))
    if position + 1 >= len(rows):
        raise DataError(f"{name} has no rows of data below its header.")
    header, first, *rest = rows[position:]
    if options.header == "infer" and rest and _holds_units(first, _typed_columns(rest)):
        warn(
            f"{notes.place(first.line)} of {name} has no numbers ({listing(first.filled.values())})"
            f", and was left out as a row of units. Settle it with skiprows=[{first.line - 1}], "
            f"or keep it with header={_header_option(header.line, options)}."
        )
        first = rest[0]
    return Layout(header, first.line)


def name_columns(layout: Layout, width: int, options: Options) -> list[str]:
    """`width` distinct names, with blanks and repeats filled in as pandas does."""
    given = layout.header.filled if layout.header else {at: f"v{at + 1}" for at in range(width)}
    if options.names is not None:
        given = dict(enumerate(map(str, options.names)))
        if len(given) != width:
            raise DataError(f"names= has {len(given)} names, but the rows have {width} fields.")
    wanted = [normalize("NFC", given.get(at, f"Unnamed: {at}")) for at in range(width)]
    names: dict[str, None] = {}
    for name in wanted:
        unique, copy = name, 0
        while unique in names or (copy and unique in wanted):
            copy += 1
            unique = f"{name}.{copy}"
        names[unique] = None
    if repeats := [name for name, own in zip(names, wanted, strict=True) if name != own]:
        warn(f"the header repeats some names. The later columns are called {listing(repeats)}.")
    return list(names)


def data_rows(rows: Iterable[Row], layout: Layout, notes: Notes) -> Iterator[Row]:
    """The rows of data: without empty rows, repeats of the header, and notes below the table."""
    header = layout.header.cells if layout.header else None
    narrow = layout.header is not None and len(layout.header.filled) < 2
    held: list[Row] = []  # these are notes, unless more data follow
    after_gap = False
    for row in rows:
        if row.line < layout.start:
            continue
        if not any(str(cell).strip() for cell in row.cells):
            after_gap = True
        elif row.cells == header and not narrow and not all(map(is_value, row.filled.values())):
            notes.add("repeats of the header left out")
        elif not narrow and is_note(row, after_gap or bool(held)):
            held.append(row)
        else:
            if after_gap:
                notes.add("empty rows left out")
            yield from held
            yield row
            held, after_gap = [], False
    if held:
        notes.add(f"the notes from {notes.place(held[0].line)} left out")


def is_note(row: Row, set_apart: bool) -> bool:
    """Whether a row reads like a footnote, or is one lone text set apart from the table."""
    if not set_apart and not _FOOTNOTE.match(str(row.cells[0])):
        return False
    texts = list(row.filled.values())
    if _FOOTNOTE.match(texts[0]):
        return len(texts) <= 2 and not is_value(texts[-1])
    return len(texts) == 1 and not is_value(texts[0])


def is_value(text: str) -> bool:
    """Whether a cell looks like a number or a date."""
    return _NUMERIC.fullmatch(text) is not None or looks_like_date(text)


def _line_of_header(options: Options) -> int:
    """As in pandas, `header` counts the lines that `skiprows` leaves."""
    line = int(options.header or 0)
    for skipped in sorted(options.skipped):
        line += skipped <= line
    return line + 1


def _header_option(line: int, options: Options) -> int:
    return line - 1 - sum(skipped < line for skipped in options.skipped)


def _typed_columns(rows: Sequence[Row]) -> set[int]:
    """The columns that hold numbers or dates, judged from the lower half of the rows."""
    votes: Counter[int] = Counter()
    for row in rows[len(rows) // 2 :][:20]:
        for at, text in row.filled.items():
            if not is_marker(text):
                votes[at] += 1 if is_value(text) else -1
    return {at for at, vote in votes.items() if vote > 0}


def _names_columns(row: Row, typed: set[int]) -> bool:
    """Whether the row has words above most of the columns that hold numbers or dates."""
    texts = [text for at, text in row.filled.items() if at in typed]
    return 2 * sum(not is_value(text) and not is_marker(text) for text in texts) > len(texts)


def _holds_units(row: Row, typed: set[int]) -> bool:
    filled = row.filled
    above_numbers = [text for at, text in filled.items() if at in typed]
    if any(map(is_value, filled.values())) or not above_numbers:
        return False
    if len(above_numbers) == len(filled) and all(set(text) <= set("-–") for text in above_numbers):
        return True
    units = [text for text in above_numbers if not is_marker(text)]
    return len(units) > 1 or any(text[0] in "[(" for text in units)


def _header_position(name: str, rows: Sequence[Row], notes: Notes) -> int:
    """The first row that is no title. An error if that one looks like data."""
    typed = _typed_columns(rows)
    if not typed and len(rows) == 3:  # below a title, the header is in the lower half
        typed = _typed_columns(rows[2:])
    width = len({at for row in rows[len(rows) // 2 :] for at in row.filled})
    position = 0
    while position + 2 < len(rows) and _is_title(rows[position:], typed, width):
        position += 1
    if not typed or _is_header(rows[position], rows[position + 1 :], typed):
        return position
    above, row = rows[position - 1], rows[position]
    if position and _names_columns(above, typed) and len(above.cells) >= len(row.cells) - 1:
        return position - 1  # it only has many blank names
    raise DataError(
        f"{notes.place(row.line)} of {name} ({listing(row.filled.values())}) may be the header or "
        f"a row of data. For a header, give header={row.line - 1}. For data, give names=[...] or "
        "header=None" + (f", and skiprows={row.line - 1}." if position else ".")
    )


def _is_title(rows: Sequence[Row], typed: set[int], width: int) -> bool:
    """Whether the first of the rows stands above the header."""
    row, below = rows[0], rows[1]
    filled = row.filled
    above_row_names = len(filled) == width - 1 and 0 not in filled
    if 2 * len(filled) <= width and not above_row_names:
        return True
    names_follow = _names_columns(below, typed) and not any(map(is_value, below.filled.values()))
    if names_follow and (
        len(set(below.filled.values())) > len(set(filled.values()))  # names of groups
        or len(row.cells) != len(below.cells)
        or below.line > row.last_line + 1
        or filled[min(filled)].startswith("# ")
    ):
        return True
    # Details such as "Exported,2024-01-31" end at a header that is wider, or that follows a gap.
    for upper, lower in pairwise(rows[:20]):
        if len(upper.filled) > 2 or is_value(upper.filled.get(0, "")) or lower.cells == row.cells:
            break
        if len(lower.filled) > 2 or lower.line > upper.last_line + 1:
            is_new_table = 0 in typed or width > 2 or not _names_columns(row, typed)
            return is_new_table and _names_columns(lower, typed) and len(lower.filled) == width
    return False


def _is_header(row: Row, below: Sequence[Row], typed: set[int]) -> bool:
    """Whether some name is a word above numbers, or the names count years, days or columns."""
    names = {at: text for at, text in row.filled.items() if at in typed}
    if not below or any(not is_value(text) and not is_marker(text) for text in names.values()):
        return True

    def is_period(text: str) -> bool:
        return looks_like_date(text) or re.fullmatch(r"(1[6-9]|20)\d\d", text) is not None

    if not names:
        return False
    if all(map(is_period, names.values())):
        return not all(is_period(below[0].filled.get(at, "")) for at in names)
    counted = [str(number) for number in range(len(names) + 1)]
    from_one = [counted[1:]] if len(names) < len(row.filled) else []  # alone, 1,2,3 may be data
    return len(names) > 2 and list(names.values()) in (counted[:-1], *from_one)
