"""Columns of cells in; numbers, dates, truth values or text out."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Bools
from qformula.data.containers import EXACT_INTEGERS
from qformula.data.listing import listing
from qformula.data.reading import missing
from qformula.data.reading.bulk import read_in_bulk
from qformula.data.reading.cells import Cells, distinct_cells
from qformula.data.reading.dates import TWO_DIGIT_YEARS, Dates, looks_like_date, read_dates
from qformula.data.reading.notes import Notes
from qformula.data.reading.numbers import MARKS, Numbers, is_code, read_numbers
from qformula.data.reading.options import Options
from qformula.data.reading.periods import period_frequency, read_periods
from qformula.data.reading.totals import warn_of_totals
from qformula.data.text import is_total
from qformula.errors import DataError, warn

_TRUTH = {"true": True, "false": False}
_DATE_NAME = re.compile(r"(?i)date|datum|fecha|day$|^(time|when)")
_PROBE = 300  # distinct cells that show whether a column is worth reading as numbers or dates


def convert(
    frame: pd.DataFrame,
    options: Options,
    notes: Notes,
    marks: Mapping[str, str],
    usual_mark: str | None = None,
) -> pd.DataFrame:
    """Give a type to each column of cells in a frame that is indexed by its lines in the file.

    Columns that are numbers already are kept; `marks` has the decimal marks that they showed.
    `usual_mark` is the decimal mark to take where it appears and no value speaks against it.
    """
    ready, texts = {}, {}
    for name, column in frame.items():
        if column.dtype.kind in "ifb":
            ready[name] = _with_options(column.to_numpy(), name, options)
        elif not options.concern(name) and (whole := read_in_bulk(column, notes)) is not None:
            ready[name] = whole
        else:
            texts[name] = distinct_cells(column, options, notes)
    probed = {name: _probe(cells, options) for name, cells in texts.items()}
    numbers = {name: (c, r) for name, (c, r) in probed.items() if isinstance(r, Numbers)}
    marks = {**marks, **{name: r.mark for name, (_, r) in numbers.items() if r.mark}}
    orders = {r.dayfirst for _, r in probed.values() if isinstance(r, Dates)} - {None}
    _report_marks(marks, options, notes)

    for name, (cells, reading) in probed.items():
        values: Any = None
        if isinstance(reading, Numbers):
            mark = _settle_mark(cells, reading, set(marks.values()), usual_mark, options, notes)
            values = reading.readings[mark]
        elif isinstance(reading, Dates):
            values = reading.readings[_settle_order(cells, reading, orders, options, notes)].array
            if TWO_DIGIT_YEARS in reading.habits:
                _warn_of_future(cells, values, notes)
        if reading is not None and not _has_strays(cells, pd.isna(values), reading, options, notes):
            _report_conversion(texts[name], cells, reading, notes)
            ready[name] = _with_options(cells.spread(_narrowed(values, cells)), name, options)
        else:
            ready[name] = _as_words(texts[name], options, notes)
    result = pd.DataFrame({name: ready[name] for name in frame}, index=frame.index, copy=False)
    warn_of_totals(result, texts.values(), notes)
    _note_lost_meaning(result, notes)
    unnamed = [name for name in result if name.startswith("Unnamed: ")]
    empty = [name for name in unnamed if result[name].isna().all()]
    result.index = pd.RangeIndex(len(result))
    return result.drop(columns=empty) if empty else result


def _probe(cells: Cells, options: Options) -> tuple[Cells, Numbers | Dates | None]:
    """The cells other than markers of missing values, read as numbers or dates if most are such."""
    wanted, date_format = options.type_of(cells.name), options.format_of(cells.name)
    if wanted is str:
        return cells, None
    some = cells.values[:: 1 + len(cells.values) // _PROBE]
    some = [cell for cell in some if not missing.is_marker(cell)]
    if date_format or (wanted is None and 2 * sum(map(looks_like_date, some)) > len(some)):
        cells = _without_markers(cells)
        dates = read_dates(cells.values, date_format)
        return cells, dates if date_format or dates.share > 0.5 else None
    if wanted is None and (freq := period_frequency(some)):
        cells = _without_markers(cells)
        return cells, read_periods(cells.values, freq)
    if wanted is None and some and (read_numbers(some).share < 0.5 or is_code(cells.values)):
        return cells, None
    cells = _without_markers(cells)
    return cells, read_numbers(cells.values, options.thousands)


def _without_markers(cells: Cells) -> Cells:
    return cells.without(lambda cell: len(str(cell)) < 10 and missing.is_marker(cell))


def _report_marks(marks: Mapping[str, str], options: Options, notes: Notes) -> None:
    showing = {mark: [name for name in marks if marks[name] == mark] for mark in MARKS}
    if options.decimal_mark is None and all(showing.values()):
        warn(
            f"the file has decimal points in {listing(showing['.'], 3)} and decimal commas in "
            f"{listing(showing[','], 3)}. Each column was read by its own. If one holds lists or "
            f"codes, keep it as text with dtype={{{showing[','][0]!r}: str}}."
        )
    for mark, names in showing.items():
        if names and options.decimal_mark in (None, mark):
            notes.add(f"decimal {MARKS[mark]}s")


def _settle_mark(
    cells: Cells,
    numbers: Numbers,
    shown: set[str],
    usual: str | None,
    options: Options,
    notes: Notes,
) -> str:
    """The user's decimal mark, or else the column's own, or else that of the other columns."""
    mark = options.decimal_mark or numbers.mark or (min(shown) if len(shown) == 1 else None)
    if (position := numbers.ambiguous) is None:
        return mark or "."
    cell = cells.values[position]
    if mark is None and usual and usual in cell:
        return usual
    if mark is None:
        point, comma = (numbers.readings[mark][position] for mark in ".,")
        raise DataError(
            f"column {cells.name!r} has {cells.quote(position, notes)}, and no value shows the "
            f'decimal mark. It is {point:.15g} with decimal=".", and {comma:.15g} with '
            'decimal=",". Give one of the two.'
        )
    if mark not in cell:
        notes.add(f"thousands {MARKS[',' if mark == '.' else '.']}s", cells.name)
        if not (options.decimal_mark or numbers.mark):
            warn(
                f"column {cells.name!r} has {cells.quote(position, notes)}, which was read as "
                f"{numbers.readings[mark][position]:.15g} only because other columns have decimal "
                f'{MARKS[mark]}s. If that is right, say so with decimal="{mark}". If not, give '
                f"dtype={{{cells.name!r}: str}} and convert the column yourself."
            )
    return mark


def _settle_order(
    cells: Cells, dates: Dates, shown: set[Any], options: Options, notes: Notes
) -> bool:
    """Whether the day comes first: the user's word, or the column's, or the other columns'."""
    known = [options.dayfirst, dates.dayfirst, min(shown) if len(shown) == 1 else None]
    dayfirst = next((order for order in known if order is not None), None)
    position = dates.ambiguous
    if dayfirst is None and position is not None:
        day, month = (dates.readings[order][position] for order in (True, False))
        raise DataError(
            f"column {cells.name!r} has {cells.quote(position, notes)}, and no date shows the "
            f"order. It is {day.day} {day:%B %Y} with dayfirst=True, and {month.day} "
            f"{month:%B %Y} with dayfirst=False. Give one of the two."
        )
    if position is not None and options.dayfirst is None and dates.dayfirst is None:
        date = dates.readings[bool(dayfirst)][position]
        warn(
            f"column {cells.name!r} has {cells.quote(position, notes)}, which was read as "
            f"{date.day} {date:%B %Y} only because other columns have that order. If that is "
            f"right, say so with dayfirst={dayfirst}. If not, give this column's date_format=."
        )
    if position is not None or dates.dayfirst is not None:
        notes.add(f"the {'day' if dayfirst else 'month'} first")
    return bool(dayfirst)


