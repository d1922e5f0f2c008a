"""Tell categories from numbers and dates that were read as text, and from slips of the pen."""

import re
from collections import defaultdict
from collections.abc import Sequence
from difflib import get_close_matches
from unicodedata import normalize

import numpy as np
import pandas as pd

from qformula.arrays import Ints
from qformula.data.listing import listing
from qformula.errors import DataError, listed, warn

_SAMPLE = 2_000  # distinct values looked at, so that an id column is judged at once
_SIGN = "[-+−–]?"
_UNIT = "[$€£¥₹%]|USD|EUR|GBP|CHF"
_NUMBER = re.compile(
    rf"""['"(=]*{_SIGN}(?:{_UNIT})?\s*{_SIGN}[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?"""
    rf"""\s*(?:{_UNIT})?-?[)"]*"""
)
_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d|\d{4})"
    r"|\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d{2,4}|[A-Za-z]{3,9} \d\d?, \d{4})(?:[ T]\d\d?:\d\d.*)?"
)
_NO_VALUE = re.compile(r"(?i)\W*|\.[a-z]|n[./ ]?a\.?|nan|null|none|missing|#[\w/]+[!?]?")
_TOTAL = re.compile(
    r"(?i)\W*(?:(?:grand |sub-?)?totals?|sum|summe|somme|suma|gesamt(?:summe)?|insgesamt|totaal"
    r"|total[et]|total g[eé]n[eé]ral|итого|всего|合计|总计|合計|합계)(?: ?\(.*\))?\W*"
)
_FEW_ROWS = 5  # a level with fewer is small, and small levels are no surprise among their like


def check_text(name: str, levels: Sequence[str], counts: Ints) -> None:
    """Refuse a text column that holds numbers or dates; `counts` are the rows of each level."""
    step = max(1, len(levels) // _SAMPLE)
    values = {level.strip(): n for level, n in zip(levels[::step], counts[::step], strict=True)}
    real = {value: n for value, n in values.items() if not _NO_VALUE.fullmatch(value)}

    def mostly(pattern: re.Pattern[str]) -> list[str]:
        found = [value for value in real if len(value) < 80 and pattern.fullmatch(value)]
        rows = sum(real[value] for value in found)
        return found if 2 * len(found) > len(real) or 2 * rows > sum(real.values()) else []

    if dates := mostly(_DATE):
        raise DataError(
            f"column {name!r} holds dates as text, such as {dates[0]!r}. Read the file with "
            "qf.read, or use pandas.to_datetime, and make a number of the dates, such as the year "
            f"or the days since the start. For one effect a date, write C({_spell(name)})."
        )
    if mostly(_NUMBER):
        raise DataError(
            f"column {name!r} holds numbers as text: {_diagnose(name, levels)} "
            f"If these are categories, write C({_spell(name)})."
        )


def warn_of_twin_levels(name: str, levels: Sequence[object]) -> None:
    """Warn of levels that differ only in case, spaces or the spelling of accents."""
    groups = defaultdict(list)
    for level in levels:
        if isinstance(level, str):
            groups[_plain(level)].append(level)
    twins = [listing(group) for group in groups.values() if len(group) > 1]
    if twins:
        warn(
            f"column {name!r} has levels that differ only in case or spacing, and each gets its "
            f"own effect: {'; '.join(twins[:5])}. To merge them use "
            f"data[{name!r}].str.strip().str.lower()."
        )


def warn_of_lone_levels(name: str, column: pd.Series) -> None:
    """Warn of a level with one row that is a total, or stands out among levels with many."""
    counts = column.value_counts(sort=False)
    lone, shared = counts.index[counts == 1], counts[counts > 1]
    common = {_plain(level): level for level in shared.index if isinstance(level, str)}
    stands_out = len(lone) <= min(3, len(shared)) and shared.min() >= _FEW_ROWS
    found = []
    for level in lone[-_SAMPLE:]:
        text = _plain(level) if isinstance(level, str) else ""
        if text in common:
            continue  # `warn_of_twin_levels` names it
        # Ids resemble one another, so among many small levels only punctuation marks a slip.
        like = [bare for bare in [text.strip(".,;:*?!'\" ")] if bare in common]
        if stands_out and not like and not re.search(r"\d", text):
            like = get_close_matches(text, list(common), n=1, cutoff=0.8)
        if is_total(level):
            found.append(f"{level!r} (a row of totals?)")
        elif like:
            found.append(f"{level!r} (a slip for {common[like[0]]!r}?)")
        elif stands_out:
            found.append(listing([level]).removesuffix(".0"))
    if found:
        warn(
            f"column {name!r} has only one row of {listed(found)}. A level's own effect fits such "
            "a row exactly, and cannot be judged. Correct the value, merge it with another level, "
            "or leave the row out with subset=."
        )


def is_total(cell: object) -> bool:
    """Whether a cell is the label that a spreadsheet gives a row of totals."""
    return isinstance(cell, str) and _TOTAL.fullmatch(cell) is not None


def _plain(level: str) -> str:
    visible = re.sub("[\u00ad\u200b-\u200f\u2060\ufeff]", "", normalize("NFKC", level))
    return " ".join(visible.casefold().split())


def _spell(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _diagnose(name: str, levels: Sequence[str]) -> str:
    """Sample values, and the call of `read` that makes numbers of the column."""
    odd = [level for level in levels if not _is_float(level)]
    if name in map(str.strip, odd):
        return f"the header {name!r} is repeated among the rows. qf.read(path) leaves those out."
    spelled = [value for value in odd[:_SAMPLE] if _NUMBER.fullmatch(value.strip()[:80])]
    strays = sorted(set(odd[:_SAMPLE]) - set(spelled))
    if strays:
        return (
            f"{listing(strays, 3)} is not a number. If it marks a missing value, read the file "
            f"with qf.read(path, na_values={strays[:5]!r:.200}); if it is a note or a total, "
            "remove its row, which qf.read(path) names."
        )
    if spelled:
        return (
            f"{spelled[0]!r} has a comma, grouped digits, a unit or an unusual sign. Read the file "
            "with qf.read(path), which knows these spellings."
        )
    return (
        f"{listing(levels, 3)}. Read the file with qf.read(path, dtype={{{name!r}: float}}), or "
        "convert the column with pandas.to_numeric."
    )


def _is_float(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False
