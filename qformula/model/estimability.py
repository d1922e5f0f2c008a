"""What collinear columns leave undetermined: some coefficients, and some new rows' predictions."""

import numpy as np
import pandas as pd

from qformula.arrays import Bools
from qformula.errors import listed, warn
from qformula.estimators.block import Block
from qformula.estimators.process import Process


def warn_of_undetermined_rows(process: Process, frame: pd.DataFrame | None) -> None:
    """A dropped column counts as zero, which is harmless only while it stays collinear."""
    if frame is None:
        return
    rows, names = undetermined_rows(process, frame)
    if names:
        warn(
            f"the data do not determine the prediction in {rows.sum():,} of {len(rows):,} rows: it "
            f"depends on {listed(names)}, which the fit dropped as collinear and counts as zero. "
            "Distrust those rows and their errors, or remove the term."
        )


def undetermined_rows(process: Process, frame: pd.DataFrame) -> tuple[Bools, list[str]]:
    """Which rows they are, and the dropped columns that they depend on."""
    rows = np.zeros(len(frame), dtype=bool)
    names: dict[str, None] = {}
    for block in process.blocks:
        dropped = ~block.kept
        if dropped.any():
            broken = _broken_relations(block, dropped, frame)
            rows |= broken.any(axis=1)
            columns = np.flatnonzero(dropped)[broken.any(axis=0)]
            names |= dict.fromkeys(block.branch.columns[j] for j in columns)
    return rows, list(names)


def _broken_relations(block: Block, dropped: Bools, frame: pd.DataFrame) -> Bools:
    """Rows by dropped columns: where the column is not the combination that it was in the fit."""
    training, new = block.matrix, block.matrix_of(frame)
    recipes = block.relations
    sizes = np.abs(new[:, ~dropped]) @ np.abs(recipes) + np.abs(training[:, dropped]).max(axis=0)
    return np.abs(new[:, dropped] - new[:, ~dropped] @ recipes) > 1e-7 * sizes


def undetermined_in_words(process: Process, columns: list[str]) -> str:
    """Names their terms, since a factor may bring hundreds of columns."""
    hidden = {*columns, *process.dropped}
    terms = {
        term.name: None
        for branch in process.branches
        for term in branch.terms
        if hidden.intersection(branch.columns[term.columns])
    }
    if not columns:
        return "The other coefficients stand."
    return (
        f"The data cannot tell apart {listed(terms)}, so their coefficients are blank as far as "
        "they are mixed up. The other coefficients and the fitted quantiles stand."
    )