def _warn_of_future(cells: Cells, dates: Any, notes: Notes) -> None:
    """A birthday in '55 is read as 2055."""
    late = np.flatnonzero(dates.year > pd.Timestamp.now().year)
    if len(late):
        warn(
            f"column {cells.name!r} has {cells.quote(late[0], notes)}, which was read as a date "
            f"in {dates[late[0]].year}. If such dates are past, take pandas.DateOffset(years=100) "
            "from them."
        )


def _has_strays(
    cells: Cells, stray: Bools, reading: Numbers | Dates, options: Options, notes: Notes
) -> bool:
    """Whether some cells are not of the column's type. If so, the first is named with its row."""
    if not stray.any():
        return False
    name, positions = cells.name, np.flatnonzero(stray)
    rows = int(np.append(stray, False)[cells.codes].sum())
    strays = [cells.values[position] for position in positions[:5]]
    kind = "numbers" if isinstance(reading, Numbers) else "dates"
    found = f"column {name!r} holds {kind}, but has {cells.quote(positions[0], notes)}"
    found += f", and {rows - 1:,} more cells that do not fit" * (rows > 1)
    fix = f"Mend the file, or read such cells as missing with na_values={strays!r:.200}."
    if any(not pd.isna(values[positions[0]]) for values in reading.readings.values()):
        other = "decimal mark" if kind == "numbers" else "order of day and month"
        fix = f"That takes the other {other}. {fix}"
    if options.type_of(name) is float or options.format_of(name):
        raise DataError(f"{found}. {fix}")
    # Many strays, or few distinct numbers, are the sign of labels such as "1", "2", "3+".
    if rows == 1 and is_total(strays[0]):
        notes.add("text, for the row of totals,", name)
    elif (
        rows <= max(2, len(cells.codes) / 50)
        or len(stray) > 10 * len(positions)
        or (reading.share == 1)
    ):
        warn(f"{found}, so it was left as text. {fix} For text, give dtype={{{name!r}: str}}.")
    else:
        notes.add(f"text, for {cells.quote(positions[0], notes)},", name)
    return True


