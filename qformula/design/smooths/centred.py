"""One smooth learnt from the data, before it is compared with the other terms."""

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Floats, row_chunks
from qformula.design.smooths.margin import Margin, lost_step, middle, place_knots, row_products
from qformula.design.smooths.options import (
    SHAPES,
    MarginOptions,
    SmoothCall,
    SmoothError,
    read_options,
)
from qformula.design.smooths.smooth import Evaluate, multiplier, numbers
from qformula.errors import warn
from qformula.runtime.limits import MAX_SMOOTH_COLUMNS


@dataclass(frozen=True, eq=False)
class CentredBasis:
    """A centred basis, shared by the levels of `by`, with its roughness and its shape.

    `transform` maps this basis's coefficients to those of the plain tensor product. `roots` (one a
    margin; a penalty is root' root) and `constraints` act on this basis's coefficients.
    """

    call: SmoothCall
    options: tuple[MarginOptions, ...]
    margins: tuple[Margin, ...]
    values: tuple[Floats, ...]
    by: pd.Series | None
    levels: tuple[Any, ...]
    transform: Floats
    roots: tuple[Floats, ...]
    constraints: Floats
    heights: dict[Any, Floats]  # the mean columns of the levels that are centred on their own rows

    @property
    def width(self) -> int:
        return self.transform.shape[1] * max(len(self.levels), 1)

    def matrix(self, rows: slice) -> Floats:
        """The columns on some training rows, level after level."""
        basis = _plain_basis(self.margins, self.values, rows) @ self.transform
        if self.by is None:
            return basis
        by = self.by.iloc[rows]
        return np.hstack(
            [
                (basis - self.heights.get(level, 0.0)) * multiplier(by, level)[:, None]
                for level in self.levels or [None]
            ]
        )

    def transform_of(self, level: Any) -> Floats:
        """`transform` for one level. B-splines sum to one, so a height comes off every row."""
        return self.transform - self.heights.get(level, 0.0)


def learn_basis(call: SmoothCall, evaluate: Evaluate) -> CentredBasis:
    """Check one call against the data, and learn its knots and its centring."""
    asked = read_options(call)
    values = tuple(_numeric(call, text, evaluate(text)) for text in call.arguments)
    by = None if call.by is None else evaluate(call.by)
    if by is not None and call.by_is_logical:
        by = by.astype(bool)
    levels = () if by is None else _levels(call, by)
    _check_size(call, asked, len(levels))
    options = tuple(map(_suit_to_data, [call] * len(asked), call.arguments, values, asked))
    margins = tuple(map(place_knots, values, options))

    # An interaction is a product of centred margins; other smooths are centred as a whole.
    frames: list[Floats] = [np.eye(margin.size) for margin in margins]
    if call.kind == "ti":
        frames = [_centring((margin,), (x,)) for margin, x in zip(margins, values, strict=True)]
    whole: Floats = np.eye(math.prod(frame.shape[1] for frame in frames))
    if call.kind != "ti" and (by is None or levels):
        whole = _centring(margins, values)

    def along(axis: int, order: int) -> Floats:
        factors: list[Floats] = [np.eye(frame.shape[1]) for frame in frames]
        factors[axis] = margins[axis].differences(order) @ frames[axis]
        return _kronecker(factors) @ whole

    constraints: list[Floats] = [np.empty((0, whole.shape[1]))]
    for axis, margin_options in enumerate(options):
        for order, sign in (SHAPES[shape] for shape in margin_options.shapes):
            constraints.append(sign * along(axis, order))
    roots = tuple(along(axis, own.order) for axis, own in enumerate(options))
    transform = _kronecker(frames) @ whole
    shape, heights = np.vstack(constraints), {}
    if by is not None and len(shape):
        heights = _heights_of_partial_levels(margins, values, by, levels, transform)
    return CentredBasis(
        call, options, margins, values, by, levels, transform, roots, shape, heights
    )


def _kronecker(factors: list[Floats]) -> Floats:
    return reduce(lambda left, right: np.kron(left, right), factors)


def _plain_basis(margins: tuple[Margin, ...], values: tuple[Floats, ...], rows: slice) -> Floats:
    return row_products([m.basis(x[rows]) for m, x in zip(margins, values, strict=True)])


def _centring(margins: tuple[Margin, ...], values: tuple[Floats, ...]) -> Floats:
    """An orthonormal basis of the coefficients whose function sums to zero over the data."""
    sums = sum(
        _plain_basis(margins, values, rows).sum(axis=0) for rows in row_chunks(len(values[0]))
    )
    return np.linalg.qr(np.reshape(sums, (-1, 1)), mode="complete")[0][:, 1:]


