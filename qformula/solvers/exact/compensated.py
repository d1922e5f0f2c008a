"""Linear algebra to about 30 digits, by carrying each rounding error in a second float.

The error of a sum of two floats is itself a float, and six operations find it (Knuth's two-sum).
So is that of a product, once each factor is split into halves whose products are exact (Dekker's
two-product). A number is held as a *pair*: two rows, the rounded values and their errors.
"""

from collections.abc import Callable

import numpy as np

from qformula.arrays import Floats
from qformula.solvers.compiling import kernel

_SPLITTER = 2.0**27 + 1.0
_MAX_REFINEMENTS = 12


def pair(values: Floats) -> Floats:
    return np.stack([values, np.zeros_like(values)])


def subtract_product(target: Floats, factors: Floats, matrix: Floats) -> Floats:
    """`target - factors @ matrix`, where the target, the factors and the result are pairs."""
    result = target.copy()
    _subtract_product(result[0], result[1], factors[0], factors[1], matrix)
    return result


def solve_refined(matrix: Floats, target: Floats, solve: Callable[[Floats], Floats]) -> Floats:
    """The pair x for which `x @ matrix` is the pair `target`, by iterative refinement.

    `solve` does the same for plain floats. A few right digits are all that it needs to give.
    """
    solution, last = pair(np.zeros(len(matrix))), np.inf
    misses = target.sum(axis=0)
    for _ in range(_MAX_REFINEMENTS):
        correction = solve(misses)
        if not 0.0 < (size := np.abs(correction).max()) < 0.1 * last:
            break
        high, low = solution
        total, error = _two_sum(high, correction)
        solution, last = np.stack(_two_sum(total, low + error)), size
        misses = subtract_product(target, solution, matrix).sum(axis=0)
    return solution


def _two_sum(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    total = first + second
    taken = total - first
    return total, (first - (total - taken)) + (second - taken)


@kernel
def _subtract_product(
    values: Floats, errors: Floats, factors: Floats, factor_errors: Floats, matrix: Floats
) -> None:
    """It calls no step: a step may reorder its sums, which would cancel the errors to zero."""
    for j in range(len(matrix)):
        factor, factor_error = -factors[j], -factor_errors[j]
        factor_head = _SPLITTER * factor - (_SPLITTER * factor - factor)
        factor_tail = factor - factor_head
        for i in range(len(values)):
            entry = matrix[j, i]
            head = _SPLITTER * entry - (_SPLITTER * entry - entry)
            tail = entry - head
            product = factor * entry
            error = factor_head * head - product + factor_head * tail + factor_tail * head
            error += factor_tail * tail
            total = values[i] + product
            taken = total - values[i]
            error += (values[i] - (total - taken)) + (product - taken)
            values[i] = total
            errors[i] += error + factor_error * entry
