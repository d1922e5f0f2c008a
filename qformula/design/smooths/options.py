"""A call of s, ti or te, and its options checked and spread over the margins."""

from dataclasses import dataclass, field
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np

from qformula.errors import FormulaError

SHAPES = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}
"""Each shape as the order of a derivative and the sign that it keeps."""

MAX_DEGREE = 10
_OPTIONS = ("k", "bs", "degree", "order", "sp", "by", "knots", "period", "shape")
_ELSEWHERE = {"m": "degree= and order=", "fx": "sp=0", "df": "k=", "lam": "sp=", "lambda_": "sp="}


@dataclass(frozen=True, eq=False)
class SmoothCall:
    """A smooth as written: the source text of its arguments, and its evaluated options."""

    kind: str
    name: str
    arguments: tuple[str, ...]
    options: dict[str, Any] = field(default_factory=dict)
    by: str | None = None
    by_is_logical: bool = False  # True and False each get a curve, though they come as 1 and 0


class SmoothError(FormulaError):
    """A smooth cannot be built; `term` is its name, so that a caret can be put under it."""

    def __init__(self, message: str, term: str = "") -> None:
        super().__init__(message)
        self.term = term


@dataclass(frozen=True)
class MarginOptions:
    """What the user asked of one argument of a smooth."""

    k: int
    cyclic: bool
    degree: int
    order: int
    sp: float | None
    knots: str | tuple[float, ...]  # "even", "quantile", the interior knots, or "default" (even)
    period: tuple[float, float] | None
    shapes: tuple[str, ...]

    @property
    def smallest_k(self) -> int:
        return max(self.degree + 1, 3 if self.cyclic else 2)


def read_options(call: SmoothCall) -> tuple[MarginOptions, ...]:
    """Check a call, and give the options of each of its arguments."""
    try:
        _check_call(call)
        given = _per_margin(call)
        return tuple(_read_margin(call.kind, **options) for options in given)
    except FormulaError as error:
        raise SmoothError(f"{call.name}: {error}", call.name) from None


def is_whole(value: Any) -> bool:
    return _is_number(value) and value == int(value) and abs(value) < 2**53


def _is_number(value: Any) -> bool:
    is_real: bool = isinstance(value, Real) and not isinstance(value, bool)
    return is_real and bool(abs(value) < np.inf)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _check_call(call: SmoothCall) -> None:
    listed = ", ".join(call.arguments)
    if not call.arguments:
        raise FormulaError(f"a smooth needs a variable, as in {call.kind}(x).")
    if call.kind == "s" and len(call.arguments) > 1:
        raise FormulaError(
            f"s takes one variable, and options by name, as in k=10. For a surface write "
            f"te({listed})."
        )
    if len(set(call.arguments)) < len(call.arguments):
        raise FormulaError("a variable appears twice. Name each one once.")
    for option in call.options:
        if option not in _OPTIONS:
            near = [f"{name}=" for name in get_close_matches(option, _OPTIONS, n=1)]
            meant = _ELSEWHERE.get(option, "".join(near))
            hint = f" Did you mean {meant}?" if meant else ""
            raise FormulaError(
                f"unknown option {option!r}.{hint} The options are {', '.join(_OPTIONS)}."
            )


def _per_margin(call: SmoothCall) -> list[dict[str, Any]]:
    """One value serves every margin of a tensor; a list gives each margin its own."""
    count = len(call.arguments)
    margins: list[dict[str, Any]] = [{} for _ in range(count)]
    for option, value in call.options.items():
        flat = _is_sequence(value) and all(map(_is_number, value))
        if count == 1 or not _is_sequence(value) or (flat and option == "knots"):
            values = [value] * count
        elif flat and option == "period" and len(value) == 2:
            kinds = np.broadcast_to(_spread("bs", call.options.get("bs", "ps"), count), count)
            if "cp" not in kinds:
                raise FormulaError('period= belongs to a cyclic margin. Add bs=["cp", "ps"].')
            values = [value if kind == "cp" else None for kind in kinds]
        else:
            values = _spread(option, value, count)
        for margin, own in zip(margins, values, strict=True):
            if own is not None:
                margin[option] = own
    return margins


def _spread(option: str, value: Any, count: int) -> list[Any]:
    values = list(value) if _is_sequence(value) else [value] * count
    if len(values) != count:
        raise FormulaError(
            f"{option} has {len(values)} values for {count} variables. Give one, or one for each."
        )
    return values


