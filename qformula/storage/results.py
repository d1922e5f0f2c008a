"""The kinds of results that hold numbers and no model."""

from operator import attrgetter
from typing import Any

from qformula.inference.decomposition.result import Decomposition
from qformula.inference.rejection.rejection_rates import RejectionRates
from qformula.inference.selection.compare_result import Comparison
from qformula.inference.selection.suggestion import Suggestion
from qformula.inference.selection.term_suggestion import TermSuggestion
from qformula.inference.shift.result import ShiftTest
from qformula.inference.specification.profile_result import MisfitProfile
from qformula.inference.specification.result import SpecTest
from qformula.model.calibration import Calibration
from qformula.model.curves import Curves
from qformula.model.distribution import ConditionalDistribution
from qformula.model.prediction import Prediction
from qformula.model.wald import WaldTest
from qformula.report import Facts, Summary, Table
from qformula.simulation.studies import Study
from qformula.storage.codec import Kind, records

_RECORDS = {
    ("specification-test", SpecTest): "formula response structure covariates reference grid nobs "
    "n_dropped weighted ties tied_share n_resamples resampled_rows seed method name source "
    "statistic pvalue critical_values null_distribution components cdf_gap data dominated_share "
    "shares misfit misfit_interval sign_groups notes",
    ("misfit-profile", MisfitProfile): "formula response structure covariates reference grid nobs "
    "n_dropped weighted ties tied_share n_resamples resampled_rows seed table by_covariate shifts "
    "cuts omitted sign_groups notes",
    ("wald-test", WaldTest): "null statistic pvalue df table details",
    ("shift-test", ShiftTest): "null method statistic pvalue critical_values null_distribution "
    "table process details",
    ("suggestion", Suggestion): "formula branches candidates losses scores held_out nobs n_folds "
    "cut_price seed",
    ("comparison", Comparison): "table losses below formulas response structure nobs weighted "
    "n_folds scheme seed notes",
    ("term-suggestion", TermSuggestion): "formula table added start covariates held_out "
    "holdout_test nobs alpha n_resamples sign_groups seed notes",
    ("decomposition", Decomposition): "table pvalues baseline_quantiles formula response method "
    "group baseline other nobs n_dropped n_clusters weighted penalised cuts alpha n_resamples "
    "seed corrected "
    "draws",
    ("rejection-rates", RejectionRates): "table formulas covariates nobs n_dropped by scheme "
    "method alpha n_subsamples n_resamples seed notes",
    ("study", Study): "table nulls n_samples n_resamples seed notes",
    ("prediction", Prediction): "predicted se tau df",
    ("calibration", Calibration): "distances coverages calibrated fitted n_groups unit",
    ("summary", Summary): "title parts",
    ("facts", Facts): "values",
    ("table", Table): "frame caption pvalues digits rules",
}

_LAW = {
    "index": "index",
    "response": "_response",
    "support": "_support",
    "rounding": "_curves.rounding",
    "windows": "_windows",
    "scores": "_curves.scores",
    "knots": "_curves.knots",
    "calibration": "_calibration",
}


def _build_distribution(**fields: Any) -> ConditionalDistribution:
    law = object.__new__(ConditionalDistribution)  # its constructor would fit the model
    curves = Curves(*map(fields.pop, ("scores", "knots", "rounding")))
    vars(law).update(_curves=curves, _calibration=None)
    vars(law).update({_LAW[key]: value for key, value in fields.items()})
    return law


RESULT_KINDS = (
    *records(_RECORDS),
    Kind(
        "distribution",
        ConditionalDistribution,
        tuple(_LAW),
        attrgetter(*_LAW.values()),
        _build_distribution,
    ),
)
