"""Loading a file that is not trusted takes memory and time in proportion to its size."""

import json
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

import qformula as qf
from qformula import QFormulaError

DATA = pd.DataFrame({"x": np.arange(1.0, 31), "y": np.sin(np.arange(30)), "g": list("abc") * 10})


def edited(path, change, value=None, packing=zipfile.ZIP_DEFLATED):
    qf.save(qf.quantreg("y ~ log(x) + g + s(x)", DATA) if value is None else value, path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    before = members["result.json"].decode()
    members["result.json"] = change(before)
    assert members["result.json"] != before
    with zipfile.ZipFile(path, "w", packing) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def assert_refused_in_little_memory(path, message=r"context=\{\}"):
    tracemalloc.start()
    try:
        with pytest.raises(QFormulaError, match=message):
            qf.load(path)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "code",
    [
        "np.arange(1e8)",
        "np.arange(0, 1, 1e-8)",
        "np.arange(stop=1e8)",
        "np.linspace(0, 1, 10**8)",
        "np.linspace(`x`, 1, num=900000)",
        "[0] * 10**8",
        "'a' * 10**8",
        "'%100000000d' % 1",
        "`g` * 10**7",
        "np.multiply(`g`, 10**7)",
        "9**9**8",
        "1 << 10**9",
        "np.power(10**30, 10**7)",
        "`x`.astype('U1000000')",
        "np.array(`x`, 'U1000000')",
        "np.arange(9000) + np.linspace([0], [1], 9000)",
        "np.arange(9000) > np.linspace([0], [1], 9000)",
        "np.array([np.arange(900000)] * 20)",
        "poly(np.arange(9000), 4000, raw=True)",
        "fourier(np.arange(9000), 1000, 7)",
        "bs(`x`, degree=3000)",
        "cr(np.arange(5000), df=4000)",
    ],
)
def test_a_formula_cannot_ask_for_any_amount_of_work(code, tmp_path):
    change = lambda text: text.replace('"log(`x`)"', json.dumps(code))  # noqa: E731
    assert_refused_in_little_memory(edited(tmp_path / "model.qf", change))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('[[["g", true]]]', json.dumps([[["g", False]] * 16])),
        ('"start": 0, "stop": 1}', '"start": 0, "stop": 10000000}'),
        ('"stop": 30, "step": 1', '"stop": 100000000, "step": 1'),
        ('"needs": []', '"needs": [' + "[]," * 5_000_000 + "[]]"),
    ],
    ids=["product", "width", "rows", "document"],
)
def test_nor_can_the_rest_of_a_model(old, new, tmp_path):
    path = edited(tmp_path / "model.qf", lambda text: text.replace(old, new))
    assert_refused_in_little_memory(path)


def test_nor_can_plain_values(tmp_path):
    many = json.dumps({"kind": "range", "fields": {"start": 0, "stop": 10**8, "step": 1}})
    path = tmp_path / "value.qf"
    assert_refused_in_little_memory(edited(path, lambda text: text.replace("[7]", many), [7]))
    widen = lambda text: text.replace('"Int64"', '"S100000000"')  # noqa: E731
    assert_refused_in_little_memory(edited(path, widen, pd.array([1])), "damaged")
    assert_refused_in_little_memory(edited(path, lambda text: text + " ", 1, zipfile.ZIP_BZIP2))


@pytest.mark.parametrize(
    "right",
    [
        "bs(x, knots=np.linspace(5, 25, 4)) + cut(x, np.arange(0, 40, 10))",
        "ns(x, knots=np.linspace(quantile(x, 0.2), quantile(x, 0.8), 3))",
        "poly(x, 3) + cr(x, df=5) + fourier(x, 2, 7) + scale(x ** tau)",
        "C(g + g) + ifelse(g == 'a', 'one', 'other') + I(x * 10**-3 % 2) + x.astype(int).round(1)",
        "I(x * np.arange(30))",
    ],
)
def test_ordinary_formulas_load_without_trust(right, tmp_path):
    model = qf.quantreg(f"y ~ {right}", DATA)
    qf.save(model, tmp_path / "model.qf")
    assert qf.load(tmp_path / "model.qf").design().equals(model.design())


def test_a_wide_model_loads_without_building_its_matrix(tmp_path):
    data = pd.DataFrame({"y": 1.0, "g": np.arange(20_000) % 200})
    qf.save(qf.quantreg("y ~ C(g)", data), tmp_path / "model.qf")
    tracemalloc.start()
    nobs = qf.load(tmp_path / "model.qf").nobs
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (nobs, peak < 8 * 20_000 * 200 / 10) == (20_000, True)


def test_a_trusted_file_has_no_limit(tmp_path):
    model = qf.quantreg("y ~ I(x + x.isin(np.arange(0, 2, 1e-6)))", DATA)
    qf.save(model, tmp_path / "model.qf")
    assert_refused_in_little_memory(tmp_path / "model.qf")
    assert qf.load(tmp_path / "model.qf", context={}).design().equals(model.design())
