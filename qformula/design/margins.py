"""Decide whether True and False each need columns of their own.

True/False is one column, 1 and 0, wherever that serves: in ``flag`` and ``flag * x``. In
``flag / x`` it would leave False without a slope, so there it is coded as a factor, as in R.
"""

from collections.abc import Collection, Iterable
from itertools import combinations

import numpy as np

from qformula.arrays import Floats, row_chunks, triangular_root

Keys = tuple[str, ...]
"""The factors of one term."""


def lacking_margins(
    terms: Collection[Keys],
    spanning: Collection[str],
    logical: Collection[str],
    curves: Keys,
    exempt: Collection[Keys],
) -> set[str]:
    """The `logical` factors of the terms that lack a margin: a term without those factors.

    A factor that is `spanning` brings its own margins, and a smooth in one of the `curves` holds
    that variable's line.
    """
    if not any(key in logical for term in terms for key in term):
        return set()
    present = {frozenset([key]) for key in curves}
    present |= {margin for term in terms for margin in _margins(term, spanning)}
    return {
        key
        for term in terms
        for key in term
        if key in logical
        and term not in exempt
        and any(margin - {key} not in present for margin in _margins(term, spanning))
    }


def spans_more(wider: Floats, narrower: Floats) -> bool:
    """Whether the columns of `wider`, whose span holds those of `narrower`, have a higher rank.

    They have not where the user wrote both sides out, as in ``x:I(x < 0) + x:I(x >= 0)``.
    """
    return _rank(wider) > _rank(narrower)


def _margins(term: Keys, optional: Collection[str]) -> Iterable[frozenset[str]]:
    droppable = [key for key in term if key in optional][:8]  # more are refused in any case
    for count in range(len(droppable) + 1):
        for dropped in combinations(droppable, count):
            yield frozenset(term).difference(dropped)


def _rank(matrix: Floats) -> int:
    triangle = triangular_root(matrix[rows] for rows in row_chunks(len(matrix)))
    lengths = np.linalg.norm(triangle, axis=0)
    return int(np.linalg.matrix_rank(triangle / np.where(lengths > 0, lengths, 1.0), tol=1e-9))
