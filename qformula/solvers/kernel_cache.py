"""Keep compiled kernels on disk with numba's cache, and never let the cache stop the work.

numba names a function's cache files after the function, and keeps them in `__pycache__` beside its
source if that can be written. We hand it a copy of the kernel whose name says what is compiled:

- The name covers the argument types, so each index has one entry. Two processes that compile at
  once write the same thing, and cannot file one version under the types of another.
- It covers all the source that the kernel may contain, since numba only watches the kernel's file.
"""

import hashlib
import inspect
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from types import FunctionType
from typing import Any

import numba
from numba.core import event

Signature = tuple[Any, ...]

_COMPILING = "qformula is compiling its kernels (up to a minute). Later runs reuse them."
_NOT_KEPT = (
    "qformula cannot keep its compiled kernels on disk. To compile only once, set NUMBA_CACHE_DIR "
    "to a writable folder with room."
)


def load_or_compile(function: Any, options: dict[str, Any], signature: Signature) -> Any:
    """The function as machine code for these argument types, from the disk if it is there."""
    source = Path(inspect.getfile(function))
    contents = _source_digest(source.parent), numba.__version__, str(signature)
    name = f"{function.__name__}_{hashlib.sha256(repr(contents).encode()).hexdigest()[:12]}"

    def jit(file: Path = source, *, cache: bool = True) -> Any:
        code = function.__code__.replace(co_filename=str(file))
        copy = FunctionType(code, function.__globals__, name, closure=function.__closure__)
        copy.__qualname__ = name
        return numba.njit(copy, cache=cache, **options)

    with suppress(Exception):  # whatever is wrong with those files, the usual way remains
        if (found := _load_read_only(jit, source, name, signature)) is not None:
            return found
    with event.install_listener("numba:compile", _OnCompile(name, lambda: _say(_COMPILING))):
        try:
            return _through_cache(jit(), signature)
        except (OSError, RuntimeError):  # no folder can be written
            _say(_NOT_KEPT)
            return _compile(jit(cache=False), signature)


def _through_cache(dispatcher: Any, signature: Signature) -> Any:
    """Load the kernel, or compile and save it. A damaged cache is replaced."""
    for damaged in (False, True):
        try:
            if damaged:
                dispatcher.recompile()  # it empties the index
            return _compile(dispatcher, signature)
        except Exception as error:  # unpickling may raise anything
            if dispatcher.signatures:  # compiled, but not saved: the disk is full
                _say(_NOT_KEPT)
                break
            if damaged or isinstance(error, numba.NumbaError):
                raise
    return dispatcher


def _load_read_only(jit: Callable[..., Any], source: Path, name: str, signature: Signature) -> Any:
    """A kernel that was compiled before the package became read-only, or None.

    numba does not look in a folder that it cannot write, so it is shown a temporary copy.
    """
    folder = source.parent / "__pycache__"
    files = list(folder.glob(f"*{name}*"))
    if not files or _is_writable(folder):
        return None

    def refuse() -> None:
        raise LookupError("compiled for another processor, and the copy would not last")

    with TemporaryDirectory() as temporary:
        copies = Path(temporary, folder.name)
        copies.mkdir()
        for file in files:
            shutil.copyfile(file, copies / file.name)
        with event.install_listener("numba:compile", _OnCompile(name, refuse)):
            return _compile(jit(shutil.copy2(source, temporary)), signature)


def _compile(dispatcher: Any, signature: Signature) -> Any:
    if not inspect.isfunction(dispatcher):  # as it is under NUMBA_DISABLE_JIT
        dispatcher.compile(signature)
    return dispatcher


def _is_writable(folder: Path) -> bool:
    try:
        TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _source_digest(folder: Path) -> str:
    """Of all the source that a kernel in this folder may contain: its own, and the solvers'."""
    digest = hashlib.sha256()
    for file in sorted({*folder.glob("*.py"), *Path(__file__).parent.rglob("*.py")}):
        with suppress(OSError):  # such as an editor's lock file; Python cannot import it either
            digest.update(file.read_bytes())
    return digest.hexdigest()


@cache
def _say(message: str) -> None:
    """Print each message once."""
    if sys.stderr is not None:
        print(message, file=sys.stderr)


class _OnCompile(event.Listener):
    """Acts when numba, having found nothing on disk, starts to compile the function of a name."""

    def __init__(self, name: str, action: Callable[[], None]) -> None:
        self.name, self.action = name, action

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"].py_func.__name__ == self.name:
            self.action()

    def on_end(self, ended: event.Event) -> None:
        pass
