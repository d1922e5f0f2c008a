"""A folder of finished pieces, from which an interrupted run goes on."""

import hashlib
import json
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from qformula.errors import QFormulaError
from qformula.runtime.atomic import UNFINISHED, replacing
from qformula.version import __version__

Folder = str | os.PathLike[str]

_MANIFEST = "checkpoint.json"


@dataclass(frozen=True)
class Checkpoint:
    """One JSON file a piece, beside a manifest of everything on which the pieces depend."""

    folder: Path
    settings: dict[str, Any]

    @classmethod
    def open(cls, folder: Folder, settings: Mapping[str, Any]) -> "Checkpoint":
        """Start a checkpoint, or return to one that was made with the same settings."""
        path = _as_path(folder)
        wanted = json.loads(json.dumps({"version of qformula": __version__, **settings}))
        stored = stored_settings(path)
        if stored is None:
            _prepare(path)
        elif differing := [key for key in wanted | stored if wanted.get(key) != stored.get(key)]:
            raise QFormulaError(
                f"the checkpoint in {str(path)!r} belongs to another run, and was left as it is. "
                f"What differs: {', '.join(differing)}. Repeat the call that made it (its "
                f"settings are in {_MANIFEST}), or name another folder."
            )
        return cls(path, wanted)

    def read(self) -> dict[int, Any]:
        """The finished pieces by number. One that was damaged counts as not done."""
        pieces = {}
        for path in self.folder.glob("piece-*.json"):
            try:
                pieces[int(path.stem.removeprefix("piece-"))] = json.loads(path.read_bytes())
            except ValueError:
                continue
        return pieces

    def write(self, number: int, result: Any) -> None:
        # Only now, so that a call which failed on its first piece can be mended and repeated.
        if not (self.folder / _MANIFEST).exists():
            _write_json(self.folder / _MANIFEST, self.settings, indent=1)
        _write_json(self.folder / f"piece-{number:07d}.json", result)


def stored_settings(folder: Folder) -> dict[str, Any] | None:
    """The settings with which a checkpoint was made, or None if there is none yet."""
    path = _as_path(folder) / _MANIFEST
    if not path.is_file():
        return None
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError):
        raise QFormulaError(
            f"{str(path)!r} is damaged, or is not qformula's. Name another checkpoint folder."
        ) from None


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


def _as_path(folder: Folder) -> Path:
    if not isinstance(folder, str | os.PathLike):
        raise QFormulaError(f"checkpoint must be the path of a folder, not {folder!r}.")
    return Path(folder).expanduser()


def _prepare(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
        if any(file.suffix != UNFINISHED for file in path.iterdir()):
            raise QFormulaError(
                f"{str(path)!r} holds other files and is not a checkpoint. "
                "Name a new or an empty folder."
            )
        tempfile.TemporaryFile(dir=path, suffix=UNFINISHED).close()
    except OSError as error:
        raise QFormulaError(
            f"cannot keep a checkpoint in {str(path)!r} ({error.strerror}). "
            "Name a folder in which you can write."
        ) from error


def _write_json(path: Path, value: Any, indent: int | None = None) -> None:
    with replacing(path) as file:
        file.write(json.dumps(value, indent=indent).encode())
