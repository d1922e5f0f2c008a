"""A path or an open file in; its bytes and its format out."""

import bz2
import gzip
import importlib
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from qformula.data.listing import listing
from qformula.errors import DataError

# Files are known by their first bytes, since exports often bear the wrong extension.
_FORMATS = {
    "excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00",
    "parquet": rb"PAR1[\x00-\x1f]",
}
_COMPRESSED: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY": bz2.decompress,
    rb"\xfd7zXZ": lzma.decompress,
}
_FOREIGN = {
    rb"\$FL[23]": "an SPSS file. Use pandas.read_spss",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*": "a SAS file. Use pandas.read_sas",
    rb"RD[XA]\d\n|X\n\x00\x00": "an R file. Save it from R with write.csv",
    rb"ARROW1": "a Feather file. Use pandas.read_feather",
    rb"%PDF-": "a PDF. Export its table as CSV",
    rb'\s*(\[\s*)?\{\s*"': "JSON. Use pandas.read_json",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)": (
        "a web page or XML, as a failed download may leave. If it holds the table, use "
        "pandas.read_html or save it as CSV"
    ),
}


def load(source: Any) -> tuple[str, bytes]:
    """A name for messages, and the content, unpacked if it is compressed."""
    if isinstance(source, str | os.PathLike):
        if re.match(r"[a-z]{2,}://", str(source)):
            raise DataError(f"{source!r} is an address. Download the file, and give its path.")
        path = Path(source).expanduser()
        if path.is_dir():
            raise DataError(f"{str(path)!r} is a folder. Name a file in it.")
        name, content = path.name, path.read_bytes()
    elif hasattr(source, "read"):
        name, content = "the file", source.read()
    else:
        raise DataError(f"read takes a path or an open file, not a {type(source).__name__}.")
    content = content.encode() if isinstance(content, str) else content
    try:
        return name, _unpack(name, content)
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise damaged(name, error) from error


def find_format(name: str, content: bytes) -> str:
    """One of "excel", "stata", "parquet" and "text"."""
    for signature, kind in _FOREIGN.items():
        if re.match(signature, content):
            raise DataError(f"{name} is {kind}.")
    return next((kind for kind, mark in _FORMATS.items() if re.match(mark, content)), "text")


def require(module: str, extra: str) -> ModuleType:
    """An optional library, or an error that names the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f'reading this file needs {module}. Install it with pip install "qformula[{extra}]".'
        ) from error


def damaged(name: str, error: Exception) -> DataError:
    return DataError(
        f"{name} is damaged, cut short or locked by a password ({error}). Save it again."
    )


def _unpack(name: str, content: bytes) -> bytes:
    for signature, decompress in _COMPRESSED.items():
        if re.match(signature, content):
            return decompress(content)
    if not content.startswith(b"PK\x03\x04"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [m for m in archive.namelist() if not re.search(r"/$|__MACOSX|\.DS_Store", m)]
        if {"[Content_Types].xml", "mimetype"} & set(members):  # a workbook is an archive too
            return content
        if len(members) != 1:
            raise DataError(f"{name} holds {listing(members)}. Unpack it, and read one of them.")
        return archive.read(members[0])
