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

from qformula.errors import QFormulaError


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
        if isinstance(value, np.bool_ | np.number | np.str_):
            value = value.item()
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


def decode(node: Any, kinds: Mapping[str, Kind], read: Callable[[str], bytes]) -> Any:
    """The value of a node; `read` gives the content of a member of the file."""
    if isinstance(node, list):
        return tuple(decode(item, kinds, read) for item in node)
    if not isinstance(node, dict):
        return node
    name, fields = node["kind"], node["fields"]
    if name == "array":
        return np.lib.format.read_array(io.BytesIO(read(fields["member"])), allow_pickle=False)
    if name not in kinds:
        raise QFormulaError(
            f"the file holds a {name!r}, which this release does not know. Upgrade qformula."
        )
    if unknown := set(fields) - set(kinds[name].fields):
        raise QFormulaError(
            f"the file's {name} has the field {min(unknown)!r}, which this release does not know. "
            "Upgrade qformula."
        )
    return kinds[name].build(**{key: decode(value, kinds, read) for key, value in fields.items()})
