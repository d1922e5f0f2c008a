"""The kinds of standard errors, and the choice among them."""

from qformula.errors import QFormulaError, check_choice
from qformula.uncertainty.dependence import Dependence

COV_TYPES = {
    "nid": "Hendricks-Koenker sandwich",
    "iid": "one density for all rows",
    "ker": "Powell's kernel sandwich",
    "cluster": "Parente-Santos Silva sandwich",
    "bootstrap": "resampling",
    "bayes": "posterior, given the smoothing",
}


def respects(cov_type: str, dependence: Dependence) -> bool:
    """Whether errors of this type allow for the dependence."""
    return dependence.independent or cov_type in (dependence.cov_type, "bootstrap")


def choose_cov_type(
    cov_type: str | None, valid: list[str], kind: str, dependence: Dependence
) -> str:
    """The user's choice if it is `valid` for this `kind` of fit, or else the default."""
    if cov_type is None:
        return next(name for name in valid if respects(name, dependence))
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
    if cov_type == "cluster" != dependence.cov_type:
        raise QFormulaError(
            'cov_type="cluster" needs clusters. Name them in quantreg(..., cluster="column").'
        )
    return cov_type
