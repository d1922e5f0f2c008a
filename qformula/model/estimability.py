"""New rows whose prediction depends on a column that the fit dropped as collinear."""

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from qformula.arrays import Bools
from qformula.errors import listed, warn
from qformula.estimators.block import Block
from qformula.estimators.process import Process
from qformula.uncertainty.bread import gram_roots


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
    # A penalty determines what the rows leave open, so the relation must hold under it too.
    penalties = [
        each.matrix @ np.eye(len(dropped))[each.columns] for each in block.branch.penalties
    ]
    known = np.vstack([*gram_roots([training], None), *penalties])
    basis, triangle = np.linalg.qr(known[:, ~dropped])
    recipes = solve_triangular(triangle, basis.T @ known[:, dropped])
    sizes = np.abs(new[:, ~dropped]) @ np.abs(recipes) + np.abs(training[:, dropped]).max(axis=0)
    return np.abs(new[:, dropped] - new[:, ~dropped] @ recipes) > 1e-7 * sizes
