"""How `compare` splits the rows, and how far a mean over the held-out ones can be trusted."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Floats, Ints
from qformula.data.sample import Sample, names_among, row_labels
from qformula.data.timeline import read_timeline
from qformula.design import Design, build_design
from qformula.errors import DataError, QFormulaError, QFormulaWarning
from qformula.uncertainty.dependence import Dependence, Fold, Scores, dependence_of, in_time


@dataclass(frozen=True, eq=False)
class Scheme:
    """The folds, and in `words` what each holds out."""

    folds: list[Fold]
    words: str
    forward: bool  # whether each is predicted from earlier dates

    def std_error(self, values: Floats, sample: Sample) -> float:
        """Of the weighted mean of one value a row.

        Forecasts of a panel may err together within a unit or within a date, so they get the
        larger of those two errors.
        """
        kinds = [dependence_of(sample), in_time(sample) if self.forward else None]
        return max(_std_error(values, sample.weights, kind) for kind in kinds if kind)


def choose_scheme(sample: Sample, count: int, forecast: bool, rng: np.random.Generator) -> Scheme:
    """The declared dependence makes the folds, unless they are to go forward in time."""
    if forecast and sample.times is None:
        raise QFormulaError("forecast=True holds out later dates. Name them in time=.")
    dependence = dependence_of(sample)
    series = in_time(sample) if forecast or dependence.cov_type == "hac" else None
    if sample.times is not None and (starts := _starts_of_runs(sample)) is not None:
        series = in_time(replace(sample, times=starts))
    try:
        folds = (series or dependence).folds(count, rng)
    except DataError as error:
        raise DataError(f"{error} Lower folds=.") from None
    if series:
        return Scheme(folds, "later dates, predicted from earlier ones", True)
    unit = "units" if sample.units is not None and sample.clusters is None else dependence.unit
    words = "rows at random" if dependence.independent else f"whole {unit}"
    return Scheme(folds, words + ", at all of their dates" * (sample.times is not None), False)


@dataclass(frozen=True, eq=False)
class Past:
    """The data as they stood before some date. `options` are those of `build_design`."""

    data: pd.DataFrame
    options: Mapping[str, Any]

    def without_the_future(self, designs: list[Design], folds: list[Fold]) -> list[Fold]:
        """The folds with only those training rows that every design knew in time."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", QFormulaWarning)  # the whole data have given theirs
            known = [[self.known_rows(design, fold) for design in designs] for fold in folds]
        pairs = zip(known, folds, strict=True)
        return [Fold(reduce(np.intersect1d, rows), fold.test) for rows, fold in pairs]

    def known_rows(self, design: Design, fold: Fold) -> Ints:
        """The training rows that were complete before the first of the test rows.

        Those of ``lead(y, 4) ~ x`` end four steps early: the later ones hold responses from the
        time that is to be predicted. Reading the formula from the earlier data alone finds them,
        however it looks ahead.
        """
        before = np.flatnonzero(self._times < self._times[design.rows[fold.test]].min())
        data, train = self.data.iloc[before], design.rows[fold.train]
        options = {name: self._on_rows(name, before) for name in self.options}
        earlier = build_design(design.formula, data, subset=np.isin(before, train), **options)
        return fold.train[np.isin(train, before[earlier.rows])]

    @cached_property
    def _times(self) -> Floats:
        return read_timeline(row_labels(self.options["time"], "time", self.data)).steps

    def _on_rows(self, option: str, rows: Ints) -> Any:
        value = self.options[option]
        if value is None or isinstance(value, str) or option == "context":
            return value
        if option == "cluster":  # it matters only in that "." leaves its columns out
            return list(names_among(value)) or None
        return row_labels(value, option, self.data).iloc[rows].set_axis(self.data.index[rows])


def _starts_of_runs(sample: Sample) -> Floats | None:
    """If the clusters follow one another in time, as months do: when each row's cluster starts."""
    if sample.clusters is None or sample.second_clusters is not None:
        return None
    spans = pd.Series(sample.times).groupby(sample.clusters).agg(["min", "max"])
    starts, ends = spans.sort_values("min").to_numpy().T
    return spans["min"].to_numpy()[sample.clusters] if (starts[1:] > ends[:-1]).all() else None


def _std_error(values: Floats, weights: Floats | None, dependence: Dependence) -> float:
    """The sandwich of a regression on a constant."""
    if dependence.n_groups < 2:
        return np.nan
    deviations = values - np.average(values, weights=weights)
    signs = (deviations if weights is None else weights * deviations) / len(values)
    scores = [Scores(signs, np.ones((len(values), 1)), 1)]
    return float(np.linalg.norm(dependence.fitted_to(scores).meats(scores, [np.eye(1)])[0]))
