"""Unpenalised bases: polynomials and regression splines, with R's columns where R has them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS, stateful_transform

from qformula.arrays import Floats
from qformula.design.smooths.margin import lost_step
from qformula.errors import warn
from qformula.runtime.limits import MAX_COLUMNS

State = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Basis:
    """Columns numbered from 1. If they sum to one, the first gives way to an intercept."""

    values: Floats
    spans_intercept: bool = False


@stateful_transform
def poly(x: Any, degree: int = 1, raw: bool = False, *, _state: State) -> Basis:
    x, degree = np.asarray(x, dtype=float), _count(degree, "degree")
    if not _state and not raw and degree >= (distinct := len(np.unique(x))):
        raise ValueError(f"the degree must be below the number of distinct values, {distinct}")
    return Basis(np.asarray(TRANSFORMS["poly"](x, degree, raw, _state=_state)))


@stateful_transform
def bs(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    *,
    _state: State,
    **options: Any,
) -> Basis:
    x = np.asarray(x, dtype=float)
    options.setdefault("include_intercept", intercept)
    df = None if df is None else _count(df, "df")
    if not _state and df is not None and knots is None:
        low, high = _bounds(x, options.get("lower_bound"), options.get("upper_bound"))
        if (count := df - degree - bool(options["include_intercept"])) >= 0:
            df, knots = None, _quantile_knots(x, count, low, high)
            if low in knots or high in knots:
                warn(
                    f"bs() has a knot on an end of its range, {low:g} to {high:g}, because many "
                    "values lie there, and a column is wasted. Lower df, or give knots= for it."
                )
    knots = None if knots is None else np.sort(np.atleast_1d(knots)).tolist()
    columns = TRANSFORMS["bs"](
        x, df, knots, degree, _state=_state, **{"extrapolation": "extend", **options}
    )
    low, high = _state["lower_bound"], _state["upper_bound"]
    _check_knots(knots, low, high)
    if "extrapolation" not in options and np.any((x < low) | (x > high)):
        warn(
            f"bs() is asked for values beyond its range, {low:g} to {high:g}, and continues as a "
            "polynomial there, which can be far off. ns() and s() continue as straight lines."
        )
    return Basis(np.column_stack(list(columns.values())), bool(options["include_intercept"]))


@stateful_transform
def ns(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    *,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    _state: State,
) -> Basis:
    """Cubic B-splines combined so that they have no curvature at the ends, nor beyond them."""
    from scipy.interpolate import BSpline

    x, first = np.asarray(x, dtype=float), 0 if intercept else 1
    if not _state:
        low, high = _bounds(x, lower_bound, upper_bound)
        if df is not None and knots is not None:
            raise ValueError("give df or knots, not both")
        if knots is None:
            pieces = 1 if df is None else _count(df + first - 1, "df")
            knots = _quantile_knots(x, pieces - 1, low, high)
        _check_knots(knots, low, high)
        if low in np.atleast_1d(knots) or high in np.atleast_1d(knots) or low == high:
            raise ValueError("a knot falls on an end of the range; lower df or give the knots")
        _state["knots"] = np.r_[[low] * 4, np.sort(np.atleast_1d(knots)), [high] * 4]
    ends = _state["knots"][[0, -1]]
    splines = BSpline(_state["knots"], np.eye(len(_state["knots"]) - 4)[:, first:], 3)
    inside = np.clip(x, *ends)
    values = splines(inside) + (x - inside)[:, None] * splines(inside, 1)
    return Basis(values @ np.linalg.qr(splines(ends, 2).T, mode="complete")[0][:, 2:])


def _cardinal(name: str) -> Any:
    def basis(
        x: Any, df: int | None = None, knots: Any = None, *, _state: State, **options: Any
    ) -> Basis:
        df = None if df is None else _count(df, "df")
        x = np.asarray(x, dtype=float)
        if name == "cc" and not _state:
            _warn_of_joined_ends(x, options.get("lower_bound"), options.get("upper_bound"))
        columns = TRANSFORMS[name](x, df, knots, _state=_state, **options)
        return Basis(np.column_stack(list(columns.values())), options.get("constraints") is None)

    return stateful_transform(basis)


cr, cc = _cardinal("cr"), _cardinal("cc")


def _bounds(x: Floats, lower: float | None, upper: float | None) -> tuple[float, float]:
    low, high = x.min() if lower is None else lower, x.max() if upper is None else upper
    if low > high:
        raise ValueError(f"the lower bound, {low:g}, is above the upper bound, {high:g}")
    return float(low), float(high)


def _quantile_knots(x: Floats, count: int, low: float, high: float) -> Floats:
    """Interior knots at quantiles of the values within the bounds, as R places them."""
    inside = x[(x >= low) & (x <= high)]
    if not len(inside):
        raise ValueError(f"no value lies between {low:g} and {high:g} to place the knots by")
    return np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])


def _warn_of_joined_ends(x: Floats, lower: float | None, upper: float | None) -> None:
    low, high = _bounds(x, lower, upper)
    if step := lost_step(x, low, high, ends_given=None not in (lower, upper)):
        warn(
            f"cc() joins the ends of its range, so {low:g} and {high:g} count as the same point of "
            f"the cycle. If they are not, write lower_bound={low:g}, upper_bound={high + step:g}."
        )


def _count(value: Any, option: str) -> int:
    if np.ndim(value) or not 1 <= value <= MAX_COLUMNS or value != int(value):
        raise ValueError(f"{option} must be a whole number from 1 to {MAX_COLUMNS:,}")
    return int(value)


def _check_knots(knots: Any, low: float, high: float) -> None:
    if knots is not None and np.any((np.asarray(knots) < low) | (np.asarray(knots) > high)):
        raise ValueError(f"the knots must lie within the range, {low:g} to {high:g}")
