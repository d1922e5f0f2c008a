"""Every result prints, whatever the encoding of the console or the file."""

import ast
import html
import io
import runpy
from contextlib import redirect_stdout
from pathlib import Path

import pandas as pd
import pytest

import qformula as qf
from qformula.report import Facts, Summary, Table
from qformula.report.encoding import printable
from qformula.report.layout import display_width

ENCODINGS = ["cp1250", "cp1251", "cp932", "ascii"]
NAMES = ["größe", "płaca", "доход", "収入", "τ", "x²", "x2", "τιμή"]
FOREIGN = Summary(
    "Cramér-von Mises for доход",
    (
        Table(pd.DataFrame({"R²": 1.5, "収入": -20.25}, index=NAMES), "größe"),
        Facts({"Pseudo-R²": "1", "płaca": "2"}),
        "χ² ≤ 3",
    ),
)


def printed(make, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="\n", write_through=True)
    with redirect_stdout(stream):
        print(make())
    return stream.buffer.getvalue().decode(encoding)


@pytest.fixture(scope="module")
def results():
    program = runpy.run_path(str(Path(__file__).parents[1] / "released/program.py"))
    return [*program["one_of_each_kind"]().values(), FOREIGN]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_result_prints_in_every_format(results, encoding):
    for result in results:
        text = printed(lambda result=result: result, encoding)
        assert result is FOREIGN or text.isascii() or "Cramér" in text
        assert result is FOREIGN or "\\" not in text
        summary = result.summary() if hasattr(result, "summary") else result
        for form in ("as_text", "as_markdown", "as_html", "as_latex"):
            assert not hasattr(summary, form) or printed(getattr(summary, form), encoding)


@pytest.mark.parametrize("encoding", [*ENCODINGS, "utf-8"])
def test_columns_stay_aligned_and_names_stay_apart(encoding):
    lines = printed(lambda: FOREIGN, encoding).splitlines()
    rows = [line for line in lines if "1.5" in line]
    rule = next(line for line in lines if line.startswith("---"))
    assert {display_width(row) for row in rows} == {len(rule)}
    assert len({row.split()[0] for row in rows}) == len(NAMES)
    assert len({display_width(line) for line in lines if line.endswith((" 1", " 2"))}) == 1


def test_only_what_the_encoding_lacks_is_rewritten():
    text = "Pseudo-R², płaca, доход, τ, λ, τιμή"
    assert printable(text, "utf-8") == text
    assert printable(text, "cp1250").startswith("Pseudo-R^2, płaca, \\u0434")
    assert ", доход, tau, lambda, \\u03c4" in printable(text, "cp1251")
    assert printable("τ 収入", "cp932") == "tau 収入"


def test_a_plain_file_takes_a_summary_when_the_console_is_unicode(results, monkeypatch):
    monkeypatch.setattr("locale.getpreferredencoding", lambda *_: "cp1251")
    assert all(printed(lambda r=r: r, "utf-8").isascii() for r in results[:-1])


def test_markup_loses_nothing():
    assert html.unescape(printed(FOREIGN.as_html, "ascii")).strip() == FOREIGN.as_html()
    assert "&#1076;" in printed(FOREIGN.as_markdown, "ascii")
    assert r"\symbol{1076}" in printed(FOREIGN.as_latex, "ascii")


def test_the_encoding_can_be_named():
    assert FOREIGN.as_text(encoding="ascii").startswith("Cramer-von Mises")
    with pytest.raises(qf.QFormulaError, match="unknown encoding"):
        FOREIGN.as_text(encoding="cp12500")


def test_warnings_and_errors_are_worded_in_ascii():
    """Python writes what standard error lacks as escapes, so "τ" would read "\\u03c4"."""
    found = [
        (path.name, text.value)
        for path in Path(qf.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Raise) or getattr(getattr(node, "func", None), "id", "") == "warn"
        for text in ast.walk(node)
        if isinstance(text, ast.Constant) and not str(text.value).isascii()
    ]
    assert found == []
