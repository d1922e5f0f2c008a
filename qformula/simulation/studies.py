"""The size and power of any tests on any designs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from qformula.design import capture_context
from qformula.errors import QFormulaError
from qformula.inference.rejection.methods import Methods, Tests
from qformula.inference.rejection.rates import plot_rates, samples_in_words, spread, with_errors
from qformula.inference.rejection.replications import Replications, check_sizes, names_used, seed_of
from qformula.report import Facts, Printable, Summary, Table
from qformula.report.figures import Figure
from qformula.runtime.checkpoint import Folder, digest
from qformula.runtime.options import check_count, check_resampling
from qformula.runtime.progress import Progress
from qformula.runtime.seeds import Rng
from qformula.simulation.designs import Design
from qformula.simulation.paper import design as paper_design


@dataclass(frozen=True, eq=False, repr=False)
class Study(Printable):
    """The result of `study`.

    Attributes
    ----------
    table : DataFrame
        One row for each design, null, size, method and alpha: the ``rate`` of rejection, its
        Monte Carlo ``std_error``, a 95% interval from ``lower`` to ``upper``, and the number of
        ``samples`` tested.
    nulls : DataFrame
        By design and null: its ``formula`` and ``structure``, and whether its rate ``measures``
        size or power.
    n_samples : int
    n_resamples : int or None
        None if no method was given by name.
    seed : int
        Repeats the study when passed as ``rng``.
    notes : tuple of str
        Which methods have changed since part of the checkpoint was computed.
    """

    table: pd.DataFrame
    nulls: pd.DataFrame
    n_samples: int
    n_resamples: int | None
    seed: int
    notes: tuple[str, ...] = ()

    @property
    def rates(self) -> pd.DataFrame:
        """The rates alone, with a column for each method, and for each level if several."""
        return self._side_by_side(self.table["rate"])

    def summary(self) -> Summary:
        """The rates with their Monte Carlo errors."""
        cells = self._side_by_side(with_errors(self.table))
        names = [(name, self._null_in_words(name, null), n) for name, null, n in cells.index]
        cells.index = pd.MultiIndex.from_tuples(names, names=["design", "null", "n"])
        facts = {
            "Level": ", ".join(f"{alpha:g}" for alpha in self.table.index.unique("alpha")),
            "Samples": samples_in_words(self.table, self.n_samples),
        }
        if self.n_resamples is not None:
            facts["Draws"] = f"up to {self.n_resamples:,} a test"
        caption = "Share of samples in which the null is rejected (Monte Carlo error)"
        parts = Table(cells, caption), Facts(facts | {"Seed": str(self.seed)})
        return Summary("Simulation study", (*parts, *self.notes))

    def plot(self, *, alpha: float | None = None, ax: Any = None) -> Figure:
        """Draw the rates against the sample size, with their 95% intervals.

        Parameters
        ----------
        alpha : float, optional
            One of the study's levels; by default the first.
        ax : Axes or sequence of Axes, optional
            One for each null of each design.
        """
        levels = self.table.index.unique("alpha").tolist()
        alpha = levels[0] if alpha is None else alpha
        if alpha not in levels:
            raise QFormulaError(f"the study has the levels {levels}, and not {alpha!r}.")
        rows = self.table[self.table.index.get_level_values("alpha") == alpha]
        tables = {
            f"design {name}: {self._null_in_words(name, null)}": table
            for (name, null), table in rows.groupby(["design", "null"], sort=False)
        }
        return plot_rates(tables, "method", alpha, ax)

    def _side_by_side(self, values: pd.Series) -> pd.DataFrame:
        if len(values.index.unique("alpha")) == 1:
            return spread(values.droplevel("alpha"), ["method"])
        return spread(values, ["method", "alpha"])

    def _null_in_words(self, name: str, null: str) -> str:
        measures = self.nulls["measures"].to_dict()[name, null]
        return f"{null} ({measures})" if measures else null


def study(
    designs: int | Design | Iterable[int | Design],
    *,
    sizes: int | Sequence[int],
    methods: Tests,
    n_samples: int,
    alpha: float | Sequence[float] = 0.05,
    checkpoint: Folder | None = None,
    grid: Any = None,
    reference: str | None = None,
    ties: str = "auto",
    context: Mapping[str, Any] | None = None,
    n_resamples: int = 999,
    rng: Rng = None,
    n_jobs: int = -1,
    progress: Progress = "auto",
) -> Study:
    """Find how often tests reject each null of each design.

    Parameters
    ----------
    designs : Design, int, or a sequence of them
        A number stands for ``design(number)``.
    sizes : int or sequence of int
        Rows in a sample.
    methods : str, callable, a list of them, or a mapping of labels to them
        A name is a method of `qformula.spec_test`. Named methods share their fits and draws, and
        stop drawing once their decisions are settled. A callable is called as
        ``test(model, rng)``, and returns a p-value or a result with ``.pvalue``.
    n_samples : int
        Samples of each design and size. All nulls and methods see the same ones.
    alpha : float or sequence of float
        A test rejects when its p-value is at most this.
    checkpoint : path, optional
        A folder in which finished samples are kept. The same call then does only the rest.
    grid, reference, ties, n_resamples
        For the named methods, as in `qformula.spec_test`.
    context : mapping, optional
        Names that the formulas use besides columns; by default the caller's.
    rng : int or Generator, optional
    n_jobs : int
        Threads; -1 for all cores. Under joblib's Dask back end the cluster does the work.
    progress : bool or "auto"

    Returns
    -------
    Study

    Examples
    --------
    >>> import qformula as qf
    >>> result = qf.simulation.study(
    ...     11, sizes=[200], methods=["cm", "ks"], n_samples=5, n_resamples=19, rng=0
    ... )
    >>> float(result.rates.loc[("11", "linear", 200), "cm"])
    1.0
    """
    context = capture_context(1) if context is None else context
    check_resampling(n_resamples, n_jobs, progress)
    check_count("n_samples", n_samples)
    checked = Methods.checked(
        methods, alpha, n_resamples, grid=grid, reference=reference, ties=ties
    )
    sources, sizes = _as_designs(designs), check_sizes(sizes)
    nulls = {(d.name, label): null for d in sources for label, null in d.nulls.items()}
    probes = [_probe(design, sizes[-1]) for design in sources]
    fingerprints = [digest(list(map(str, probe.columns)), probe) for probe in probes]
    names: dict[str, Any] = {}
    for design, probe in zip(sources, probes, strict=True):
        names |= names_used([null.formula for null in design.nulls.values()], probe, context)

    replications = Replications(
        sources, sizes, int(n_samples), checked, names, seed_of(rng, checkpoint)
    )
    table, notes = replications.rates(
        {"designs": fingerprints}, checkpoint=checkpoint, n_jobs=n_jobs, progress=progress
    )
    measures = {True: "size", False: "power", None: ""}
    described = pd.DataFrame(
        [(null.formula, null.structure, measures[null.holds]) for null in nulls.values()],
        index=pd.MultiIndex.from_tuples(nulls, names=["design", "null"]),
        columns=["formula", "structure", "measures"],
    )
    return Study(
        table=table.rename_axis(index={"source": "design"}),
        nulls=described,
        n_samples=replications.count,
        n_resamples=checked.n_resamples if checked.named else None,
        seed=replications.seed,
        notes=notes,
    )


def _as_designs(given: Any) -> list[Design]:
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    designs = [one if isinstance(one, Design) else paper_design(one) for one in listed]
    names = [design.name for design in designs]
    if not names:
        raise QFormulaError("designs is empty. Give a Design, or a number from 1 to 17.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise QFormulaError(
            f"two designs are called {repeated[0]!r}. Rename one with .derive(name)."
        )
    return designs


def _probe(design: Design, size: int) -> pd.DataFrame:
    """A sample by which to recognise the design, which must draw the same from the same seed."""
    first, second = (design.sample(size, rng=0) for _ in range(2))
    if not first.equals(second):
        raise QFormulaError(
            f"design {design.name!r} gave two different samples from one seed. Take every random "
            "number from the rng that the function is handed, and none from np.random."
        )
    return first
