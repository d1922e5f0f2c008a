"""The one door for columns: any dtype comes in, floats or categories go out."""

import datetime
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from qformula.arrays import Bools, Floats, Ints
from qformula.data.containers import EXACT_INTEGERS
from qformula.data.listing import listing
from qformula.data.text import check_text
from qformula.errors import DataError, warn

Column: TypeAlias = Floats | pd.Categorical
Level = str | int | float | bool

_NUMBERS = (Real, Decimal, np.bool_)
_TIMES = (datetime.date, datetime.time, datetime.timedelta, pd.Period)


def clean(raw: pd.Series, name: str, *, categories: bool = False) -> Column:
    """A column as float64 or as categories, with NaN where it is missing.

    `categories` says that the user asked for categories, so text that looks like numbers,
    and dates, are taken at their word.
    """
    dtype = raw.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _clean_categorical(raw.array, name, categories)
    if dtype.kind in "fiub":
        options: Any = {} if isinstance(dtype, np.dtype) else {"na_value": np.nan}
        numbers = raw.to_numpy(dtype=float, **options)
        if dtype.kind in "fb" or not _are_long(numbers):
            return numbers
    if (dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype)) and not categories:
        raise _date_error(name)
    codes, values = factorize(raw, name)
    present = [value for value in values if value is not None]
    if all(isinstance(value, _NUMBERS) for value in present):
        return _clean_numbers(codes, values, name, categories)
    if not categories:
        for value in present:
            if isinstance(value, _TIMES):
                raise _date_error(name)
            if not isinstance(value, (str, pd.Interval, *_NUMBERS)):
                raise DataError(
                    f"column {name!r} holds {type(value).__name__} values such as {value!r:.40}. "
                    "Convert it to numbers or to text."
                )
    labels = [None if value is None else str(as_level(value)) for value in values]
    column: Any = _relabel(codes, labels, sorted({label for label in labels if label is not None}))
    if not categories:
        counts = np.bincount(column.codes[column.codes >= 0], minlength=len(column.categories))
        check_text(name, column.categories.tolist(), counts)
    return column


def is_missing(column: Column) -> Bools:
    return column.codes < 0 if isinstance(column, pd.Categorical) else np.isnan(column)


def nullable(column: Column) -> Any:
    """The column in a type that has pandas' NA, which comparisons pass on."""
    if not isinstance(column, pd.Categorical):
        return pd.array(column, dtype="Float64")
    return column if column.ordered else pd.Series(column.astype(object)).convert_dtypes().array


def keep(column: Column, rows: Ints | Bools | slice) -> Column:
    """Some rows of a column, without the levels that they lack."""
    kept = column[rows]
    if isinstance(kept, pd.Categorical):
        used = np.bincount(kept.codes + 1, minlength=len(kept.categories) + 1)[1:] > 0
        return kept if used.all() else kept.remove_unused_categories()
    return kept


def assemble(columns: dict[str, Any], index: pd.Index) -> pd.DataFrame:
    """A frame that shares its columns' memory."""
    return pd.DataFrame(columns, index=index, copy=False)


