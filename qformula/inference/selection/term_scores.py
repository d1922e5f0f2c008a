"""One round of `suggest_terms`: score every candidate, and find the τ at which each matters."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from qformula.arrays import Floats
from qformula.inference.selection.candidate_terms import Candidate, candidate_terms
from qformula.inference.specification.score.marks import Marks
from qformula.inference.specification.score.statistics import (
    CONTRASTS,
    SignFlips,
    SumsOfSquares,
    contrasts_over,
    runs_of,
)
from qformula.inference.specification.score.sums import ScoreSums
from qformula.runtime.blas import one_blas_thread
from qformula.runtime.memory import require_memory
from qformula.uncertainty import pvalues
from qformula.uncertainty.resampling import Resampling

_SMOOTH_HANDICAP = 0.8  # in standard deviations
_CLEAR, _FAINT = 2.5, 1.5  # the evidence at one τ that puts it in a range, and that extends one
_COLUMNS = ["statistic", "pvalue", "pvalue_adjusted", "effect", "lower_tau", "upper_tau"]


class Ranking(NamedTuple):
    """The candidates' table, best first; and what the sign flips rested on."""

    table: pd.DataFrame
    sign_groups: str
    notes: tuple[str, ...]


def rank_terms(marks: Marks, resampling: Resampling) -> Ranking:
    with one_blas_thread():
        candidates = candidate_terms(
            marks.design, marks.covariates, smooths=marks.estimator.separate
        )
        if not candidates:
            return Ranking(_table([], []), "", ())
        sums = ScoreSums(marks, [each.family for each in candidates], seed=resampling.seed)
        if not sums.projection.size:
            return Ranking(_table([], []), "", ())
        scores = _TermScores(sums, candidates)
        observed, findings = scores.observed(), scores.findings()
    size = 24 * len(observed) * resampling.n_resamples
    require_memory(size, f"the draws of {len(observed):,} terms", "Use fewer draws or covariates.")
    values = np.vstack([observed, scores.bootstrap(resampling)])
    own = pvalues.ranks(values)[0] / len(values)
    adjusted = np.maximum(own, (values.max(axis=1)[:, None] >= observed).mean(axis=0))
    rows = [
        (*numbers, *found)
        for *numbers, found in zip(observed, own, adjusted, findings, strict=True)
    ]
    return Ranking(_table(rows, scores.texts), sums.describe_groups(), sums.caveats())


class _TermScores(SignFlips):
    """For each term that the formula does not span, its strongest contrast over τ."""

    def __init__(self, sums: ScoreSums, candidates: list[Candidate]) -> None:
        taus, columns = sums.marks.grid.taus, sums.projection.columns
        pairs = zip(candidates, columns, strict=True)
        runs = {
            each: runs_of(own, each.family.nested) for each, own in pairs if own.stop > own.start
        }
        self.texts, self._sums = [each.text for each in runs], sums
        self._runs = [run for own in runs.values() for run in own]
        self._edges = np.cumsum([0, *map(len, runs.values())])
        self._handicaps = np.array(
            [_SMOOTH_HANDICAP * (not each.simple) for each, own in runs.items() for _ in own]
        )
        # A term cannot change the spread of a location model, nor one tail of any restricted one.
        contrasts = contrasts_over(taus)[: len(sums.marks.estimator.deciding_positions(len(taus)))]
        self._squares = SumsOfSquares(
            contrasts @ sums.total, sums.flipped(slice(None), contrasts), self._runs
        )
        super().__init__(self._squares)

    def measure(self, signs: Floats) -> Floats:
        return np.maximum.reduceat(self._handicapped(signs).max(axis=1), self._edges[:-1], axis=1)

    def findings(self) -> list[tuple[str, float, float]]:
        """For each term, its strongest contrast, and the range of τ in which it matters."""
        sums, equal = self._sums, np.ones((1, len(self._squares.parts)))
        values, best = self._handicapped(equal)[0], []
        for start, stop in zip(self._edges[:-1], self._edges[1:], strict=True):
            contrast, run = divmod(int(values[:, start:stop].argmax()), stop - start)
            best.append((CONTRASTS[contrast], self._runs[start + run]))
        by_tau = SumsOfSquares(sums.total, sums.flipped(slice(None)), [run for _, run in best])
        edges = np.round(np.append(0.0, sums.marks.grid.widths.cumsum()), 4)
        return [
            (effect, *_tau_range(effect, evidence, edges))
            for (effect, _), evidence in zip(best, by_tau(equal)[0].T, strict=True)
        ]

    def _handicapped(self, signs: Floats) -> Floats:
        return self._squares.favouring_the_plain(signs) - self._handicaps


def _tau_range(effect: str, evidence: Floats, edges: Floats) -> tuple[float, float]:
    """A tail if the term shows there and at no τ of the other half; otherwise all of (0, 1)."""
    if effect == "lower tail":
        mirrored = _tau_range("upper tail", evidence[::-1], 1 - edges[::-1])
        return 0.0, round(1 - mirrored[0], 4)
    if effect != "upper tail" or evidence.max() < _CLEAR:
        return 0.0, 1.0
    first = int(np.argmax(evidence >= _CLEAR))
    while first and evidence[first - 1] >= _FAINT:
        first -= 1
    # A term shows little just beyond the τ at which it sets in, and too wide a range does no harm.
    return (max(float(edges[first - 1]), 0.5) if edges[first] >= 0.5 else 0.0), 1.0


def _table(rows: list[tuple[object, ...]], texts: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(rows, pd.Index(texts, name="term"), _COLUMNS)
    return table.sort_values("statistic", ascending=False, kind="stable")
