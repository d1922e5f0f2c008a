"""The exceptions and the warning that qformula raises."""

import functools
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parent / "_")[:-1]
_NOT_THE_USERS = (_PACKAGE, functools.__file__)  # a cached_property puts its frame among ours


class QFormulaError(ValueError):
    """Base of every error that qformula raises; raised itself for a bad option."""


class FormulaError(QFormulaError):
    """The formula cannot be read, or does not define a model."""


class DataError(QFormulaError):
    """The data cannot serve the formula or the procedure."""


class ConvergenceError(QFormulaError):
    """A solver did not reach a checked optimum."""


class QFormulaWarning(UserWarning):
    """Base of every warning that qformula issues."""


def warn(message: str) -> None:
    """Issue a warning that points at the user's line, however deep the call."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_NOT_THE_USERS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, QFormulaWarning, stacklevel=level)


def check_choice(option: str, value: object, known: Iterable[str]) -> None:
    """Refuse a value that is not one of the known names, and list them."""
    names = list(known)
    if not isinstance(value, str) or value not in names:
        raise QFormulaError(
            f"unknown {option} {value!r}. Choose from {', '.join(map(repr, names))}."
        )


def listed(items: Iterable[object], most: int = 6) -> str:
    """For a message: the first few items, and how many more there are."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
