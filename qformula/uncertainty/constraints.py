"""Constraints as text, such as "a = b" or "a[0.9] - a[0.1] = 0", turned into a matrix."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qformula.arrays import Floats
from qformula.errors import QFormulaError, listed
from qformula.uncertainty.wording import tau_list, tau_text

_AT_TAU = re.compile(r"\[\s*(?:(?:tau|τ)\s*=\s*)?(0?\.\d+)\s*\]")

_POWER = re.compile(r"I\((\w+) \*\* ([\d.]+)\)")


class Constraints(NamedTuple):
    """``matrix @ θ = constants``, with the coefficients τ after τ, and a label for each row."""

    matrix: Floats
    constants: Floats
    labels: list[str]


def parse_constraints(text: str, taus: Floats, columns: Sequence[Sequence[str]]) -> Constraints:
    """Read constraints on the coefficients ``columns[k]`` at ``taus[k]``.

    A name without a τ in brackets stands for each τ in turn at which the constraint makes sense.
    """
    bare = tuple(dict.fromkeys(name for names in columns for name in names))
    places = [(k, name) for k, names in enumerate(columns) for name in names]
    marked = tuple(f"{name}[{tau_text(taus[k])}]" for k, name in places)
    index = {place: number for number, place in enumerate(places)}
    rows, constants = [], []
    for row, constant in zip(*_read(text, bare, marked, tuple(taus)), strict=True):
        running = {bare[j]: row[j] for j in np.flatnonzero(row[: len(bare)])}
        shared = [k for k, names in enumerate(columns) if running.keys() <= set(names)]
        if not shared:
            raise QFormulaError(
                f"{listed(running)} are never in the model at the same tau. "
                f"Give each its own, as in {marked[-1]}."
            )
        for k in shared if running else [0]:
            expanded = row[len(bare) :].copy()
            expanded[[index[k, name] for name in running]] += list(running.values())
            if expanded.any() or constant:
                rows.append(expanded)
                constants.append(constant)
    if not rows or not np.any(rows, axis=1).all():
        raise QFormulaError(f"the coefficients cancel in {text!r}, so there is nothing to test.")
    names = marked if len(taus) > 1 else bare
    labels = [_label(row, c, names) for row, c in zip(rows, constants, strict=True)]
    return Constraints(np.array(rows), np.array(constants), labels)


@lru_cache(maxsize=32)  # reading takes longer than a small fit
def _read(
    text: str, bare: tuple[str, ...], marked: tuple[str, ...], taus: tuple[float, ...]
) -> tuple[Floats, Floats]:
    from patsy import PatsyError
    from patsy.constraint import linear_constraint

    def canonical(match: re.Match[str]) -> str:
        in_a_name = any(match[0] in name for name in bare)
        return match[0] if in_a_name else f"[{tau_text(round(float(match[1]), 12))}]"

    try:
        with np.errstate(all="ignore"):
            parsed = linear_constraint(
                _respelt(_AT_TAU.sub(canonical, text), bare), [*bare, *marked]
            )
    except (PatsyError, ValueError) as error:
        raise QFormulaError(
            f"cannot read the constraints: {error}\nSpell each coefficient as in params "
            f"({listed(bare)}). For one tau, write {marked[-1]}; the fit has {tau_list(taus)}."
        ) from None
    if not (np.isfinite(parsed.coefs).all() and np.isfinite(parsed.constants).all()):
        raise QFormulaError(f"{text!r} divides by zero.")
    return parsed.coefs, parsed.constants[:, 0]


def _respelt(text: str, names: Sequence[str]) -> str:
    """Spell names as the fit does: spaces between symbols are free, and x**2 is I(x ** 2)."""
    spellings = {name: name for name in names}
    for name in names:
        spellings.setdefault(name.replace(" ", ""), name)
        if power := _POWER.fullmatch(name):
            for sign in ("**", " ** ", "^"):
                spellings.setdefault(f"{power[1]}{sign}{power[2]}", name)
                spellings.setdefault(f"I({power[1]}{sign}{power[2]})", name)
    longest_first = "|".join(map(re.escape, sorted(spellings, key=len, reverse=True)))
    return re.sub(longest_first, lambda match: spellings[match[0]], text)


def _label(row: Floats, constant: float, names: Sequence[str]) -> str:
    used = sorted(np.flatnonzero(row).tolist(), key=lambda j: row[j] < 0)
    pieces = [
        (row[j], names[j] if abs(row[j]) == 1 else f"{abs(row[j]):g} {names[j]}") for j in used
    ]
    pieces += [(-constant, f"{abs(constant):g}")] if constant else []
    text = " ".join(f"{'-' if sign < 0 else '+'} {piece}" for sign, piece in pieces)
    return text.removeprefix("+ ")
