"""A series: rows may depend on each other if they are near in time.

The meat is Σ_s Σ_t k((s - t) / m) g_s g_t', with Bartlett's kernel k(u) = max(1 - |u|, 0), the
window m = maxlags + 1, and g_t the sum of the scores at date t. That is Newey and West's estimator,
and for a panel Driscoll and Kraay's. The kernel is the overlap of two windows, so the meat is also
1/m times the integral of the squared sum of g over a sliding window. That sum changes only where a
date enters or leaves, which gives a factor of at most two rows a date, whatever the gaps.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.errors import DataError, listed, warn
from qformula.runtime.memory import require_memory
from qformula.uncertainty.dependence.groups import Clustered, Dependence, Fold, Scores, unusual

_PERSISTENCE = 0.97  # the largest autocorrelation that is believed
_LONGEST_WINDOW = 0.3  # as a share of the dates, when it is chosen from the data
_WINDOW = 1.3  # times the root of the dates and the scores' memory
_FIXED_B = 0.8  # degrees of freedom for each window
_FEW_WINDOWS = 6
_FEWEST_BLOCKS = 10
_FEWEST_FLIPS, _MOST_FLIPS = 10, 64  # blocks of a sign-flip test
_LEAST_MEMORY = 0.5


@dataclass(frozen=True, eq=False)
class Serial(Dependence):
    """`times` counts steps, and `step` says what one is. `maxlags` is None until it is chosen."""

    times: Floats
    step: str
    maxlags: int | None = None

    independent = False
    unit = "blocks of time"
    cov_type = "hac"
    has_groups = False

    @cached_property
    def dates(self) -> Floats:
        """The distinct times, in order."""
        return np.unique(self.times)

    @cached_property
    def by_date(self) -> Clustered:
        return Clustered(self.n_rows, np.searchsorted(self.dates, self.times))

    @property
    def window(self) -> float:
        """In steps. Before a fit has chosen it, that of a moderately persistent series."""
        return np.sqrt(len(self.dates)) if self.maxlags is None else self.maxlags + 1.0

    @cached_property
    def n_windows(self) -> float:
        """How many windows the dates fill. A gap counts for at most the length of one."""
        return float(np.minimum(np.diff(self.dates), self.window).sum() + 1) / self.window

    def blocks(self, count: int) -> Ints:
        """Each row's block, when the dates are cut into `count` runs of nearly equal length."""
        return self.by_date.clusters * min(count, len(self.dates)) // len(self.dates)

    @cached_property
    def groups(self) -> Ints:
        """Runs of dates about two windows long, which are nearly independent."""
        return self.blocks(self.n_groups)

    @cached_property
    def n_groups(self) -> int:
        return min(max(int(self.n_windows / 2), _FEWEST_BLOCKS), len(self.dates))

    def df(self, residual_df: Floats) -> Floats:
        """Those for which t's critical values match Kiefer and Vogelsang's fixed-b ones."""
        df = 1 + _FIXED_B * self.n_windows if self.window > 1 else len(self.dates) - 1
        return np.minimum(residual_df, df)

    def f_law(self, count: int, df: float) -> tuple[float, float]:
        """Each further constraint inflates F, as the inverse of a noisy covariance does."""
        if count > 2 * self.n_windows:
            raise DataError(
                f"{count} constraints are too many for a series that is only "
                f"{self.n_windows:.1f} windows long. Test fewer at once."
            )
        return float(np.exp(-(count - 1) / self.n_windows)), df

    def fitted_to(self, scores: Iterable[Scores]) -> "Serial":
        """Choose the window from the first-order autocorrelations of the dates' scores.

        It grows like the root of the series' length. That is longer than Andrews' rule, which
        minimises the covariance's error; an interval suffers more from its bias than its noise.
        """
        if self.maxlags is not None:
            return self
        rho = np.concatenate([self._autocorrelations(self.by_date.factor(own)) for own in scores])
        rho = np.clip(rho, -_PERSISTENCE, _PERSISTENCE)
        weights = np.square((1 + rho) / (1 - rho))  # the squared long-run variances
        memory = np.sqrt(np.average(np.square(2 * rho / (1 - rho**2)), weights=weights))
        count = len(self.dates)
        window = min(_WINDOW * np.sqrt(memory * count), _LONGEST_WINDOW * count)
        # Dates may come in bursts, so the time between them is measured over a whole window.
        apart = max(int(window), 1)
        gap = np.median(self.dates[apart:] - self.dates[:-apart]) / apart
        return replace(self, maxlags=int(window * gap))

    @property
    def partitions(self) -> list[Ints]:
        return self.by_date.partitions

    def sums(self, values: Floats) -> Floats:
        return Clustered(self.n_rows, self.groups).sums(values)

    def meats(self, scores: Iterable[Scores], roots: Sequence[Floats]) -> list[Floats]:
        size = 16 * len(self._stretches[1]) * sum(map(len, roots))
        require_memory(size, "serial errors", "Fit fewer quantiles at a time.")
        return super().meats(scores, roots)

    def factor(self, scores: Scores) -> Floats:
        """The sliding window's sums, with the correction n / (n - p)."""
        signs = scores.signs * np.sqrt(self.n_rows / max(self.n_rows - scores.rank, 1))
        by_date = np.hstack([self.by_date.sums((signs * x)[:, None]) for x in scores.matrix.T])
        running = np.vstack([np.zeros(by_date.shape[1]), by_date.cumsum(axis=0)])
        edges, first, last = self._stretches
        return (running[last] - running[first]) * np.sqrt(np.diff(edges) / self.window)[:, None]

    def multipliers(self, rng: np.random.Generator) -> Floats:
        """Sliding sums of a gamma process: exponential, and correlated by Bartlett's kernel."""
        edges = self._stretches[0]
        running = np.append(0.0, rng.standard_gamma(np.diff(edges) / self.window).cumsum())
        start, stop = (np.searchsorted(edges, self.dates + reach) for reach in (0, self.window))
        return np.maximum(running[stop] - running[start], 1e-12)[self.by_date.clusters]

    def folds(self, count: int, rng: np.random.Generator) -> list[Fold]:
        """Runs of dates, each predicted from all before it. The first third is only fitted."""
        first = -(-len(self.dates) // 3)
        if (later := len(self.dates) - first) < count:
            raise DataError(
                f"cross-validation needs {count} dates after the first third, and has {later}."
            )
        parts = (self.by_date.clusters - first) * count // later
        return [Fold(np.flatnonzero(parts < k), np.flatnonzero(parts == k)) for k in range(count)]

    def flip_partitions(self, scores: Iterable[Floats]) -> list[Ints]:
        """Blocks of time: longer for a longer series, and for scores with a longer memory.

        Blocks of length L miss the share memory / L of the variance, and few blocks cost power.
        """
        memories = [_memory(self.by_date.sums(column[:, None])[:, 0]) for column in scores]
        memory = max(np.sqrt(np.mean(np.square(memories))), _LEAST_MEMORY)
        count = round(np.sqrt(len(self.dates) / memory))
        return [self.blocks(min(max(count, _FEWEST_FLIPS), _MOST_FLIPS))]

    def subsample(self, size: int, rng: np.random.Generator, place: float | None = None) -> Ints:
        """An unbroken run of dates, since scattered ones would no longer be a series."""
        return self.by_date.subsample(size, rng, rng.random() if place is None else place)

    def fewest_groups(self, rows: Ints) -> float:
        own = Serial(len(rows), self.times[rows], self.step, self.maxlags)
        return float(own.df(np.array(np.inf))) + 1

    def describe(self) -> str:
        repeats = len(self.dates) < self.n_rows
        return f"{self.n_rows:,}" + (f" at {len(self.dates):,} dates" if repeats else " in time")

    def describe_errors(self, cov_type: str) -> str:
        lags = f"{self.window - 1:.0f} lag{'s' * (self.window != 2)}"
        if cov_type == "bootstrap":
            return f"reweightings of the dates, correlated over {lags}"
        return f"{'Driscoll-Kraay' if len(self.dates) < self.n_rows else 'Newey-West'}, {lags}"

    def caveats(self, columns: Iterable[tuple[str, Floats]]) -> list[str]:
        if self.n_windows >= _FEW_WINDOWS:
            spans = {name: self.times[unusual(column)] for name, column in columns}
            brief = [
                name for name, t in spans.items() if len(t) and 0 < np.ptp(t) < 3 * self.window
            ]
            note = (
                f"Only a brief stretch of time informs {listed(brief)}: their errors are too small."
            )
            return [note] if brief else []
        return [
            f"The series holds only {self.n_windows:.1f} independent blocks of time, as it is "
            "short or very persistent, so errors and tests are rough."
        ]

    def warn_if_short(self) -> None:
        for caveat in self.caveats(()):
            warn(caveat[0].lower() + caveat[1:])

    @cached_property
    def _stretches(self) -> tuple[Floats, Ints, Ints]:
        """The times at which the window's content changes, and the dates that it holds between."""
        edges = np.union1d(self.dates, self.dates + self.window)
        first = np.searchsorted(self.dates + self.window, edges[:-1], side="right")
        return edges, first, np.searchsorted(self.dates, edges[:-1], side="right")

    def _autocorrelations(self, scores: Floats) -> Floats:
        """Along the principal directions, which depend on no column's origin or units.

        Chance alone spreads them over ±√(2p / T), so each is moved towards zero by half of that.
        """
        scores = scores - scores.mean(axis=0)  # tied rows on the fit leave them a mean
        sizes = np.linalg.norm(scores, axis=0)
        left, values, _ = np.linalg.svd(scores / np.where(sizes > 0, sizes, 1), full_matrices=False)
        left = left[:, values > 1e-8 * values.max(initial=0.0)]
        products = left[1:].T @ left[:-1]
        rho = np.linalg.eigvalsh(products + products.T) / 2 if left.size else np.zeros(1)
        return np.sign(rho) * np.maximum(np.abs(rho) - np.sqrt((len(rho) - 1) / (2 * len(left))), 0)


def _memory(series: Floats) -> float:
    """Σ |k| γ(k) / Σ γ(k), over the lags k before the autocovariance γ first falls to zero."""
    spectrum = np.abs(np.fft.rfft(series - series.mean(), 2 * len(series))) ** 2
    gamma = np.fft.irfft(spectrum)[: len(series)]
    gamma = gamma[: np.argmax(gamma <= 0)]
    return (
        float(2 * np.arange(len(gamma)) @ gamma / (2 * gamma.sum() - gamma[0]))
        if gamma.size
        else 0.0
    )
