"""Checks of the options that every resampling procedure shares."""

from numbers import Integral
from typing import Any

import numpy as np

from qformula.errors import QFormulaError
from qformula.runtime.limits import MAX_RESAMPLES
from qformula.runtime.progress import Progress


def check_count(option: str, value: Any, most: int = MAX_RESAMPLES) -> None:
    """Refuse anything but a whole number from 1 to ``most``."""
    if not is_integer(value) or not 1 <= value <= most:
        raise QFormulaError(f"{option} must be a whole number from 1 to {most:,}, not {value!r}.")


def check_resampling(n_resamples: int, n_jobs: int, progress: Progress) -> None:
    """Refuse bad resampling options before any long work."""
    check_count("n_resamples", n_resamples)
    if not is_integer(n_jobs) or n_jobs == 0:
        raise QFormulaError(
            f"n_jobs must be a number of threads, or -1 for all cores, not {n_jobs!r}."
        )
    if not isinstance(progress, bool | np.bool_) and progress != "auto":
        raise QFormulaError(f"progress must be True, False or 'auto', not {progress!r}.")


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
