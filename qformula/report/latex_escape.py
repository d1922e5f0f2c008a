"""Any text as LaTeX source that pdflatex compiles without packages."""

import re
import unicodedata
from itertools import groupby

from qformula.report.encoding import with_codes

_TEXT = {
    **{letter: "\\" + letter for letter in "_%&$#{}"},
    "\\": r"\textbackslash{}", "~": r"$\sim$", "^": r"\textasciicircum{}", "`": r"\`{}",
    "<": "$<$", ">": "$>$", "|": "$|$", '"': r'\texttt{"}',
    "[": "{[}", "]": "{]}", "*": "{*}",  # after a line break these would be read as its options
    "ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ø": r"\o{}",
    "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}", "–": "--", "—": "---", "‘": "`",
    "’": "'", "“": "``", "”": "''", "…": r"\dots{}", "£": r"\pounds{}", "€": r"\texteuro{}",
    "§": r"\S{}", "†": r"\dag{}", "\u00a0": "~", "\u200c": "{}",
}  # fmt: skip
_MATH = {
    "≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "±": r"\pm", "×": r"\times",
    "·": r"\cdot", "−": "-", "∞": r"\infty", "√": r"\surd", "→": r"\to", "∈": r"\in",
    "°": r"^\circ", "¹": "^1", "²": "^2", "³": "^3", "₀": "_0", "₁": "_1", "₂": "_2",
    "µ": r"\mu", "ς": r"\varsigma", "ο": "o",
}  # fmt: skip
_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψω",
        re.findall(
            r"\w+",
            "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho "
            "sigma tau upsilon phi chi psi omega",
        ),
        strict=True,
    )
)
_MATH |= {letter: "\\" + name for letter, name in _GREEK.items()}
_MATH |= {letter: "\\" + _GREEK[letter.lower()].title() for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"}
_TEXT |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True))
_TEXT |= {letter: f"${source}$" for letter, source in _MATH.items()}
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u",
    "\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0323": "d",
    "\u0327": "c",
}  # fmt: skip


def escape(text: str) -> str:
    r"""Write text so that it prints as it reads.

    Letters that pdflatex has no font for print as their code points there, and as themselves
    under XeLaTeX and LuaLaTeX.

    Examples
    --------
    >>> print(escape("größe_2 & τ"))
    gr\"{o}\ss{}e\_2 \& $\tau$
    """
    text = re.sub(r"[\x00-\x1f\x7f]", " ", unicodedata.normalize("NFC", text))
    text = re.sub("-(?=-)", "-\u200c", text)  # or two hyphens would fuse into a dash
    text = text.replace("<=", "≤").replace(">=", "≥")
    pieces = []
    for is_known, letters in groupby(text, key=lambda letter: bool(_spell(letter))):
        run = "".join(letters)
        pieces.append("".join(map(_spell, run)) if is_known else _for_unicode_engines(run))
    return "".join(pieces)


def _spell(letter: str) -> str:
    """The source of one letter, or nothing if pdflatex cannot print it."""
    if letter in _TEXT:
        return _TEXT[letter]
    if letter.isascii():
        return letter
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if not accents or not base.isalpha() or not set(accents) <= set(_ACCENTS):
        return ""
    source = _spell(base)
    for accent in accents:
        source = source and f"\\{_ACCENTS[accent]}{{{source}}}"
    return source


def _for_unicode_engines(run: str) -> str:
    codes = " ".join(f"U+{ord(letter):04X}" for letter in run)
    letters = with_codes(run, r"\symbol{{{}}}".format)
    return rf"{{\ifdefined\Umathchar {letters}\else[{codes}]\fi}}"