def _heights_of_partial_levels(
    margins: tuple[Margin, ...],
    values: tuple[Floats, ...],
    by: pd.Series,
    levels: tuple[Any, ...],
    transform: Floats,
) -> dict[Any, Floats]:
    """The mean of the columns in each level whose rows do not determine every B-spline.

    A curve that sums to zero over all rows can be a constant on the rows of such a level, and
    would vie with the level's intercept. One that sums to zero over the level's own rows cannot.
    """
    heights: dict[Any, Floats] = {}
    for level in levels:
        own = tuple(x[np.asarray(by == level)] for x in values)
        sums, gram = np.zeros(len(transform)), np.zeros((len(transform),) * 2)
        for rows in row_chunks(len(own[0])):
            basis = _plain_basis(margins, own, rows)
            sums, gram = sums + basis.sum(axis=0), gram + basis.T @ basis
        eigenvalues = np.linalg.eigvalsh(gram)
        if eigenvalues[0] < 1e-10 * eigenvalues[-1]:
            heights[level] = sums @ transform / len(own[0])
    return heights


def _numeric(call: SmoothCall, text: str, values: pd.Series) -> Floats:
    if not pd.api.types.is_numeric_dtype(values):
        raise SmoothError(
            f"{call.name}: a smooth needs numbers, but {text} holds text or categories. Enter it "
            f"as a plain term, or fit a curve for each level with s(x, by={text}).",
            call.name,
        )
    x = numbers(values)
    if not np.isfinite(x).all():
        raise SmoothError(f"{call.name}: {text} is not finite in every row.", call.name)
    return x


def _levels(call: SmoothCall, by: pd.Series) -> tuple[Any, ...]:
    if pd.api.types.is_numeric_dtype(by) and not pd.api.types.is_bool_dtype(by):
        _numeric(call, str(call.by), by)
        return ()
    return tuple(pd.Categorical(by).remove_unused_categories().categories.tolist())


def _check_size(call: SmoothCall, options: tuple[MarginOptions, ...], n_levels: int) -> None:
    size = math.prod(margin.k for margin in options) * max(n_levels, 1)
    if size > MAX_SMOOTH_COLUMNS:
        levels = f", or merge some of the {n_levels:,} levels of {call.by}" if n_levels else ""
        raise SmoothError(
            f"{call.name} would have {size:,} columns, and a smooth may have "
            f"{MAX_SMOOTH_COLUMNS:,}. Lower k{levels}.",
            call.name,
        )


def _warn_if_crowded(call: SmoothCall, text: str, distinct: Floats, options: MarginOptions) -> None:
    """Warn where far values stretch even knots until the rest of the data have none."""
    start, stop = distinct[list(middle(distinct, 0.05))]
    share = (stop - start) / (distinct[-1] - distinct[0])
    if share < min(0.1, 2 / (options.k - options.degree)):
        warn(
            f"{call.name}: most values of {text} lie between {start:g} and {stop:g}, but the knots "
            f"are spread evenly from {distinct[0]:g} to {distinct[-1]:g}, so the curve can hardly "
            'bend where the data are. Write knots="quantile", or leave the far values out if they '
            'are errors or codes. knots="even" keeps these knots.'
        )


def _suit_to_data(call: SmoothCall, text: str, x: Floats, options: MarginOptions) -> MarginOptions:
    """Refuse options that these values cannot serve, and shrink a basis that is too large."""
    distinct = np.unique(x)
    low, high = options.period or (distinct[0], distinct[-1])
    if options.cyclic and low < high:
        if step := lost_step(x, low, high, ends_given=options.period is not None):
            warn(
                f"{call.name} has {'this' if options.period else 'no'} period, so {text} = {low:g} "
                f"and {text} = {high:g} count as the same point of the cycle. If they are not, "
                f"write period=({low:g}, {high + step:g})."
            )
        distinct = np.unique(np.round((distinct - low) / (high - low), 12) % 1)
    if len(distinct) < (3 if options.cyclic else 2):
        raise SmoothError(
            f"{call.name}: {text} has too few distinct values ({len(distinct)}) for a smooth. "
            "Remove the term.",
            call.name,
        )
    if not isinstance(options.knots, str) and not all(low < knot < high for knot in options.knots):
        raise SmoothError(
            f"{call.name}: the knots must lie strictly inside the range of {text}, {low:g} to "
            f"{high:g}. Give the interior knots only.",
            call.name,
        )
    if options.knots == "default" and not options.cyclic:
        _warn_if_crowded(call, text, distinct, options)
    if (k := len(distinct)) >= options.k:
        return options
    knots = options.knots if isinstance(options.knots, str) else "quantile"
    moved = "" if knots == options.knots else " and the knots are placed at its quantiles"
    warn(
        f"{call.name}: {text} has only {k} distinct values, so k is reduced from {options.k} "
        f"to {k}{moved}."
    )
    return replace(options, k=k, degree=min(options.degree, k - 1), knots=knots)
