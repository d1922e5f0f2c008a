"""A learnt smooth: everything needed to make its columns for any rows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.design.smooths.margin import Margin, row_products
from qformula.errors import DataError, warn

Evaluate = Callable[[str], pd.Series]


@dataclass(frozen=True, eq=False)
class Penalty:
    """The roughness θ[columns]' matrix θ[columns]; an `sp` of None is to be estimated."""

    columns: slice
    matrix: Floats
    sp: float | None


@dataclass(frozen=True, eq=False)
class Piece:
    """One curve or surface: the whole smooth, or its part for one level of a factor `by`.

    `transform` maps its coefficients to those of the plain tensor product of B-splines.
    """

    label: str
    level: Any
    columns: slice
    transform: Floats


@dataclass(frozen=True, eq=False)
class Smooth:
    """A term s, ti or te. Penalties, constraints and pieces count from its own first column."""

    kind: str
    name: str
    arguments: tuple[str, ...]
    by: str | None
    levels: tuple[Any, ...]  # of a factor `by`; otherwise empty
    margins: tuple[Margin, ...]
    pieces: tuple[Piece, ...]
    columns: tuple[str, ...]
    penalties: tuple[Penalty, ...]
    constraints: Floats | None

    def matrix(self, evaluate: Evaluate, quiet: bool = False) -> Floats:
        """The smooth's columns, for the rows on which `evaluate` computes an expression."""
        if not quiet:
            warn_outside(self.outside(evaluate))
        basis = self.basis([numbers(evaluate(text)) for text in self.arguments])
        by = None if self.by is None else evaluate(self.by)
        if by is not None and self.levels:
            seen = np.logical_or.reduce([np.asarray(by == level) for level in self.levels])
            if not seen.all():
                unseen = by[~seen].tolist()[0]
                raise DataError(
                    f"{self.name} has no curve for {self.by} = {unseen!r}: it was not seen."
                )
        columns = np.empty((len(basis), len(self.columns)))
        for piece in self.pieces:
            np.matmul(basis, piece.transform, out=columns[:, piece.columns])
            if by is not None:
                columns[:, piece.columns] *= multiplier(by, piece.level)[:, None]
        return columns

    def basis(self, values: list[Floats]) -> Floats:
        """The plain tensor product of B-splines at the given values of the arguments."""
        return row_products([m.basis(x) for m, x in zip(self.margins, values, strict=True)])

    def outside(self, evaluate: Evaluate) -> tuple[str, ...]:
        """The arguments that leave the range on which the smooth was learnt."""
        return tuple(
            text
            for text, margin in zip(self.arguments, self.margins, strict=True)
            if not margin.cyclic and _leaves(numbers(evaluate(text)), margin)
        )


def warn_outside(arguments: Iterable[str]) -> None:
    """Warn once about all the arguments that leave their range."""
    if names := ", ".join(dict.fromkeys(arguments)):
        warn(
            f"some values of {names} lie beyond the range of the data that the model was fitted "
            "to. There the smooth continues linearly, which the data cannot confirm."
        )


def numbers(values: pd.Series) -> Floats:
    return np.asarray(values, dtype=float)


def multiplier(by: pd.Series, level: Any) -> Floats:
    """What a piece's basis is multiplied by: a numeric `by`, or the indicator of a level."""
    return numbers(by if level is None else by == level)


def _leaves(x: Floats, margin: Margin) -> bool:
    slack = 1e-9 * (margin.high - margin.low)
    return bool(np.any((x < margin.low - slack) | (x > margin.high + slack)))
