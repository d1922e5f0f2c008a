"""Rows of totals, which a fit would take for observations."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from qformula.data.reading.cells import Cells
from qformula.data.reading.notes import Notes
from qformula.data.text import is_total
from qformula.errors import warn

_MOST_CELLS = 2_000  # distinct cells that are searched in a column, besides its last
_MOST_LINES = 50  # that a message lists


def warn_of_totals(frame: pd.DataFrame, texts: Iterable[Cells], notes: Notes) -> None:
    """Warn of rows that are labelled as totals, or of a last row that sums the others.

    The frame is indexed by its lines in the file, and `texts` are its columns that held text.
    """
    label = next(filter(is_total, frame.iloc[-1]), None)
    labels = {frame.index[-1]: label} if label else {}
    for cells in texts:
        for code, cell in enumerate(cells.values[:_MOST_CELLS]):
            if cell in ("Mean", "Average") and (cells.codes == code).argmax() == len(frame) - 1:
                labels[frame.index[-1]] = cell
            elif is_total(cell):
                lines = frame.index[cells.codes == code]
                # In whole rows amid the others it is a firm, or a category as in Men, Women, Total.
                at_an_end = len(lines) == 1 and lines[0] in (frame.index[0], *frame.index[-3:])
                if at_an_end or frame.loc[lines].isna().any(axis=1).all():
                    labels |= dict.fromkeys(lines, cell)
                else:
                    labels.pop(lines[-1], None)
        labels |= _subtotals(frame, cells)
    if labels:
        lines = sorted(labels)
        evidence = f"is labelled {labels[lines[0]]!r}"
    elif _last_row_sums(frame):
        lines, evidence = [frame.index[-1]], "holds the sums of the rows above it"
    else:
        return
    fix = f"Leave it out with skiprows={[int(n) - 1 for n in lines]}."
    if len(lines) > _MOST_LINES:
        fix = f"There are {len(lines):,} such rows: drop them from the frame by their label."
    warn(
        f"{notes.place(lines[0])} {evidence}, so it looks like a row of totals, which a fit would "
        f"take for an observation. {fix}"
    )


def _subtotals(frame: pd.DataFrame, cells: Cells) -> dict[int, str]:
    """The rows with labels such as "Total" or "East total", by line, if most sum their groups."""
    words = (str(cell).split() or [""] for cell in cells.values[:_MOST_CELLS])
    codes = [code for code, own in enumerate(words) if is_total(own[0]) or is_total(own[-1])]
    if not codes:
        return {}
    marked = np.isin(cells.codes, codes)
    rows, groups = np.flatnonzero(marked), np.cumsum(marked)
    for _, column in frame.items():
        if column.dtype.kind not in "if":
            continue
        values = column.to_numpy(float)
        parts = np.where(marked | ~np.isfinite(values), 0, values)
        sums = np.bincount(groups, parts)
        sums[np.bincount(groups, parts != 0) < 2] = np.nan  # one value is repeated, not summed
        for beside in (sums[:-1], sums[1:]):  # the group above each total, or the one below
            matches = np.isclose(beside, values[rows], rtol=1e-4, atol=0) & (beside != 0)
            if 2 * matches.sum() > len(rows):
                return {frame.index[row]: cells.values[cells.codes[row]] for row in rows}
    return {}


def _last_row_sums(frame: pd.DataFrame) -> bool:
    """Whether the last row is the sum of the others in two columns, or in one and has a gap."""
    matches = 0
    for name in frame.columns:
        if frame[name].dtype.kind in "if":
            values = frame[name].to_numpy()
            above, last = values[:-1], values[-1]
            if last and np.isclose(np.sum(above, where=~np.isnan(above)), last, rtol=1e-6, atol=0):
                matches += len(np.unique(above[np.abs(above) > 0])) > 2
    return bool(matches and matches + frame.iloc[-1].isna().any() > 1)
