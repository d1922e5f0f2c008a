"""Summaries as LaTeX. The only package that they need is booktabs."""

import re
from collections.abc import Sequence

from qformula.report.latex_escape import escape
from qformula.report.layout import Column, Layout, lay_out, split_number
from qformula.report.parts import Facts, Part, Table

_ROWS_A_PAGE = 40  # a tabular cannot break across pages, so a longer one is written in pieces


def render(
    title: str, parts: Sequence[Part], width: int, caption: str | None, label: str | None
) -> str:
    blocks = []
    for position, part in enumerate(parts):
        if isinstance(part, Table):
            blocks += _tables(part, width)
        elif isinstance(part, Facts):
            blocks.append(_facts(part))
        else:
            is_note = position == len(parts) - 1 and any(isinstance(p, Table) for p in parts)
            blocks.append(_paragraph(part, is_note))
    body = "\n\\par\\medskip\n".join(block for block in blocks if block)
    if caption is None and label is None:
        heading = f"\\textbf{{{escape(title)}}}\n\\par\\medskip\n" if title else ""
        return f"\\begin{{center}}\n{heading}{body}\n\\end{{center}}\n"
    heading = f"\\caption{{{escape(title) if caption is None else caption}}}\n"
    if label is not None:
        heading += f"\\label{{{label}}}\n"
    return f"\\begin{{table}}[htbp]\n\\centering\n{heading}\\medskip\n{body}\n\\end{{table}}\n"


def _paragraph(text: str, is_note: bool) -> str:
    lines = "\\par\n".join(map(escape, text.splitlines()))
    is_brief_note = is_note and len(text.splitlines()) <= 2
    size = r"\footnotesize" * is_note + (r"\centering " if is_brief_note else r"\raggedright ")
    return rf"\parbox{{0.9\linewidth}}{{{size}{lines}}}" if text else ""


def _facts(facts: Facts) -> str:
    rows = [_row([escape(name), escape(str(value))]) for name, value in facts.values.items()]
    is_long = any(len(str(value)) > 45 for value in facts.values.values())
    values = r"p{0.6\linewidth}" if is_long else "l"
    return "\n".join([rf"\begin{{tabular}}{{l{values}}}", *rows, r"\end{tabular}"])


def _tables(table: Table, width: int) -> list[str]:
    n_rows = len(table.frame)
    starts = range(0, max(1, min([n_rows, *table.rules[-1:]])), _ROWS_A_PAGE)
    pages = list(map(range, starts, [*starts[1:], n_rows]))  # a footer stays with the last rows
    tabulars = [_tabular(piece, rows) for piece in lay_out(table).wrapped(width) for rows in pages]
    if table.caption:
        tabulars[0] = f"{escape(table.caption)}\\par\\nopagebreak\\smallskip\n{tabulars[0]}"
    return tabulars


def _tabular(layout: Layout, rows: range) -> str:
    columns = layout.columns
    lines = [rf"\begin{{tabular}}{{{''.join(map(_alignment, columns))}}}", r"\toprule"]
    for spans in layout.spans():
        lines.append(_row([_centred(span.text, span.stop - span.start) for span in spans]))
        lines.append("".join(rf"\cmidrule(lr){{{s.start + 1}-{s.stop}}}" for s in spans if s.text))
    lines += [_row([_heading(column.headings[-1]) for column in columns]), r"\midrule"]
    cells = [_cells(column) for column in columns]
    for position in rows:
        if position in layout.rules:
            lines.append(r"\midrule")
        lines.append(_row([column[position] for column in cells]))
    return "\n".join([*filter(None, lines), r"\bottomrule", r"\end{tabular}"])


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _alignment(column: Column) -> str:
    if not column.is_numeric:
        return "l"
    # Stars hang to the right of the digits, and need room there.
    return r"r@{\hspace{2.2em}}" if any("*" in number.mark for number in column.numbers) else "r"


def _centred(text: str, n_columns: int) -> str:
    return rf"\multicolumn{{{n_columns}}}{{c}}{{{_heading(text)}}}"


def _heading(text: str) -> str:
    return escape(re.sub(r"^tau(?= = \d|$)", "τ", text))


def _cells(column: Column) -> list[str]:
    if not column.is_numeric:
        return [escape(cell) for cell in column.cells]
    fractions = [number.fraction for number in column.numbers if "e" not in number.fraction]
    n_decimals = max(map(len, fractions), default=1) - 1
    return [_number(cell, n_decimals) for cell in column.cells]


def _number(cell: str, n_decimals: int) -> str:
    """Digits that line up on the decimal point, with brackets and stars taking no width."""
    number = split_number(cell)
    if number is None:
        return escape(cell)
    fraction = re.sub(r"e\+?(-?)0*(\d+)", r"$\\times10^{\1\2}$", escape(number.fraction))
    digits = escape(number.whole).replace("-", "$-$") + fraction
    mark = re.sub(r"\*+", r"$^{\g<0>}$", number.mark)
    padding = "0" * (n_decimals - len(number.fraction) + 1) if number.fraction else ""
    return (
        digits
        + (rf"\rlap{{{mark}}}" if mark else "")
        + (rf"\hphantom{{{padding}}}" if padding else "")
    )
