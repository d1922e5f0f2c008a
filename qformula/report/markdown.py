"""Summaries as Markdown, with pipe tables."""

import re
from collections.abc import Sequence

from qformula.report.encoding import with_codes
from qformula.report.layout import Layout, lay_out
from qformula.report.parts import Facts, Part, Table

_MARKUP = re.compile(r"[\\`*_\[\]<>|&$~^#]")
_LIST_MARKER = re.compile(r"^(\d+(?=[.)](?: |$))|(?=[-+=]+(?: |$)))")


def render(title: str, parts: Sequence[Part]) -> str:
    blocks = [f"**{_escape(title.strip())}**"] if title else []
    for part in parts:
        if isinstance(part, Table):
            blocks += [_paragraph(part.caption or ""), _table(lay_out(part))]
        elif isinstance(part, Facts):
            lines = (_paragraph(f"{name}: {value}") for name, value in part.values.items())
            blocks.append("\n".join(f"- {line}" for line in lines))
        else:
            blocks.append(_paragraph(part))
    return "\n\n".join(block for block in blocks if block) + "\n"


def _escape(text: str) -> str:
    return with_codes(_MARKUP.sub(r"\\\g<0>", text))


def _paragraph(text: str) -> str:
    lines = (_LIST_MARKER.sub(r"\1\\", _escape(line.strip())) for line in text.splitlines())
    return "  \n".join(lines)


def _table(layout: Layout) -> str:
    columns = []
    for column in layout.columns:
        # A pipe table has one row of headings, so the levels share it.
        heading = ", ".join(text for text in column.headings if text)
        cells = [_escape(cell) for cell in (heading, *column.cells)]
        width = max(3, *map(len, cells))
        dashes = "-" * (width - 1)
        cells.insert(1, f"{dashes}:" if column.is_numeric else f":{dashes}")
        columns.append(
            [cell.rjust(width) if column.is_numeric else cell.ljust(width) for cell in cells]
        )
    return "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
