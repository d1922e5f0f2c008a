"""The rows of a table of fits: coefficients, what stands below them, and the foot."""

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from qformula.errors import QFormulaError, listed
from qformula.model.base_fit import estimation_of
from qformula.model.fit import QuantileFit
from qformula.report import format_number, format_pvalue
from qformula.report.numbers import decimals_for
from qformula.report.stars import Stars
from qformula.uncertainty.dependence import Clustered, dependence_of

Row = tuple[str, list[str]]

BRACKETS = {
    "se": "Standard errors",
    "ci": "95% confidence intervals",
    "t": "t statistics",
    "pvalue": "p-values",
}


class Entry(NamedTuple):
    """One coefficient of one fit, or one whole smooth, which shows its edf as the estimate."""

    name: str
    term: str
    is_smooth: bool
    estimate: float
    std_error: float = np.nan
    statistic: float = np.nan
    pvalue: float = np.nan
    lower: float = np.nan
    upper: float = np.nan


def coefficient_rows(
    fits: Sequence[QuantileFit],
    stars: Stars,
    brackets: str | None,
    keep: str | Iterable[str] | None,
    drop: str | Iterable[str] | None,
    rename: Mapping[str, str],
    digits: int | None,
) -> list[Row]:
    needs_errors = brackets is not None or bool(stars.levels)
    columns = [_entries(fit, needs_errors) for fit in fits]
    names = _chosen([entry for column in columns for entry in column], keep, drop)
    _check_known("rename", rename, {entry.name for column in columns for entry in column})
    smooths = {entry.name for column in columns for entry in column if entry.is_smooth}
    labels = {name: str(rename.get(name, name)) + ", edf" * (name in smooths) for name in names}
    by_label = [_by_label(column, labels) for column in columns]
    rows = []
    for label in dict.fromkeys(labels.values()):
        rows += _rows(label, [column.get(label) for column in by_label], stars, brackets, digits)
    return rows


def _entries(fit: QuantileFit, needs_errors: bool) -> list[Entry]:
    if needs_errors:  # otherwise a bootstrap would run for nothing
        numbers = fit.tidy()[list(Entry._fields[3:])].to_numpy()
    else:
        numbers = fit.params.to_numpy()[:, None]
    estimation = estimation_of(fit)
    (branch,) = estimation.process.branches
    entries = []
    for term in branch.terms:
        if term.smooth is None:
            pairs = zip(branch.columns[term.columns], numbers[term.columns], strict=True)
            entries += [Entry(name, term.name, False, *values) for name, values in pairs]
        else:
            entries.append(
                Entry(term.name, term.name, True, estimation.column_edf[0][term.columns].sum())
            )
    return entries


def _chosen(entries: list[Entry], keep: Any, drop: Any) -> list[str]:
    """The names to show, in order: as `keep` has them, or else smooths after coefficients."""
    entries = sorted(entries, key=lambda entry: entry.is_smooth)

    def matching(option: str, wanted: str | Iterable[str]) -> list[str]:
        wanted = [wanted] if isinstance(wanted, str) else list(wanted)
        _check_known(option, wanted, {name for entry in entries for name in entry[:2]})
        return [entry.name for name in wanted for entry in entries if name in entry[:2]]

    kept = [entry.name for entry in entries] if keep is None else matching("keep", keep)
    dropped = set() if drop is None else set(matching("drop", drop))
    return [name for name in dict.fromkeys(kept) if name not in dropped]


def _check_known(option: str, names: Iterable[str], known: set[str]) -> None:
    for name in names:
        if name not in known:
            near = get_close_matches(str(name), known)
            hint = (
                f"Did you mean {listed(near)}?" if near else f"They have {listed(sorted(known))}."
            )
            raise QFormulaError(f"{option} names {name!r}, which is in none of the fits. {hint}")


def _by_label(entries: list[Entry], labels: dict[str, str]) -> dict[str, Entry]:
    found: dict[str, Entry] = {}
    for entry in entries:
        if entry.name not in labels:
            continue
        label = labels[entry.name]
        if label in found:
            raise QFormulaError(
                f"rename gives {found[label].name!r} and {entry.name!r} the one name {label!r}, "
                "but a fit has both."
            )
        found[label] = entry
    return found