def _read_margin(
    kind: str,
    k: Any = None,
    bs: Any = "ps",
    degree: Any = 3,
    order: Any = 2,
    sp: Any = None,
    knots: Any = None,
    period: Any = None,
    shape: Any = (),
) -> MarginOptions:
    if not isinstance(bs, str) or bs not in ("ps", "cp"):
        raise FormulaError(f'unknown bs {bs!r}. Choose "ps" (P-spline) or "cp" (cyclic P-spline).')
    cyclic = bs == "cp"
    degree, order = _whole("degree", degree, 0, MAX_DEGREE), _whole("order", order, 1, MAX_DEGREE)
    if sp is not None and not (_is_number(sp) and sp >= 0):
        raise FormulaError(
            f"sp must be a number, zero or more, not {sp!r}. Omit it to estimate it."
        )

    knots, n_knots = _read_knots(knots)
    if n_knots is not None:
        implied = n_knots + (1 if cyclic else degree + 1)
        if k is not None and not (is_whole(k) and k == implied):
            raise FormulaError(f"{n_knots} interior knots make k={implied}, not {k!r}. Omit k.")
        k = implied
    elif k is None:
        k = max(10 if kind == "s" else 5, degree + 1)
    options = MarginOptions(
        k=_whole("k", k, 2),
        cyclic=cyclic,
        degree=degree,
        order=order,
        sp=None if sp is None else float(sp),
        knots=knots,
        period=_read_period(period, cyclic),
        shapes=_read_shapes(shape, kind, cyclic, degree),
    )
    if options.k < options.smallest_k:
        raise FormulaError(
            f"k={k} is too small: this basis of degree {degree} needs k >= {options.smallest_k}. "
            "Raise k, or lower the degree."
        )
    if order >= options.k and sp != 0:
        raise FormulaError(f"a penalty of order {order} needs k > {order}. Raise k, or set sp=0.")
    return options


def _whole(option: str, value: Any, least: int, most: float = np.inf) -> int:
    if not is_whole(value) or not least <= value <= most:
        limits = f"of at least {least}" if most == np.inf else f"from {least} to {most}"
        raise FormulaError(f"{option} must be a whole number {limits}, not {value!r}.")
    return int(value)


def _read_knots(knots: Any) -> tuple[str | tuple[float, ...], int | None]:
    """The placement of the interior knots, and their number if the option settles it."""
    if knots is None:
        return "default", None
    if isinstance(knots, str) and knots in ("even", "quantile"):
        return knots, None
    if is_whole(knots) and knots >= 0:
        return "default", int(knots)
    if _is_sequence(knots) and all(map(_is_number, knots)) and len(set(knots)) == len(knots):
        return tuple(sorted(map(float, knots))), len(knots)
    raise FormulaError(
        f'knots must be a list of distinct interior knots, their number, "even" or "quantile", '
        f"not {knots!r}."
    )


def _read_period(period: Any, cyclic: bool) -> tuple[float, float] | None:
    if period is None:
        return None
    if not cyclic:
        raise FormulaError('period= belongs to a cyclic smooth. Add bs="cp".')
    ends = list(period) if _is_sequence(period) else [0, period]
    if len(ends) != 2 or not all(map(_is_number, ends)) or ends[0] >= ends[1]:
        raise FormulaError(f"period must be the ends of a cycle, such as (0, 24), not {period!r}.")
    return float(ends[0]), float(ends[1])


def _read_shapes(shape: Any, kind: str, cyclic: bool, degree: int) -> tuple[str, ...]:
    shapes = tuple(shape) if _is_sequence(shape) else (shape,)
    for name in shapes:
        if not isinstance(name, str) or name not in SHAPES:
            raise FormulaError(f"unknown shape {name!r}. Choose from {', '.join(SHAPES)}.")
    orders = [SHAPES[name][0] for name in shapes]
    if len(set(orders)) < len(orders):
        raise FormulaError(f"a curve cannot be both {' and '.join(shapes)}.")
    if shapes and cyclic:
        raise FormulaError(f"a cyclic curve cannot be {shapes[0]}. Drop shape= or bs=.")
    if shapes and kind == "ti":
        raise FormulaError("a pure interaction has no shape of its own. Use s or te.")
    if 2 in orders and degree == 0:
        raise FormulaError("a step function cannot be convex or concave. Raise the degree.")
    return shapes
