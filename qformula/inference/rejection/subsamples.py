"""The rows that several formulas share, their groups, and sub-samples of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from qformula.data.frames import as_frame, get_column
from qformula.design import Design
from qformula.design.plan import plan_formula
from qformula.errors import DataError, QFormulaError
from qformula.inference.rejection.replications import Null
from qformula.model.model import parts_of
from qformula.model.quantreg import quantreg

_MOST_GROUPS = 100
_WEIGHTS = "(weights)"  # the column that carries weights which came as an array


@dataclass(frozen=True, eq=False)
class CommonGround:
    """The rows that every formula can use, and only the columns that some test needs."""

    frame: pd.DataFrame
    nulls: dict[str, Null]
    covariates: tuple[str, ...]
    n_dropped: int


@dataclass(frozen=True, eq=False)
class Subsamples:
    """A source of samples: random sub-samples of a frame, or `windows` evenly spaced windows."""

    name: str
    frame: pd.DataFrame
    nulls: dict[str, Null]
    windows: int | None

    def _draw(self, size: int, number: int, rng: np.random.Generator) -> pd.DataFrame:
        if self.windows is None:
            return self.frame.iloc[np.sort(rng.choice(len(self.frame), size, replace=False))]
        start = round(number * (len(self.frame) - size) / max(self.windows - 1, 1))
        return self.frame.iloc[start : start + size]


def common_ground(
    formulas: Mapping[str, str],
    data: Any,
    *,
    by: str | None,
    weights: Any,
    structure: str,
    covariates: str | Sequence[str] | None,
    reference: str | None,
    context: Mapping[str, Any],
) -> CommonGround:
    """Check every formula on the whole data, and keep what all of them can use."""
    if by is not None and not isinstance(by, str):
        raise QFormulaError(f"by must be the name of one column, not a {type(by).__name__}.")
    frame = as_frame(data)
    options = {"weights": weights, "structure": structure, "context": context}
    designs = [parts_of(quantreg(text, frame, **options))[0] for text in formulas.values()]
    frame, inputs = _with_derived_columns(frame, designs, context)
    if covariates is None:
        covariates = [name for design in designs for name in design.covariates]
    names = tuple(dict.fromkeys([covariates] if isinstance(covariates, str) else covariates))

    wanted = [*names] if by is None else [*names, by]
    if reference is not None:
        wanted += plan_formula(reference, frame, context).columns
    complete = [np.flatnonzero(get_column(frame, name).notna()) for name in wanted]
    rows = reduce(np.intersect1d, [*(design.rows for design in designs), *complete])
    used = [name for design in designs for name in design.frame.columns if name in frame] + inputs
    kept = frame.iloc[rows][list(dict.fromkeys(used + wanted))].reset_index(drop=True)
    if (given := designs[0].weights) is not None:
        kept[_WEIGHTS] = given[np.searchsorted(designs[0].rows, rows)]
    column = None if given is None else _WEIGHTS
    nulls = {
        label: Null(text, structure=structure, covariates=names, weights=column)
        for label, text in formulas.items()
    }
    return CommonGround(kept, nulls, names, len(frame) - len(kept))


def _with_derived_columns(
    frame: pd.DataFrame, designs: Sequence[Design], context: Mapping[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    """The data with covariates such as lag(x), which a sub-sample could not compute for itself.

    Also the columns that the formulas name.
    """
    plans = [plan_formula(design.formula, frame, context) for design in designs]
    made = {
        each.name: design.source[each.name].array
        for design in designs
        for each in design.derived
        if design.source is not None and each.name in design.covariates
    }
    if made and any(plan.formula.has_dot for plan in plans):
        raise QFormulaError(f'"." would take in {next(iter(made))}. Write the terms out.')
    return frame.assign(**made) if made else frame, [name for p in plans for name in p.columns]


def split(ground: CommonGround, by: str | None, size: int, windows: int | None) -> list[Subsamples]:
    """Each group, and then all rows together. Every one must have `size` rows."""
    frames = {}
    if by is not None:
        groups = ground.frame.groupby(by, observed=True, sort=True)
        if len(groups) > _MOST_GROUPS:
            raise DataError(
                f"{by!r} has {len(groups):,} values, and by= takes at most {_MOST_GROUPS}. "
                "Name a column of groups."
            )
        frames = {str(level): frame for level, frame in groups}
    frames["(all)" if "all" in frames else "all"] = ground.frame
    for name, frame in frames.items():
        if len(frame) < size:
            where = "the data" if frame is ground.frame else f"the group {name!r} of {by!r}"
            raise DataError(
                f"a sub-sample of {size:,} rows was asked for, but {where} has only "
                f"{len(frame):,} usable rows. Use smaller sizes."
            )
    return [Subsamples(name, frame, ground.nulls, windows) for name, frame in frames.items()]
