"""Which coefficients of several fits share a row, which rows are shown, and their labels."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qformula.errors import QFormulaError
from qformula.formula.names import Names, parts_of
from qformula.model.base_fit import estimation_of
from qformula.model.fit import QuantileFit
from qformula.model.meaning import Baseline, baselines, row_key


class Entry(NamedTuple):
    """One coefficient of one fit, or one whole smooth, which shows its edf as the estimate."""

    name: str
    term: str
    is_smooth: bool
    baselines: dict[str, Baseline]
    estimate: float
    std_error: float = np.nan
    statistic: float = np.nan
    pvalue: float = np.nan
    lower: float = np.nan
    upper: float = np.nan

    @property
    def key(self) -> Any:
        """Smooths with other options are other terms, and keep their own rows."""
        return self.name if self.is_smooth else row_key(self.name)


Line = dict[int, Entry]
"""The entries of one row, by the position of their fit."""


def entries_of(fit: QuantileFit, needs_errors: bool) -> list[Entry]:
    if needs_errors:  # otherwise a bootstrap would run for nothing
        numbers = fit.tidy()[list(Entry._fields[4:])].to_numpy()
    else:
        numbers = fit.params.to_numpy()[:, None]
    estimation = estimation_of(fit)
    (branch,) = estimation.process.branches
    rests_on = baselines(estimation.process.design, branch)
    entries = []
    for term in branch.terms:
        if term.smooth is None:
            for name, values in zip(
                branch.columns[term.columns], numbers[term.columns], strict=True
            ):
                entries.append(Entry(name, term.name, False, rests_on[term.name], *values))
        else:
            edf = estimation.column_edf[0][term.columns].sum()
            entries.append(Entry(term.name, term.name, True, {}, edf))
    return entries


def matched(
    columns: Sequence[list[Entry]],
    headings: Sequence[str],
    keep: str | Iterable[str] | None,
    drop: str | Iterable[str] | None,
    rename: Mapping[str, str],
) -> list[tuple[str, Line]]:
    """The labelled rows. Entries share one if they are the same quantity, or renamed alike."""
    entries = sorted((entry for column in columns for entry in column), key=lambda e: e.is_smooth)
    lookup = _Lookup(entries)
    kept = lookup.every if keep is None else lookup.keys("keep", keep)
    dropped = set() if drop is None else set(lookup.keys("drop", drop))
    renamed = lookup.renamed(rename)
    labels = {
        key: renamed.get(key, lookup.first[key].name) + ", edf" * lookup.first[key].is_smooth
        for key in kept
        if key not in dropped
    }
    lines: dict[str, list[Line]] = {label: [] for label in labels.values()}
    for position, column in enumerate(columns):
        for entry in column:
            if (label := labels.get(entry.key)) is not None:
                _place(entry, position, lines[label], label)
    return [row for label, own in lines.items() for row in _told_apart(label, own, headings)]


class _Lookup:
    """From the names that a user gives to the keys of rows."""

    def __init__(self, entries: list[Entry]) -> None:
        self.key_of = {entry.name: entry.key for entry in entries}
        self.first = {self.key_of[entry.name]: entry for entry in reversed(entries)}
        self.every = list(dict.fromkeys(self.key_of.values()))
        terms: dict[str, dict[str, None]] = {}
        for entry in entries:
            terms.setdefault(entry.term, {})[entry.name] = None
        self.names = Names(tuple(self.key_of), tuple((t, tuple(own)) for t, own in terms.items()))

    def keys(self, option: str, wanted: Any) -> list[Any]:
        is_several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
        keys = []
        for name in wanted if is_several else [wanted]:
            if not (found := self.names.find(name)):
                raise QFormulaError(
                    f"{option} names {name!r}, which is in none of the fits. "
                    + self.names.hint(name)
                )
            keys += [self.key_of[column] for column in found]
        return list(dict.fromkeys(keys))

    def renamed(self, rename: Mapping[str, str]) -> dict[Any, str]:
        """A term with several columns becomes "Year: 1977", unless that column has its own name."""
        labels = {}
        named = [(self.keys("rename", [old]), str(new)) for old, new in rename.items()]
        for keys, new in sorted(named, key=lambda pair: len(pair[0]) == 1):
            for key in keys:
                labels[key] = new if len(keys) == 1 else f"{new}: {_levels(self.first[key].name)}"
        return labels


def _levels(column: str) -> str:
    """What tells a column from the others of its term."""
    picked = [brackets[1:-1].removeprefix("T.") for _, brackets in parts_of(column) if brackets]
    return ", ".join(picked) or column


def _place(entry: Entry, position: int, lines: list[Line], label: str) -> None:
    """Add the entry to the first of its label's lines with which it agrees, or to a new one."""
    twin = next((line[position] for line in lines if position in line), None)
    if twin and twin.key != entry.key:
        raise QFormulaError(
            f"rename gives {twin.name!r} and {entry.name!r} the one name {label!r}, "
            "but a fit has both."
        )
    for line in lines:
        if position not in line and not _disputed([entry, *line.values()]):
            line[position] = entry
            return
    lines.append({position: entry})


def _disputed(entries: Iterable[Entry]) -> list[str]:
    """The variables for which these entries have different baselines."""
    keys: dict[str, set[str]] = {}
    for entry in entries:
        for variable, baseline in entry.baselines.items():
            keys.setdefault(variable, set()).add(baseline.key)
    return [variable for variable, own in keys.items() if len(own) > 1]


def _told_apart(label: str, lines: list[Line], headings: Sequence[str]) -> list[tuple[str, Line]]:
    """Lines of one label say what they rest on, or failing that, whose they are."""
    if len(lines) == 1:
        return [(label, lines[0])]
    disputed = _disputed(entry for line in lines for entry in line.values())
    words = []
    for line in lines:
        own = {key: value for entry in line.values() for key, value in entry.baselines.items()}
        words.append("; ".join(filter(None, (own[key].words for key in disputed if key in own))))
    if not all(words) or len(set(words)) < len(words):
        whose = [f"as in {headings[min(line)]}" for line in lines]
        words = whose if len(set(whose)) == len(whose) else [line[min(line)].name for line in lines]
    return [(f"{label} ({own})", line) for own, line in zip(words, lines, strict=True)]
