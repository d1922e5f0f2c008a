"""Designs with dependent rows. Each takes a generator and gives a model; by default a true one."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtr

import qformula as qf


def persistent(rng, n, rho):
    """A stationary AR(1) series of unit variance."""
    shocks = rng.normal(size=n)
    shocks[1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], shocks)


def shared(rng, groups, share):
    """Standard normals, of whose variance a group has `share` in common."""
    common = rng.normal(size=groups.max() + 1)[groups]
    return np.sqrt(share) * common + np.sqrt(1 - share) * rng.normal(size=len(groups))


def firms(
    rng, sizes=(6,) * 80, *, formula="y ~ x + z", error=None, missing=None, after=None, **options
):
    """x and the error have a firm's shock, z is the firm's own, and the spread grows with z.

    `error` and `missing` are functions of the data, whose u is normal; `after` changes y.
    """
    firm = np.repeat(np.arange(len(sizes)), sizes)
    columns = {"x": shared(rng, firm, 0.75), "z": ndtr(shared(rng, firm, 1))}
    data = pd.DataFrame(columns | {"u": shared(rng, firm, 0.6), "firm": firm})
    data["weight"] = rng.lognormal(0, 0.7, len(firm))
    y = data.x + data.z + (error(data, rng) if error else (0.7 + 0.6 * data.z) * data.u)
    y += missing(data) if missing else 0
    data["y"] = after(y, rng) if after else y
    return qf.quantreg(formula, data, cluster="firm", **options)


def uneven_firms(rng):
    return firms(rng, np.ceil(rng.lognormal(1.5, 1, 60)).astype(int))


def heavy_tails(data, rng):
    """Student's t with three degrees of freedom, whose scale a firm shares."""
    return data.u / np.sqrt(rng.chisquare(3, len(data))[data.firm] / 3)


def skewed(data, rng):
    return np.exp(0.5 * data.u)


def heaped(y, rng):
    """Half of the rows are rounded to whole numbers, and the others to tenths."""
    return np.where(rng.random(len(y)) < 0.5, y.round(), y.round(1))


def upper_bend(data):
    return 0.8 * data.x**2 * (data.u > 0.7)


def two_ways(rng, bend=0.0):
    first, second = np.indices((20, 25)).reshape(2, -1)
    x, u = ((shared(rng, first, 0.6) + shared(rng, second, 0.6)) / np.sqrt(2) for _ in range(2))
    return qf.quantreg("y ~ x", {"x": x, "y": x + bend * x**2 + u}, cluster=[first, second])


def series(rng, rho, bend=0.0):
    x, u = persistent(rng, 500, rho), persistent(rng, 500, rho)
    return qf.quantreg("y ~ x", {"x": x, "y": x + bend * x**2 + u}, time=np.arange(500))


def volatile_with_gaps(rng):
    """Three-step forecast errors whose scale persists, on the days that are left of 700."""
    x, scale = persistent(rng, 700, 0.85), np.exp(0.5 * persistent(rng, 700, 0.95))
    u = scale * lfilter(np.ones(3), [1], rng.normal(size=702))[2:]
    kept = rng.random(700) < 0.7
    return qf.quantreg("y ~ x", {"x": x, "y": x + u}, time=np.arange(700), subset=kept)


def common_shocks(rng):
    """Five rows at each of 100 dates, which share a persistent shock in x and in the error."""
    date = np.arange(500) // 5
    x, u = (persistent(rng, 100, 0.5)[date] + rng.normal(size=500) for _ in range(2))
    return qf.quantreg("y ~ x", {"x": x, "y": x + u}, time=date)


def smooths(rng, product=0.0):
    a, b = (ndtr(persistent(rng, 400, 0.7)) for _ in range(2))
    y = np.cos(3 * a) + b**3 + product * a * b + 0.3 * persistent(rng, 400, 0.7)
    return qf.quantreg("y ~ s(a, k=6) + s(b, k=6)", {"a": a, "b": b, "y": y}, time=np.arange(400))


def many_dummies(rng):
    group, x = np.arange(120) // 5, rng.normal(size=120)
    y = x + shared(rng, group, 0.5)
    return qf.quantreg("y ~ x + C(group)", {"x": x, "group": group, "y": y})


def fanning(rng):
    """The paper's design 3, whose density is unbounded near x = 0."""
    return qf.quantreg("y ~ x**2", qf.simulation.design(3).sample(100, rng))


def rounded_at_few_values(rng, n=3000):
    x = np.arange(n) % 5
    return qf.quantreg("y ~ x", {"x": x, "y": np.round(0.37 * x + rng.normal(size=n))})