def _report_conversion(
    all_cells: Cells, cells: Cells, reading: Numbers | Dates, notes: Notes
) -> None:
    name = cells.name
    if isinstance(reading, Dates):
        notes.add(
            "periods" if isinstance(reading.readings[True], pd.PeriodIndex) else "dates", name
        )
    for habit in reading.habits:
        notes.add(habit, name)
    markers = np.unique(all_cells.codes[(cells.codes < 0) & (all_cells.codes >= 0)])
    doubtful = [position for position in markers if missing.is_doubtful(all_cells.values[position])]
    for position in markers:
        notes.add(f"{all_cells.values[position]!r} as missing", name)
    if doubtful:
        count = int(np.isin(all_cells.codes, doubtful).sum())
        warn(
            f"column {name!r} has {all_cells.quote(doubtful[0], notes)}"
            + f" and {count - 1:,} more such cells" * (count > 1)
            + ", read as missing. If that is right, say so with "
            f"na_values={[all_cells.values[position] for position in doubtful]!r}."
        )


def _note_lost_meaning(frame: pd.DataFrame, notes: Notes) -> None:
    """Point out numbers that a spreadsheet may have made of dates, or of long ids."""
    for name, column in frame.items():
        if column.dtype.kind not in "if":
            continue
        if _DATE_NAME.search(name) and column.min() > 20_000 and column.max() < 60_000:
            notes.add("numbers that may be a spreadsheet's dates", name)
        if column.iloc[:_PROBE].min() >= EXACT_INTEGERS:
            notes.add("numbers rounded to 15 digits", name)


def _narrowed(values: Any, cells: Cells) -> Any:
    """Whole numbers that were written without a fraction are integers, as in pandas."""
    if values.dtype != float or not len(values) or (np.floor(values) != values).any():
        return values
    fraction = re.compile(r"[.,](\d{0,2}|\d{4,})$|[eE]")
    if np.abs(values).max() > 1e18 or any(fraction.search(str(cell)) for cell in cells.values):
        return values
    return values.astype(np.int64)


def _with_options(values: Any, name: str, options: Options) -> Any:
    if values.dtype.kind not in "if":
        return values
    if (codes := options.missing_numbers(name)) and (coded := np.isin(values, codes)).any():
        values = np.where(coded, np.nan, values)
    return values.astype(float) if options.type_of(name) is float else values


def _as_words(cells: Cells, options: Options, notes: Notes) -> Any:
    """Truth values if the cells are true and false, and otherwise text."""
    if options.type_of(cells.name) is not str and cells.values:
        if all(str(cell).lower() in _TRUTH for cell in cells.values):
            return cells.spread(np.array([_TRUTH[cell.lower()] for cell in cells.values]))
        if read_numbers(cells.values[:_PROBE]).share == 1 and is_code(cells.values):
            notes.add("codes kept as text", cells.name)
    return cells.spread(pd.Series(list(map(str, cells.values))).array)
