"""Tell categories from numbers and dates that were read as text."""

import re
from collections import defaultdict
from collections.abc import Sequence
from unicodedata import normalize

import numpy as np

from qformula.arrays import Ints
from qformula.data.listing import listing
from qformula.errors import DataError, warn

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
# What a value shows, the values that show it, and the mend. The first that applies is given.
_SPELLINGS = (
    (r"[-+]?\d{1,3}(\.\d{3})+,\d+", "a decimal comma", 'decimal=",", thousands="."'),
    (
        r"[-+]?\d{1,3}(,\d{3})+\.\d+|[-+]?\d{1,3}(,\d{3}){2,}",
        "commas for thousands",
        'thousands=","',
    ),
    (r"[-+]?\d{1,3}(\.\d{3}){2,}", "points for thousands", 'thousands="."'),
    (
        r"[-+]?(\d*,(\d{1,2}|\d{4,})|(0|\d{4,}),\d+)([eE][-+]?\d+)?",
        "a decimal comma",
        'decimal=","',
    ),
)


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
            f"column {name!r} holds dates as text, such as {dates[0]!r}. Convert it with "
            f"pandas.to_datetime and make a number of it, such as the year or the days since the "
            f"start. For one effect a date, write C({_spell(name)})."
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
            visible = re.sub("[\u00ad\u200b-\u200f\u2060\ufeff]", "", normalize("NFKC", level))
            groups[" ".join(visible.casefold().split())].append(level)
    twins = [listing(group) for group in groups.values() if len(group) > 1]
    if twins:
        warn(
            f"column {name!r} has levels that differ only in case or spacing, and each gets its "
            f"own effect: {'; '.join(twins[:5])}. To merge them use "
            f"data[{name!r}].str.strip().str.lower()."
        )


def _spell(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _diagnose(name: str, levels: Sequence[str]) -> str:
    """A sample value, what is wrong with it, and the option that mends it."""
    odd = [level for level in levels if not _is_float(level)]
    if not odd and all(re.fullmatch(r"-?\d{1,3}(\.\d{3})?", level) for level in levels):
        for level in levels:
            if "." in level:
                return f'{level!r}. If the point separates thousands, read it with thousands=".".'
    if not odd:
        return (
            f"{listing(levels, 3)}. Convert it with pandas.to_numeric, or read it without dtype=."
        )
    if name in map(str.strip, odd):
        return f"the header {name!r} is repeated among the rows. Remove those rows and convert it."
    numbers = [value for value in odd[:_SAMPLE] if _NUMBER.fullmatch(value.strip()[:80])]
    strays = sorted(set(odd[:_SAMPLE]) - set(numbers))
    advice = [_explain_spelling([value.strip() for value in numbers])] if numbers else []
    if strays:
        advice.append(
            f"{listing(strays, 3)} is not a number. If it marks a missing value, read the file "
            f"with na_values={strays[:3]!r:.100}; if it is a note or a total, remove its row."
        )
    return " Also, ".join(advice)


def _explain_spelling(values: list[str]) -> str:
    for value in values:
        if match := re.fullmatch(r"[-+]?\d{1,3}(?:([\s'’])\d{3})+(?:[.,]\d+)?", value):
            # The default engine of read_csv takes only a one-byte separator.
            mark = f'"{match[1]}"' if match[1].isascii() else f'{match[1]!a}, engine="python"'
            decimal = ', decimal=","' if any("," in other for other in values) else ""
            return (
                f"{value!r} has its digits grouped. "
                f"Read the file with read_csv(..., thousands={mark}{decimal})."
            )
    for pattern, fault, option in _SPELLINGS:
        for value in values:
            if re.fullmatch(pattern, value):
                return f"{value!r} has {fault}. Read the file with read_csv(..., {option})."
    for value in values:
        if re.fullmatch(r"[-+]?\d{1,3},\d{3}", value):
            return (
                f'{value!r} has a comma. Read the file with read_csv(..., thousands=",") if it '
                f'separates thousands, or with decimal="," if it is a decimal comma.'
            )
    return (
        f"{values[0]!r} has a unit, a quotation mark or an unusual sign. Mend that with "
        ".str.replace or read_csv(..., converters=...), then convert it with pandas.to_numeric."
    )


def _is_float(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False
