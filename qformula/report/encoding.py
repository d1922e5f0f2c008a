"""Text for consoles and files that cannot hold every letter, as with Windows' code pages."""

import locale
import re
import sys
import unicodedata
from collections.abc import Callable

_IN_ASCII = {
    "Cramér": "Cramer", "²": "^2", "³": "^3", "×": "x", "·": "*", "√": "sqrt ", "±": "+/-",
    "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "∞": "inf", "−": "-", "–": "-", "—": "--",
    "…": "...", "‘": "'", "’": "'", "“": '"', "”": '"', "→": "->",
}  # fmt: skip
_GREEK = "[Α-ΡΣ-Ωα-ω]"
# A Greek letter that stands alone is a symbol. Among others it is part of the user's word.
_SYMBOL = re.compile(f"(?<!{_GREEK}){_GREEK}(?!{_GREEK})|" + "|".join(_IN_ASCII))


def printable(text: str, encoding: str | None = None) -> str:
    r"""Spell out the symbols that the encoding lacks, and write other such letters as escapes.

    Escapes keep two names apart, which question marks or dropped accents would not. Without an
    `encoding`, the text suits standard output, and its symbols also a file from a plain ``open``.

    Examples
    --------
    >>> print(printable("R² at τ = 0.5 of año", "ascii"))
    R^2 at tau = 0.5 of a\xf1o
    """
    if text.isascii():
        return text
    encodings = [encoding] if encoding else _default_encodings()

    def spelt(match: re.Match[str]) -> str:
        symbol = match[0]
        if all(_is_narrow(symbol, one) for one in encodings):
            return symbol
        return _IN_ASCII.get(symbol) or _greek_name(symbol)

    return _SYMBOL.sub(spelt, text).encode(encodings[0], "backslashreplace").decode(encodings[0])


def with_codes(markup: str, code: Callable[[int], str] = "&#{};".format) -> str:
    """Write the letters that standard output or a plain file lacks by their code points.

    The default is how HTML and Markdown do so. The rendered page is the same.
    """
    if markup.isascii():
        return markup
    encodings = _default_encodings()
    lacking = [c for c in set(markup) if not all(c.encode(one, "ignore") for one in encodings)]
    return markup.translate({ord(letter): code(ord(letter)) for letter in lacking})


def _default_encodings() -> list[str]:
    return [getattr(sys.stdout, "encoding", None) or "utf-8", locale.getpreferredencoding(False)]


def _is_narrow(symbol: str, encoding: str) -> bool:
    """Whether the encoding has the symbol, one cell wide. East Asian ones give τ two cells."""
    return "utf" in encoding.lower() or len(symbol.encode(encoding, "ignore")) == len(symbol)


def _greek_name(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return name.title() if letter.isupper() else name.lower()
