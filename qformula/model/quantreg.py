"""The constructor of the plain model."""

from collections.abc import Mapping
from typing import Any

from qformula.design.build import build_design
from qformula.design.expressions.scope import capture_context
from qformula.estimators.registry import estimator_named
from qformula.model.model import QuantileModel


def quantreg(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    cluster: Any = None,
    time: Any = None,
    unit: Any = None,
    subset: Any = None,
    structure: str = "free",
    context: Mapping[str, Any] | None = None,
) -> QuantileModel:
    """Set up a quantile regression, whose terms may change with τ.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ x + C(g)"`` or ``"y ~ x | tau<0.9 ; x**2 | else"``.
    data : DataFrame, polars frame or dict
        Rows in which any term is missing are left out of every branch.
    weights : str or array, optional
        Sampling weights, or the column that holds them. Their scale does not matter, and a
        weight of zero leaves the row out.
    cluster : str or array, or a list of two, optional
        Labels of groups of rows that may depend on each other, or the column that holds them.
        With two, rows that share either label may.
    time : str or array, optional
        Dates or numbers, which make the rows a series: those near in time may depend on each
        other. Their order in the data does not matter. This and `unit` and `cluster` may also
        name a level of the index. With it, the formula may use ``lag``, ``lead`` and ``diff``.
    unit : str or array, optional
        Whom or what each row of a panel is of. Units are the clusters, unless `cluster` is given.
    subset : str or array, optional
        The rows to use: a condition such as ``"age < 65"``, or an array that picks them.
    structure : {"free", "location", "location-scale"}
        "free" fits each τ on its own. Under "location" the covariates only shift the response's
        law, and under "location-scale" they also stretch it.
    context : mapping, optional
        Names that the formula may use besides the columns. By default, the caller's.

    Returns
    -------
    QuantileModel

    Examples
    --------
    >>> import qformula as qf
    >>> model = qf.quantreg("wage ~ age | tau<0.9 ; age**2 | else", qf.datasets.load("wage"))
    >>> model.fit([0.5, 0.9]).params.round(3)
    tau             0.5      0.9
    Intercept    75.780  133.141
    age           0.704      NaN
    I(age ** 2)     NaN    0.012
    """
    context = capture_context(1) if context is None else context
    design = build_design(
        formula,
        data,
        weights=weights,
        cluster=cluster,
        time=time,
        unit=unit,
        subset=subset,
        context=context,
    )
    return QuantileModel(design, estimator_named(structure))
