"""Which term a formula lacks: rank the candidates by their scores, add the best, and repeat."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Bools
from qformula.design import Design
from qformula.errors import DataError, QFormulaError, warn
from qformula.inference.selection.candidate_terms import with_term
from qformula.inference.selection.holdout import check_holdout, held_out_rows
from qformula.inference.selection.term_scores import rank_terms
from qformula.inference.selection.term_suggestion import TermSuggestion
from qformula.inference.specification.covariates import without_response_copies
from qformula.inference.specification.methods import score_marks
from qformula.inference.specification.row_order import independence_notes
from qformula.inference.specification.score.sums import FEWEST_GROUPS
from qformula.inference.specification.spec_test import spec_test
from qformula.model.conversion import as_model
from qformula.model.model import QuantileModel, parts_of
from qformula.runtime.blas import one_blas_thread
from qformula.runtime.options import check_count, check_resampling
from qformula.runtime.progress import Progress
from qformula.runtime.seeds import Rng, as_seed, generator
from qformula.uncertainty.dependence import dependence_of
from qformula.uncertainty.resampling import Resampling

_MOST_STEPS = 100


def suggest_terms(
    model_or_fit: Any,
    *,
    covariates: str | Iterable[str] | None = None,
    steps: int = 1,
    holdout: float = 0.0,
    alpha: float = 0.05,
    n_resamples: int = 999,
    rng: Rng = None,
    n_jobs: int = -1,
    progress: Progress = "auto",
) -> TermSuggestion:
    """Find the term that a formula most lacks, and the quantiles at which it does.

    The candidates are each covariate, its square and its smooth, and each pair's interaction and
    tensor. None is fitted: each is judged by its score, as in ``spec_test(model, "score")``, so
    the model's clusters, units or time are allowed for.

    Parameters
    ----------
    model_or_fit : QuantileModel from a formula, or a fit of one
        All quantiles are examined, whichever were fitted.
    covariates : str or sequence of str, optional
        The columns from which candidates are made. The default is those that the formula uses.
        To try unused columns too, name both kinds.
    steps : int
        Add up to so many terms, one at a time, for as long as the best is significant.
    holdout : float
        The share of rows to keep out of the choice, in whole clusters or blocks of time. The
        suggested formula is then tested on them.
    alpha : float
        If the formula lacks nothing, the chance that some term is suggested.
    n_resamples, rng, n_jobs, progress
        As in `spec_test`.

    Returns
    -------
    TermSuggestion
        ``.formula`` is a string that `quantreg` takes, and ``.table`` ranks the candidates.

    See Also
    --------
    suggest_formula : Which of your own formulas suits which quantiles.

    Examples
    --------
    >>> import qformula as qf
    >>> model = qf.quantreg("logwage ~ age + year", qf.datasets.load("wage"))
    >>> qf.suggest_terms(model, n_resamples=99, rng=0).formula
    'logwage ~ age + year + age**2'
    """
    design, estimator = parts_of(as_model(model_or_fit))
    check_resampling(n_resamples, n_jobs, progress)
    check_count("steps", steps, _MOST_STEPS)
    check_holdout(holdout)
    _check(design, alpha, n_resamples)
    resampling = Resampling(n_resamples, as_seed(rng), n_jobs, progress)
    held_out = held_out_rows(design, slice(None), holdout, generator(resampling.seed, 0, 0))
    _check_parts(design, held_out, holdout)
    if covariates is not None:
        covariates = without_response_copies(design, covariates)

    current, rankings, added = design, [], {}
    for _ in range(steps):
        with one_blas_thread():
            chooser = _on(current, ~held_out)
            marks = score_marks(chooser, estimator, grid=None, covariates=covariates, ties="auto")
        rankings.append(rank_terms(marks, resampling))
        table = rankings[-1].table
        if table.empty or table["pvalue_adjusted"].iloc[0] > alpha:
            break
        lower, upper = table[["lower_tau", "upper_tau"]].iloc[0]
        taus = marks.grid.taus[(lower < marks.grid.taus) & (marks.grid.taus < upper)]
        term = _conditioned(table.index[0], lower, upper)
        formula = with_term(current, term, taus)
        if formula == current.formula:
            break
        added[term] = table["pvalue_adjusted"].iloc[0]
        current = design.with_formula(formula)

    notes = rankings[0].notes
    for note in notes:
        warn(note[0].lower() + note[1:])
    if marks.dependence.independent:
        notes = independence_notes(marks.process)
    test = None
    if held_out.any():
        unseen = QuantileModel(_on(current, held_out), estimator)
        options: dict[str, Any] = {
            "n_resamples": n_resamples,
            "n_jobs": n_jobs,
            "progress": progress,
        }
        try:
            _check_rows_to_spare(current, int(held_out.sum()))
            test = spec_test(unseen, "score", covariates=covariates, rng=resampling.seed, **options)
        except DataError as error:
            raise DataError(
                f"holdout={holdout:g} leaves {held_out.sum():,} rows, on which {current.formula!r} "
                f"cannot be tested. Hold out more, or none. On those rows, {error}"
            ) from None
    return TermSuggestion(
        formula=current.formula,
        table=rankings[0].table,
        added=pd.Series(added, name="pvalue_adjusted", dtype=float).rename_axis("term"),
        start=design.formula,
        covariates=tuple(covariate.name for covariate in marks.covariates),
        held_out=_on_the_data(design, held_out),
        holdout_test=test,
        nobs=int(np.count_nonzero(~held_out)),
        alpha=float(alpha),
        n_resamples=int(n_resamples),
        sign_groups=rankings[0].sign_groups,
        seed=resampling.seed,
        notes=notes,
    )


def _check(design: Design, alpha: Any, n_resamples: int) -> None:
    if design.reader is not None:
        raise DataError(
            "a model that was made from arrays has no formula to add a term to. "
            "Build it with quantreg(formula, data)."
        )
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise QFormulaError(f"alpha must lie between 0 and 1, as 0.05 does, not {alpha!r}.")
    if (n_resamples + 1) * float(alpha) < 1 - 1e-9:
        raise QFormulaError(
            f"with n_resamples={n_resamples} no p-value can reach {alpha:g}. "
            f"Use at least {int(np.ceil(1 / float(alpha) - 1e-9)) - 1}."
        )


def _check_parts(design: Design, held_out: Bools, holdout: float) -> None:
    for rows, purpose in [(held_out, "test"), (~held_out, "choose")] if holdout else []:
        part = dependence_of(design.sample.take(np.flatnonzero(rows)))
        if part.n_groups < FEWEST_GROUPS:
            raise DataError(
                f"holdout={holdout:g} leaves too few {part.unit} to {purpose} with: "
                f"{part.n_groups}, not {FEWEST_GROUPS} or more. Split more evenly, or not at all."
            )


def _check_rows_to_spare(design: Design, n_rows: int) -> None:
    if any(len(each.columns) >= n_rows and not each.penalised for each in design.branches):
        raise DataError("it has a coefficient for every row.")


def _on(design: Design, rows: Bools) -> Design:
    return design if rows.all() else design.take(np.flatnonzero(rows))


def _conditioned(term: str, lower: float, upper: float) -> str:
    if lower > 0:
        return f"({term} | tau>{lower:g})"
    return f"({term} | tau<{upper:g})" if upper < 1 else term


def _on_the_data(design: Design, held_out: Bools) -> pd.Series:
    """On all the user's rows, as `subset=` wants it. A loaded model knows only its own."""
    if design.source is None:
        return pd.Series(held_out, design.index, name="held_out")
    marked = np.zeros(len(design.source), dtype=bool)
    marked[design.rows] = held_out
    return pd.Series(marked, design.source.index, name="held_out")
