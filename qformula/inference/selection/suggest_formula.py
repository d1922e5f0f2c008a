"""Which of several formulas holds at which quantiles: cross-validate, score, segment."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Bools, Floats, Ints
from qformula.data.frames import as_frame
from qformula.design import Design, build_design, capture_context
from qformula.errors import DataError, FormulaError, QFormulaError
from qformula.estimators.free import FREE
from qformula.estimators.grid import midpoint_grid
from qformula.estimators.process import Process
from qformula.formula import parse_formula
from qformula.inference.selection import segmentation
from qformula.inference.selection.compare_folds import Past
from qformula.inference.selection.holdout import check_holdout, held_out_rows
from qformula.inference.selection.suggestion import Suggestion
from qformula.runtime.options import check_resampling
from qformula.runtime.parallel import run
from qformula.runtime.progress import Progress
from qformula.runtime.seeds import Rng, as_seed, generator
from qformula.solvers.exact import check_loss
from qformula.uncertainty.dependence import Fold, dependence_of

_FOLDS = 10
_FINEST_GRID = 100


def suggest_formula(
    candidates: Iterable[str] | Mapping[str, str],
    data: Any,
    *,
    holdout: float = 0.0,
    grid: int = 20,
    cut_price: float | None = None,
    weights: Any = None,
    cluster: Any = None,
    time: Any = None,
    unit: Any = None,
    context: Mapping[str, Any] | None = None,
    rng: Rng = None,
    n_jobs: int = -1,
    progress: Progress = "auto",
) -> Suggestion:
    """Find which candidate formula suits which range of τ, and join them in one formula.

    Each candidate is scored at each τ by its check loss in ten-fold cross-validation and by its
    size. The suggestion has the lowest mean score, after a price for each cut.

    Parameters
    ----------
    candidates : list of str, or dict of labels to str
        Two or more formulas with the same response and no branches.
    data : DataFrame, polars frame or dict
        Only rows that are complete for every candidate are used.
    holdout : float
        The share of rows to keep out of the choice. A test on the rows that chose the formula
        is too lenient; ``subset=result.held_out`` gives `quantreg` the others.
    grid : int
        The number of equal cells of τ. Cuts fall between cells: by default at multiples of 0.05.
    cut_price : float, optional
        What a cut must save, in units of a likelihood-ratio statistic averaged over τ; that
        many times over if the two candidates differ by several coefficients. The default is
        ``log(n) / 4``. Raise it for fewer branches.
    weights, cluster, time, unit, context : optional
        As in `quantreg`. Folds and the holdout keep each cluster or unit whole, and take a
        series in blocks of time. A fold of a series is predicted from earlier dates only.
    rng : int or numpy.random.Generator, optional
        Seeds the folds and the holdout. One seed gives one result, whatever `n_jobs`.
    n_jobs : int
        Threads; -1 for all cores.
    progress : bool or "auto"

    Returns
    -------
    Suggestion
        ``.formula`` is a string that `quantreg` takes.

    Examples
    --------
    >>> import numpy as np
    >>> import qformula as qf
    >>> x, u = np.random.default_rng(0).uniform(size=(2, 2000))
    >>> data = {"x": x, "y": x + u + 4 * x**2 * (u > 0.7)}
    >>> qf.suggest_formula(["y ~ x", "y ~ x + x**2"], data, rng=0).formula
    'y ~ x | tau<0.7 ; x + x**2 | else'
    """
    context = capture_context(1) if context is None else context
    formulas = _labelled(candidates)
    _check_options(holdout, grid, cut_price)
    check_resampling(_FOLDS, n_jobs, progress)
    seed, frame = as_seed(rng), as_frame(data)

    options = {"weights": weights, "cluster": cluster, "time": time, "unit": unit}
    options["context"] = context

    def build(subset: Bools | None) -> list[Design]:
        return [build_design(text, frame, subset=subset, **options) for text in formulas.values()]

    designs = build(None)
    chosen, held_out = _split(designs, len(frame), holdout, generator(seed, 0))
    if any(len(design.y) != chosen.sum() for design in designs):
        designs = build(chosen)
    folds = _folds(designs, generator(seed, 1))
    if dependence_of(designs[0].sample).cov_type == "hac":
        folds = Past(frame, options).without_the_future(designs, folds)
    taus, widths = midpoint_grid((), grid)

    validate, numbers = _CrossValidation(designs, taus, folds), range(len(designs))
    results = run(
        validate, numbers, n_jobs=n_jobs, progress=progress, description="cross-validation"
    )
    losses, edf, rows = map(np.column_stack, zip(*results, strict=True))
    n_effective = float(rows[0, losses.sum(axis=0).argmin()])
    behind = segmentation.scores(_above_rounding(losses, designs[0].y), edf, taus, n_effective)
    price = np.log(n_effective) / 4 if cut_price is None else cut_price
    path = segmentation.cheapest_path(
        behind * widths[:, None], segmentation.change_prices(edf, price)
    )
    branches = _branches(path, list(formulas))

    labels = {"index": pd.Index(taus, name="tau"), "columns": list(formulas)}
    return Suggestion(
        formula=_joined(branches, formulas),
        branches=branches,
        candidates=formulas,
        losses=pd.DataFrame(losses, **labels),
        scores=pd.DataFrame(behind, **labels),
        held_out=pd.Series(held_out, frame.index, name="held_out"),
        nobs=int(chosen.sum()),
        n_folds=_FOLDS,
        cut_price=float(price),
        seed=seed,
    )


@dataclass(frozen=True)
class _CrossValidation:
    """Cross-validates one candidate: its mean loss and its edf at each τ, and the rows' worth."""

    designs: list[Design]
    taus: Floats
    folds: list[Fold]

    def __call__(self, number: int) -> tuple[Floats, Floats, float]:
        design = self.designs[number]
        process = FREE.fit(design, self.taus)
        residuals = design.y[:, None] - self._predictions(process)
        edf = [process.column_edf(position).sum() for position in range(len(self.taus))]
        tested = np.sort(np.concatenate([fold.test for fold in self.folds]))
        losses = check_loss(residuals[tested], self.taus, design.sample.take(tested).weights)
        signs = self.taus - (residuals < 0)
        rows = segmentation.effective_rows(signs, design.weights, process.dependence)
        return losses / len(tested), np.array(edf), max(2.0, rows * (len(tested) / len(signs)))

    def _predictions(self, process: Process) -> Floats:
        """Each row's from the fold that tests it. The start of a series keeps its fitted ones."""
        predictions = process.quantiles()
        for train, test in self.folds:
            predictions[test] = process.refit(train).quantiles()[test]
        return predictions


