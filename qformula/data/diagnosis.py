"""Why a frame lacks a column: a slip in its name, or a file that was misread."""

import difflib
import re
import unicodedata

import pandas as pd

from qformula.data.listing import listing
from qformula.errors import warn

_BYTE_ORDER_MARKS = ("\ufeff", "ï»¿", "ÿþ", "þÿ")
_READ = "read the file with qf.read(path)"


def warn_if_shifted(frame: pd.DataFrame) -> None:
    """Warn of the trace that read_csv leaves when rows have one more separator than the header."""
    index = frame.index
    if index.name is not None or index.dtype.kind == "M" or frame.empty or index.nlevels > 1:
        return
    row_numbers = index.dtype.kind in "iu" and index.is_unique
    last = frame.columns[-1]
    if not row_numbers and not last.startswith("Unnamed") and frame.iloc[:, -1].isna().all():
        warn(
            f"the last column, {last!r}, is empty and the index looks like data. If the rows of "
            "the file end in a separator, every name is over the wrong column: read it with "
            "qf.read(path). Otherwise drop the empty column."
        )


def why_missing(name: str, frame: pd.DataFrame) -> str:
    """The likely cause of a missing column, and its fix."""
    columns: list[str] = frame.columns.tolist()
    if name in frame.index.names:
        return "It is in the index: use data.reset_index()."
    for column in columns:
        if _simplify(column) == _simplify(name):
            return _explain_near_match(name, column)
    if name.startswith(("i.", "c.")) and (bare := name[2:]) in columns:
        return f"Stata's {name} is written {f'C({bare})' if name[0] == 'i' else bare} here."
    if columns and columns[0].lower().startswith("sep="):
        return f'The file starts with a "sep=" line: {_READ}.'
    if (row := _header_row(name, frame)) is not None:
        return (
            f"That name stands in row {row + 1} of the data, so the file has a title above its "
            f"header: {_READ}."
        )
    for separator in (";", "\t", "|", ",", " "):
        for column in columns:
            parts = [_simplify(part.strip('"')) for part in column.split(separator)]
            if _simplify(name) in parts and (separator != " " or len(columns) == 1):
                return (
                    f"The column {column!r:.60} holds several names, so the file was not split "
                    f"into columns: {_READ}."
                )
    longer = [column for column in columns if column.startswith(f"{name}.")]
    if near := longer[:3] or difflib.get_close_matches(name, columns, n=3):
        return f"Did you mean {' or '.join(map(repr, near))}?{_encoding_advice(near)}"
    if columns and all(re.fullmatch(r"[-+\d.,]+", column) for column in columns[:2]):
        return (
            f"The columns are {listing(columns)}. If the file has no header, read it with "
            "qf.read(path, names=[...])."
        )
    if sum(column.startswith("Unnamed: ") for column in columns) > 1:
        return f"The columns are {listing(columns)}. If a title stands above them, {_READ}."
    return f"The columns are {listing(columns, 12) or 'none'}.{_encoding_advice(columns)}"


def _simplify(name: str) -> str:
    for mark in (*_BYTE_ORDER_MARKS, "\x00", '"'):
        name = name.replace(mark, "")
    return re.sub(r"[\s_.\u200b-]+", " ", unicodedata.normalize("NFKC", name)).strip().casefold()


def _explain_near_match(name: str, column: str) -> str:
    if column.startswith(_BYTE_ORDER_MARKS):
        return f"{column!r} starts with a byte-order mark: {_READ}."
    if column.strip() == name:
        return f"{column!r} has stray spaces: {_READ}, or use data.rename(columns=str.strip)."
    if column.strip(' "') == name:
        return f"{column!r} has kept its quotes: {_READ}."
    if unicodedata.normalize("NFC", column) == unicodedata.normalize("NFC", name):
        return (
            f"{column!a} spells its accents differently: {_READ}, or use "
            'data.columns.str.normalize("NFC").'
        )
    backticks = "" if column.isidentifier() else f" In a formula, write `{column}`."
    return f"Did you mean {column!r}?{backticks}"


def _header_row(name: str, frame: pd.DataFrame) -> int | None:
    """Where the name stands among the first rows, or in the index that pandas made of them."""
    head = frame.iloc[:10, :200]
    for position, (label, *cells) in enumerate(head.itertuples(name=None)):
        cells += label if isinstance(label, tuple) else [label]
        texts = [cell for cell in cells if isinstance(cell, str)]
        if any(name in map(str.strip, re.split("[;\t]", text)) for text in texts):
            return position
    return None


def _encoding_advice(columns: list[str]) -> str:
    garbled = any(re.search("Ã.|Â.|\ufffd", column) for column in columns)
    return f" The names look garbled: {_READ}." if garbled else ""
