"""Small phrases that messages and summaries share."""

from collections.abc import Iterable

from qformula.errors import listed


def tau_text(tau: float) -> str:
    """τ with all its digits and no more."""
    return f"{tau:.12g}"


def tau_list(taus: Iterable[float]) -> str:
    return f"tau = {listed(map(tau_text, taus))}"


def verdict(pvalue: float) -> str:
    """What a p-value says of the null, in one sentence."""
    for level in (0.01, 0.05):
        if pvalue <= level:
            return f"The null is rejected at the {level:.0%} level."
    return "The null is not rejected at the 5% level."
