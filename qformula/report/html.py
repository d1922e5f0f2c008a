"""Summaries as HTML. Styles are inline and set no colour, so they suit any page or theme."""

from collections.abc import Sequence
from html import escape

from qformula.report.encoding import with_codes
from qformula.report.layout import Column, Layout, lay_out
from qformula.report.parts import Facts, Part, Table

_FIGURE_SPACE = "\u2007"  # as wide as a digit
_TABLE = "border-collapse:collapse;margin:0.6em 0;width:auto;font-variant-numeric:tabular-nums"
_CELL = "padding:0.15em 0.7em"


def render(title: str, parts: Sequence[Part]) -> str:
    blocks = [f"<p><strong>{escape(title)}</strong></p>"] if title else []
    for part in parts:
        if isinstance(part, Table):
            blocks += [_paragraph(part.caption or ""), _table(lay_out(part))]
        elif isinstance(part, Facts):
            blocks.append(_facts(part))
        else:
            blocks.append(_paragraph(part))
    # These classes keep MathJax from reading the text between two dollar signs as mathematics.
    opening = '<div class="qformula tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
    return with_codes("\n".join([opening, *filter(None, blocks), "</div>"]))


def _paragraph(text: str) -> str:
    return f"<p>{'<br>'.join(map(escape, text.splitlines()))}</p>" if text else ""


def _facts(facts: Facts) -> str:
    style = f'style="{_CELL};text-align:left"'
    rows = [
        f'<tr><th scope="row" {style}>{escape(name)}</th><td {style}>{escape(str(value))}</td></tr>'
        for name, value in facts.values.items()
    ]
    return "\n".join([f'<table style="{_TABLE}">', *rows, "</table>"])


def _table(layout: Layout) -> str:
    lines = [f'<table style="{_TABLE};border-top:2px solid;border-bottom:2px solid">', "<thead>"]
    for spans in layout.spans():
        headings = (
            f'<th colspan="{stop - start}" style="{_CELL};text-align:center">{escape(text)}</th>'
            for text, start, stop in spans
        )
        lines.append(f"<tr>{''.join(headings)}</tr>")
    heading, *rows = zip(*map(_cells, layout.columns), strict=True)
    lines += [f"<tr>{''.join(heading)}</tr>", "</thead>", "<tbody>"]
    for position, row in enumerate(rows):
        rule = ' style="border-top:1px solid"' if position in (0, *layout.rules) else ""
        lines.append(f"<tr{rule}>{''.join(row)}</tr>")
    return "\n".join([*lines, "</tbody>", "</table>"])


def _cells(column: Column) -> list[str]:
    style = f"{_CELL};text-align:{'right;white-space:pre' if column.is_numeric else 'left'}"
    heading, *cells = map(escape, column.aligned(_FIGURE_SPACE))
    return [
        f'<th style="{style}">{heading}</th>',
        *(f'<td style="{style}">{c}</td>' for c in cells),
    ]
