"""Evaluate a quantile function between the fitted taus, at another tau for each row.

The interpolation is linear in the normal score z = Φ⁻¹(τ), which is exact for normal errors.
"""

from typing import NamedTuple

from qformula.arrays import Floats, Ints
from qformula.solvers.compiling import kernel


class Segments(NamedTuple):
    """The stretches of the normal score on which a quantile function is linear."""

    ends: Floats  # the last is infinite
    lefts: Ints  # each runs through the tau of this number, and the next
    scores: Floats  # of the taus


@kernel
def add_interpolated(
    segments: Segments,
    matrix: Floats,
    coefficients: Floats,
    columns: Ints,
    rows: Ints,
    scores: Floats,
    values: Floats,
) -> None:
    """Add one matrix's part of the quantile of `rows[b, i]` at `scores[b, i]`, sorted along i.

    `coefficients[columns[t]]` belongs to tau t; `columns[t]` is -1 if t has another matrix.
    """
    for b in range(len(rows)):
        segment = 0
        for i in range(rows.shape[1]):
            row, score = rows[b, i], scores[b, i]
            while score > segments.ends[segment]:
                segment += 1
            left = segments.lefts[segment]
            low, high = segments.scores[left], segments.scores[left + 1]
            share = (score - low) / (high - low)
            for end in range(2):
                column = columns[left + end]
                if column >= 0:
                    fitted = 0.0
                    for j in range(matrix.shape[1]):
                        fitted += matrix[row, j] * coefficients[column, j]
                    values[b, i] += (share if end else 1.0 - share) * fitted
