"""Text in any encoding in, UTF-8 out."""

import codecs
import re

from qformula.data.reading.notes import Notes
from qformula.errors import DataError, warn

_MARKS = {
    "UTF-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "UTF-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
# The pages that spreadsheets save in. Rarer ones would only give the detector more ways to err.
_CODE_PAGES = [
    *(f"cp{number}" for number in (*range(1250, 1258), 874, 932, 949, 850)),
    *("gb18030", "big5", "mac_roman"),
]
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
# What other scripts look like when read as cp1252: runs of accents, or symbols within words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{3}|[ðþýÐÞÝƒ\ufffd]|[\w\x80-\uffff][‚„†‡ˆ‰‹›˜¡-¤¦-©«¬¯±¶¸¹¼-¿ŠŒŽŸ][\w\x80-\uffff]"
    r"|[³£¥][a-z]"
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def as_utf8(name: str, content: bytes, encoding: str | None, notes: Notes) -> bytes:
    """The text as UTF-8, with plain line ends and without a byte-order mark."""
    if encoding := encoding or _wide_encoding(content):
        content = _decode(name, content, encoding).encode()
    elif re.search(rb"[\x01-\x08].*[\x01-\x08]", content[:1000], re.DOTALL) and b"\0" in content:
        raise DataError(f"{name} is not a CSV, Excel, Stata or Parquet file.")
    elif not content.isascii():
        content, encoding = _guess(name, content)
    notes.add(encoding or "UTF-8")
    if b"\r" in content:
        content = re.sub(rb"\r(?!\n)", b"\n", content).replace(b"\r", b"")
    # NUL pads the fields of fixed-width exports, and Ctrl-Z ends those of old programs.
    return content.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"").removesuffix(b"\x1a")


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, known by its mark, or by the zero in every other byte."""
    for encoding, marks in _MARKS.items():
        if content.startswith(marks):
            return encoding
    even, odd = content[:400:2], content[1:400:2]
    for encoding, high, low in (("UTF-16-LE", odd, even), ("UTF-16-BE", even, odd)):
        if 2 * high.count(0) > len(high) and not low.count(0):
            return encoding
    return None


def _decode(name: str, content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise DataError(
            f"line {line} of {name} is not valid {encoding}. Give another encoding=, or save the "
            "file again as UTF-8."
        ) from None


def _guess(name: str, content: bytes) -> tuple[bytes, str]:
    """The text as UTF-8, and a description of the encoding that it had."""
    try:
        content.decode()
    except UnicodeDecodeError:
        text = content.decode(errors="surrogateescape")
    else:
        return content, "UTF-8"
    strays = len(_STRAY_BYTE.findall(text))
    if len(content) - len(text) > strays:  # most of its special letters are sound UTF-8
        line = text.count("\n", 0, next(_STRAY_BYTE.finditer(text)).start()) + 1
        warn(
            f"{name} is UTF-8, but for {strays} of its bytes, the first in line {line}. They "
            "were read as cp1252. If the text looks wrong, give encoding=."
        )
        return _STRAY_BYTE.sub(lambda byte: _western_letter(byte[0]), text).encode(), "UTF-8"
    words = [word for word in dict.fromkeys(_WORD.findall(content)) if not word.isascii()]
    encoding = _code_page(name, words[:2_000])
    example = words[0].decode(encoding, "replace")
    return _decode(name, content, encoding).encode(), f"{encoding}, as in {example!r:.30}"


def _western_letter(escaped: str) -> str:
    return escaped.encode(errors="surrogateescape").decode("cp1252", "replace")


def _code_page(name: str, words: list[bytes]) -> str:
    """Detectors confuse the Latin pages on short text, so cp1252 is taken unless it looks wrong."""
    sample = b" ".join(words)
    western = sample.decode("cp1252", "replace")
    if not _NOT_WESTERN.search(western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise DataError(
            f"{name} is not UTF-8, and its encoding cannot be told: as cp1252 it has "
            f"{western!r:.40}. Give encoding=, or save the file again as UTF-8."
        )
    if str(best) != western:
        warn(
            f"{name} does not say its encoding. It was read as {best.encoding}, which gives "
            f"{str(best)[:30]!r}; cp1252 would give {western[:30]!r}. Settle it with encoding=."
        )
    return best.encoding
