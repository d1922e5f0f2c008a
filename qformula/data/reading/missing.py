"""How files mark a missing value."""

import re

# Missing in any column. pandas adds "None", which among words is more often an answer.
EVERYWHERE = frozenset(
    {"", "NA", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NaN", "nan", "NULL", "null"}
)
# Missing among numbers or dates: the words of other programs, and Stata's dots.
_USUAL = re.compile(r"\.[a-z]?|\\N|(?i:n[./ ]?a\.?|-?nan|nat|null|none|missing)")
# Taken as missing with a warning: a dash may mean zero, and a failed formula may be mendable.
_DOUBTFUL = re.compile(r"[-–—?*…]+|\.\.+|:|#[A-ZÄÖÜ/0]+[!?]?|#+")


def is_doubtful(cell: str | float) -> bool:
    return isinstance(cell, str) and _DOUBTFUL.fullmatch(cell) is not None


def is_marker(cell: str | float) -> bool:
    """Whether the cell would be missing in a column of numbers or dates."""
    if isinstance(cell, float):
        return False
    return cell in EVERYWHERE or _USUAL.fullmatch(cell) is not None or is_doubtful(cell)
