"""Rows of totals, which a fit would take for observations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Ints
from qformula.data.reading.notes import Notes
from qformula.data.text import is_total
from qformula.errors import warn

_LAST_ROWS = 3


def warn_of_totals(
    frame: pd.DataFrame, texts: Mapping[str, tuple[list[Any], Ints]], notes: Notes
) -> None:
    """Warn of rows that are labelled as totals, or of a last row that sums the others.

    The frame is indexed by its lines. `texts` has the distinct cells and codes of its text.
    """
    labels = {}
    for values, codes in texts.values():
        # In a long column of ids or dates, only the end is worth the search.
        candidates = range(len(values)) if len(values) < 10_000 else codes[-_LAST_ROWS:]
        for code in candidates:
            if code >= 0 and is_total(values[code]):
                rows = np.flatnonzero(codes == code)
                if len(rows) == 1 or frame.iloc[rows].isna().any(axis=1).all():
                    labels |= dict.fromkeys(frame.index[rows], values[code])
    if labels:
        lines = sorted(labels)
        evidence = f"is labelled {labels[lines[0]]!r}"
    elif _last_row_sums(frame):
        lines, evidence = [frame.index[-1]], "holds the sums of the rows above it"
    else:
        return
    warn(
        f"{notes.place(lines[0])} {evidence}, so it looks like a row of totals, which a fit would "
        f"take for an observation. Leave it out with skiprows={[int(n) - 1 for n in lines]}."
    )


def _last_row_sums(frame: pd.DataFrame) -> bool:
    """Whether the last row is the sum of the others in two columns, or in one and has a gap."""
    matches = 0
    for name in frame.columns:
        if frame[name].dtype.kind in "if":
            values = frame[name].to_numpy()
            above, last = values[:-1], values[-1]
            if last and np.isclose(np.nansum(above), last, rtol=1e-6, atol=0):
                matches += len(np.unique(above[np.abs(above) > 0])) > 2
    return bool(matches and matches + frame.iloc[-1].isna().any() > 1)
