"""The score test of a whole model: the marked process, and a scan."""

import numpy as np

from qformula.arrays import Floats
from qformula.errors import warn
from qformula.inference.specification.score.directions import (
    Binned,
    Family,
    constant_family,
    end_families,
    orthants,
    pair_families,
    single_families,
)
from qformula.inference.specification.score.marks import Marks
from qformula.inference.specification.score.statistics import (
    BLIND,
    SignFlips,
    SumsOfSquares,
    contrasts_over,
    runs_of,
)
from qformula.inference.specification.score.sums import ScoreSums

_INDEX_WAVES, _ROWS_PER_COLUMN = 4, 40


class ScoreStatistics(SignFlips):
    """The marked process averages over τ and favours broad misfit. The scan takes the strongest
    link between one contrast over τ and the first few directions of one family.
    """

    components = ("marked process", "scan")

    def __init__(self, marks: Marks, seed: int) -> None:
        families = [*single_families(marks.binned), *pair_families(marks.binned)]
        families += _index_family(marks)
        if not all(branch.has_intercept for branch in marks.design.branches):
            families.append(constant_family(len(marks.weights)))
        ends = end_families(marks.binned)  # only for the size of the misfit
        self.sums = sums = ScoreSums(marks, families + ends, [orthants(marks.binned)], seed=seed)
        taus, widths = sums.marks.grid
        *columns, raw = sums.projection.columns
        runs = [
            run
            for own, family in zip(columns, families, strict=False)
            for run in runs_of(own, family.nested)
        ]
        # A design that spans all the families spans the orthants too, and leaves only rounding.
        scale = np.sqrt(widths / (taus * (1 - taus)))[:, None] * bool(runs)
        runs += runs_of(sums.inside, nested=True)
        if not runs:
            warn(
                "the formula can fit any function of the covariates that the test looks at, so it "
                "cannot be wrong along them. Name further columns with covariates=."
            )
        contrasts = contrasts_over(taus)
        self._scan = SumsOfSquares(
            contrasts @ sums.total, sums.flipped(slice(None), contrasts), runs
        )
        total, parts = scale * sums.total[:, raw], scale * sums.flipped(raw)
        self._marked = SumsOfSquares(
            total.reshape(1, -1), parts.reshape(len(parts), 1, -1), [slice(0, total.size)]
        )
        super().__init__(self._scan, self._marked)

    def measure(self, signs: Floats) -> Floats:
        scan = self._scan.favouring_the_plain(signs).max(axis=(1, 2), initial=BLIND)
        return np.column_stack([self._marked.ratios(signs).ravel(), scan])


def _index_family(marks: Marks) -> list[Family]:
    """Waves of the fitted median, which see a wrong transform of the response.

    With few rows for each column the fit follows the noise, and so would they.
    """
    widest = max(basis.shape[1] for _, basis in marks.spans)
    used = set(marks.design.covariates)
    examined = used <= {covariate.name for covariate in marks.covariates}
    if len(used) < 2 or not examined or len(marks.weights) < _ROWS_PER_COLUMN * widest:
        return []
    middle = marks.process.take(len(marks.grid.taus) // 2)
    steps = np.round(middle.quantiles()[:, 0] / (1e3 * middle.resolution or 1.0))
    index = Binned.by_rank("fitted median", np.unique(steps, return_inverse=True)[1])
    return [Family((), (index.waves(_INDEX_WAVES),), nested=True)] if index.bins.any() else []
