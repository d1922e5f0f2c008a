"""Which of several formulas best predicts rows that it was not fitted to."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Bools, Floats, Ints
from qformula.data.frames import as_frame
from qformula.data.listing import listing
from qformula.design import Design, build_design, capture_context, check_taus
from qformula.errors import DataError, FormulaError, QFormulaError, QFormulaWarning, listed, warn
from qformula.estimators.registry import estimator_named
from qformula.formula import parse_formula
from qformula.inference.selection.compare_folds import Past, Scheme, choose_scheme
from qformula.inference.selection.compare_predictions import CrossValidation, Predictions
from qformula.inference.selection.compare_result import Comparison
from qformula.runtime.options import check_resampling, is_integer
from qformula.runtime.parallel import run
from qformula.runtime.progress import Progress
from qformula.runtime.seeds import Rng, as_seed, generator


def compare(
    formulas: Iterable[str] | Mapping[str, str],
    data: Any,
    *,
    tau: Any,
    folds: int = 10,
    forecast: bool = False,
    weights: Any = None,
    cluster: Any = None,
    time: Any = None,
    unit: Any = None,
    subset: Any = None,
    structure: str = "free",
    context: Mapping[str, Any] | None = None,
    rng: Rng = None,
    n_jobs: int = -1,
    progress: Progress = "auto",
) -> Comparison:
    """Rank formulas by their check loss on held-out rows.

    Each fold is predicted by a model that learns its coefficients, levels, knots and smoothing
    from other rows. All formulas have the same folds and are scored on the same rows.

    Parameters
    ----------
    formulas : list of str, or dict of labels to str
        With the same response.
    data : DataFrame, polars frame or dict
        Only rows that are complete for every formula are used, with a warning if that costs any
        formula a row.
    tau : float or sequence of float
        With several, the loss is their mean.
    folds : int
        Folds keep each cluster or unit whole. A series is predicted from earlier dates only.
    forecast : bool
        A panel holds out whole units, which asks how well a new unit is predicted. True holds
        out later dates instead, which asks how well the same units are forecast.
    weights, cluster, time, unit, subset, structure, context : optional
        As in `quantreg`.
    rng : int or numpy.random.Generator, optional
        Seeds the folds. One seed gives one result, whatever `n_jobs`.
    n_jobs : int
        Threads; -1 for all cores.
    progress : bool or "auto"

    Returns
    -------
    Comparison
        ``.table`` has the best formula first, with each one's ``loss``, its ``difference`` from
        the best, the ``std_error`` of that, and its ``coverage``.

    Examples
    --------
    >>> import qformula as qf
    >>> formulas = {"line": "wage ~ age", "parabola": "wage ~ age + age**2"}
    >>> qf.compare(formulas, qf.datasets.load("wage"), tau=0.5, rng=0).table.round(2)
               loss  difference  std_error  coverage
    formula
    parabola  13.70        0.00       0.00       0.5
    line      14.17        0.47       0.06       0.5
    """
    context = capture_context(1) if context is None else context
    texts, taus, estimator = _labelled(formulas), check_taus(tau), estimator_named(structure)
    if not is_integer(folds) or folds < 2:
        raise QFormulaError(f"folds must be a whole number from 2 up, not {folds!r}.")
    if not isinstance(forecast, bool | np.bool_):
        raise QFormulaError(f"forecast must be True or False, not {forecast!r}.")
    check_resampling(1, n_jobs, progress)
    seed, frame = as_seed(rng), as_frame(data)
    options = {"weights": weights, "cluster": cluster, "time": time, "unit": unit}
    options["context"] = context

    own = [build_design(text, frame, subset=subset, **options) for text in texts.values()]
    for design in own:
        estimator.check(design)
    common, notes = _common_rows(dict(zip(texts, own, strict=True)), len(frame))
    # The formulas have had their say. A fold would repeat it, or warn of its own few rows.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QFormulaWarning)
        designs = own
        if notes:
            designs = [
                build_design(text, frame, subset=common, **options) for text in texts.values()
            ]
        scheme = choose_scheme(designs[0].sample, int(folds), bool(forecast), generator(seed, 0))
        past = Past(frame, options) if scheme.forward else None
        pieces = [(number, k) for k in range(len(scheme.folds)) for number in range(len(designs))]
        validate = CrossValidation(designs, estimator, taus, scheme.folds, past)
        found = run(
            validate, pieces, n_jobs=n_jobs, progress=progress, description="cross-validation"
        )
    predictions = [Predictions.joined(found[k :: len(designs)]) for k in range(len(designs))]
    scored, skipped = _predicted_by_all(predictions, scheme)
    notes += skipped
    for note in notes:
        warn(note)
    table, losses, below = _tabulate(designs[0], taus, predictions, scored, scheme, list(texts))
    return Comparison(
        table=table,
        losses=losses,
        below=below,
        formulas=texts,
        response=designs[0].response,
        structure=estimator.name,
        nobs=len(scored),
        weighted=weights is not None,
        n_folds=len(scheme.folds),
        scheme=scheme.words,
        seed=seed,
        notes=tuple(note[0].upper() + note[1:] for note in notes),
    )


def _labelled(formulas: Any) -> dict[str, str]:
    is_dict = isinstance(formulas, Mapping)
    is_list = isinstance(formulas, Iterable) and not isinstance(formulas, str | pd.DataFrame)
    texts = list(formulas.values()) if is_dict else list(formulas) if is_list else []
    if not texts or not all(isinstance(text, str) for text in texts):
        raise QFormulaError(
            'formulas must be a list or dict of texts, such as ["y ~ x", "y ~ s(x)"]. For a model '
            "give its formula."
        )
    responses = [parse_formula(text).response.expression.text for text in texts]
    for text, response in zip(texts, responses, strict=True):
        if response != responses[0]:
            raise FormulaError(
                f"{texts[0]!r} and {text!r} have different responses, so their losses are in "
                "different units and cannot be compared. Give all the same left-hand side."
            )
    labels = list(map(str, formulas)) if is_dict else texts
    if len(set(labels)) < len(labels):
        raise QFormulaError(f"the formula {max(labels, key=labels.count)!r} is given twice.")
    return dict(zip(labels, texts, strict=True))


def _common_rows(designs: dict[str, Design], n_rows: int) -> tuple[Bools, list[str]]:
    """The rows of the data that every formula can use, and a note if some could use more."""
    uses = np.bincount(np.concatenate([each.rows for each in designs.values()]), minlength=n_rows)
    common = uses == len(designs)
    if not common.any():
        raise DataError("no row is complete for every formula.")
    if common.sum() == np.count_nonzero(uses):
        return common, []
    counts = listed(f"{label!r} has {len(design.y):,}" for label, design in designs.items())
    return common, [
        f"missing values leave the formulas different rows ({counts}), so all are compared on "
        f"the {common.sum():,} that they share."
    ]


def _predicted_by_all(predictions: list[Predictions], scheme: Scheme) -> tuple[Ints, list[str]]:
    """The rows to score, and a note if some that were held out are not among them."""
    held_out = np.sort(np.concatenate([fold.test for fold in scheme.folds]))
    counts = np.bincount(np.concatenate([each.rows for each in predictions]))
    scored = np.flatnonzero(counts == len(predictions))
    if len(scored) == len(held_out):
        return scored, []
    terms = listing(dict.fromkeys(term for each in predictions for term in each.unseen))
    cause = (
        f"{len(held_out) - len(scored):,} of the {len(held_out):,} held-out rows cannot be "
        f"predicted, because their fold's fit has seen no row like them in {terms}"
    )
    if 2 * len(scored) < len(held_out):
        hint = " To judge the effects of a panel's units, give time= and forecast=True."
        raise DataError(
            f"{cause}. The folds hold out {scheme.words}. Remove that term, or merge its levels."
            + hint * (not scheme.forward)
        )
    return scored, [f"{cause}. They are left out of every formula's score."]


def _tabulate(
    design: Design,
    taus: Floats,
    predictions: list[Predictions],
    scored: Ints,
    scheme: Scheme,
    labels: list[str],
) -> tuple[pd.DataFrame, ...]:
    """The main table, and at each τ the loss and the share of rows below the quantile."""
    sample = design.sample.take(scored)
    shares = (np.ones(len(scored)) if sample.weights is None else sample.weights) / len(scored)
    by_row, losses, below, coverage = [], [], [], []
    for each in predictions:
        residuals = each.residuals[np.searchsorted(each.rows, scored)]
        checks = residuals * (taus - (residuals < 0))
        by_row.append(checks.mean(axis=1))
        losses.append(shares @ checks)
        below.append(shares @ (residuals <= 0))
        inside = (residuals[:, -1] <= 0) & ((residuals[:, 0] >= 0) | (len(taus) == 1))
        coverage.append(shares @ inside)
    loss = np.mean(losses, axis=1)
    order = np.argsort(loss, kind="stable")
    gaps = np.array(by_row) - by_row[order[0]]
    gaps[np.abs(gaps) < 1e-10 * loss[order[0]]] = 0.0  # one model in two spellings
    columns = {
        "loss": loss,
        "difference": gaps @ shares,
        "std_error": [scheme.std_error(own, sample) for own in gaps],
        "coverage": coverage,
    }
    index, levels = pd.Index(labels, name="formula"), pd.Index(taus, name="tau")
    by_tau = (pd.DataFrame(values, index, levels) for values in (losses, below))
    return tuple(frame.iloc[order] for frame in (pd.DataFrame(columns, index), *by_tau))
