"""Numbers as people spell them: with either decimal mark, grouped digits, signs and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qformula.arrays import Floats
from qformula.data.containers import EXACT_INTEGERS

MARKS = {".": "point", ",": "comma"}

_PLAIN_CHARACTERS = str.maketrans(
    "０１２３４５６７８９．，－＋％−–\xa0\u202f\u2009’", "0123456789.,-+%--   '"
)
_CURRENCY = r"(?:US|[ACR])?\$|[€£¥₹₩₽₺]|USD|EUR|GBP|CHF"
_DRESSED = re.compile(
    rf"(?P<before>[-+(]?) ?(?P<prefix>{_CURRENCY})? ?(?P<inner>[-(]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*[\d.])?)(?P<exponent>[eE][-+]?\d+)?"
    rf"(?P<close>\)?) ?(?P<suffix>{_CURRENCY}|%)?(?P<after>[-)]?)",
    re.ASCII,
)
_UNGROUPED = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}
_PADDED = re.compile(r"0\d+(\.\d+)?")
# The signs before and after the digits, and what is assumed in reading them as a minus.
_SIGNS = {"|": "", "+|": "", "-|": "", "(|)": "brackets as minus", "|-": "a trailing minus"}


@dataclass(frozen=True)
class Numbers:
    """Some cells, read once with each decimal mark.

    `readings[mark]` has a value for each cell, which is NaN if the cell is not a number under that
    mark. "1,234" is a number under both, "1,5" only under the comma. `habits` describes spellings
    that the user should be told of, such as a unit that was dropped.
    """

    readings: dict[str, Floats]
    habits: list[str]

    @property
    def share(self) -> float:
        """The share of the cells that are numbers under either mark."""
        found = ~np.isnan(self.readings["."]) | ~np.isnan(self.readings[","])
        return float(found.mean()) if len(found) else 0.0

    @property
    def mark(self) -> str | None:
        """The decimal mark under which more cells are numbers, if any cell tells them apart."""
        point, comma = (~np.isnan(self.readings[mark]) for mark in ".,")
        if (point == comma).all():
            return None
        return "." if point.sum() >= comma.sum() else ","

    @property
    def ambiguous(self) -> int | None:
        """The position of the first cell whose two readings differ."""
        point, comma = self.readings["."], self.readings[","]
        differing = np.flatnonzero((point < comma) | (point > comma))
        return int(differing[0]) if len(differing) else None


def read_numbers(cells: Sequence[str | float], thousands: str | None = None) -> Numbers:
    """Read cells under both decimal marks. A float, as a workbook holds it, stays as it is."""
    patterns = {mark: _digits_pattern(mark, thousands) for mark in MARKS}
    readings = {mark: np.full(len(cells), np.nan) for mark in MARKS}
    units: dict[int, str] = {}
    signs: set[str] = set()
    for position, cell in enumerate(cells):
        if isinstance(cell, float) or cell.lstrip("+-").lower() in ("inf", "infinity"):
            readings["."][position] = readings[","][position] = _infinity_or_float(cell)
            continue
        match = _DRESSED.fullmatch(cell if cell.isascii() else cell.translate(_PLAIN_CHARACTERS))
        if not match:
            continue
        before, prefix, inner, digits, exponent, close, suffix, after = match.groups("")
        if (sign := f"{before}{inner}|{close}{after}") not in _SIGNS:
            continue
        if sign == "|-" and digits.isdecimal():
            continue  # "65-" is more often an open interval, or a grade
        signs.add(sign)
        units[position] = prefix + suffix
        for mark, pattern in patterns.items():
            if pattern.fullmatch(digits):
                value = float(digits.translate(_UNGROUPED[mark]) + exponent)
                readings[mark][position] = value if sign in ("|", "+|") else -value
    unit = _common_unit(units)
    # A bare number may stand among prices, but among percentages 0.5 could mean 50%.
    alike = (unit,) if unit == "%" else (unit, "")
    unlike = [position for position, own in units.items() if own not in alike]
    if signs == {"(|)"}:  # with nothing positive, they are labels or standard errors
        unlike = list(units)
    for values in readings.values():
        values[unlike] = np.where(values[unlike] == 0, 0, np.nan)
    habits = [_SIGNS[sign] for sign in sorted(signs) if _SIGNS[sign]]
    return Numbers(readings, habits + [f"the {unit} sign dropped"] * bool(unit))


def is_code(cells: Sequence[str | float]) -> bool:
    """Whether reading the cells as numbers would lose a leading zero or the end of a long id."""
    return any(
        isinstance(cell, str)
        and (
            _PADDED.fullmatch(cell)
            or (len(cell) > 15 and cell.isdecimal() and float(cell) >= EXACT_INTEGERS)
        )
        for cell in cells
    )


def _digits_pattern(mark: str, thousands: str | None) -> re.Pattern[str]:
    """Digits, bare or grouped in threes (or in twos and a three, as in India), and a fraction."""
    groups = (thousands or ".,' ").translate(_PLAIN_CHARACTERS).replace(mark, "")
    grouped = "".join(
        rf"|[1-9]\d{{0,2}}(?:[{g}]\d{{3}})+" + (r"|[1-9]\d?(?:,\d\d)+,\d{3}" if g == "," else "")
        for g in groups
    )
    return re.compile(rf"(?:\d*{grouped})(?:[{mark}]\d*)?")


def _infinity_or_float(cell: str | float) -> float:
    if isinstance(cell, float):
        return cell
    return -np.inf if cell.startswith("-") else np.inf


def _common_unit(units: dict[int, str]) -> str:
    counts = Counter(units.values())
    bare = counts.pop("", 0)
    unit, count = counts.most_common(1)[0] if counts else ("", 0)
    return "" if unit == "%" and count < bare else unit
