"""`save` and `load`: a zip archive of one JSON document and its arrays."""

import json
import os
import zipfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any

from qformula.errors import QFormulaError
from qformula.runtime.atomic import replacing
from qformula.runtime.memory import require_memory
from qformula.storage.budget import Budget
from qformula.storage.codec import Kind, Reader, Writer
from qformula.storage.models import model_kinds
from qformula.storage.results import RESULT_KINDS
from qformula.storage.values import VALUE_KINDS
from qformula.version import __version__

VERSION = 2
_FORMAT = "qformula"
_DOCUMENT = "result.json"
_PARSED_JSON = 25  # the most bytes of Python objects that one byte of it makes


def all_kinds(
    context: Mapping[str, Any] | None = None, budget: Budget | None = None
) -> tuple[Kind, ...]:
    return (*model_kinds(context, budget or Budget()), *RESULT_KINDS, *VALUE_KINDS)


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a result to a file that this and every later release can open.

    The file is replaced in one step: if writing fails, an earlier file of that name stays as
    it was. The file of a model or a fit holds the rows and columns of the data that it uses.

    Parameters
    ----------
    result : object
        A model, a fit, a test, a table or any other result; or a list or dict of them.
        Standard errors that were not yet computed are computed now.
    path : str or path
        Where to write. By custom the name ends in ``.qf``.

    See Also
    --------
    load

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import qformula as qf
    >>> fit = qf.quantreg("foodexp ~ income", qf.datasets.load("engel")).fit(0.5)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     qf.save(fit, pathlib.Path(folder, "engel.qf"))
    ...     again = qf.load(pathlib.Path(folder, "engel.qf"))
    >>> again.params.equals(fit.params)
    True
    """
    target = _as_path(path).resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {target.parent} to save into.")
    writer = Writer(all_kinds())
    document = {
        "format": _FORMAT,
        "version": VERSION,
        "release": __version__,
        "result": writer.encode(result),
    }
    members = {_DOCUMENT: json.dumps(document, allow_nan=False).encode(), **writer.members}
    with replacing(target) as file:
        _write_archive(file, members)
        file.flush()
        os.fsync(file.fileno())  # or a power cut could leave the new name on an empty file


def load(path: str | os.PathLike[str], *, context: Mapping[str, Any] | None = None) -> Any:
    """Read what `save` wrote. Nothing is fitted again, and nothing is unpickled.

    Parameters
    ----------
    path : str or path
    context : dict, optional
        A formula is code. Without `context`, only the formula language's own functions are
        run, in memory and time that are in proportion to the file's size, and a file that needs
        more is refused. Passing it, even empty, says that you trust the file; it supplies the
        functions and modules that the formula took from your program. Numbers, text and arrays
        from there are in the file, and keep their saved values.

    Returns
    -------
    object
        The result, of the class that was saved.

    Raises
    ------
    QFormulaError
        If the file is damaged, is from a newer release, or needs `context`.

    See Also
    --------
    save
    """
    if context is not None and not isinstance(context, Mapping):
        raise QFormulaError('context must be a dict of names, such as {"f": f}.')
    with open(_as_path(path), "rb") as file:
        _check_start(file.read(4), path)
        budget = Budget(os.fstat(file.fileno()).st_size if context is None else None)
        try:
            with zipfile.ZipFile(file) as archive:
                read = partial(_read_member, archive, budget)
                reader = Reader(all_kinds(context, budget), read, budget)
                return reader.decode(_read_document(archive, budget)["result"])
        except QFormulaError as error:
            raise type(error)(f"cannot load {path}: {error}") from error.__cause__
        except Warning:
            raise
        except Exception as error:  # damage can surface in zlib, json, numpy or pandas
            raise QFormulaError(
                f"cannot load {path}: the file is damaged or incomplete ({type(error).__name__}: "
                f"{error!s:.200}). Copy it again, or save the result anew."
            ) from error


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise QFormulaError(
            f"path must be the name of a file, not a {type(path).__name__}. "
            "The calls are save(result, path) and load(path)."
        )
    return Path(path).expanduser()


def _write_archive(file: IO[bytes], members: dict[str, bytes]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():  # undated, so that equal results give equal files
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


def _check_start(start: bytes, path: Any) -> None:
    if not start:
        raise QFormulaError(f"cannot load {path}: the file is empty.")
    if not start.startswith(b"PK"):
        hint = " It looks like a pickle, which load never opens." if start[0] == 0x80 else ""
        raise QFormulaError(f"cannot load {path}: it was not written by qformula.save.{hint}")


def _read_member(archive: zipfile.ZipFile, budget: Budget, name: str) -> bytes:
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        budget.refuse("is packed in another way than qformula's")  # it would unpack all at once
    budget.spend(member.file_size * (_PARSED_JSON if name == _DOCUMENT else 1))
    with archive.open(member) as content:
        return content.read(member.file_size + 1)


def _read_document(archive: zipfile.ZipFile, budget: Budget) -> dict[str, Any]:
    size = sum(member.file_size for member in archive.infolist())
    require_memory(2 * size, "its content", "Open it on a larger machine.")
    has_document = _DOCUMENT in archive.namelist()
    document = json.loads(_read_member(archive, budget, _DOCUMENT)) if has_document else {}
    if document.get("format") != _FORMAT:
        raise QFormulaError("it was not written by qformula.save, or is damaged.")
    if document["version"] > VERSION:
        raise QFormulaError(
            f"it has format version {document['version']}, from qformula {document['release']}; "
            f"this release, {__version__}, reads up to version {VERSION}. "
            "Upgrade qformula."
        )
    return document
