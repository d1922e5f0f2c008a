"""The seventeen designs of Kutzker, Klein and Wied, read as docs/simulation.md sets out."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
from numpy.random import Generator

from qformula.arrays import Floats
from qformula.errors import QFormulaError
from qformula.inference.rejection.replications import Null
from qformula.simulation.designs import Design

Columns = dict[str, Floats]


def design(number: int, **parameters: Any) -> Design:
    """One of the paper's designs, with the nulls that the paper tests on it.

    Parameters
    ----------
    number : int
        1 to 17.
    **parameters
        Design 9: ``gamma=0.0``, the slope of the scale. Design 13: ``noise=0.0``, the standard
        deviation of a normal error. Designs 13 to 17: ``k=5``, the basis size of each smooth and
        margin, and ``product=False``, which if true puts ``s(a*b)`` in place of ``ti(a, b)``.

    Returns
    -------
    Design

    Examples
    --------
    >>> import qformula as qf
    >>> qf.simulation.design(3)
    Design '3', with the nulls
      quadratic: y ~ x**2 (true)
      linear: y ~ x (false)
    >>> list(qf.simulation.design(9, gamma=0.5).sample(100, rng=0))
    ['y', 'x']
    """
    if (
        not isinstance(number, int | np.integer)
        or isinstance(number, bool)
        or not 1 <= number <= 17
    ):
        raise QFormulaError(f"the paper's designs are numbered 1 to 17, not {number!r}.")
    defaults = _default_parameters(number)
    _check_parameters(number, parameters, defaults)
    values = defaults | parameters
    changed = [f"{key}={value}" for key, value in values.items() if value != defaults[key]]
    name = f"{number} ({', '.join(changed)})" if changed else str(number)
    of_the_law = {key: values[key] for key in ("gamma", "noise") if key in values}
    return Design(name, partial(_GENERATORS[number], **of_the_law), _nulls(number, values))


def _default_parameters(number: int) -> dict[str, Any]:
    smooths = {"k": 5, "product": False} if number >= 13 else {}
    return {9: {"gamma": 0.0}, 13: {"noise": 0.0}}.get(number, {}) | smooths


def _check_parameters(number: int, given: dict[str, Any], defaults: dict[str, Any]) -> None:
    for key, value in given.items():
        if key not in defaults:
            raise QFormulaError(
                f"design {number} has no parameter {key!r}. It has {', '.join(defaults) or 'none'}."
            )
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise QFormulaError(f"{key} must be a value like {defaults[key]}, not {value!r}.")


def _nulls(number: int, values: dict[str, Any]) -> dict[str, Null]:
    line = Null("y ~ x", holds=number <= 2)
    if number <= 2:
        return {"linear": line}
    if 4 <= number <= 8:
        return {"location": Null("y ~ x1 + x2", structure="location", holds=number <= 5)}
    if number == 9:
        return {"location": Null("y ~ x", structure="location", holds=bool(values["gamma"] == 0))}
    if number <= 12:
        label, formula = {
            3: ("quadratic", "y ~ x**2"),
            10: ("branches", "y ~ x + x**2 | tau<0.5 ; x**2 | else"),
            11: ("cosine", "y ~ cos(x**3)"),
            12: ("exponential", "y ~ exp(-cos(x**3))"),
        }[number]
        return {label: Null(formula, holds=True), "linear": line}
    covariates = ("x1", "x2") if number <= 15 else ("x1", "x2", "x3")
    # No spline holds these surfaces exactly. Only B3 on design 15 comes close enough to doubt.
    return {
        label: Null(
            formula, holds=None if (number, label) == (15, "B3") else False, covariates=covariates
        )
        for label, formula in _smooth_formulas(covariates, values["k"], values["product"]).items()
    }


def _smooth_formulas(covariates: tuple[str, ...], k: int, product: bool) -> dict[str, str]:
    def additive(count: int) -> str:
        return "y ~ " + " + ".join(f"s({x}, k={k})" for x in covariates[:count])

    pairs = " + ".join(
        f"s({a}*{b}, k={k})" if product else f"ti({a}, {b}, k={k})" for a, b in pairwise(covariates)
    )
    main = additive(len(covariates))
    formulas = [
        additive(len(covariates) - 1),
        main,
        f"{main} + {pairs}",
        f"{main} + ({pairs} | tau<=0.25 or tau>=0.75)",
        f"{main} + ({pairs} | tau<=0.25)",
        f"{main} + ({pairs} | tau>=0.75)",
    ]
    labels = "B1 B2 B3 B4 B5 B6" if len(covariates) == 2 else "B2 T1 T2 T3 T4 T5"
    return dict(zip(labels.split(), formulas, strict=True))


def _one_covariate(
    upper: float, response: Callable[[Floats, Floats], Floats], n: int, rng: Generator
) -> Columns:
    x = rng.uniform(0, upper, n)
    return {"y": response(x, rng.normal(size=n)), "x": x}


def _two_covariates(
    scale: Callable[[Floats, Floats], Floats | float], n: int, rng: Generator
) -> Columns:
    x1, x2, u = rng.binomial(1, 0.5, n).astype(float), rng.normal(size=n), rng.normal(size=n)
    return {"y": x1 + x2 + scale(x1, x2) * u, "x1": x1, "x2": x2}


def _design_5(n: int, rng: Generator) -> Columns:
    columns = _two_covariates(lambda x1, x2: 0.0, n, rng)
    error = rng.choice([-1, 1], n) * rng.chisquare(2, n) / np.sqrt(8)
    return columns | {"y": columns["y"] + error}


def _design_9(n: int, rng: Generator, gamma: float) -> Columns:
    x, u = rng.normal(size=(2, n))
    return {"y": x + (1 + gamma * x) * u, "x": x}


def _response_10(x: Floats, u: Floats) -> Floats:
    return 1 + np.where(u >= 0, x**2 / 4 + u * x**2 / 2, -(x**2) / 4 + u * x)


def _response_11(x: Floats, u: Floats) -> Floats:
    return np.sin(x**3 - np.pi / 2) + 0.1 * u


def _design_13(n: int, rng: Generator, noise: float) -> Columns:
    x1, x2 = rng.uniform(-4, 4, n), rng.normal(5, 1, n)
    return {"y": 7 * np.sin(x1 * x2) + x1 + noise * rng.normal(size=n), "x1": x1, "x2": x2}


def _design_14(n: int, rng: Generator) -> Columns:
    x1, x2 = rng.uniform(-4, 4, n), rng.normal(5, 1, n)
    return {"y": np.sin(x1 * x2) + x1 * x2**2 + _z1(x1, x2, rng), "x1": x1, "x2": x2}


def _design_15(n: int, rng: Generator) -> Columns:
    x1, x2 = rng.uniform(size=(2, n))
    y = 1 + 2 * x1 + 4 * x2 + 70 * np.cos(x1 * x2) + rng.normal(size=n)
    return {"y": y, "x1": x1, "x2": x2}


def _design_16(n: int, rng: Generator) -> Columns:
    # The paper's x5, x2 and u, in the order that gives T2 the interactions that are there.
    x1, x2, x3 = rng.uniform(-10, 10, n), rng.normal(5, 1, n), rng.normal(size=n)
    y = x2**2 * x1 + x2 * x3 + np.cos(x2 * x3) + _z1(x2, x1, rng)
    return {"y": y, "x1": x1, "x2": x2, "x3": x3}


def _design_17(n: int, rng: Generator) -> Columns:
    x1, x2, x3 = rng.uniform(-4, 4, n), rng.normal(5, 1, n), rng.uniform(size=n)
    y = x1 + np.sin(x2) * x3 + _skew_normal(x2 + x3**2, 5 + np.sin(x1) * x3, x3, rng)
    return {"y": y, "x1": x1, "x2": x2, "x3": x3}


def _z1(a: Floats, b: Floats, rng: Generator) -> Floats:
    return _skew_normal(a + b**2, 2 + np.sin(2 * a), a / 4, rng)


def _skew_normal(location: Floats, scale: Floats, shape: Floats, rng: Generator) -> Floats:
    folded, free = rng.normal(size=(2, len(location)))
    return location + scale * (shape * np.abs(folded) + free) / np.sqrt(1 + shape**2)


_GENERATORS: dict[int, Callable[..., Columns]] = {
    1: partial(_one_covariate, 2 * np.pi, lambda x, u: x / 4 + 1 + u),
    2: partial(_one_covariate, 2 * np.pi, lambda x, u: x / 4 + 1 + u * x),
    3: partial(_one_covariate, 2 * np.pi, lambda x, u: x**2 / 4 + 1 + u * x**2),
    4: partial(_two_covariates, lambda x1, x2: 1.0),
    5: _design_5,
    6: partial(_two_covariates, lambda x1, x2: 0.5 + x1),
    7: partial(_two_covariates, lambda x1, x2: (0.5 + x1 + x2**2) ** 0.5),
    8: partial(_two_covariates, lambda x1, x2: (0.5 + x1 + x2**2) ** 1.5 / 5),
    9: _design_9,
    10: partial(_one_covariate, 1, _response_10),
    11: partial(_one_covariate, 1, _response_11),
    12: partial(_one_covariate, 1, lambda x, u: np.exp(_response_11(x, u))),
    13: _design_13,
    14: _design_14,
    15: _design_15,
    16: _design_16,
    17: _design_17,
}
