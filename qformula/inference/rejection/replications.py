"""Tests repeated on many samples: the loop behind simulation studies and model comparisons."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from qformula.arrays import Bools
from qformula.design.plan import plan_formula
from qformula.errors import ConvergenceError, DataError, QFormulaError, warn
from qformula.inference.rejection.methods import Methods, describe
from qformula.inference.rejection.rates import rate_table
from qformula.model.model import QuantileModel
from qformula.model.quantreg import quantreg
from qformula.runtime.checkpoint import Checkpoint, Folder, stored_settings
from qformula.runtime.options import check_count
from qformula.runtime.parallel import run
from qformula.runtime.progress import Progress
from qformula.runtime.seeds import Rng, as_seed, generator

Outcome = list[list[bool]] | str  # decisions by method and level, or why there are none
Drawn = tuple[pd.DataFrame, Bools | None]  # data, and the subset of it that is the sample
_DEPENDENCE = ("cluster", "time", "unit")


@dataclass(frozen=True)
class Null:
    """A null hypothesis to test on a design's samples.

    Parameters
    ----------
    formula : str
        The model.
    structure : {"free", "location", "location-scale"}
        As in `qformula.quantreg`.
    holds : bool, optional
        Whether the null is true. It only labels the rates, as a size or a power.
    covariates : sequence of str, optional
        As in `qformula.spec_test`: name here a column that the formula omits.
    weights : str, optional
        The column of sampling weights.
    cluster, time, unit : str, optional
        Columns, as in `qformula.quantreg`. `cluster` may name two.

    Examples
    --------
    >>> from qformula.simulation import Null
    >>> Null("y ~ x", structure="location", holds=True).formula
    'y ~ x'
    """

    formula: str
    _: KW_ONLY
    structure: str = "free"
    holds: bool | None = None
    covariates: Sequence[str] | None = None
    weights: str | None = None
    cluster: str | Sequence[str] | None = None
    time: str | None = None
    unit: str | None = None


class Source(Protocol):
    """Where samples come from, and what is tested on each."""

    @property
    def name(self) -> str: ...

    @property
    def nulls(self) -> Mapping[str, Null]: ...

    def _draw(self, size: int, number: int, rng: np.random.Generator) -> Drawn: ...


@dataclass(frozen=True, eq=False)
class Replications:
    """Every null of every source, tested on `count` samples of every size.

    A sample depends on the seed, its source's name, its size and its number, and on nothing
    else: adding a source, a null or a method leaves all other rates as they were.
    """

    sources: Sequence[Source]
    sizes: Sequence[int]
    count: int
    methods: Methods
    context: Mapping[str, Any]
    seed: int

    def rates(
        self,
        settings: Mapping[str, Any],
        *,
        checkpoint: Folder | None,
        n_jobs: int,
        progress: Progress,
    ) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """Rates by source, null, size, method and alpha, and the notes that must go with them.

        `settings` identify the sources' data.
        """
        cells = [(source, size) for source in range(len(self.sources)) for size in self.sizes]
        # First samples first, so that a cell which cannot be tested at all fails at once.
        items = [(*cell, number) for number in range(self.count) for cell in cells]
        store, notes = None, []
        if checkpoint is not None:
            settings = {**settings, **self._settings()}
            store = Checkpoint.open(checkpoint, settings, self.methods.revisions())
            for method, count in store.of_other_revisions().items():
                notes.append(self._note_of_change(method, count, len(items)))
                warn(f"{notes[-1]} For rates of this version alone, name a new checkpoint folder.")
        outcomes = run(
            self, items, n_jobs=n_jobs, progress=progress, description="samples", checkpoint=store
        )
        by_cell = {cell: outcomes[at :: len(cells)] for at, cell in enumerate(cells)}
        return self._tabulate(by_cell), tuple(notes)

    def __call__(self, item: tuple[int, int, int]) -> list[Outcome]:
        position, size, number = item
        source = self.sources[position]
        rng = generator(self.seed, zlib.crc32(source.name.encode()), size, number)
        seed = as_seed(rng)
        sample, subset = source._draw(size, number, rng)
        outcomes: list[Outcome] = []
        for label, null in source.nulls.items():
            try:
                model = model_of(null, sample, self.context, subset)
                outcomes.append(self.methods.decide(model, null.covariates, seed))
            except Exception as error:
                place = f"{label!r} on sample {number + 1} of {source.name!r} with n = {size}"
                if number == 0 or not isinstance(error, DataError | ConvergenceError):
                    error.add_note(f"This arose in testing {place}.")
                    raise
                outcomes.append(f"{place}: {error}")
        return outcomes

    def _settings(self) -> dict[str, Any]:
        nulls = [
            [source.name, label, _as_settings(null)]
            for source in self.sources
            for label, null in source.nulls.items()
        ]
        own = {"formulas": nulls, "sizes": self.sizes, "samples": self.count, "seed": self.seed}
        names = {name: describe(value) for name, value in self.context.items()}
        return own | {"names in the formulas": names} | self.methods.settings()

    def _note_of_change(self, method: str, finished: int, total: int) -> str:
        rates = "Its rates" if method in self.methods.named else "If your test calls it, the rates"
        return (
            f"The method {method!r} is not what it was in the version of qformula that tested "
            f"{finished:,} of the checkpoint's {total:,} samples. {rates} "
            + ("are those of that version." if finished >= total else "mix the two versions.")
        )

    def _tabulate(self, outcomes: dict[tuple[int, int], list[list[Outcome]]]) -> pd.DataFrame:
        counts, failures = {}, []
        for position, source in enumerate(self.sources):
            for column, label in enumerate(source.nulls):
                for size in self.sizes:
                    own = [sample[column] for sample in outcomes[position, size]]
                    failures += [outcome for outcome in own if isinstance(outcome, str)]
                    tested = [outcome for outcome in own if not isinstance(outcome, str)]
                    rejections = np.sum(tested, axis=0).ravel()
                    for test, count in zip(self.methods.labels(), rejections, strict=True):
                        counts[source.name, label, size, *test] = count, len(tested)
        if failures:
            warn(
                f"{len(failures)} of the tests could not be carried out. They are left out of the "
                f"rates, as the table's column 'samples' shows. The first was {failures[0]}"
            )
        names = ["source", "null", "size", "method", "alpha"]
        index = pd.MultiIndex.from_tuples(counts, names=names)
        rejected, tried = np.array(list(counts.values())).T
        return rate_table(rejected, tried, index)


def model_of(
    null: Null, sample: pd.DataFrame, context: Mapping[str, Any], subset: Bools | None = None
) -> QuantileModel:
    options = {name: getattr(null, name) for name in ("weights", "structure", *_DEPENDENCE)}
    return quantreg(null.formula, sample, subset=subset, context=context, **options)


def _as_settings(null: Null) -> dict[str, Any]:
    """A dependence is named only if there is one, so that older checkpoints still match."""
    given = {k: v for k, v in asdict(null).items() if v is not None or k not in _DEPENDENCE}
    return given | {"covariates": list(null.covariates or ())}


def names_used(
    formulas: Iterable[str], data: pd.DataFrame, context: Mapping[str, Any]
) -> dict[str, Any]:
    """The part of the caller's scope that the formulas use: only that travels to workers."""
    scopes = [plan_formula(text, data, context).scope for text in formulas]
    return {name.removesuffix("()"): value for scope in scopes for name, value in scope.items()}


def seed_of(rng: Rng, checkpoint: Folder | None) -> int:
    """The seed of a run. Without `rng`, a run that is taken up again keeps the seed it had."""
    stored = stored_settings(checkpoint) if rng is None and checkpoint is not None else None
    return as_seed((stored or {}).get("seed", rng))


def check_sizes(sizes: int | Sequence[int]) -> list[int]:
    """Sample sizes as a sorted list without repeats."""
    given = np.ravel(np.array(sizes, dtype=object))
    if not len(given):
        raise QFormulaError("sizes is empty. Give at least one sample size.")
    for size in given:
        check_count("each of the sizes", size, most=2**31)
    return sorted({int(size) for size in given})
