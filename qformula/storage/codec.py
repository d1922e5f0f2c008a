"""Values to a tree of JSON and a set of arrays, and back.

Null, booleans, finite numbers and text are themselves, and a tuple is a JSON array. Anything
else is ``{"kind": name, "fields": {...}}``. Only a listed kind can be read, and reading one
calls nothing but that kind's `build`.
"""

import hashlib
import io
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qformula.errors import QFormulaError
from qformula.storage.budget import Budget


class UnsavableError(QFormulaError):
    """A value is of no kind that a file can hold."""


@dataclass(frozen=True)
class Kind:
    """A name in the file format, its fields, and the way between them and an object.

    `split` gives the values of the fields in order; `build` takes them by name.
    """

    name: str
    type: Any
    fields: tuple[str, ...]
    split: Callable[[Any], Sequence[Any]]
    build: Callable[..., Any]


def kind(name: str, type: Any, fields: str, split: Any, build: Any) -> Kind:
    return Kind(name, type, tuple(fields.split()), split, build)


def records(fields: Mapping[tuple[str, Any], str]) -> list[Kind]:
    """The kinds, by name and class, of classes whose attributes and arguments are these fields.

    The fields are spelt out, so that renaming an attribute cannot change the format unnoticed.
    """
    return [kind(*key, text, _attributes(text.split()), key[1]) for key, text in fields.items()]


def _attributes(names: list[str]) -> Callable[[Any], list[Any]]:
    return lambda value: [getattr(value, name) for name in names]


class Writer:
    """Encodes values, and collects their arrays by file name; equal arrays are kept once."""

    def __init__(self, kinds: Sequence[Kind]) -> None:
        self.members: dict[str, bytes] = {}
        self._kinds = kinds

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.bool_ | np.number | np.str_) and value.dtype.kind != "m":
            value = float(value) if isinstance(value, np.floating) else value.item()
        if value is None or isinstance(value, str | int):
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, tuple):
            return [self.encode(item) for item in value]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return {"kind": "array", "fields": {"member": self._keep(value)}}
        for kind in self._kinds:
            if isinstance(value, kind.type):
                fields = zip(kind.fields, kind.split(value), strict=True)
                return {"kind": kind.name, "fields": {k: self.encode(v) for k, v in fields}}
        raise UnsavableError(
            f"a {type(value).__name__} cannot be saved. save takes qformula's models, fits, tests "
            "and tables, and lists and dicts of them."
        )

    def _keep(self, array: np.ndarray[Any, Any]) -> str:
        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        content = buffer.getvalue()
        name = f"arrays/{hashlib.sha256(content).hexdigest()[:32]}.npy"
        self.members[name] = content
        return name


class Reader:
    """Decodes values. `read` gives the content of a member of the file."""

    def __init__(self, kinds: Sequence[Kind], read: Callable[[str], bytes], budget: Budget) -> None:
        self._kinds = {kind.name: kind for kind in kinds}
        self._read, self._budget = read, budget

    def decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return tuple(map(self.decode, node))
        if not isinstance(node, dict):
            return node
        value = self._build(node["kind"], node["fields"])
        if isinstance(value, range | pd.RangeIndex) or getattr(value, "nbytes", None) == 0:
            # These take no room, however long they are, until something walks through them.
            self._budget.spend(40 * max(getattr(value, "shape", None) or [len(value)]))
        return value

    def _build(self, name: str, fields: dict[str, Any]) -> Any:
        if name == "array":
            content = io.BytesIO(self._read(fields["member"]))
            return np.lib.format.read_array(content, allow_pickle=False)
        if name not in self._kinds:
            raise QFormulaError(
                f"the file holds a {name!r}, which this release does not know. Upgrade qformula."
            )
        if unknown := set(fields) - set(self._kinds[name].fields):
            raise QFormulaError(
                f"the file's {name} has the field {min(unknown)!r}, which this release does not "
                "know. Upgrade qformula."
            )
        return self._kinds[name].build(**{key: self.decode(node) for key, node in fields.items()})
