"""t statistics, their p-values, and pointwise intervals."""

import numpy as np
from scipy.special import stdtr, stdtrit

from qformula.arrays import Floats
from qformula.errors import QFormulaError, warn


def check_alpha(alpha: float) -> None:
    if not isinstance(alpha, float | np.floating) or not 0 < alpha < 1:
        raise QFormulaError(
            f"alpha must lie between 0 and 1, not {alpha!r}. A 95% interval has alpha=0.05."
        )
    if alpha > 0.5:
        warn(f"alpha={alpha:g} gives a {1 - alpha:.0%} interval. Did you mean {1 - alpha:.3g}?")


def t_values(estimates: Floats, errors: Floats) -> Floats:
    return estimates / np.where(errors > 0, errors, np.nan)


def t_pvalues(tvalues: Floats, df: Floats | float) -> Floats:
    return 2 * stdtr(df, -np.abs(tvalues))


def t_critical(alpha: float, df: Floats | float) -> Floats:
    check_alpha(alpha)
    return stdtrit(df, 1 - alpha / 2)


def estimate_table(
    estimates: Floats, errors: Floats, df: Floats | float, alpha: float
) -> dict[str, Floats]:
    """The columns that every table of estimates has."""
    tvalues = t_values(estimates, errors)
    margin = t_critical(alpha, df) * errors
    return {
        "estimate": estimates,
        "std_error": errors,
        "statistic": tvalues,
        "pvalue": t_pvalues(tvalues, df),
        "lower": estimates - margin,
        "upper": estimates + margin,
    }
