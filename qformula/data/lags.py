"""Find, for each row of a series or a panel, the row that lies some steps earlier in time."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Bools, Floats, Ints
from qformula.data.columns import as_level, factorize
from qformula.data.frames import get_column
from qformula.data.listing import listing
from qformula.data.sample import row_labels
from qformula.data.timeline import read_timeline
from qformula.errors import DataError

_INDEX = ""  # in place of a name, for labels that are the data's unnamed index


class Calendar:
    """Rows by their unit and their time. A row that lacks either has no neighbours.

    The first `n_old` rows give way to later ones of the same unit and time.
    """

    def __init__(self, steps: Floats, units: Ints, index: pd.Index, n_old: int = 0) -> None:
        self._units, self._index, self._n_old = units, index, n_old
        self._codes, self._times = pd.factorize(steps, sort=True)
        self._placed = np.flatnonzero((self._codes >= 0) & (units >= 0))

    def earlier(self, steps: int) -> Ints:
        """The position of the row `steps` before each row, or after it if negative; else -1."""
        keys, rows, repeated = self._last_rows
        codes = pd.Index(self._times).get_indexer(pd.Index(self._times - steps))
        found = keys.get_indexer(self._keys(codes[self._codes[self._placed]]))
        positions, unclear = np.full(len(self._units), -1), np.zeros(len(self._units), dtype=bool)
        positions[self._placed] = np.append(rows, -1)[found]
        unclear[self._placed] = np.append(repeated, False)[found]
        if unclear[self._n_old :].any():
            raise DataError(
                f"the new rows at index {listing(self._index[unclear[self._n_old :]])} look to a "
                "time that several new rows have. Predict one scenario at a time."
            )
        return np.where(unclear, -1, positions)

    def old_rows(self) -> Ints:
        """For each new row, the old one of the same unit and time; else -1."""
        keys, is_old = self._keys(self._codes[self._placed]), self._placed < self._n_old
        positions = np.full(len(self._units), -1)
        found = keys[is_old].get_indexer(keys)
        positions[self._placed] = np.append(self._placed[is_old], -1)[found]
        return positions[self._n_old :]

    def repeats(self) -> Ints:
        """The rows whose unit and time another row has too."""
        keys, _, repeated = self._last_rows
        if not repeated.any():
            return self._placed[:0]
        return self._placed[self._keys(self._codes[self._placed]).isin(keys[repeated])]

    @cached_property
    def _last_rows(self) -> tuple[pd.Index, Ints, Bools]:
        """Each distinct key, the last row that has it, and whether several new rows do."""
        keys = self._keys(self._codes[self._placed])
        if keys.is_unique:
            return keys, self._placed, np.zeros(len(keys), dtype=bool)
        last, new = ~keys.duplicated(keep="last"), keys[self._placed >= self._n_old]
        return keys[last], self._placed[last], keys[last].isin(new[new.duplicated()])

    def _keys(self, codes: Ints) -> pd.Index:
        """One number for a unit and a time; -1 for a time that no row has."""
        keys = self._units[self._placed].astype(np.int64) * len(self._times) + codes
        return pd.Index(np.where(codes < 0, -1, keys))


@dataclass(frozen=True, eq=False)
class History:
    """All the rows of a model's data, in use or not, with their times and units as given.

    The names say where new rows have theirs, and are None for what came as an array.
    """

    data: pd.DataFrame
    times: pd.Series | None
    units: pd.Series | None
    time_name: str | None = None
    unit_name: str | None = None

    @classmethod
    def of(cls, data: pd.DataFrame, time: Any, unit: Any) -> "History":
        def labels(value: Any, option: str) -> pd.Series | None:
            if value is None:
                return None
            column = row_labels(value, option, data).reset_index(drop=True)
            return column if isinstance(value, str) else column.copy()

        names = [_name_in(data, value) for value in (time, unit)]
        return cls(data, labels(time, "time"), labels(unit, "unit"), *names)

    def keeping(self, names: Sequence[str]) -> "History":
        """The history of these columns alone."""
        return replace(self, data=self.data[list(names)].reset_index(drop=True))

    def in_order(self) -> Ints | None:
        """The rows unit by unit, from the last unit to the first, and each in order of time."""
        if self.times is None and self.units is None:
            return None
        steps = np.zeros(len(self.data)) if self.times is None else read_timeline(self.times).steps
        return np.lexsort((steps, -_unit_codes(self.units, len(steps))))

    @cached_property
    def calendar(self) -> Calendar:
        """For the rows of the data themselves."""
        calendar = Calendar(self._steps, _unit_codes(self.units, len(self.data)), self.data.index)
        if len(repeats := calendar.repeats()):
            where = f"at index {listing(self.data.index[repeats])}"
            if self.units is not None:
                raise DataError(
                    f"a unit has the same time in several rows, {where}, so a lag could be either. "
                    "Drop the repeats from the data, or give a finer unit or time."
                )
            raise DataError(
                f"several rows have the same time, {where}, so a lag could be either. For a panel, "
                'name its units in unit="column". For one series, leave the other rows out of the '
                "data: lags are taken before subset= applies."
            )
        return calendar

    def continued(
        self, new: pd.DataFrame, names: Sequence[str], reach: int
    ) -> tuple[pd.DataFrame, Calendar]:
        """The named columns on the old rows within `reach` steps of new ones, and then on those.

        A column that the new rows lack has the old values, where there are any.
        """
        old_steps, new_steps = self._steps_with(_labels_in(new, self.time_name, "time"))
        first, last = (
            np.fmin.reduce(new_steps, initial=np.inf),
            np.fmax.reduce(new_steps, initial=-np.inf),
        )
        near = np.flatnonzero((old_steps >= first - reach) & (old_steps <= last + reach))
        units = None
        if self.units is not None:
            units = _joined(self.units.iloc[near], _labels_in(new, self.unit_name, "unit"))
        steps = np.r_[old_steps[near], new_steps]
        calendar = Calendar(steps, _unit_codes(units, len(steps)), new.index, len(near))
        columns = {}
        for name in names:
            old = get_column(self.data, name).iloc[near]
            own = get_column(new, name) if name in new else take(old, calendar.old_rows())
            columns[name] = _joined(old, own)
        return pd.DataFrame(columns, pd.RangeIndex(len(steps))), calendar

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "calendar"}

    @cached_property
    def _steps(self) -> Floats:
        if self.times is None:
            raise DataError(
                "lags go by time, and the model has none. Name the column of dates in "
                'time="column", and for a panel that of the units in unit="column". If the rows '
                "are evenly spaced and in order, add one: data.assign(t=range(len(data)))."
            )
        timeline = read_timeline(self.times)
        if not timeline.regular:
            raise DataError(
                "the times are not evenly spaced, so there is no step for a lag to take. Round "
                'them to a step, or for "the time before" count them with .rank(method="dense").'
            )
        return timeline.steps

    def _steps_with(self, new: pd.Series) -> tuple[Floats, Floats]:
        """The old times and these new ones, counted in the old step."""
        assert self.times is not None
        firsts = np.unique(self._steps, return_index=True)[1]
        firsts = firsts[~np.isnan(self._steps[firsts])]
        old, new = _alike(self.times.iloc[firsts], new)
        with suppress(DataError, TypeError):
            steps = read_timeline(_joined(old, new)).steps
            steps -= steps[0]
            same_kind = new.isna().all() or _holds_numbers(old) == _holds_numbers(new)
            if same_kind and np.array_equal(steps[: len(old)], self._steps[firsts]):
                return self._steps, steps[len(old) :]
        raise DataError(
            f"the new rows have times such as {listing(new.dropna(), 3)}, and not all continue "
            f"the model's, {listing(old, 3)}, in steps of {read_timeline(self.times).step}. Give "
            "times of the same kind."
        )


def take(column: pd.Series, positions: Ints) -> pd.Series:
    """The values at these positions, of the same kind, and missing where a position is -1."""
    values = column.array
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub":
        values = pd.array(column.to_numpy())  # floats could hold a gap too, but not every digit
    return pd.Series(values.take(positions, allow_fill=True))


def _unit_codes(units: pd.Series | None, n_rows: int) -> Ints:
    """Units are compared as levels are, so that 2 and 2.0 are one."""
    if units is None:
        return np.zeros(n_rows, dtype=np.int64)
    codes, labels = factorize(units, "unit")
    levels = np.array([None if each is None else as_level(each) for each in labels], dtype=object)
    return np.append(pd.factorize(levels)[0], -1)[codes]


def _joined(old: pd.Series, new: pd.Series) -> pd.Series:
    if new.isna().all():  # and so of any type
        new = take(old, np.full(len(new), -1))
    if old.dtype != new.dtype and not {old.dtype.kind, new.dtype.kind} <= {"f", "M"}:
        old, new = old.astype(object), new.astype(object)
    return pd.concat([part for part in (old, new) if len(part)] or [new], ignore_index=True)


def _alike(old: pd.Series, new: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Old and new times in one type, where the new are text, or have another zone or levels."""
    with suppress(ValueError, TypeError):
        if isinstance(old.dtype, pd.CategoricalDtype):
            if isinstance(new.dtype, pd.CategoricalDtype) and old.isin(new.cat.categories).all():
                return old.astype(object).astype(new.dtype), new
            if new.dropna().isin(old.cat.categories).all():
                return old, new.astype(old.dtype)
        elif old.dtype.kind not in "fiu" and new.dtype.kind not in "fiu":
            is_dates = old.dtype == object and pd.api.types.infer_dtype(old) in ("date", "datetime")
            old = pd.to_datetime(old) if is_dates else old
            return old, new.astype(old.dtype)
    return old, new


def _holds_numbers(times: pd.Series) -> bool:
    return isinstance(times.dropna().iloc[0], Number)


def _name_in(data: pd.DataFrame, value: Any) -> str | None:
    """Where the data have the labels that an option gave."""
    if isinstance(value, str):
        return value
    if not isinstance(value, pd.Series | pd.Index):
        return None
    name = value.name
    if isinstance(name, str) and (name in data.columns or name in data.index.names):
        given, own = (pd.Index(row_labels(each, "", data)) for each in (value, name))
        return name if given.equals(own) else None
    is_index = isinstance(value, pd.Index) and value.equals(data.index)
    return _INDEX if is_index and value.dtype.kind not in "iu" else None


def _labels_in(new: pd.DataFrame, name: str | None, option: str) -> pd.Series:
    direct = "or give each lag as a column of its own, under the name that it has in the formula"
    if name is None:
        raise DataError(
            f"lags of new rows need their {option}, but the model's came as an array. Make the "
            f'model with {option}="column", {direct}.'
        )
    if name == _INDEX:
        return new.index.to_series()
    if name not in [*new.columns, *new.index.names]:
        raise DataError(f"lags of new rows need their {option}. Add the column {name!r}, {direct}.")
    return row_labels(name, option, new)
