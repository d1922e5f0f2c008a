"""The rows of a table of fits: coefficients, what stands below them, and the foot."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from qformula.inference.tables.coefficients import Entry, Line
from qformula.model.base_fit import BaseFit, estimation_of
from qformula.model.fit import QuantileFit
from qformula.model.meaning import reference_levels, references_in_words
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


def coefficient_rows(
    lines: Iterable[tuple[str, Line]],
    n_fits: int,
    stars: Stars,
    brackets: str | None,
    digits: int | None,
) -> list[Row]:
    return [
        row
        for label, line in lines
        for row in _rows(label, [line.get(at) for at in range(n_fits)], stars, brackets, digits)
    ]


def reference_notes(results: Mapping[str, BaseFit], lines: Iterable[Line]) -> list[str]:
    """The reference levels on which a row that is shown depends: the shared ones, then the rest."""
    shown = [entry for line in lines for entry in line.values()]
    needed = {variable for entry in shown for variable in entry.baselines}
    has_intercept = any(entry.name == "Intercept" for entry in shown)
    levels = {
        name: reference_levels(estimation_of(fit).process.branches) for name, fit in results.items()
    }
    pairs = dict.fromkeys(pair for own in levels.values() for pair in own.items())
    counts = Counter(variable for variable, _ in pairs if has_intercept or variable in needed)
    groups = {"Reference": {key: level for key, level in pairs if counts[key] == 1}}
    for name, own in levels.items():
        groups[f"Reference in {name}"] = {key: own[key] for key in own if counts[key] > 1}
    return [f"{title}: {references_in_words(own)}." for title, own in groups.items() if own]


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
        return "collinear"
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
