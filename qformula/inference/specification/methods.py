"""The tests by name, and the options that all of them share."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from qformula.design import Design, check_taus
from qformula.errors import QFormulaError, check_choice
from qformula.estimators.estimator import Estimator
from qformula.estimators.grid import Grid, grid_around, midpoint_grid
from qformula.inference.specification.covariates import read_covariates
from qformula.inference.specification.null_model import NullModel
from qformula.inference.specification.score.marks import Marks
from qformula.inference.specification.statistics import Statistics
from qformula.runtime.limits import MAX_GRID
from qformula.uncertainty.dependence import dependence_of

COMPONENTS = {
    "cm": ("cm",),
    "cm*": ("cm*",),
    "ks": ("ks",),
    "combined": ("cm", "marked process", "loss ratio", "score scan"),
}
METHODS = ("auto", *COMPONENTS, "score")
# Raise a method's revision whenever one seed would give it another p-value than in the last
# release. Checkpoints then tell their finished pieces from new ones.
REVISIONS = {"cm": 1, "cm*": 1, "ks": 1, "combined": 1, "score": 1, "auto": 1}

_SCORE_CELLS = 20
_LEAST_CELLS, _MOST_CELLS = 50, 200
_MOST_QUANTILES = 20_000_000  # rows times cells, beyond which the default grid stops growing


def resolve(design: Design, methods: Sequence[str], reference: str | None) -> list[str]:
    """Check the methods, and put in place of "auto" the one that suits the rows."""
    for method in methods:
        check_choice("method", method, METHODS)
    automatic = "cm" if dependence_of(design.sample).independent else "score"
    methods = [automatic if method == "auto" else method for method in methods]
    if reference is not None and not {"cm*", "combined"} & set(methods):
        raise QFormulaError(
            f'method={methods[0]!r} uses no reference model. Use "cm*" or "combined", '
            "or leave reference= out."
        )
    return methods


def score_marks(
    design: Design,
    estimator: Estimator,
    *,
    grid: Any,
    covariates: str | Iterable[str] | None,
    ties: str,
) -> Marks:
    """Check the options, and fit what the score test needs."""
    chosen = choose_grid(design, _SCORE_CELLS if grid is None else grid)
    return Marks(design, estimator, chosen, read_covariates([design], covariates), ties)


def set_up(
    design: Design,
    estimator: Estimator,
    methods: Sequence[str],
    *,
    grid: Any,
    covariates: str | Iterable[str] | None,
    reference: str | None,
    ties: str,
) -> Statistics:
    """Check the options, and fit what the methods that refit their draws need."""
    components = list(dict.fromkeys(name for method in methods for name in COMPONENTS[method]))
    needs_reference = "cm*" in components or "loss ratio" in components
    null_model = NullModel(
        design,
        estimator,
        choose_grid(design, grid),
        covariates=covariates,
        reference=reference,
        needs_reference=needs_reference,
        ties=ties,
    )
    return Statistics(null_model, components)


def choose_grid(design: Design, grid: Any) -> Grid:
    """The grid that the user asked for: the default, a number of cells, or taus."""
    if grid is None:
        return midpoint_grid(design.cuts, _default_cells(design))
    size = grid if isinstance(grid, Integral) else np.size(grid)
    if not 2 <= int(size) <= MAX_GRID:
        raise QFormulaError(
            f"grid= takes from 2 to {MAX_GRID:,} values of tau, or their number, not {size:,}."
        )
    if isinstance(grid, Integral):
        return midpoint_grid(design.cuts, int(grid))
    return grid_around(design, check_taus(grid))


def _default_cells(design: Design) -> int:
    """A cell's width should stay near the cdf's noise, which falls like 1 / sqrt(n)."""
    if any(branch.penalised or branch.varies_with_tau for branch in design.branches):
        return _LEAST_CELLS
    n = len(design.y)
    return max(_LEAST_CELLS, min(round(n**0.5), _MOST_CELLS, _MOST_QUANTILES // n))
