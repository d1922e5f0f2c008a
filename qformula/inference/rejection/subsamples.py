"""The rows that several formulas share, their groups, and sub-samples of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Ints
from qformula.data.frames import as_frame, get_column
from qformula.data.sample import Sample, cluster_ways, row_labels
from qformula.design import Design
from qformula.design.plan import plan_formula
from qformula.errors import DataError, QFormulaError
from qformula.inference.rejection.replications import Drawn, Null
from qformula.model.model import parts_of
from qformula.model.quantreg import quantreg
from qformula.uncertainty.dependence import Dependence, dependence_of

_MOST_GROUPS = 100
_WEIGHTS = "(weights)"  # the column that carries weights which came as an array


@dataclass(frozen=True, eq=False)
class CommonGround:
    """The columns that some test needs, and the `sample` of rows that every formula can use.

    For independent rows the frame holds only those. Otherwise it holds all, as a lag needs them.
    """

    frame: pd.DataFrame
    sample: Sample
    nulls: dict[str, Null]
    covariates: tuple[str, ...]
    n_dropped: int


@dataclass(frozen=True, eq=False)
class Subsamples:
    """A source of samples: random sub-samples of some rows, or `windows` evenly spaced windows."""

    name: str
    frame: pd.DataFrame
    rows: Ints
    dependence: Dependence
    nulls: dict[str, Null]
    windows: int | None

    def _draw(self, size: int, number: int, rng: np.random.Generator) -> Drawn:
        place = None if self.windows is None else number / max(self.windows - 1, 1)
        rows = self.rows[self.dependence.subsample(size, rng, place)]
        if self.dependence.independent:
            return self.frame.iloc[rows], None
        return self.frame, np.isin(np.arange(len(self.frame)), rows)


def common_ground(
    formulas: Mapping[str, str],
    data: Any,
    *,
    by: str | None,
    weights: Any,
    dependence: Mapping[str, Any],
    structure: str,
    covariates: str | Sequence[str] | None,
    reference: str | None,
    context: Mapping[str, Any],
) -> CommonGround:
    """Check every formula on the whole data, and keep what all of them can use."""
    if by is not None and not isinstance(by, str):
        raise QFormulaError(f"by must be the name of one column, not a {type(by).__name__}.")
    frame = as_frame(data)
    options = {"weights": weights, "structure": structure, "context": context, **dependence}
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
    kept = frame[list(dict.fromkeys(used + wanted))].reset_index(drop=True)
    columns = _label_columns(kept, frame, dependence)
    if (given := designs[0].weights) is not None:
        kept[_WEIGHTS] = pd.Series(given, designs[0].rows)
        columns["weights"] = _WEIGHTS
    sample = designs[0].sample.take(np.searchsorted(designs[0].rows, rows))
    if dependence_of(sample).independent:
        kept, sample = (
            kept.iloc[rows].reset_index(drop=True),
            replace(sample, rows=np.arange(len(rows))),
        )
    nulls = {
        label: Null(text, structure=structure, covariates=names, **columns)
        for label, text in formulas.items()
    }
    return CommonGround(kept, sample, nulls, names, len(frame) - len(rows))


def _label_columns(
    kept: pd.DataFrame, frame: pd.DataFrame, dependence: Mapping[str, Any]
) -> dict[str, Any]:
    """Add the clusters, times and units to `kept`, and give the options that name them there."""
    ways = [way for way in cluster_ways(dependence["cluster"], frame) if way is not None]
    given = {"time": dependence["time"], "unit": dependence["unit"]}
    given |= {f"cluster {number + 1}": way for number, way in enumerate(ways)}
    names = {option: f"({option})" for option, value in given.items() if value is not None}
    for option, name in names.items():
        kept[name] = row_labels(given[option], option, frame).array
    clusters = [names.pop(f"cluster {number + 1}") for number in range(len(ways))]
    return {**names, "cluster": clusters or None}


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
    sample = ground.sample
    members = {}
    if by is not None:
        labels = ground.frame[by].iloc[sample.rows].reset_index(drop=True)
        groups = labels.groupby(labels, observed=True, sort=True)
        if len(groups) > _MOST_GROUPS:
            raise DataError(
                f"{by!r} has {len(groups):,} values, and by= takes at most {_MOST_GROUPS}. "
                "Name a column of groups."
            )
        members = {str(level): own.index.to_numpy() for level, own in groups}
    members["(all)" if "all" in members else "all"] = everyone = np.arange(len(sample.rows))
    sources = []
    for name, own in members.items():
        if len(own) < size:
            where = "the data" if own is everyone else f"the group {name!r} of {by!r}"
            raise DataError(
                f"a sub-sample of {size:,} rows was asked for, but {where} has only "
                f"{len(own):,} usable rows. Use smaller sizes."
            )
        dependence = dependence_of(sample.take(own))
        sources.append(
            Subsamples(name, ground.frame, sample.rows[own], dependence, ground.nulls, windows)
        )
    return sources
