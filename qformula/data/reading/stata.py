"""Stata's files, whose value labels become categories."""

import io
import re
import struct
from typing import Any

import numpy as np
import pandas as pd

from qformula.data.containers import EXACT_INTEGERS
from qformula.data.listing import listing
from qformula.data.reading.notes import Notes
from qformula.data.reading.options import Options
from qformula.data.reading.source import damaged
from qformula.errors import DataError, warn

_NO_ANSWER = re.compile(
    r"(?i)refus|missing|know|answer|applic|response|skip|unsure|\b(n/?a|dk|niu)\b|angabe"
)


def read_stata(name: str, content: bytes, options: Options, notes: Notes) -> pd.DataFrame:
    options.refuse_all_but({"na_values", "dtype"}, "a Stata file")
    notes.add("Stata")
    try:
        codes = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    except (ValueError, struct.error, EOFError) as error:
        raise damaged(name, error) from error
    options.check_columns(codes.columns)
    labelled = _with_labels(content, codes.columns.tolist())
    columns = {
        column: _variable(codes[column], labelled.get(column), options, notes) for column in codes
    }
    return pd.DataFrame(columns)


def _with_labels(content: bytes, names: list[str]) -> dict[str, pd.Series]:
    """The variables with labels in place of codes, but for those whose labels repeat.

    pandas refuses a whole file for one such variable, so those are found by halving.
    """
    try:
        return dict(pd.read_stata(io.BytesIO(content), columns=names).items())
    except ValueError:
        if len(names) == 1:
            return {}
    half = len(names) // 2
    return _with_labels(content, names[:half]) | _with_labels(content, names[half:])


def _variable(
    codes: pd.Series, labelled: pd.Series | None, options: Options, notes: Notes
) -> pd.Series:
    name, wanted = str(codes.name), options.type_of(str(codes.name))
    words = options.missing_words(name) | {""}
    if codes.dtype.kind == "i":
        codes = codes.astype(np.int64)  # in Stata's bytes, age**2 would overflow
    absent = codes.isin(options.missing_numbers(name) if codes.dtype.kind in "if" else words)
    if labelled is None and wanted is None:
        warn(
            f"{name!r} gives one label to several codes, so it was read as numbers. Write "
            f"C({name}) for categories, or say that numbers are meant: dtype={{{name!r}: float}}."
        )
    if labelled is not None and isinstance(labelled.dtype, pd.CategoricalDtype):
        absent |= labelled.isin(words)
        labelled = labelled.mask(absent).cat.remove_unused_categories()
        levels = labelled.cat.categories.tolist()
        labels = [level for level in levels if isinstance(level, str)]
        if wanted is str:
            return _as_text(labelled)
        if wanted is None and labels and len(labels) == len(levels):
            notes.add("value labels as categories", name)
            return labelled.cat.rename_categories(pd.Index(labels))
        if wanted is None and labels:
            _report_partly_labelled({x: codes[labelled == x].iloc[0] for x in labels}, name, notes)
    values = codes.mask(absent) if absent.any() else codes
    if wanted is float and values.dtype.kind not in "if":
        raise DataError(f"{name!r} is not numeric in Stata, so dtype= cannot make it a float.")
    return _as_text(values) if wanted is str else values.astype(float) if wanted else values


def _report_partly_labelled(codes: dict[str, Any], name: str, notes: Notes) -> None:
    """Such a variable is a measure. Its labels mark the ends of a scale, or missing answers."""
    notes.add("partly labelled numbers", name)
    suspect = {
        label: f"{code:g}"
        for label, code in codes.items()
        if code < 0 or _NO_ANSWER.search(label) or re.fullmatch(r"9+[6-9]", f"{code:.0f}")
    }
    if suspect:
        pairs = listing([f"{code} = {label}" for label, code in suspect.items()])
        warn(
            f"{name!r} is only partly labelled, so it was read as numbers, with {pairs} among "
            f"them. If those are missing answers, give na_values={{{name!r}: {list(suspect)}}}; "
            f"if they are values, dtype={{{name!r}: float}}."
        )


def _as_text(values: pd.Series) -> pd.Series:
    def spell(value: Any) -> str:
        whole = isinstance(value, float) and value.is_integer() and abs(value) < EXACT_INTEGERS
        return str(int(value) if whole else value)

    return values.astype(object).map(spell, na_action="ignore")
