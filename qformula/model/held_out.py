"""Rows that a model has not seen, read together with their responses, and their check loss."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from qformula.arrays import Bools, Floats, Ints
from qformula.data.frames import as_frame
from qformula.data.listing import listing
from qformula.data.newdata import conform
from qformula.data.sample import per_row, select_sample
from qformula.design import Design
from qformula.design.expressions.compiled import compile_expression
from qformula.design.factor import Environment, learn_factor
from qformula.errors import DataError, warn
from qformula.estimators.process import Process
from qformula.model.estimability import warn_of_undetermined_rows
from qformula.solvers.exact import check_loss


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The usable rows: those that are complete and have a positive weight."""

    positions: Ints  # among all the rows that were given
    frame: pd.DataFrame  # the covariates, ready for `Process.quantiles`, on the user's index
    y: Floats  # on the scale of the formula's left-hand side
    weights: Floats | None  # with mean one


def mean_losses(process: Process, newdata: Any, weights: Any) -> Floats:
    """The mean check loss at each τ, of new rows or, without any, of the training rows."""
    design = process.design
    if newdata is None:
        if weights is not None:
            raise DataError("weights= belongs to new rows. Pass the data too.")
        return process.losses / len(design.y)
    table = as_table(design, newdata)
    if weights is None and design.weights is not None:
        weights = option_columns(design).get("weights")
        if weights not in table.columns:
            weights = None
            warn(
                "the fit is weighted, but the new rows come without weights, so they count "
                "equally. Pass weights= to weigh them, or an array of ones to silence this."
            )
    rows = read_held_out(design, table, weights)
    warn_of_undetermined_rows(process, rows.frame)
    residuals = rows.y[:, None] - process.quantiles(rows.frame)
    return check_loss(residuals, process.taus, rows.weights) / len(rows.y)


def as_table(design: Design, data: Any) -> pd.DataFrame:
    """Covariates and response in one frame. A model made from arrays also takes a pair (y, X)."""
    if design.reader is None:
        return as_frame(data)
    if isinstance(data, tuple) and len(data) == 2:
        y, X = data
        if np.ndim(y) == 2 and np.shape(y)[1] == 1:
            y = y.iloc[:, 0] if isinstance(y, pd.DataFrame) else np.asarray(y)[:, 0]
        if np.ndim(y) != 1:
            raise DataError(f"y must be one column, but has shape {np.shape(y)}. Give (y, X).")
        table = design.reader.read(X)
        y = per_row(y, "y", table) if hasattr(X, "loc") else per_row(np.asarray(y), "y", table)
        return table.assign(**{design.response: y.array})
    table = pd.DataFrame() if isinstance(data, np.ndarray | list | tuple) else as_frame(data)
    if design.response not in table.columns:
        raise DataError(
            f"the new rows lack the response {design.response!r}. For a model that was made from "
            "arrays, give the pair (y, X)."
        )
    columns = design.reader.read(table.drop(columns=design.response))
    return columns.assign(**{design.response: table[design.response].array})


def read_held_out(
    design: Design, table: pd.DataFrame, weights: Any, subset: Bools | bool = True
) -> HeldOut:
    """Read rows as `quantreg` does, but with the levels, knots and centres of the design."""
    inputs = compile_expression(design.response_code).columns
    table = design.with_derived(table, inputs)
    if absent := [name for name in inputs if name not in table.columns]:
        if any(each.name in absent for each in design.derived):
            raise _depends_on_other_rows(design)
        raise DataError(
            f"held-out rows need their response, and these have no column {listing(absent)}."
        )
    covariates, outcome = design.prepare(table), conform(table, inputs, design.frame)
    complete = covariates.complete & outcome.complete & subset
    if not complete.any():
        raise DataError(f"none of the {len(table):,} held-out rows is complete.")
    sample, _ = select_sample(table, {}, weights=weights, subset=complete)
    if design.subset and (count := design.subset.count_failing(table.iloc[sample.rows])):
        warn(
            f"{count:,} of the {len(sample.rows):,} held-out rows fail the model's "
            f"subset={design.subset.text!r}, and count all the same. Leave them out, unless the "
            "model is meant for such rows too."
        )
    frame, own = (
        cast(pd.DataFrame, rows.frame).iloc[rows.complete.cumsum()[sample.rows] - 1]
        for rows in (covariates, outcome)
    )
    return HeldOut(sample.rows, frame, _response(design, own), sample.weights)


def option_columns(design: Design) -> dict[str, str]:
    """The columns that the options named, by option. Empty if any was given as an array."""
    sample = design.sample
    options = {
        "weights": sample.weights,
        "cluster": sample.clusters,
        "second cluster": sample.second_clusters,
        "time": sample.times,
        "unit": sample.units,
    }
    given = [option for option, values in options.items() if values is not None]
    all_named = len(given) == len(design.reserved)
    return dict(zip(given, design.reserved, strict=True)) if all_named else {}


def _response(design: Design, frame: pd.DataFrame) -> Floats:
    """The left-hand side on new rows. In scale(y), the centre and the scale are the design's."""
    training = Environment(design.frame, design.index, design.scope)
    factor, _ = learn_factor(design.response, design.response_code, training, None)
    if not factor.by_row:
        raise _depends_on_other_rows(design)
    return factor.values(Environment(frame, frame.index, design.scope)).ravel()


def _depends_on_other_rows(design: Design) -> DataError:
    return DataError(
        f"the response {design.response} cannot be computed for new rows, because its value in "
        "one row depends on the others. Compute it as a column of the data."
    )