def as_level(value: Any) -> Level:
    """A level as a plain value. Whole numbers are ints, so that 2.0 is labelled 2."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, Decimal) and value.is_finite() and value == value.to_integral_value():
        return int(value)
    if isinstance(value, _NUMBERS):
        return int(float(value)) if float(value).is_integer() else float(value)
    return str(value).removesuffix(" 00:00:00") if isinstance(value, _TIMES) else str(value)


def level_codes(column: Column, levels: tuple[Level, ...], name: str) -> Ints:
    """The position of each value among the levels, -1 if it is missing; an error if it is new."""
    if isinstance(column, pd.Categorical):
        codes, uniques = column.codes, column.categories
    else:
        codes, uniques = pd.factorize(column)
    seen = [as_level(value) for value in uniques.tolist()]
    positions = {level: position for position, level in enumerate(levels)}
    found = np.array([*(positions.get(level, -2) for level in seen), -1])[codes]
    if (found == -2).any():
        new = [seen[code] for code in np.unique(codes[found == -2])]
        raise DataError(
            f"{name} has the level {listing(new)}, which the model has not seen. "
            f"Its levels are {listing(levels, 10)}."
        )
    return found


def check_finite(values: Floats, name: str, index: pd.Index, fix: str) -> None:
    """Refuse inf and NaN, and name the first rows that have them."""
    finite = np.isfinite(values)
    if not finite.all():
        bad = np.flatnonzero(~finite.reshape(len(values), -1).all(axis=1))
        raise DataError(
            f"{name} is not finite ({values[~finite][0]}) in {len(bad):,} of {len(values):,} "
            f"rows, at index {listing(index[bad])}. {fix}"
        )


def factorize(raw: pd.Series, name: str) -> tuple[Ints, list[Any]]:
    """Each row's position among the distinct values, or -1; and those values, None if blank."""
    try:
        codes, uniques = pd.factorize(raw)
    except (TypeError, NotImplementedError):
        try:  # Stata's missing values cannot be hashed
            codes, uniques = pd.factorize(raw.mask(raw.map(_is_blank)))
        except (TypeError, NotImplementedError):
            message = f"column {name!r} holds lists or other containers, not values."
            raise DataError(message) from None
    return codes, [None if _is_blank(value) else value for value in uniques.tolist()]


def _are_long(numbers: Floats) -> bool:
    """Whether some are too large for floats to keep their last digits."""
    highest, lowest = np.fmax.reduce(numbers, initial=0), np.fmin.reduce(numbers, initial=0)
    return bool(max(highest, -lowest) >= EXACT_INTEGERS)


def _clean_numbers(codes: Ints, values: list[Any], name: str, categories: bool) -> Column:
    """Distinct numbers of any type as floats, unless they are identifiers with too many digits."""
    numbers = np.array([*values, None], dtype=float)
    if _are_long(numbers):
        labels = [None if value is None else as_level(value) for value in values]
        levels = sorted({label for label in labels if label is not None})
        if categories:
            return _relabel(codes, labels, levels)
        if len(set(map(float, levels))) < len(levels):
            warn(
                f"column {name!r} has numbers that differ only after their 15th digit, and some "
                f"count as equal. If they are identifiers, use data[{name!r}].astype('category')."
            )
    return numbers[codes]


def _is_blank(value: Any) -> bool:
    """Stata and spreadsheets have no missing text but the empty one."""
    if isinstance(value, str):
        return not value.strip()
    if isinstance(value, float):  # Arrow tells NaN from null
        return value != value
    return type(value).__name__ == "StataMissingValue"


def _relabel(codes: Ints, labels: list[Any], levels: list[Any], ordered: bool = False) -> Column:
    positions = {level: position for position, level in enumerate(levels)}
    moved = np.array([*(positions.get(label, -1) for label in labels), -1])[codes]
    return pd.Categorical.from_codes(moved, levels, ordered=ordered, validate=False)


def _clean_categorical(raw: Any, name: str, categories: bool) -> Column:
    labels = [None if _is_blank(value) else as_level(value) for value in raw.categories.tolist()]
    if types.is_object_dtype(raw.categories) and not categories:
        used = [labels[code] for code in np.unique(raw.codes) if code >= 0]
        words = [label for label in used if isinstance(label, str)]
        numbers = [label for label in used if isinstance(label, int | float)]
        if words and numbers:
            raise DataError(
                f"column {name!r} mixes numbers ({listing(numbers, 3)}) with labels "
                f"({listing(words, 3)}), as a partly labelled Stata variable does. For its "
                "numbers read the file with qf.read(path), which names the codes that may "
                f"mark missing answers. If these are categories, write C({name})."
            )
    levels = list(dict.fromkeys(label for label in labels if label is not None))
    return _relabel(raw.codes, labels, levels, raw.ordered)


def _date_error(name: str) -> DataError:
    return DataError(
        f"column {name!r} holds dates or times. Make a number of it first, for example "
        f"data[{name!r}].dt.year or (data[{name!r}] - data[{name!r}].min()).dt.days. "
        f"For one effect a date, write C({name})."
    )
