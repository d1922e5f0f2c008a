"""The kinds of standard errors, and the choice among them."""

from typing import Any

import numpy as np

from qformula.data.sample import Sample
from qformula.errors import QFormulaError, check_choice
from qformula.runtime.options import is_integer
from qformula.uncertainty.dependence import Dependence, Serial, dependence_of, in_time

COV_TYPES = {
    "auto": "nid where that is sound, and jitter elsewhere",
    "nid": "Hendricks-Koenker sandwich",
    "iid": "one density for all rows",
    "ker": "Powell's kernel sandwich",
    "jitter": "sandwich from refits to jittered responses",
    "cluster": "Parente-Santos Silva sandwich",
    "hac": "Bartlett kernel sandwich",
    "bootstrap": "resampling",
    "bayes": "posterior, given the smoothing",
}
_NEEDS = {
    "cluster": 'clusters. Name them in quantreg(..., cluster="column").',
    "hac": 'the time of each row. Name it in quantreg(..., time="column").',
}


def dependence_for(cov_type: str, sample: Sample) -> Dependence:
    """The dependence that errors of this type allow for, which need not be the declared one."""
    declared = dependence_of(sample)
    if cov_type in (declared.cov_type, "bootstrap"):
        return declared
    return (cov_type == "hac" and in_time(sample)) or Dependence(declared.n_rows)


def choose_cov_type(cov_type: str | None, valid: list[str], kind: str, sample: Sample) -> str:
    """The user's choice if it is `valid` for this `kind` of fit, or else the default."""
    declared = dependence_of(sample)
    if cov_type is None:
        return next(
            n for n in valid if declared.independent or n in (declared.cov_type, "bootstrap")
        )
    if isinstance(cov_type, str) and cov_type == "robust":
        raise QFormulaError(
            'statsmodels\' "robust" errors take one density for all rows. Use cov_type="nid" or '
            '"ker", which let it vary with x, or "iid", which does not.'
        )
    check_choice("cov_type", cov_type, COV_TYPES)
    if cov_type not in valid:
        raise QFormulaError(
            f"{kind} cannot have cov_type={cov_type!r}. Choose from {', '.join(map(repr, valid))}."
        )
    if cov_type in _NEEDS and dependence_for(cov_type, sample).independent:
        raise QFormulaError(f'cov_type="{cov_type}" needs {_NEEDS[cov_type]}')
    return cov_type


def check_maxlags(maxlags: Any, dependence: Dependence) -> None:
    if maxlags is None:
        return
    if not isinstance(dependence, Serial):
        raise QFormulaError(
            'maxlags belongs to cov_type="hac", or to the bootstrap of a series. Both need '
            'quantreg(..., time="column").'
        )
    span = int(np.ptp(dependence.times))
    if not is_integer(maxlags) or not 0 <= maxlags <= span:
        raise QFormulaError(f"maxlags must be a whole number from 0 to {span:,}, not {maxlags!r}.")
