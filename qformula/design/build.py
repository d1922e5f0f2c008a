"""From a formula and a table to a design."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from qformula.data.diagnosis import warn_if_shifted
from qformula.data.frames import as_frame, snapshot
from qformula.data.lags import History
from qformula.data.sample import Sample, names_among, select_sample
from qformula.design.design import Design, learn_design
from qformula.design.plan import Plan, derive_columns, plan_formula
from qformula.design.subset import read_subset
from qformula.formula import parse_formula


def build_design(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    cluster: Any = None,
    time: Any = None,
    unit: Any = None,
    subset: Any = None,
    context: Mapping[str, Any] | None = None,
) -> Design:
    """Learn a formula from the rows of the data that are complete for all of its branches.

    Examples
    --------
    >>> data = {"y": [1, 2, 4, 7], "x": [0, 1, None, 3]}
    >>> design = build_design("y ~ x | tau<0.9 ; x^2 | else", data)
    >>> design.branch(0.9).columns, design.n_dropped
    (('Intercept', 'I(x ** 2)'), 1)
    """
    parse_formula(formula)  # first, so that swapped arguments get the clearer message
    context = {} if context is None else context
    source = as_frame(data)
    warn_if_shifted(source)
    reserved = names_among(weights, cluster, time, unit)
    plan = plan_formula(formula, snapshot(source), context, reserved)
    history = History.of(plan.data, time, unit)
    options = {"weights": weights, "cluster": cluster, "time": time, "unit": unit}
    options["subset"], condition = read_subset(subset, source, context, history)

    def select(plan: Plan) -> tuple[Sample, pd.DataFrame]:
        return select_sample(plan.data, plan.columns, **options)

    plan = derive_columns(plan, history, lambda plan: select(plan)[0].rows)
    design = learn_design(plan, *select(plan), plan.data, reserved, history)
    return replace(design, subset=condition)