def _labelled(candidates: Any) -> dict[str, str]:
    is_dict = isinstance(candidates, Mapping)
    is_list = isinstance(candidates, Iterable) and not isinstance(candidates, str | pd.DataFrame)
    texts = list(candidates.values()) if is_dict else list(candidates) if is_list else []
    if len(texts) < 2:
        raise QFormulaError(
            'candidates must be two or more formulas, such as ["y ~ x", "y ~ x + x**2"].'
        )
    parsed = [parse_formula(text) for text in texts]
    for formula in parsed:
        if formula.regimes.cuts:
            raise FormulaError(
                f"the candidate {formula.text!r} has branches. Give each as a candidate of its own."
            )
        if formula.response.expression.text != parsed[0].response.expression.text:
            raise FormulaError(
                f"the candidates {texts[0]!r} and {formula.text!r} have different responses, so "
                "their losses cannot be compared."
            )
    labels = list(map(str, candidates)) if is_dict else [_sides(text)[1] for text in texts]
    if len(set(labels)) < len(labels):
        raise QFormulaError(f"the candidate {max(labels, key=labels.count)!r} is given twice.")
    return dict(zip(labels, texts, strict=True))


def _sides(formula: str) -> tuple[str, str]:
    tilde = formula.index("~", parse_formula(formula).response.origin.stop)
    return formula[:tilde].strip(), formula[tilde + 1 :].strip()


def _check_options(holdout: Any, grid: Any, cut_price: Any) -> None:
    check_holdout(holdout)
    if not isinstance(grid, int | np.integer) or not 2 <= grid <= _FINEST_GRID:
        raise QFormulaError(f"grid must be a number of cells, 2 to {_FINEST_GRID}, not {grid!r}.")
    if cut_price is not None and not (
        isinstance(cut_price, Real) and 0 <= float(cut_price) < np.inf
    ):
        raise QFormulaError(f"cut_price must be a number from 0 up, not {cut_price!r}.")


def _split(
    designs: list[Design], n_rows: int, holdout: float, rng: np.random.Generator
) -> tuple[Bools, Bools]:
    """The rows that choose, and those held out, among the rows complete for every candidate."""
    uses = np.bincount(np.concatenate([design.rows for design in designs]), minlength=n_rows)
    complete, held_out = uses == len(designs), np.zeros(n_rows, dtype=bool)
    if not complete.any():
        raise DataError("no row is complete for every candidate.")
    held_out[complete] = held_out_rows(designs[0], complete[designs[0].rows], holdout, rng)
    return complete & ~held_out, held_out


def _folds(designs: list[Design], rng: np.random.Generator) -> list[Fold]:
    folds = dependence_of(designs[0].sample).folds(_FOLDS, rng)
    fewest = min(len(fold.train) for fold in folds)
    for design in designs:
        (branch,) = design.branches
        if len(branch.columns) >= fewest and not branch.penalised:
            raise DataError(
                f"{design.formula!r} has {len(branch.columns):,} columns, too many to "
                f"cross-validate on {len(design.y):,} rows. Remove terms, or that candidate."
            )
    return folds


def _above_rounding(losses: Floats, y: Floats) -> Floats:
    """Perfect fits are equally good, whatever their rounding errors."""
    return np.maximum(losses, max(1e-12 * np.abs(y).max(), np.finfo(float).tiny))


def _branches(path: Ints, labels: list[str]) -> pd.DataFrame:
    runs = [(labels[number], len(list(cells))) for number, cells in groupby(path)]
    edges = np.round(np.cumsum([0, *(length for _, length in runs)]) / len(path), 4)
    names = [label for label, _ in runs]
    return pd.DataFrame({"lower_tau": edges[:-1], "upper_tau": edges[1:], "candidate": names})


def _joined(branches: pd.DataFrame, formulas: dict[str, str]) -> str:
    responses, terms = zip(*(_sides(formulas[name]) for name in branches["candidate"]), strict=True)
    if len(terms) == 1:
        return f"{responses[0]} ~ {terms[0]}"
    conditions = [*(f"tau<{cut:g}" for cut in branches["upper_tau"].iloc[:-1]), "else"]
    return f"{responses[0]} ~ " + " ; ".join(map(" | ".join, zip(terms, conditions, strict=True)))
