"""Constraints as text, such as "a = b" or "a[0.9] - a[0.1] = 0", turned into a matrix."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qformula.arrays import Floats
from qformula.errors import QFormulaError, listed
from qformula.formula.names import Names, outside_brackets
from qformula.uncertainty.wording import tau_list, tau_text

_AT_TAU = re.compile(r"\s*\[\s*(?:(?:tau|τ)\s*=\s*)?(0?\.\d+)\s*\]")
_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_WORD = re.compile(r"\w*")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|\w+|\S")


class Constraints(NamedTuple):
    """``matrix @ θ = constants``, with the coefficients τ after τ, and a label for each row."""

    matrix: Floats
    constants: Floats
    labels: list[str]


class _Mention(NamedTuple):
    """A name in the text: its columns, and the position of the τ in brackets after it, if any."""

    text: str
    columns: tuple[str, ...]
    tau: int | None


_Weights = dict[tuple[int | None, str], float]  # of an equation, by position of τ and column


def parse_constraints(
    text: str, taus: Floats, columns: Sequence[Sequence[str]], names: Names | None = None
) -> Constraints:
    """Read constraints on the coefficients ``columns[k]`` at ``taus[k]``; `names` adds terms.

    A name without a τ in brackets stands for each τ in turn at which the constraint makes sense,
    and a term for each of its columns in turn.
    """
    names = names or Names(tuple(dict.fromkeys(name for own in columns for name in own)))
    places = [(k, name) for k, own in enumerate(columns) for name in own]
    index = {place: number for number, place in enumerate(places)}
    marked = [f"{name}[{tau_text(taus[k])}]" for k, name in places]
    rows, constants = [], []
    for mentions, constant in _read(text, names, tuple(taus), tuple(map(tuple, columns))):
        for weights in _column_by_column(mentions):
            running = [name for k, name in weights if k is None]
            if absent := [name for k, name in weights if k is not None and (k, name) not in index]:
                raise QFormulaError(
                    f"the term of {absent[0]} has other columns at the other tau in {text!r}. "
                    "Name the coefficients one by one."
                )
            shared = [k for k in range(len(taus)) if all((k, name) in index for name in running)]
            if not shared:
                raise QFormulaError(
                    f"{listed(running)} are never in the model at the same tau. "
                    f"Give each its own, as in {marked[-1]}."
                )
            for each in shared if running else [0]:
                row = np.zeros(len(places))
                for (k, name), weight in weights.items():
                    row[index[each if k is None else k, name]] += weight
                if row.any() or constant:
                    rows.append(row)
                    constants.append(constant)
    if not rows or not np.any(rows, axis=1).all():
        raise QFormulaError(f"the coefficients cancel in {text!r}, so there is nothing to test.")
    shown = marked if len(taus) > 1 else columns[0]
    labels = [_label(row, c, shown) for row, c in zip(rows, constants, strict=True)]
    return Constraints(np.array(rows), np.array(constants), labels)


def _column_by_column(mentions: Mapping[_Mention, float]) -> Iterator[_Weights]:
    """The equation once for each column of the term that it names, or just once."""
    terms = {mention.columns: mention.text for mention in mentions if len(mention.columns) > 1}
    widest = max(terms, key=len, default=("",))
    if any(not set(columns) <= set(widest) for columns in terms):
        first, second, *_ = terms.values()
        raise QFormulaError(
            f"{first} and {second} each have several columns, so one equation cannot hold both. "
            f'Give each its own, as in "{first} = 0, {second} = 0", or name single coefficients.'
        )
    for column in widest:
        weights: _Weights = {}
        for mention, weight in mentions.items():
            place = mention.tau, column if len(mention.columns) > 1 else mention.columns[0]
            weights[place] = weights.get(place, 0.0) + weight
        yield weights


@lru_cache(maxsize=32)  # reading takes longer than a small fit
def _read(
    text: str, names: Names, taus: tuple[float, ...], columns: tuple[tuple[str, ...], ...]
) -> list[tuple[dict[_Mention, float], float]]:
    """Each equation as the weights of the names in it, and its constant."""
    from patsy import PatsyError
    from patsy.constraint import linear_constraint

    mentions = list(dict.fromkeys(_mentions(text, names, taus, columns)))
    try:
        with np.errstate(all="ignore"):  # patsy needs a name even if the text has none
            parsed = linear_constraint(text, [mention.text for mention in mentions] or ["\0"])
    except (PatsyError, ValueError) as error:
        raise QFormulaError(
            f"cannot read the constraints: {error}\nName a term, or a coefficient as in params "
            f"({listed(names.columns)}). For one tau, write "
            f"{columns[-1][-1]}[{tau_text(taus[-1])}]; the fit has {tau_list(taus)}."
        ) from None
    if not (np.isfinite(parsed.coefs).all() and np.isfinite(parsed.constants).all()):
        raise QFormulaError(f"{text!r} divides by zero.")
    return [
        ({mentions[j]: row[j] for j in np.flatnonzero(row)}, constant)
        for row, constant in zip(parsed.coefs, parsed.constants[:, 0], strict=True)
    ]


def _mentions(
    text: str, names: Names, taus: Sequence[float], columns: Sequence[Sequence[str]]
) -> Iterator[_Mention]:
    """The names in the text, as they are written. What is unknown is left for patsy to point at."""
    positions = {tau_text(tau): k for k, tau in enumerate(taus)}
    while text := text.lstrip():
        name = _leading_name(text, names)
        end = len(name) or len(_TOKEN.findall(text)[0])
        if name:
            found, mark = names.find(name), _AT_TAU.match(text, end)
            k = positions.get(tau_text(round(float(mark[1]), 12))) if mark else None
            if mark and k is not None and (own := tuple(c for c in found if c in columns[k])):
                found, end = own, mark.end()
            else:
                k = None
            yield _Mention(text[:end], found, k)
        text = text[end:]


def _leading_name(text: str, names: Names) -> str:
    """The longest known name with which the text begins, or nothing."""
    # A printed name may hold any sign. One that is spelt freely ends at an operator, bar powers.
    first_word = len(_WORD.findall(text)[0])
    candidates = [n for n in names.printed if text.startswith(n) and len(n) >= first_word]
    signs = outside_brackets(text.replace("**", "^^"))
    free = text[: next((at for at, sign in signs if sign in "+-*/=,)"), len(text))].rstrip()
    if free and not _NUMBER.fullmatch(free):
        unmarked = re.sub(f"{_AT_TAU.pattern}$", "", free)
        candidates += [name for name in (free, unmarked) if names.find(name)]
    return max(candidates, key=len, default="")


def _label(row: Floats, constant: float, names: Sequence[str]) -> str:
    used = sorted(np.flatnonzero(row).tolist(), key=lambda j: row[j] < 0)
    pieces = [
        (row[j], names[j] if abs(row[j]) == 1 else f"{abs(row[j]):g} {names[j]}") for j in used
    ]
    pieces += [(-constant, f"{abs(constant):g}")] if constant else []
    text = " ".join(f"{'-' if sign < 0 else '+'} {piece}" for sign, piece in pieces)
    return text.removeprefix("+ ")
