"""Values of the data as a message quotes them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd


def listing(values: Iterable[Any], limit: int = 5) -> str:
    """The first few values, for a message."""
    items = values if isinstance(values, pd.Index | np.ndarray) else list(values)
    shown = [
        f"{item!r:.60}" if type(item) is str else f"{item!s:.60}"
        for item in pd.Index(items[:limit], dtype=object, tupleize_cols=False).tolist()
    ]
    return ", ".join(shown) + (f" and {len(items) - limit:,} more" if len(items) > limit else "")
