"""A folder of finished pieces, from which an interrupted run goes on."""

import hashlib
import json
import os
import tempfile
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from qformula.errors import QFormulaError, listed
from qformula.runtime.atomic import UNFINISHED, replacing
from qformula.version import __version__

Folder = str | os.PathLike[str]

FORMAT_VERSION = 2  # 1 had no such number, and its pieces were bare lists without revisions

_MANIFEST = "checkpoint.json"
_FORMAT, _WRITER = "format version", "version of qformula"
# What file managers and file systems leave in a folder, besides names that begin with a dot.
_LITTER = {
    "thumbs.db", "ehthumbs.db", "desktop.ini", "icon\r", "__macosx", "@eadir", "lost+found",
    "$recycle.bin", "system volume information",
}  # fmt: skip


class Piece(NamedTuple):
    """A finished result, and the revision of each method when it was computed."""

    result: Any
    revisions: dict[str, int]


@dataclass(eq=False)
class Checkpoint:
    """One JSON file a piece, beside a manifest of everything on which the pieces depend.

    The `settings` are the user's choices, and must be those of the run that is taken up. The
    `revisions` of the methods are the package's, and may differ, so each piece records its own.
    """

    folder: Path
    settings: dict[str, Any]
    revisions: dict[str, int]
    _has_written: bool = False

    @classmethod
    def open(
        cls, folder: Folder, settings: Mapping[str, Any], revisions: Mapping[str, int] | None = None
    ) -> "Checkpoint":
        """Start a checkpoint, or return to one that was made with the same settings."""
        path = _as_path(folder)
        wanted = json.loads(json.dumps(dict(settings)))
        stored = stored_settings(path)
        if stored is None:
            _prepare(path)
        elif differing := [
            key for key in wanted | stored if _given(wanted.get(key)) != _given(stored.get(key))
        ]:
            raise QFormulaError(
                f"the checkpoint in {str(path)!r} belongs to another run, and was left as it is. "
                f"What differs: {', '.join(differing)}. Repeat the call that made it (its "
                f"settings are in {_MANIFEST}), or name another folder."
            )
        return cls(path, wanted, dict(revisions or {}))

    def read(self) -> dict[int, Piece]:
        """The finished pieces by number. One that was damaged counts as not done."""
        pieces = {}
        for path in self.folder.glob("piece-*.json"):
            try:
                stored = json.loads(path.read_bytes())
                piece = Piece(stored, {}) if isinstance(stored, list) else Piece(**stored)
                pieces[int(path.stem.removeprefix("piece-"))] = piece
            except (ValueError, TypeError):
                continue
        return pieces

    def of_other_revisions(self) -> dict[str, int]:
        """For each method that has changed: how many finished pieces another revision computed."""
        return Counter(
            method
            for piece in self.read().values()
            for method, revision in self.revisions.items()
            if piece.revisions.get(method, 1) != revision
        )

    def write(self, number: int, result: Any) -> None:
        # Only now, so that a call which failed on its first piece can be mended and repeated.
        if not self._has_written:
            manifest = {_FORMAT: FORMAT_VERSION, _WRITER: __version__, **self.settings}
            _write_json(self.folder / _MANIFEST, manifest, indent=1)
            self._has_written = True
        piece = Piece(result, self.revisions)
        _write_json(self.folder / f"piece-{number:07d}.json", piece._asdict())


def stored_settings(folder: Folder) -> dict[str, Any] | None:
    """The settings with which a checkpoint was made, or None if there is none yet."""
    path = _as_path(folder) / _MANIFEST
    if not path.is_file():
        return None
    try:
        settings = dict(json.loads(path.read_bytes()))
        is_newer = settings.pop(_FORMAT, 1) > FORMAT_VERSION
    except (ValueError, TypeError):
        raise QFormulaError(
            f"{str(path)!r} is damaged, or is not qformula's. Name another checkpoint folder."
        ) from None
    writer = settings.pop(_WRITER, "of another version")
    if is_newer:
        raise QFormulaError(
            f"the checkpoint in {str(path.parent)!r} was written by qformula {writer}, in a newer "
            f"format than {__version__} can read. Upgrade qformula, or name another folder."
        )
    return settings


def digest(*tables: Any) -> str:
    """A fingerprint of the values in frames, series or arrays, in their order."""
    fingerprint = hashlib.sha256()
    for table in tables:
        if table is not None and (frame := pd.DataFrame(table)).size:
            fingerprint.update(pd.util.hash_pandas_object(frame, index=False).to_numpy().tobytes())
            for dtype in frame.dtypes:
                if getattr(dtype, "ordered", False):
                    fingerprint.update(str(dtype.categories.tolist()).encode())
        fingerprint.update(b"|")
    return fingerprint.hexdigest()


def _given(setting: Any) -> Any:
    """The setting without its entries that are None: an older manifest lacks the newer options."""
    if isinstance(setting, dict):
        return {key: _given(value) for key, value in setting.items() if value is not None}
    return [_given(value) for value in setting] if isinstance(setting, list) else setting


def _as_path(folder: Folder) -> Path:
    if not isinstance(folder, str | os.PathLike):
        raise QFormulaError(f"checkpoint must be the path of a folder, not {folder!r}.")
    return Path(folder).expanduser()


def _prepare(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
        names = sorted(file.name for file in path.iterdir())
        if others := [name for name in names if not _is_litter(name)]:
            raise QFormulaError(
                f"{str(path)!r} holds other files ({listed(others, 3)}) and is not a checkpoint. "
                "Name a new or an empty folder."
            )
        tempfile.TemporaryFile(dir=path, suffix=UNFINISHED).close()
    except OSError as error:
        raise QFormulaError(
            f"cannot keep a checkpoint in {str(path)!r} ({error.strerror}). "
            "Name a folder in which you can write."
        ) from error


def _is_litter(name: str) -> bool:
    return name.startswith(".") or name.endswith(UNFINISHED) or name.lower() in _LITTER


def _write_json(path: Path, value: Any, indent: int | None = None) -> None:
    with replacing(path) as file:
        file.write(json.dumps(value, indent=indent).encode())
