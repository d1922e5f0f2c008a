"""What was tested and how: the part that every specification result reports alike."""

from dataclasses import dataclass, field
from typing import Any

from qformula.arrays import Floats
from qformula.inference.specification.null_model import NullModel
from qformula.inference.specification.row_order import independence_notes
from qformula.inference.specification.score.marks import Marks
from qformula.inference.specification.score.sums import ScoreSums
from qformula.report import Facts
from qformula.uncertainty.resampling import Resampling


@dataclass(frozen=True, eq=False)
class Provenance:
    """Fields shared by the results of `spec_test` and `misfit_profile`."""

    formula: str
    response: str
    structure: str
    covariates: tuple[str, ...]
    reference: str | None
    grid: Floats
    nobs: int
    n_dropped: int
    weighted: bool
    ties: str
    tied_share: float
    n_resamples: int
    resampled_rows: bool
    seed: int
    sign_groups: str = field(default="", kw_only=True)  # of a score test, in words
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    def _null_in_words(self, where: str) -> str:
        given = ", ".join(self.covariates)
        shift = {
            "free": "",
            "location": ", and the covariates shift only its location",
            "location-scale": ", and the covariates change only its location and scale",
        }[self.structure]
        return (
            f"Null hypothesis: {where} of {self.response} given {given} follows the "
            f"formula {self.formula}{shift}."
        )

    def _how_computed(self) -> Facts:
        rows = f"{self.nobs:,}" + ", weighted" * self.weighted
        if self.n_dropped:
            rows += f" ({self.n_dropped:,} dropped)"
        tied = f"{self.tied_share:.0%} of responses tied"
        ties = f"corrected ({tied})" if self.ties == "match" else f"not corrected ({tied})"
        span = f"{len(self.grid)} quantiles from {self.grid[0]:.3g} to {self.grid[-1]:.3g}"
        draws = "each refitted" + ", on the data's own covariates" * (not self.resampled_rows)
        if self.sign_groups:
            draws = f"with a random sign for each of {self.sign_groups}"
        facts = {
            "Observations": rows,
            "Grid": span if len(self.grid) > 1 else f"the quantile {self.grid[0]:.3g}",
            "Reference": self.reference,
            "Bootstrap": f"{self.n_resamples:,} draws, {draws}",
            "Seed": str(self.seed),
            "Ties": ties if self.tied_share or self.ties == "match" else "none",
        }
        return Facts({name: text for name, text in facts.items() if text})

    def _too_few_draws(self, alpha: float) -> str:
        return (
            f"With {self.n_resamples} draw{'s' * (self.n_resamples != 1)} the p-value cannot fall "
            f"below {1 / (self.n_resamples + 1):.3g}, so the test cannot reject at the {alpha:.0%} "
            f"level. That takes n_resamples={round(1 / alpha) - 1} or more."
        )


def provenance_of(null_model: NullModel, resampling: Resampling) -> Provenance:
    """Of a test that refits its draws."""
    return Provenance(
        **_shared(null_model, resampling),
        reference=null_model.reference_in_words,
        resampled_rows=null_model.resamples_rows,
        notes=independence_notes(null_model.null),
    )


def provenance_of_scores(sums: ScoreSums, resampling: Resampling) -> Provenance:
    """Of a test that flips signs."""
    marks = sums.marks
    notes = independence_notes(marks.process) if marks.dependence.independent else sums.caveats()
    return Provenance(
        **_shared(marks, resampling),
        reference=None,
        resampled_rows=False,
        sign_groups=sums.describe_groups(),
        notes=(*notes, *marks.blind_spots()),
    )


def _shared(fitted: NullModel | Marks, resampling: Resampling) -> dict[str, Any]:
    design = fitted.design
    return {
        "formula": design.formula,
        "response": design.response,
        "structure": fitted.estimator.name,
        "covariates": tuple(covariate.name for covariate in fitted.covariates),
        "grid": fitted.grid.taus,
        "nobs": len(design.y),
        "n_dropped": design.n_dropped,
        "weighted": design.weights is not None,
        "ties": "match" if fitted.matches_ties else "ignore",
        "tied_share": fitted.tied_share,
        "n_resamples": int(resampling.n_resamples),
        "seed": resampling.seed,
    }
