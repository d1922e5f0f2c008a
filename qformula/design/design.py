"""A formula together with its rows: everything that a fit needs to know of the data."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from qformula.arrays import Floats, Ints
from qformula.data.columns import assemble, check_finite, is_missing, keep
from qformula.data.containers import library_of
from qformula.data.frames import as_frame, get_column
from qformula.data.lags import History
from qformula.data.listing import listing
from qformula.data.matrices import MatrixReader
from qformula.data.newdata import NewData, conform
from qformula.data.precision import kind_of
from qformula.data.sample import Sample, read_columns
from qformula.data.text import warn_of_lone_levels, warn_of_twin_levels
from qformula.design.branch import Branch
from qformula.design.derived import Derived, with_derived
from qformula.design.expressions.lags import has_lag, names_a_lag
from qformula.design.expressions.scope import Scope
from qformula.design.factor import Environment
from qformula.design.learning import Learner
from qformula.design.plan import Plan, derive_columns, plan_formula
from qformula.design.subset import Subset
from qformula.errors import DataError
from qformula.formula import Expression, Regimes


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The response and P(x, tau) on one set of rows.

    `frame` has the columns that the formula uses, as floats or categories. `covariates` names
    those on its right-hand side, and `categorical` those of them that are unordered categories.
    """

    formula: str
    response: str
    response_code: str  # with the columns of `frame` in backticks
    y: Floats
    frame: pd.DataFrame
    covariates: tuple[str, ...]
    categorical: frozenset[str]
    branches: tuple[Branch, ...]
    regimes: Regimes
    sample: Sample
    scope: Scope
    source: pd.DataFrame | None = None  # all of the user's data; a saved file has only `frame`
    reader: MatrixReader | None = None  # for a design made from arrays
    reserved: tuple[str, ...] = ()  # the columns of weights and clusters, which "." leaves out
    derived: tuple[Derived, ...] = ()  # columns of `frame` and `source` that the formula made
    kinds: Mapping[str, str] = field(default_factory=dict)  # of columns such as "bool", "float32"
    polars_in_utc: bool = False  # as in the first release, whose files keep their meaning
    history: History | None = None  # what lags are taken from; in a file, only for its own lags
    subset: Subset | None = None  # if it was given as text

    @property
    def weights(self) -> Floats | None:
        """Positive, with mean one."""
        return self.sample.weights

    @property
    def index(self) -> pd.Index:
        """The labels of the rows in the user's data."""
        return self.sample.index

    @property
    def rows(self) -> Ints:
        """The positions of the rows in the user's data."""
        return self.sample.rows

    @property
    def n_dropped(self) -> int:
        """How many rows were left out for missing values."""
        return self.sample.n_dropped

    @property
    def cuts(self) -> tuple[float, ...]:
        """The values of tau at which the terms change."""
        return self.regimes.cuts

    def branch(self, tau: float) -> Branch:
        return self.branches[self.regimes.owner(tau)]

    @property
    def weights_or_ones(self) -> Floats:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    def span(self, tau: float) -> tuple[float, float]:
        """The ends of the stretch of tau, between cuts, that has tau's branch."""
        return self.regimes.span(tau)

    def columns(self, names: Iterable[str]) -> pd.DataFrame:
        """Any columns of the user's data on the design's rows, as floats or categories."""
        columns = {
            name: self._column(name) for name in ([names] if isinstance(names, str) else names)
        }
        frame = assemble(columns, self.frame.index)
        for name, column in frame.items():
            if column.dtype == float:
                check_finite(column.to_numpy(), f"column {name!r}", self.index, "Drop those rows.")
        return frame

    def read(self, names: Mapping[str, bool]) -> pd.DataFrame:
        """As `columns`; `names` says of each column whether it is wanted as categories."""
        absent = {name: names[name] for name in names if name not in self.frame.columns}
        if absent and self.source is None:
            raise DataError(
                f"the model has no column {listing(absent)}: one that was loaded from a file or "
                f"made from arrays keeps only its own, {listing(self.frame.columns, 12)}."
            )
        found = {} if self.source is None else read_columns(self.source, absent, self.rows)
        for name, column in found.items():
            if (missing := is_missing(column)).any():
                text = name if names_a_lag(str(name)) else Expression.column(str(name)).text
                raise DataError(
                    f"column {name!r} is missing in {missing.sum():,} of the model's rows, at "
                    f"index {listing(self.index[missing])}. Make the model without those rows, "
                    f'as with subset="!is.na({text})".'
                )
        columns = {
            name: keep(found[name], slice(None)) if name in found else self.frame[name]
            for name in names
        }
        return assemble(columns, self.frame.index)

    def take(self, rows: Ints) -> "Design":
        """The design of some rows, by position. Knots, levels and centres stay those of all."""
        frame = self.frame.iloc[rows].reset_index(drop=True)
        branches = tuple(branch.take(rows) for branch in self.branches)
        sample = self.sample.take(rows)
        return replace(self, y=self.y[rows], frame=frame, branches=branches, sample=sample)

    def with_formula(self, text: str, context: Mapping[str, Any] | None = None) -> "Design":
        """Another formula, or right-hand side, on the same rows, weights and clusters."""
        if isinstance(text, str) and "~" not in text.lstrip(" ~"):
            is_column = self.response_code == f"`{self.response}`" and not self._made(self.response)
            response = Expression.column(self.response).text if is_column else self.response
            text = f"{response} ~ {text.lstrip(' ~')}"
        plan, frame = self._planned(text, context)
        source = None if self.source is None else plan.data
        design = learn_design(plan, self.sample, frame, source, self.reserved, self.history)
        return replace(design, subset=self.subset)

    def prepare(self, newdata: Any) -> NewData:
        """New rows, checked and converted, ready for `Branch.matrix`; None for its own."""
        if newdata is None:
            return NewData(None, self.index, np.ones(len(self.y), dtype=bool))
        if self.reader is not None:
            return conform(self.reader.read(newdata), self.reader.columns, self.frame)
        data = as_frame(newdata)
        if self.polars_in_utc and library_of(newdata) == "polars":
            zoned = data.select_dtypes("datetimetz")
            data = data.assign(**{name: zoned[name].dt.tz_convert(None) for name in zoned})
        data = self.with_derived(data, self.covariates)
        # One that new rows cannot give is left out, and refused by the term that needs it.
        names = tuple(name for name in self.covariates if name in data or not self._made(name))
        return conform(data, names, self.frame)

    def with_derived(self, data: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
        """New rows with those of the named columns that the formula makes, such as lag(x)."""
        if not self.derived:
            return data
        return with_derived(data, tuple(names), self.derived, self.scope, self.history)

    def _made(self, name: str) -> bool:
        return any(each.name == name for each in self.derived)

    def _column(self, name: str) -> Any:
        """A column; or as a formula would write them, C(column) or a lag."""
        if name not in (self.frame if self.source is None else self.source):
            if match := re.fullmatch(r"C\(`?(.+?)`?\)", str(name)):
                return pd.Categorical(self.read({match[1]: True})[match[1]])
            if names_a_lag(str(name)) and self.reader is None:
                return self._planned(f"{name} ~ 1", None)[1].iloc[:, 0]
        return self.read({name: False})[name]

    def _planned(self, text: str, context: Mapping[str, Any] | None) -> tuple[Plan, pd.DataFrame]:
        """Another formula's plan, and its columns on the same rows."""
        if context is None:
            context = {name.removesuffix("()"): value for name, value in self.scope.items()}
        whole = self._as_its_own_source() if self.source is None else self
        data = cast(pd.DataFrame, whole.source)
        known = self.derived
        plan = plan_formula(text, data, context, (*self.reserved, *(each.name for each in known)))
        if self.source is None:
            _refuse_without_all_rows(
                t for t, code in plan.codes.items() if has_lag(code, plan.scope)
            )
        history = whole.history or History(data, None, None)
        plan = derive_columns(plan, history, lambda _: whole.rows, known)
        if self.source is None:
            new = [each for each in plan.derived if each not in known and each.code is None]
            _refuse_without_all_rows(each.name for each in new if each.name in each.covariates)
        return plan, replace(whole, source=plan.data).read(plan.columns)

    def _as_its_own_source(self) -> "Design":
        """A loaded design, as if the rows and columns that it keeps were all the data."""
        sample = replace(self.sample, rows=np.arange(len(self.y)))
        return replace(
            self, source=self.frame.astype(dict(self.kinds)), sample=sample, history=None
        )


def _refuse_without_all_rows(names: Iterable[str]) -> None:
    for name in names:
        raise DataError(
            f"{name} needs all the rows of the data, and a model that was loaded from a file keeps "
            "only those that it uses. Make the model anew from the data."
        )


def learn_design(
    plan: Plan,
    sample: Sample,
    frame: pd.DataFrame,
    source: pd.DataFrame | None,
    reserved: tuple[str, ...],
    history: History | None,
) -> Design:
    """Evaluate a planned formula on its rows."""
    formula = plan.formula
    learner = Learner(Environment(frame, sample.index, plan.scope), plan)
    y = learner.response(formula.response)
    branches = tuple(
        learner.branch(terms, formula.regimes.inside(number))
        for number, terms in enumerate(formula.branches)
    )
    categorical = set()
    for name in plan.covariates:
        dtype = frame[name].dtype
        if isinstance(dtype, pd.CategoricalDtype) or plan.columns[name]:
            warn_of_lone_levels(name, frame[name])
        if isinstance(dtype, pd.CategoricalDtype):
            warn_of_twin_levels(name, dtype.categories.tolist())
            if not dtype.ordered:
                categorical.add(name)
        elif plan.columns[name] or f"`{name}`" in map(plan.codes.get, learner.two_sided):
            categorical.add(name)
    return Design(
        formula.text,
        formula.response.expression.label,
        learner.code(formula.response),
        y,
        frame,
        plan.covariates,
        frozenset(categorical),
        branches,
        formula.regimes,
        sample,
        plan.scope,
        source,
        reserved=reserved,
        derived=plan.derived,
        history=history,
        kinds={name: kind for name in frame if (kind := kind_of(get_column(plan.data, name)))},
    )
