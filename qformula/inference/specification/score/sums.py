"""The scores Σ ψ φ of the data, and their parts in the groups that get random signs."""

from collections.abc import Sequence

import numpy as np

from qformula.arrays import Floats, Ints
from qformula.errors import warn
from qformula.inference.specification.score.directions import Family
from qformula.inference.specification.score.leverage import corrected_marks
from qformula.inference.specification.score.marks import Marks
from qformula.inference.specification.score.projection import Projection
from qformula.inference.specification.score.restrictions import Restrictions
from qformula.runtime.seeds import generator

_MOST_GROUPS, _FEWEST_MERGED, _MOST_SUMS = 1000, 200, 2**25
_FEW_GROUPS, FEWEST_GROUPS = 10, 6  # five groups have only 16 patterns of signs


class ScoreSums:
    """`total` is τ by directions: the families', the `raw` families', then those `inside` the span.

    `n_groups` counts the independent groups of rows, before any were merged to save memory.
    `partitions` has the rows' groups after that.
    """

    def __init__(
        self, marks: Marks, families: Sequence[Family], raw: Sequence[Family] = (), *, seed: int
    ) -> None:
        self.marks, self.families = marks, families
        self.projection = Projection(marks, families, raw)
        restrictions = Restrictions(marks, self.projection.hessians)
        self.inside = slice(self.projection.size, self.projection.size + restrictions.size)

        partitions = marks.partitions()
        self._counts = [int(groups.max()) + 1 for groups in partitions]
        self.n_groups = min(self._counts)
        most = _MOST_SUMS // (len(partitions) * len(marks.psi) * self.projection.summed)
        most = min(max(most, _FEWEST_MERGED), _MOST_GROUPS)
        self.partitions = [_merged(groups, most, seed) for groups in partitions]
        self._shares = [np.bincount(own, marks.weights) / len(own) for own in self.partitions]
        self._parts = []
        for groups, merged in zip(partitions, self.partitions, strict=True):
            psi = corrected_marks(marks, groups)
            total, parts = self.projection.sums(psi, merged)
            if restrictions.size:
                total = np.hstack([total, restrictions.sums(marks.psi, np.zeros_like(groups))[0]])
                parts = np.concatenate([parts, restrictions.sums(psi, merged)], axis=2)
            self._parts.append(parts)
        self.total = total

    def flipped(
        self, columns: slice | Ints, patterns: Floats | None = None, *, centred: bool = False
    ) -> Floats:
        """The parts that get independent signs: groups by τ, or `patterns` over τ, by columns.

        If `centred`, each is less its share of the total, so that misfit does not count as noise.
        """
        parts = [part[..., columns] for part in self._parts]
        if patterns is not None:
            parts = [patterns @ part for part in parts]
        if centred:
            shares = [share[:, None, None] for share in self._shares]
            parts = [
                (part - share * part.sum(axis=0)) / np.sqrt(1 - share)
                for part, share in zip(parts, shares, strict=True)
            ]
        return self.marks.dependence.flipped_sums(parts)

    @property
    def effective_groups(self) -> float:
        """How many groups of equal weight they are worth."""
        return min(1 / float(share @ share) for share in self._shares)

    def describe_groups(self) -> str:
        counts = " + ".join(f"{count:,}" for count in self._counts[:2])
        return f"{counts} {self.marks.dependence.unit}"

    def caveats(self) -> tuple[str, ...]:
        """What to say if the groups are few."""
        groups = f"{self.n_groups} {self.marks.dependence.unit}"
        if self.n_groups < FEWEST_GROUPS:
            return (
                f"With only {groups} the test can hardly reject at the 5% level, however wrong "
                f"the formula. It needs at least {FEWEST_GROUPS}.",
            )
        if self.effective_groups > _FEW_GROUPS + 0.5:
            return ()
        if self.n_groups > _FEW_GROUPS:
            groups += f", so uneven that they count as {self.effective_groups:.0f},"
        return (f"With only {groups} the p-value is rough.",)

    def warn_if_few(self) -> None:
        for caveat in self.caveats():
            warn(caveat[0].lower() + caveat[1:])


def _merged(groups: Ints, most: int, seed: int) -> Ints:
    """Unions of independent groups are independent too."""
    count = int(groups.max()) + 1
    return groups if count <= most else (generator(seed, 0, 1).permutation(count) % most)[groups]
