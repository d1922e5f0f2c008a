"""From the user's ``rng`` to one integer seed, and from that to independent random streams."""

import numpy as np

from qformula.errors import QFormulaError
from qformula.runtime.options import is_integer

Rng = int | np.random.Generator | None


def as_seed(rng: Rng) -> int:
    """The integer that stands for ``rng``, and that repeats the result when passed as ``rng``."""
    if rng is None or isinstance(rng, np.random.Generator):
        return int(np.random.default_rng(rng).integers(2**53))  # exact in JSON and as a float
    if not is_integer(rng) or rng < 0:
        raise QFormulaError(
            f"rng must be a non-negative integer, a numpy Generator or None, not {rng!r}."
        )
    return int(rng)


def generator(seed: int, *key: int) -> np.random.Generator:
    """The random stream that belongs to ``key``, independent of those of all other keys."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
