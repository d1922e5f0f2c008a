"""Formulas compared by how often a test rejects them on sub-samples of the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qformula.design import capture_context
from qformula.errors import QFormulaError, check_choice
from qformula.inference.rejection.methods import Methods, Test
from qformula.inference.rejection.rates import plot_rates, samples_in_words, spread, with_errors
from qformula.inference.rejection.replications import Replications, check_sizes, names_used, seed_of
from qformula.inference.rejection.subsamples import common_ground, split
from qformula.report import Facts, Printable, Summary, Table
from qformula.report.figures import Figure
from qformula.runtime.checkpoint import Folder, digest
from qformula.runtime.options import check_count, check_resampling
from qformula.runtime.progress import Progress
from qformula.runtime.seeds import Rng

_SCHEMES = {"random": "drawn without replacement", "rolling": "evenly spaced windows"}
_KEPT_WHOLE = "Sub-samples keep clusters and units whole, and take a series in unbroken runs."


@dataclass(frozen=True, eq=False, repr=False)
class RejectionRates(Printable):
    """The result of `rejection_rates`.

    Attributes
    ----------
    table : DataFrame
        One row for each formula, size and (with ``by``) group: the ``rate`` of rejection, its
        Monte Carlo ``std_error``, a 95% interval from ``lower`` to ``upper``, and the number of
        ``samples`` tested.
    formulas : dict
        Labels to formulas.
    covariates : tuple of str
        The columns on which every formula's test conditions.
    nobs, n_dropped : int
        The rows from which sub-samples were drawn, and those that some formula could not use.
    by : str or None
    scheme, method : str
    alpha : float
    n_subsamples : int
    n_resamples : int or None
        None if the method was a function.
    seed : int
        Repeats the table when passed as ``rng``.
    notes : tuple of str
        Which methods have changed since part of the checkpoint was computed.
    """

    table: pd.DataFrame
    formulas: dict[str, str]
    covariates: tuple[str, ...]
    nobs: int
    n_dropped: int
    by: str | None
    scheme: str
    method: str
    alpha: float
    n_subsamples: int
    n_resamples: int | None
    seed: int
    notes: tuple[str, ...] = ()

    @property
    def rates(self) -> pd.DataFrame:
        """The rates alone: a row for each formula, a column for each size and group."""
        return spread(self.table["rate"], list(self.table.index.names[1:]))

    def summary(self) -> Summary:
        """The rates with their Monte Carlo errors, and how they were found."""
        cells = spread(with_errors(self.table), ["size"]).rename_axis(columns="n")
        if self.by is not None:
            order = [(f, g) for g in cells.index.unique("group") for f in self.formulas]
            cells = cells.loc[order].swaplevel().rename_axis([self.by, "formula"])
        rules = tuple(range(len(self.formulas), len(cells), len(self.formulas)))
        caption = f"Share of sub-samples rejected at the level {self.alpha:g} (Monte Carlo error)"
        draws = "" if self.n_resamples is None else f", up to {self.n_resamples:,} draws"
        count = samples_in_words(self.table, self.n_subsamples)
        facts = {
            "Test": self.method + draws,
            "Covariates": ", ".join(self.covariates) or "none",
            "Rows": f"{self.nobs:,}" + (f" ({self.n_dropped:,} dropped)" if self.n_dropped else ""),
            "Sub-samples": f"{count}, {_SCHEMES[self.scheme]}",
            "Seed": str(self.seed),
        }
        named = {label: text for label, text in self.formulas.items() if label != text}
        reading = (
            "A lower rate means less evidence against the formula. The errors are those of "
            "sub-sampling these rows, and do not say how other data would differ."
        )
        legend = [Facts(named)] if named else []
        parts: tuple[Any, ...] = Table(cells, caption, rules=rules), reading, *legend, Facts(facts)
        return Summary("Rejection rates", (*parts, *self.notes))

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw each formula's rate against the sample size, with 95% intervals.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each group.
        """
        tables = {"": self.table}
        if self.by is not None:
            groups = self.table.groupby("group", sort=False)
            tables = {f"{self.by}: {group}": table for group, table in groups}
        return plot_rates(tables, "formula", self.alpha, ax)


