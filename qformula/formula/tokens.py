"""Cut a formula into tokens. A call such as ``log(x + 1)`` stays whole."""

import re
from dataclasses import dataclass

from qformula.formula.origin import Origin
from qformula.runtime.limits import MAX_NESTING

QUOTED = r"""`[^`]*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
KEYWORDS = ("and", "or", "else")

_WORD = r"[\w.\u0300-\u036f]+"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))"
    rf"|(?P<factor>{_WORD}|`[^`]*`|(?=\{{))"
    r"|(?P<symbol>\*\*|%in%|[<>=!]=|&&|\|\||[-+*/:^~|;()<>&≤≥])"
)
_SPACE = re.compile(r"\s*")
_TRAILER = re.compile(rf"\s*(?P<bracket>[(\[])|\.{_WORD}")
_INSIDE_BRACKETS = re.compile(rf"""{QUOTED}|[][(){{}}`"']""", re.DOTALL)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">=", "&": "and", "&&": "and", "||": "|"}
_ADVICE = {
    "`": "Close the backtick.",
    "=": 'Write "~" after the response, and "<=", ">=" or "==" in a condition.',
    "#": "For Stata's a#b write a:b, and for a##b write a*b. An unusual name goes in backticks.",
    ",": 'Join terms with "+". Numbers take a decimal point.',
    **dict.fromkeys("\"'", "Put a column's name in backticks, not in quotes."),
    **dict.fromkeys("−–—", 'Write the plain minus sign "-".'),
    "˜": 'Write the plain tilde "~".',
    "∼": 'Write the plain tilde "~".',
}


@dataclass(frozen=True)
class Token:
    """`kind` is "factor", "number", "end", or the symbol or keyword in its usual spelling."""

    kind: str
    origin: Origin


class Tokens:
    """The tokens of a formula, read from left to right."""

    def __init__(self, formula: str) -> None:
        self._tokens = _scan(formula)
        self._position = 0

    @property
    def next(self) -> Token:
        return self._tokens[self._position]

    @property
    def previous(self) -> Token:
        return self._tokens[self._position - 1]

    def take(self, *kinds: str) -> Token | None:
        """Consume the next token if it is of one of these kinds."""
        if self.next.kind not in kinds:
            return None
        self._position += 1
        return self.previous

    def skip_brackets(self) -> None:
        """Consume everything up to the bracket that closes the one just taken."""
        depth = 1
        while depth:
            depth += {"(": 1, ")": -1}.get(self.next.kind, 0)
            self._position += 1


def _scan(formula: str) -> list[Token]:
    tokens: list[Token] = []
    position = _skip_space(formula, 0)
    while position < len(formula):
        match = _TOKEN.match(formula, position)
        if match is None:
            character = formula[position]
            raise Origin(formula, position, position + 1).error(
                f"unexpected character {character!r}",
                _ADVICE.get(character, "Put an unusual column name in backticks: `my name`."),
            )
        kind, stop, text = str(match.lastgroup), match.end(), match.group()
        if kind == "symbol" or text in (".", *KEYWORDS):
            kind = _SPELLINGS.get(text, text)
        elif kind == "factor":
            stop = _end_of_factor(formula, stop if text else _end_of_brackets(formula, stop))
        tokens.append(Token(kind, Origin(formula, position, stop)))
        position = _skip_space(formula, stop)
    _check_brackets(tokens)
    end = len(formula.rstrip())
    return [*tokens, Token("end", Origin(formula, end, end + 1))]


def _skip_space(formula: str, position: int) -> int:
    match = _SPACE.match(formula, position)
    return match.end() if match else position


def _end_of_factor(formula: str, position: int) -> int:
    while match := _TRAILER.match(formula, position):
        position = _end_of_brackets(formula, match.end() - 1) if match["bracket"] else match.end()
    return position


def _end_of_brackets(formula: str, start: int) -> int:
    opened: list[Origin] = []
    for match in _INSIDE_BRACKETS.finditer(formula, start):
        here = Origin(formula, *match.span())
        if len(here.text) > 1:
            continue
        if here.text in _CLOSERS:
            _open(opened, here)
        elif here.text in "`\"'":
            raise here.error("this quotation mark is never closed")
        elif here.text != _CLOSERS[opened.pop().text]:
            raise here.error("this bracket does not match the one that it closes")
        if not opened:
            return here.stop
    raise opened[-1].error("this bracket is never closed")


def _check_brackets(tokens: list[Token]) -> None:
    opened: list[Origin] = []
    for token in tokens:
        if token.kind == "(":
            _open(opened, token.origin)
        elif token.kind == ")":
            if not opened:
                raise token.origin.error("this bracket closes nothing")
            opened.pop()
    if opened:
        raise opened[-1].error("this bracket is never closed")


def _open(opened: list[Origin], bracket: Origin) -> None:
    opened.append(bracket)
    if len(opened) > MAX_NESTING:
        raise bracket.error(f"brackets are nested more than {MAX_NESTING} deep")
