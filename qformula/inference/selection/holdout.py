"""Rows that are kept out of a choice, so that they can test it."""

from numbers import Real
from typing import Any

import numpy as np

from qformula.arrays import Bools
from qformula.design import Design
from qformula.errors import DataError, QFormulaError
from qformula.uncertainty.dependence import dependence_of


def check_holdout(holdout: Any) -> None:
    if not isinstance(holdout, Real) or not 0 <= float(holdout) < 1:
        raise QFormulaError(f"holdout must be a share of the rows, such as 0.5, not {holdout!r}.")


def held_out_rows(design: Design, rows: Any, holdout: float, rng: np.random.Generator) -> Bools:
    """Among some of the design's rows, those of a random share of the independent groups."""
    if not holdout:
        return np.zeros(len(design.y), dtype=bool)[rows]
    groups = dependence_of(design.sample).shuffled_groups(rng, rows)
    held_out = groups < np.ceil(round(holdout * (groups.max() + 1), 6))
    if held_out.all():
        raise DataError(f"holdout={holdout:g} leaves no row to choose with. Lower it.")
    return held_out
