"""Which covariance a model may have, and the way to each."""

from qformula.design import Design
from qformula.errors import QFormulaError, check_choice
from qformula.estimators.bootstrap import Resampling, bootstrap_covariance
from qformula.estimators.posterior import bayes_covariance
from qformula.estimators.process import Process
from qformula.estimators.sandwich import sandwich
from qformula.uncertainty.covariance import Covariance

COV_TYPES = {
    "nid": "Hendricks-Koenker sandwich",
    "iid": "one density for all rows",
    "ker": "Powell's kernel sandwich",
    "cluster": "Parente-Santos Silva sandwich",
    "bootstrap": "resampling",
    "bayes": "posterior, given the smoothing",
}


def choose_cov_type(cov_type: str | None, design: Design, structure: str, penalised: bool) -> str:
    """The default for this model, or the user's choice if the model can have it."""
    clustered = design.clusters is not None
    if structure != "free":
        valid, kind = ["bootstrap"], f"a {structure} model"
    elif penalised:
        valid, kind = ["bayes", "bootstrap"], "a fit with penalised smooths"
    else:
        valid, kind = ["nid", "iid", "ker", "cluster", "bootstrap"], "a fit without a penalty"
    if cov_type is None:
        return next(name for name in valid if not clustered or name in ("cluster", "bootstrap"))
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
    if cov_type == "cluster" and not clustered:
        raise QFormulaError(
            'cov_type="cluster" needs clusters. Name them in quantreg(..., cluster="column").'
        )
    return cov_type


def estimate_covariance(process: Process, cov_type: str, resampling: Resampling) -> Covariance:
    if cov_type == "bootstrap":
        return bootstrap_covariance(process, resampling)
    with resampling.threads():
        return bayes_covariance(process) if cov_type == "bayes" else sandwich(process, cov_type)
