"""Summaries as plain text."""

import textwrap
from collections.abc import Sequence
from functools import partial

from qformula.report.encoding import printable
from qformula.report.layout import GAP, Layout, display_width, lay_out
from qformula.report.parts import Facts, Part, Table

_PROSE_WIDTH = 88


def render(title: str, parts: Sequence[Part], width: int, encoding: str | None) -> str:
    spell = partial(printable, encoding=encoding)  # before anything is measured
    prose = min(width, _PROSE_WIDTH)
    blocks = []
    if title := spell(title):
        blocks.append(f"{_paragraph(title, prose)}\n{'=' * min(display_width(title), prose)}")
    for part in parts:
        if isinstance(part, Table):
            caption = f"{_paragraph(spell(part.caption), prose)}\n" if part.caption else ""
            pieces = lay_out(part).spelt(spell).wrapped(width)
            blocks.append(caption + "\n\n".join(map(_table, pieces)))
        elif isinstance(part, Facts):
            facts = [(spell(name), spell(str(value))) for name, value in part.values.items()]
            blocks.append(_facts(facts, width))
        else:
            blocks.append(_paragraph(spell(part), prose))
    return "\n\n".join(block for block in blocks if block)


def _paragraph(text: str, width: int) -> str:
    return "\n".join(
        textwrap.fill(line, max(width, 20), break_long_words=False, break_on_hyphens=False)
        for line in text.splitlines()
    )


def _facts(facts: list[tuple[str, str]], width: int) -> str:
    indent = max((display_width(name) for name, _ in facts), default=0) + GAP
    return "\n".join(
        _pad(name, indent) + _paragraph(value, width - indent).replace("\n", "\n" + " " * indent)
        for name, value in facts
    )


def _table(layout: Layout) -> str:
    widths = layout.widths()
    rule = "-" * (sum(widths) + GAP * (len(widths) - 1))

    def line(cells: Sequence[str]) -> str:
        sides = [column.is_numeric for column in layout.columns]
        return (" " * GAP).join(map(_pad, cells, widths, sides))

    lines = [rule]
    for spans in layout.spans():
        headings = []
        for text, start, stop in spans:
            spare = sum(widths[start:stop]) + GAP * (stop - start - 1) - display_width(text)
            left = spare if stop - start == 1 else spare // 2
            headings.append(" " * left + text + " " * (spare - left))
        lines.append((" " * GAP).join(headings))
    heading, *rows = zip(*(column.aligned() for column in layout.columns), strict=True)
    lines += [line(heading), rule]
    for position, row in enumerate(rows):
        lines += [rule, line(row)] if position in layout.rules else [line(row)]
    return "\n".join(text.rstrip() for text in [*lines, rule])


def _pad(text: str, width: int, flush_right: bool = False) -> str:
    spaces = " " * (width - display_width(text))
    return spaces + text if flush_right else text + spaces