def _rows(
    label: str, entries: list[Entry | None], stars: Stars, brackets: str | None, digits: int | None
) -> list[Row]:
    present = [entry for entry in entries if entry]
    if present[0].is_smooth:
        return [(label, [format_number(entry.estimate, 1) if entry else "" for entry in entries])]
    shared = decimals_for([e.estimate for e in present], [e.std_error for e in present])
    above, below = [""] * len(entries), [""] * len(entries)
    for column, entry in enumerate(entries):
        if entry:
            decimals = _decimals(entry, shared) if digits is None else digits
            above[column] = _estimate(entry, stars, decimals)
            below[column] = _below(entry, brackets, decimals) if brackets else ""
    return [(label, above), ("", below)] if brackets else [(label, above)]


def _decimals(entry: Entry, shared: int | None) -> int | None:
    """Those of the row, unless this cell is on quite another scale."""
    own = decimals_for([entry.estimate], [entry.std_error])
    return shared if own is not None and shared is not None and abs(shared - own) <= 1 else own


def _estimate(entry: Entry, stars: Stars, digits: int | None) -> str:
    if np.isnan(entry.estimate):
        return "dropped"
    return format_number(entry.estimate, digits) + stars.of(entry.pvalue)


def _below(entry: Entry, brackets: str, digits: int | None) -> str:
    if np.isnan(entry.std_error):
        return ""
    if brackets == "ci":
        return f"[{format_number(entry.lower, digits)}, {format_number(entry.upper, digits)}]"
    text = {
        "se": format_number(entry.std_error, digits),
        "t": format_number(entry.statistic, 2),
        "pvalue": format_pvalue(entry.pvalue),
    }[brackets]
    return text and f"({text})"


def fit_facts(fits: Sequence[QuantileFit]) -> list[Row]:
    """The foot. A setting has a row where the fits differ in it, and is in the note otherwise."""
    rows = [(name, cells) for name, cells in _settings(fits).items() if len(set(cells)) > 1]
    rows.append(("Observations", [format_number(fit.nobs) for fit in fits]))
    declared = [dependence_of(estimation_of(fit).process.design.sample) for fit in fits]
    if any(counts := [each.size if isinstance(each, Clustered) else "" for each in declared]):
        rows.append(("Clusters", counts))
    return [*rows, ("Pseudo-R²", [format_number(fit.prsquared, 3) for fit in fits])]


def fit_note(fits: Sequence[QuantileFit], brackets: str | None) -> str:
    shared = {name: cells[0] for name, cells in _settings(fits).items() if len(set(cells)) == 1}
    sentences = [f"Response: {shared['Response']}."] if "Response" in shared else []
    if shared.get("Structure", "free") != "free":
        sentences.append(f"Structure: {shared['Structure']}.")
    if shared.get("Weighted") == "yes":
        sentences.append("With sampling weights.")
    if brackets:
        kind = f" ({shared['Errors']})" if "Errors" in shared else ""
        sentences.append(f"{BRACKETS[brackets]}{kind} in brackets.")
    return " ".join(sentences)


def _settings(fits: Sequence[QuantileFit]) -> dict[str, list[str]]:
    designs = [estimation_of(fit).process.design for fit in fits]
    return {
        "Response": [design.response for design in designs],
        "Structure": [fit.model.structure for fit in fits],
        "Weighted": ["no" if design.weights is None else "yes" for design in designs],
        "Errors": [_error_kind(fit) for fit in fits],
    }


def _error_kind(fit: QuantileFit) -> str:
    dependence = estimation_of(fit).dependence
    if fit.cov_type != "bootstrap":
        return dependence.describe_errors(fit.cov_type) or fit.cov_type
    kind = {None: "", "cluster": "cluster ", "hac": "serial "}[dependence.cov_type]
    return f"{kind}bootstrap"
