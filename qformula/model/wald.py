"""The result of a Wald test."""

from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from qformula.formula.names import outside_brackets
from qformula.report import Facts, Printable, Summary, Table, format_number, format_pvalue
from qformula.uncertainty.wording import verdict


@dataclass(frozen=True, eq=False, repr=False)
class WaldTest(Printable):
    """The result of ``wald_test`` and of `qformula.anova`.

    Attributes
    ----------
    null : str
        The hypothesis in words.
    statistic : float
        The F statistic: Wald's quadratic form over the number of constraints.
    pvalue : float
    df : tuple
        The numerator's and the denominator's degrees of freedom.
    table : DataFrame
        The parts of the hypothesis, each tested alone. From ``wald_test``: the estimate of each
        constraint's left side minus its right, with its error and interval.
    details : dict
        How the test was computed.
    """

    null: str
    statistic: float
    pvalue: float
    df: tuple[int, float]
    table: pd.DataFrame
    details: dict[str, str]

    def summary(self) -> Summary:
        """Return the null, the statistic, the verdict and the parts."""
        law = f"F({self.df[0]}, {round(self.df[1], 1):.10g})"
        result = {law: format_number(self.statistic), "p-value": format_pvalue(self.pvalue)}
        parts = (
            f"Null: {self.null}.",
            Facts(result),
            verdict(self.pvalue),
            Table(self.table, pvalues=("pvalue",)),
            Facts(self.details),
        )
        return Summary("Wald test", parts)


def null_in_words(constraints: str) -> str:
    """The constraints as written, with "is zero" after each that is no equation."""
    commas = [at for at, sign in outside_brackets(constraints) if sign == ","]
    parts = [
        constraints[start + 1 : end] for start, end in pairwise([-1, *commas, len(constraints)])
    ]
    return ",".join(
        part
        if any(sign == "=" for _, sign in outside_brackets(part))
        else f"{part.rstrip()} is zero"
        for part in parts
    )
