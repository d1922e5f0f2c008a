"""What a column loses when it becomes 64-bit floats, and the decimals behind narrower ones."""

from typing import Any

import numpy as np
import pandas as pd

_NARROW = {"float16": np.float16, "float32": np.float32}
_POWERS = 10.0 ** np.arange(23)  # all that a float holds exactly


def kind_of(column: pd.Series) -> str | None:
    """What conversion to float64 forgets of a column: "bool", "float32" or "float16"."""
    dtype: Any = column.dtype
    if dtype.kind == "b" or (dtype == "O" and pd.api.types.infer_dtype(column) == "boolean"):
        return "bool"
    size = getattr(getattr(dtype, "subtype", dtype), "itemsize", 8)  # sparse types have a subtype
    return f"float{8 * size}" if dtype.kind == "f" and size < 8 else None


def as_written(values: Any, precision: str) -> Any:
    """Numbers rounded to a narrow type, and then read as the short decimals that they stand for.

    As a float32, 0.2 is 0.20000000298. This gives 0.2 for both, and keeps the order of the rest.
    """
    numbers = np.asarray(list(values) if isinstance(values, set | frozenset) else values)
    if getattr(values, "dtype", numbers.dtype).kind != "f":
        return values
    with np.errstate(over="ignore"):
        narrow = np.atleast_1d(np.asarray(numbers, dtype=float).astype(_NARROW[precision]))
    wide = narrow.astype(float)
    size = np.abs(wide)
    leading = np.floor(np.log10(np.where((size > 0) & (size < np.inf), size, 1))).astype(np.int8)
    result, sure_digits = wide.copy(), np.finfo(narrow.dtype).precision
    for digits in (sure_digits + 1, sure_digits):
        scale = _POWERS.take(digits - 1 - leading, mode="clip")
        decimal = np.rint(wide * scale) / scale
        np.copyto(result, decimal, where=decimal.astype(narrow.dtype) == narrow)
    if isinstance(values, pd.Series):
        nullable = not isinstance(values.dtype, np.dtype)
        return pd.Series(result, values.index, "Float64" if nullable else None, values.name)
    return result if numbers.ndim else float(result[0])