def rejection_rates(
    formulas: str | Sequence[str] | Mapping[str, str],
    data: Any,
    *,
    sizes: int | Sequence[int],
    n_subsamples: int = 501,
    by: str | None = None,
    scheme: str = "random",
    method: Test = "auto",
    alpha: float = 0.05,
    checkpoint: Folder | None = None,
    weights: Any = None,
    cluster: Any = None,
    time: Any = None,
    unit: Any = None,
    structure: str = "free",
    covariates: str | Sequence[str] | None = None,
    grid: Any = None,
    reference: str | None = None,
    ties: str = "auto",
    context: Mapping[str, Any] | None = None,
    n_resamples: int = 999,
    rng: Rng = None,
    n_jobs: int = -1,
    progress: Progress = "auto",
) -> RejectionRates:
    """Compare formulas by how often a specification test rejects them on sub-samples.

    On enough rows a test rejects every formula. Sub-samples show which one holds out longest.
    All formulas see the same sub-samples, from the rows that every one of them can use.

    Parameters
    ----------
    formulas : mapping of labels to formulas, or a list of formulas
    data : DataFrame, polars DataFrame or dict
    sizes : int or sequence of int
        Rows in a sub-sample.
    n_subsamples : int
        Sub-samples of each size and group.
    by : str, optional
        A column. Rates are found within each of its values, and for ``"all"`` rows together.
    scheme : {"random", "rolling"}
        Rows drawn without replacement, or windows of consecutive rows, evenly spaced from the
        first row to the last.
    method : str or callable
        A method of `spec_test`, or ``test(model, rng)`` that returns a p-value or a result.
        The default is ``"cm"`` for independent rows, and ``"score"`` for others.
    alpha : float
        A test rejects when its p-value is at most this.
    checkpoint : path, optional
        A folder in which finished sub-samples are kept. The same call then does only the rest.
    weights, cluster, time, unit, structure, context
        As in `quantreg`. A sub-sample takes clusters and units whole, so it may have a few more
        rows than its size. That of a series is an unbroken run of dates.
    covariates : sequence of str, optional
        The columns on which the tests condition; by default all that any formula uses.
    grid, reference, ties, n_resamples
        As in `spec_test`. Drawing stops once a decision is settled.
    rng : int or Generator, optional
    n_jobs : int
        Threads; -1 for all cores. Under joblib's Dask back end the cluster does the work.
    progress : bool or "auto"

    Returns
    -------
    RejectionRates

    Examples
    --------
    >>> import qformula as qf
    >>> formulas = {"flat": "logwage ~ 1", "arch": "logwage ~ age + age**2"}
    >>> result = qf.rejection_rates(
    ...     formulas, qf.datasets.load("wage"), sizes=[500], n_subsamples=5, n_resamples=19, rng=0
    ... )
    >>> bool(result.rates.loc["flat", 500] > result.rates.loc["arch", 500])
    True
    """
    context = capture_context(1) if context is None else context
    check_resampling(n_resamples, n_jobs, progress)
    check_count("n_subsamples", n_subsamples)
    check_choice("scheme", scheme, _SCHEMES)
    dependence = {"cluster": cluster, "time": time, "unit": unit}
    if method == "auto":
        method = "cm" if all(value is None for value in dependence.values()) else "score"
    methods = Methods.checked(
        [method], alpha, n_resamples, grid=grid, reference=reference, ties=ties
    )
    if len(methods.alphas) > 1:
        raise QFormulaError(f"alpha must be one level, not {alpha!r}.")
    if covariates is not None and not methods.named:
        raise QFormulaError("covariates= applies to a named method. Set it inside your function.")
    labelled, sizes = _labelled(formulas), check_sizes(sizes)

    ground = common_ground(
        labelled,
        data,
        by=by,
        weights=weights,
        dependence=dependence,
        structure=structure,
        covariates=covariates,
        reference=reference,
        context=context,
    )
    sources = split(ground, by, sizes[-1], n_subsamples if scheme == "rolling" else None)
    context = names_used(labelled.values(), ground.frame, context)
    replications = Replications(
        sources, sizes, int(n_subsamples), methods, context, seed_of(rng, checkpoint)
    )
    settings = {"data": digest(ground.frame), "by": by, "scheme": scheme}
    table, notes = replications.rates(
        settings, checkpoint=checkpoint, n_jobs=n_jobs, progress=progress
    )

    order = [list(labelled), sizes, [source.name for source in sources]]
    table = table.droplevel(["method", "alpha"]).reorder_levels(["null", "size", "source"])
    table = table.reindex(pd.MultiIndex.from_product(order))
    table.index.names = ["formula", "size", "group"]
    return RejectionRates(
        table=table.droplevel("group") if by is None else table,
        formulas=labelled,
        covariates=ground.covariates,
        nobs=len(ground.sample.rows),
        n_dropped=ground.n_dropped,
        by=by,
        scheme=scheme,
        method=next(iter(methods.tests)),
        alpha=methods.alphas[0],
        n_subsamples=replications.count,
        n_resamples=methods.n_resamples if methods.named else None,
        seed=replications.seed,
        notes=notes + (_KEPT_WHOLE,) * (not sources[-1].dependence.independent),
    )


def _labelled(formulas: Any) -> dict[str, str]:
    if not isinstance(formulas, Mapping):
        formulas = {text: text for text in np.ravel(np.array(formulas, dtype=object))}
    if not formulas or not all(isinstance(text, str) for text in formulas.values()):
        raise QFormulaError(
            'formulas must map labels to formulas, as {"line": "y ~ x", "curve": "y ~ s(x)"} does.'
        )
    return {str(label): text for label, text in formulas.items()}
