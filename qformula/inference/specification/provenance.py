"""What was tested and how: the part that every specification result reports alike."""

from dataclasses import dataclass

from qformula.arrays import Floats
from qformula.inference.specification.null_model import NullModel
from qformula.report import Facts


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
        facts = {
            "Observations": rows,
            "Grid": span if len(self.grid) > 1 else f"the quantile {self.grid[0]:.3g}",
            "Reference": self.reference,
            "Bootstrap": f"{self.n_resamples:,} draws, each refitted"
            + ", on the data's own covariates" * (not self.resampled_rows),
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


def provenance_of(null_model: NullModel, n_resamples: int, seed: int) -> Provenance:
    design = null_model.design
    return Provenance(
        formula=design.formula,
        response=design.response,
        structure=null_model.estimator.name,
        covariates=tuple(covariate.name for covariate in null_model.covariates),
        reference=null_model.reference_in_words,
        grid=null_model.grid.taus,
        nobs=len(design.y),
        n_dropped=design.n_dropped,
        weighted=design.weights is not None,
        ties="match" if null_model.matches_ties else "ignore",
        tied_share=null_model.tied_share,
        n_resamples=int(n_resamples),
        resampled_rows=null_model.resamples_rows,
        seed=seed,
    )
