"""The functions and constants of the formula language.

One that learns from the data takes `_state`, as in formulaic: it is empty on the training
rows, and only read afterwards.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, stateful_transform
from scipy import special

from qformula.data.precision import as_written
from qformula.design.expressions import bases, ordered
from qformula.design.smooths import fourier
from qformula.errors import FormulaError


@dataclass(frozen=True, eq=False)
class Categories:
    """What ``C()`` gives: values to be coded as categories, and how."""

    values: Any
    contrasts: Any = None
    levels: Any = None


def categories(values: Any, contrasts: Any = None, *, levels: Any = None) -> Categories:
    if isinstance(values, Categories):
        return Categories(values.values, contrasts, values.levels if levels is None else levels)
    return Categories(values, contrasts, levels)


def factor(values: Any, levels: Any = None) -> Categories:
    return categories(values, levels=levels)


def relevel(values: Any, ref: Any) -> Categories:
    return replace(categories(values), contrasts=TRANSFORMS["Treatment"](ref))


def cut(x: Any, breaks: Any, labels: Any = None, right: bool = True) -> Any:
    if np.ndim(breaks) == 0:
        raise ValueError("give the break points, as in cut(x, [0, 10, 20])")
    return pd.cut(x, breaks, labels=labels, right=right)


def log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def as_numeric(x: Any) -> Any:
    return np.asarray(x, dtype=float)


def offset(x: Any) -> None:
    raise FormulaError("offsets are not supported. Subtract it from the response: I(y - x) ~ ...")


def _lag_out_of_place(*arguments: Any, **options: Any) -> None:
    """Lags are made into columns beforehand, wherever they can be seen."""
    raise FormulaError("lag, lead and diff cannot stand inside a lambda or a comprehension.")


def _learnt(statistic: Callable[..., Any]) -> Any:
    """A summary of the training rows that keeps its value on new rows."""

    def summary(x: Any, *arguments: Any, _state: dict[str, Any]) -> Any:
        if not _state:
            _state["value"] = statistic(np.asarray(x, dtype=float), *arguments)
        return _state["value"]

    return stateful_transform(summary)


# What may follow "np." in a formula whose every row depends on that row alone.
NUMPY_NAMES = frozenset(
    {
        name
        for name, value in vars(np).items()
        if isinstance(value, np.ufunc) and not value.signature
    }
    | {"where", "clip", "round", "isin", "pi", "e", "inf", "nan", "array", "linspace", "arange"}
)
CONTRAST_NAMES = frozenset({"treatment", "sum", "helmert", "poly", "diff", "SAS", "custom"})
_CONTRASTS = {name: TRANSFORMS[name] for name in ("Treatment", "Sum", "Helmert", "Poly", "Diff")}
_UFUNCS = (
    "exp exp2 expm1 log2 log10 log1p sqrt sin cos tan sinh cosh tanh abs sign floor ceil round"
)

LAGS = ("lag", "lead", "diff")
CONSTANTS: dict[str, Any] = {
    "np": np,
    "contr": TRANSFORMS["contr"],
    "pi": np.pi,
    "Inf": np.inf,
    "NA": np.nan,
    "TRUE": True,
    "FALSE": False,
    **_CONTRASTS,
    **{kind.__name__: kind for kind in (int, float, str, bool)},
}
FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in _UFUNCS.split()},
    **{name: TRANSFORMS[name] for name in ("center", "scale", "standardize")},
    **_CONTRASTS,
    "I": lambda x: x,
    "c": lambda *values: list(values),
    "C": categories,
    "factor": factor,
    "as_factor": factor,
    "as_numeric": as_numeric,
    "is_na": pd.isna,
    "is_finite": np.isfinite,
    "relevel": relevel,
    "cut": cut,
    "offset": offset,
    "log": log,
    "exp10": special.exp10,
    "asinh": np.arcsinh,
    "atan": np.arctan,
    "ceiling": np.ceil,
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    "ifelse": np.where,
    "qnorm": special.ndtri,
    "pnorm": special.ndtr,
    "qlogis": special.logit,
    "plogis": special.expit,
    "mean": _learnt(np.mean),
    "median": _learnt(np.median),
    "quantile": _learnt(np.quantile),
    "sd": _learnt(lambda x: np.std(x, ddof=1)),
    "poly": bases.poly,
    "bs": bases.bs,
    "ns": bases.ns,
    "cr": bases.cr,
    "cc": bases.cc,
    "fourier": fourier,
    **dict.fromkeys(LAGS, _lag_out_of_place),
    "_as_written": as_written,
    "_rank": ordered.rank,
    "_scores": ordered.scores,
}
YIELDING = frozenset({"NA", "is_na", "is_finite", *LAGS})
"""Names that mean the caller's own value or function, if there is one."""
