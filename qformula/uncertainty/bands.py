"""Critical values for bands that hold at all fitted τ at once."""

import numpy as np
from scipy.special import ndtr, stdtrit

from qformula.arrays import Floats
from qformula.runtime.memory import require_memory
from qformula.runtime.seeds import generator

_PATHS = 20_000


class LargestError:
    """The law of the largest standardised error along a Gaussian path, by simulation."""

    def __init__(self, length: int, seed: int) -> None:
        require_memory(24 * length * _PATHS, "a uniform band", "Fit fewer quantiles.")
        self._normals = generator(seed, 0, 0).standard_normal((length, _PATHS))

    def critical(self, covariance: Floats, alpha: float, df: Floats) -> Floats:
        """The multiple of the standard error at each τ, never less than the pointwise one."""
        errors = np.sqrt(covariance.diagonal())
        values, vectors = np.linalg.eigh(covariance / np.outer(errors, errors))
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        largest = np.abs(root @ self._normals[: len(errors)]).max(axis=0)
        # Passing through the pointwise level carries the normal's critical value over to t.
        level = np.clip(ndtr(-np.quantile(largest, 1 - alpha)), alpha / 2 / len(errors), alpha / 2)
        return stdtrit(df, 1 - level)
