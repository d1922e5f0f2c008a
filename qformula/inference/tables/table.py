"""Fits or tests side by side, as a paper prints them."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import pandas as pd

from qformula.errors import QFormulaError, check_choice
from qformula.inference.tables.coefficients import entries_of, matched
from qformula.inference.tables.fits import (
    BRACKETS,
    Row,
    coefficient_rows,
    fit_facts,
    fit_note,
    reference_notes,
)
from qformula.inference.tables.footnotes import footnotes
from qformula.model.base_fit import BaseFit, estimation_of
from qformula.model.fit import QuantileFit
from qformula.model.fit_summary import caveats
from qformula.report import Facts, Summary, Table, format_number, format_pvalue
from qformula.report.layout import format_cells
from qformula.report.stars import Stars
from qformula.uncertainty.wording import tau_text


def table(
    results: Any,
    *,
    stars: bool | Sequence[float] = False,
    brackets: str | None = "se",
    keep: str | Iterable[str] | None = None,
    drop: str | Iterable[str] | None = None,
    rename: Mapping[str, str] | None = None,
    extra: Mapping[str, Sequence[Any]] | None = None,
    digits: int | None = None,
    title: str = "",
) -> Summary:
    """Put fits, or tests, side by side.

    Coefficients share a row only if they mean the same: not if their reference levels, centres
    or knots differ. The caveats of each result's summary become footnotes.

    Parameters
    ----------
    results : fit or test, a list of them, or a dict of headings to them
        A fit at several τ gives a column for each. A test is any result with a ``statistic``
        and a ``pvalue``.
    stars : bool or sequence of float
        True marks p-values up to 0.1, 0.05 and 0.01. A sequence gives other levels.
    brackets : {"se", "ci", "t", "pvalue", None}
        What stands below each coefficient. ``"ci"`` is the 95% interval.
    keep, drop : str or list of str, optional
        Coefficients, or whole terms such as ``"C(education)"``. `keep` also sets the order.
    rename : dict, optional
        New names for coefficients and terms. Those with the same new name share a row.
    extra : dict, optional
        More rows for the foot, such as ``{"Year effects": [False, True]}``, with one value for
        each result or for each column.
    digits : int, optional
        Decimals of the estimates. By default three, and more or fewer where a row needs it.
    title : str

    Returns
    -------
    Summary
        It prints as text, and has ``as_text``, ``as_markdown``, ``as_html`` and ``as_latex``.

    Examples
    --------
    >>> import qformula as qf
    >>> fit = qf.quantreg("foodexp ~ income", qf.datasets.load("engel")).fit([0.1, 0.9])
    >>> qf.table(fit, stars=True, drop="Intercept")
    ----------------------------------------
                  tau = 0.1     tau = 0.9
    ----------------------------------------
    income            0.402***      0.686***
                     (0.040)       (0.028)
    ----------------------------------------
    Observations        235           235
    Pseudo-R²         0.494         0.765
    ----------------------------------------
    <BLANKLINE>
    Response: foodexp. Standard errors (nid) in brackets.
    * p <= 0.1, ** p <= 0.05, *** p <= 0.01.
    """
    named = _named(results)
    marks = Stars.checked(stars)
    if digits is not None and not (isinstance(digits, Integral) and 0 <= digits <= 15):
        raise QFormulaError(f"digits must be a number of decimals from 0 to 15, not {digits!r}.")
    if brackets is not None:
        check_choice("brackets", brackets, BRACKETS)
    for option, value in {"rename": rename, "extra": extra}.items():
        if value is not None and not isinstance(value, Mapping):
            raise QFormulaError(f"{option} must be a dict, not {value!r}.")

    if all(isinstance(result, BaseFit) for result in named.values()):
        groups = [[fit] if isinstance(fit, QuantileFit) else list(fit) for fit in named.values()]
        fits = [fit for group in groups for fit in group]
        sizes = [len(group) for group in groups]
        columns = _fit_headings(named, groups, is_named=isinstance(results, Mapping))
        needs_errors = brackets is not None or bool(marks.levels)
        entries = [entries_of(fit, needs_errors) for fit in fits]
        owners = [name for name, size in zip(named, sizes, strict=True) for _ in range(size)]
        lines = matched(entries, owners, keep, drop, rename or {})
        levels = " ".join(reference_notes(named, (line for _, line in lines)))
        body = coefficient_rows(lines, len(fits), marks, brackets, digits)
        foot = fit_facts(fits)
        notes: list[Any] = []
        remarks = [fit_note(fits, brackets), levels, marks.legend()]
        warned = {name: caveats(estimation_of(fit), needs_errors) for name, fit in named.items()}
    else:
        _check_tests(named, keep is None and drop is None and not rename and brackets == "se")
        sizes, columns = [1] * len(named), pd.Index(list(named))
        body, foot = _test_rows(list(named.values()), marks, digits)
        notes = [Facts({name: _null(test) for name, test in named.items()})]
        remarks = [marks.legend()]
        warned = {name: getattr(test, "caveats", []) for name, test in named.items()}

    notes.append("\n".join(filter(None, [*remarks, *footnotes(warned)])))
    foot += [_extra_row(name, values, sizes) for name, values in (extra or {}).items()]
    rows = body + foot
    frame = pd.DataFrame([cells for _, cells in rows], [name for name, _ in rows], columns)
    rules = (len(body),) if body and foot else ()
    return Summary(str(title), (Table(frame, rules=rules), *filter(None, notes)))


def _named(results: Any) -> dict[str, Any]:
    if isinstance(results, Mapping):
        named = {str(name): result for name, result in results.items()}
    else:
        is_several = isinstance(results, Iterable) and not isinstance(results, BaseFit | str)
        listed = results if is_several else [results]
        named = {f"({number})": result for number, result in enumerate(listed, 1)}
    if not named:
        raise QFormulaError("there is nothing to tabulate: give at least one fit or test.")
    return named


def _fit_headings(
    names: Iterable[str], groups: list[list[QuantileFit]], is_named: bool
) -> pd.Index:
    pairs = [
        (name, f"tau = {tau_text(fit.tau)}")
        for name, group in zip(names, groups, strict=True)
        for fit in group
    ]
    headings = pd.MultiIndex.from_tuples(pairs)
    return headings if is_named or len(groups) > 1 else headings.droplevel(0)


def _check_tests(named: dict[str, Any], has_default_options: bool) -> None:
    for name, result in named.items():
        if not isinstance(result, BaseFit) and not _is_test(result):
            advice = " Call its fit() first." if hasattr(result, "fit") else ""
            raise QFormulaError(
                f"{name} is a {type(result).__name__}, not a qformula fit or a test.{advice}"
            )
    if not all(map(_is_test, named.values())):
        raise QFormulaError(
            "one table holds fits or tests, not both. To show p-values below the fits, pass "
            'extra={"Specification test": [test, ...]}.'
        )
    if not has_default_options:
        raise QFormulaError("keep, drop, rename and brackets apply to fits, and these are tests.")


def _is_test(result: Any) -> bool:
    return all(isinstance(getattr(result, name, None), Real) for name in ("statistic", "pvalue"))


def _test_rows(tests: list[Any], marks: Stars, digits: int | None) -> tuple[list[Row], list[Row]]:
    def row(name: str, attribute: str) -> Row:
        return name, format_cells([_shown(getattr(test, attribute, None)) for test in tests])

    body = [
        row("Test", "name"),
        ("Statistic", [format_number(t.statistic, digits) + marks.of(t.pvalue) for t in tests]),
        ("p-value", [format_pvalue(test.pvalue) for test in tests]),
    ]
    foot = [
        row("Degrees of freedom", "df"),
        row("Observations", "nobs"),
        row("Draws", "n_resamples"),
    ]
    return [each for each in body if any(each[1])], [each for each in foot if any(each[1])]


def _null(test: Any) -> str:
    """What the test is of, as far as it says."""
    structure = getattr(test, "structure", "free")
    words = [getattr(test, name, "") for name in ("null", "formula")]
    return ": ".join(filter(None, [*words, "" if structure == "free" else f"{structure} model"]))


def _extra_row(name: str, values: Any, sizes: list[int]) -> Row:
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    if len(listed) == len(sizes):
        listed = [value for value, size in zip(listed, sizes, strict=True) for _ in range(size)]
    if len(listed) != sum(sizes):
        raise QFormulaError(
            f"extra[{name!r}] must be a list with one value for each result ({len(sizes)}) or "
            f"for each column ({sum(sizes)})."
        )
    return str(name), format_cells([_shown(value) for value in listed])


def _shown(value: Any) -> Any:
    if _is_test(value):
        return format_pvalue(value.pvalue)
    return ", ".join(f"{part:.10g}" for part in value) if isinstance(value, tuple) else value
