"""Whatever the text, the parser gives a formula or a FormulaError."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qformula import FormulaError, QFormulaError
from qformula.formula import Expression, check_taus, parse_formula
from qformula.runtime.limits import MAX_GRID


def names(count, prefix="x"):
    return "+".join(f"{prefix}{i}" for i in range(count))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x+" * 10_000 + "x", "limit is 20,000"),
        ("(" * 51 + "x" + ")" * 51, "more than 50 deep"),
        ("log(" * 51 + "x" + ")" * 51, "more than 50 deep"),
        (f"({names(30)})**30", "limit is 5,000 terms"),
        (names(40).replace("+", "*"), "limit is 5,000 terms"),
        (f"({names(1000)}):({names(1000, 'z')})", "limit is 5,000 terms"),
        ("+".join(f"(x{i} | tau<0.{i:03}1)" for i in range(201)), "limit is 200"),
        ("I(" + "x+" * 5000 + "x)", "too deeply|chains more than"),
        ("I(" + "-" * 300 + "x)", "chains more than"),
    ],
    ids=lambda value: value[:20],
)
def test_past_a_limit_comes_a_short_refusal(right, message):
    with pytest.raises(FormulaError, match=message) as caught:
        parse_formula(f"y ~ {right}")
    assert len(str(caught.value)) < 600


@pytest.mark.parametrize(
    ("right", "n_terms"),
    [
        (names(3000), 3001),
        (f"({names(99)})**2", 1 + 99 + 99 * 98 // 2),
        (f"({names(10)})**10", 1024),
        ("(" * 50 + "x" + ")" * 50, 2),
        (f"I({names(150)})", 2),
    ],
    ids=lambda value: str(value)[:20],
)
def test_large_formulas_within_the_limits_work(right, n_terms):
    assert len(parse_formula(f"y ~ {right}").branches[0]) == n_terms


def test_too_many_taus_are_refused():
    with pytest.raises(QFormulaError, match="limit"):
        check_taus([(k + 1) / (MAX_GRID + 2) for k in range(MAX_GRID + 1)])


PIECES = [
    *"xyτ01.~+-*/:^|;()[]{}<>=`'\"\\,!&# \n\0µ²",
    *("tau", "else", "and", "or", "lambda", "0.5", "1e999", "**", "%in%", "<=", "s(", "I(", "Q("),
    *("as.", " | tau<0.5", " | else", "f'{x}'", "x + z", "by=", " for x in ", "\ud800"),
]
SOUP = st.lists(st.sampled_from(PIECES), max_size=12).map("".join)
FRAMES = ["{}", "y ~ {}", "y ~ I({})", "y ~ s({})", "y ~ x^({})", "y ~ x | {} ; z | else"]


@pytest.mark.filterwarnings("ignore::SyntaxWarning", "ignore::DeprecationWarning")
@settings(max_examples=500)
@given(st.sampled_from(FRAMES), st.one_of(st.text(max_size=30), SOUP, SOUP))
def test_arbitrary_text_parses_or_raises_formula_error(frame, text):
    formula = None
    with suppress(FormulaError):
        formula = parse_formula(frame.format(text))
    if formula is not None:
        assert all(formula.branches)
        for atom in formula.written:
            assert Expression.read(atom.expression.text) == atom.expression
