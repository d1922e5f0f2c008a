"""Designs beyond the paper's: tied responses, a scale structure, and awkward alternatives."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtri

from qformula.arrays import Floats
from qformula.simulation import Design, Null, design

TAIL_STARTS = 0.85
LINE = {"linear": Null("y ~ x", holds=False)}


def rounded(source: Design, step: float) -> Design:
    """The response rounded to `step` of its standard deviations."""
    return source.derive(f"{source.name}, rounded to {step:g} sd", partial(_coarsen, step, 1.0))


def heaped(source: Design) -> Design:
    """40% of the responses, at random, rounded to half a standard deviation."""
    return source.derive(f"{source.name}, 40% heaped", partial(_coarsen, 0.5, 0.4))


def _coarsen(step: float, share: float, data: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    unit = step * data["y"].std()
    coarse = (data["y"] / unit).round() * unit
    return data.assign(y=coarse.where(rng.random(len(data)) < share, data["y"]))


def _line_plus(misfit: Callable[[Floats, Floats], Floats], n: int, rng: Generator) -> dict:
    x, u = rng.random(n), rng.normal(size=n)
    return {"y": x + u + misfit(x, u), "x": x}


def _product(n: int, rng: Generator) -> dict:
    x1, x2, u = rng.normal(size=(3, n))
    return {"y": x1 + x2 + 0.3 * x1 * x2 + u, "x1": x1, "x2": x2}


def _small_levels(n: int, rng: Generator) -> dict:
    x, u, g = rng.random(n), rng.normal(size=n), np.arange(n) // 5
    return {"y": x + np.sin(g) + u, "x": x, "g": g}


def _hump(x: Floats) -> Floats:
    return 4 * x * (1 - x)


_MISFITS = {
    "hump": lambda x, u: 2 * _hump(x),
    "oscillation": lambda x, u: 0.5 * np.sin(10 * np.pi * x),
    "bump": lambda x, u: 1.5 * np.exp(-0.5 * ((x - 0.6) / 0.03) ** 2),
    "upper tail": lambda x, u: 1.5 * _hump(x) * (u > ndtri(TAIL_STARTS)),
}
HUMP, OSCILLATION, BUMP, UPPER_TAIL = (
    Design(name, partial(_line_plus, misfit), LINE) for name, misfit in _MISFITS.items()
)
INTERACTION = Design("interaction", _product, {"additive": Null("y ~ x1 + x2", holds=False)})
LEVELS = Design("five rows a level", _small_levels, {"dummies": Null("y ~ x + C(g)", holds=True)})

FIFTHS = design(1).derive(
    "1, rounded to 0.2", lambda data, rng: data.assign(y=(5 * data["y"]).round() / 5)
)
SMOOTH = design(1).derive("1", nulls={"smooth": Null("y ~ s(x)", holds=True)})
SCALE_TRUE = design(6).derive(
    "6", nulls={"location-scale": Null("y ~ x1 + x2", structure="location-scale", holds=True)}
)
SCALE_FALSE = design(8).derive(
    "8", nulls={"location-scale": Null("y ~ x1 + x2", structure="location-scale", holds=False)}
)
