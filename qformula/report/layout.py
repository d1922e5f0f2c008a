"""A table as columns of text: all that the four output formats have in common."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qformula.report.numbers import format_numbers, format_pvalue
from qformula.report.parts import Table

GAP = 2  # characters between two columns

_NUMBER = re.compile(r"([(\[]?[-+<]?\d[\d,]*)((?:\.\d+)?(?:e[-+]\d+)?%?)([)\]]?\**)")
_FIGURES = re.compile(r"[(\[]?[-+<]?\d[-+\d.,e%*()\[\] ]*")  # such as "0.07 (0.03)" too


class Number(NamedTuple):
    """A written number, split where a column lines up: "(-12", ".50", ")"."""

    whole: str
    fraction: str
    mark: str


def split_number(cell: str) -> Number | None:
    match = _NUMBER.fullmatch(cell)
    return Number(*match.groups()) if match else None


def display_width(text: str) -> int:
    """Cells of a terminal that the text fills."""
    if text.isascii():
        return len(text)
    visible = [letter for letter in text if not unicodedata.combining(letter)]
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in visible)


@dataclass(frozen=True)
class Column:
    """One heading a level, outermost first, and one cell a row."""

    headings: tuple[str, ...]
    cells: tuple[str, ...]
    is_numeric: bool = False

    @property
    def numbers(self) -> list[Number]:
        return [number for cell in self.cells if (number := split_number(cell))]

    def aligned(self, space: str = " ") -> list[str]:
        """The innermost heading and the cells, padded so that flush right their points line up.

        Words and whole numbers end where the longest decimals do.
        """
        texts = [self.headings[-1], *self.cells]
        if not self.is_numeric:
            return texts
        decimals = max((len(number.fraction) for number in self.numbers), default=0)

        def tail(number: Number | None) -> int:
            return (
                decimals
                if number is None
                else (len(number.fraction) or decimals) + len(number.mark)
            )

        tails = [decimals, *(tail(split_number(cell)) for cell in self.cells)]
        longest = max(tails)
        return [text + space * (longest - own) for text, own in zip(texts, tails, strict=True)]

    @property
    def width(self) -> int:
        return max(map(display_width, self.aligned()))


class Span(NamedTuple):
    """A heading over neighbouring columns."""

    text: str
    start: int
    stop: int


@dataclass(frozen=True)
class Layout:
    """The columns that name the rows (the stub), then those that hold the values."""

    stub: tuple[Column, ...]
    body: tuple[Column, ...]
    rules: tuple[int, ...]

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.stub + self.body

    def spelt(self, spell: Callable[[str], str]) -> "Layout":
        """The same table with every heading and cell passed through `spell`."""

        def column(old: Column) -> Column:
            headings, cells = tuple(map(spell, old.headings)), tuple(map(spell, old.cells))
            return replace(old, headings=headings, cells=cells)

        return replace(self, stub=tuple(map(column, self.stub)), body=tuple(map(column, self.body)))

    def spans(self) -> list[list[Span]]:
        """The rows of headings above the innermost one."""
        depth = len(self.columns[0].headings)
        return [list(self._spans_at(level)) for level in range(depth - 1)]

    def _spans_at(self, level: int) -> Iterator[Span]:
        start = 0
        for headings, group in groupby(column.headings[: level + 1] for column in self.columns):
            stop = start + len(list(group))
            yield Span(headings[-1], start, stop)
            start = stop

    def widths(self) -> list[int]:
        """Characters that each column needs, with room for the headings that span it."""
        widths = [column.width for column in self.columns]
        for row in reversed(self.spans()):
            for text, start, stop in row:
                room = sum(widths[start:stop]) + GAP * (stop - start - 1)
                for extra in range(display_width(text) - room):
                    widths[start + extra % (stop - start)] += 1
        return widths

    def wrapped(self, width: int) -> list["Layout"]:
        """Pieces that fit the width, each with the stub; a group is split only if it must be."""
        pieces: list[tuple[Column, ...]] = [()]
        for _, members in groupby(self.body, key=lambda column: column.headings[0]):
            group = tuple(members)
            for unit in [group] if self._fits(group, width) else [(one,) for one in group]:
                if pieces[-1] and not self._fits(pieces[-1] + unit, width):
                    pieces.append(())
                pieces[-1] += unit
        return [replace(self, body=piece) for piece in pieces]

    def _fits(self, body: tuple[Column, ...], width: int) -> bool:
        return sum(size + GAP for size in replace(self, body=body).widths()) - GAP <= width


def lay_out(table: Table) -> Layout:
    frame = table.frame
    body = []
    for position, label in enumerate(frame.columns):
        levels = label if frame.columns.nlevels > 1 else (label,)
        is_pvalue = any(key in table.pvalues for key in (label, *levels))
        cells = tuple(format_cells(list(frame.iloc[:, position]), table.digits, is_pvalue))
        headings = tuple(map(_heading, frame.columns.names, levels))
        is_numeric = not any(cells) or any(map(_FIGURES.fullmatch, cells))
        body.append(Column(headings, cells, is_numeric))
    is_counter = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    stub = () if is_counter and body else _stub(frame.index, frame.columns.nlevels)
    return Layout(stub, tuple(body), table.rules)


def _stub(index: pd.Index, depth: int) -> tuple[Column, ...]:
    """One column a level; an outer label is written once, on the first of its rows."""
    rows = [tuple(map(_label, row if index.nlevels > 1 else (row,))) for row in index]
    columns = []
    for level, name in enumerate(index.names):
        is_outer = level < index.nlevels - 1
        cells = tuple(
            "" if is_outer and row[: level + 1] == above[: level + 1] else row[level]
            for above, row in zip([(), *rows], rows, strict=False)
        )
        columns.append(Column(("",) * (depth - 1) + (_label(name),), cells))
    return tuple(columns)


def format_cells(
    values: Sequence[Any], digits: int | None = None, is_pvalue: bool = False
) -> list[str]:
    """Write values of any kind that are read together."""
    numbers = [value for value in values if _is_number(value)]
    written = iter(map(format_pvalue, numbers) if is_pvalue else format_numbers(numbers, digits))
    return [next(written) if _is_number(value) else _text(value) for value in values]


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _text(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return _label(value)


def _label(value: object) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        return f"{value:.6g}" if abs(float(value)) < 1 else f"{value:.12g}"
    return re.sub(r"[\s\x00-\x1f\x7f]", " ", str(value))


def _heading(name: object, value: object) -> str:
    """A bare number says little above a column, so it takes its level's name: "tau = 0.1"."""
    return f"{name} = {_label(value)}" if name and _is_number(value) else _label(value)
