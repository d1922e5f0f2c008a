"""A design: a way to draw samples, and the null hypotheses to test on them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qformula.data.frames import as_frame
from qformula.errors import DataError, QFormulaError, check_choice
from qformula.inference.rejection.replications import Drawn, Null
from qformula.report.encoding import printable
from qformula.runtime.options import check_count
from qformula.runtime.seeds import Rng, as_seed


class Design:
    """A way to draw samples, and the null hypotheses to test on them.

    Parameters
    ----------
    name : str
        Labels the design in tables. With the seed, it also fixes the samples of a study.
    generate : callable
        ``generate(n, rng)`` returns a frame or a dict of columns with n rows. It must take all
        its random numbers from the numpy Generator ``rng``.
    nulls : str, Null, or a mapping of labels to them
        What to test. A formula stands for ``Null(formula)``.

    Attributes
    ----------
    name : str
    nulls : dict of Null

    Examples
    --------
    >>> from qformula.simulation import Design
    >>> def bend(n, rng):
    ...     x = rng.uniform(-1, 1, n)
    ...     return {"x": x, "y": abs(x) + rng.normal(size=n)}
    >>> Design("bend", bend, {"line": "y ~ x"}).sample(50, rng=0).shape
    (50, 2)
    """

    def __init__(
        self,
        name: str,
        generate: Callable[[int, np.random.Generator], Any],
        nulls: str | Null | Mapping[str, str | Null],
    ) -> None:
        if not callable(generate):
            raise QFormulaError(f"generate must be a function of (n, rng), not {generate!r}.")
        self.name = str(name)
        self.nulls = _labelled(nulls)
        self._generate = generate

    def sample(self, n: int, rng: Rng = None) -> pd.DataFrame:
        """Draw n rows."""
        check_count("n", n, most=2**31)
        source = rng if isinstance(rng, np.random.Generator) else as_seed(rng)
        frame = as_frame(self._generate(n, np.random.default_rng(source)))
        if len(frame) != n:
            raise DataError(f"design {self.name!r} was asked for {n} rows, and gave {len(frame)}.")
        return frame

    def only(self, *labels: str) -> "Design":
        """The same design with only these of its nulls."""
        for label in labels:
            check_choice("null", label, self.nulls)
        return Design(self.name, self._generate, {label: self.nulls[label] for label in labels})

    def derive(
        self,
        name: str,
        change: Callable[[pd.DataFrame, np.random.Generator], Any] | None = None,
        *,
        nulls: str | Null | Mapping[str, str | Null] | None = None,
    ) -> "Design":
        """A new design whose samples are ``change(sample, rng)``, or that has other nulls.

        Examples
        --------
        >>> from qformula.simulation import design
        >>> rounded = design(1).derive("rounded", lambda d, rng: d.assign(y=d.y.round()))
        >>> bool((rounded.sample(20, rng=0).y % 1 == 0).all())
        True
        """
        generate = self._generate if change is None else _Changed(self, change)
        return Design(name, generate, self.nulls if nulls is None else nulls)

    def _draw(self, size: int, number: int, rng: np.random.Generator) -> Drawn:
        return self.sample(size, rng), None

    def __repr__(self) -> str:
        lines = [f"Design {self.name!r}, with the nulls"]
        for label, null in self.nulls.items():
            structure = "" if null.structure == "free" else f", {null.structure}"
            truth = "" if null.holds is None else f" ({str(null.holds).lower()})"
            lines.append(f"  {label}: {null.formula}{structure}{truth}")
        return printable("\n".join(lines))


@dataclass(frozen=True)
class _Changed:
    parent: Design
    change: Callable[[pd.DataFrame, np.random.Generator], Any]

    def __call__(self, n: int, rng: np.random.Generator) -> Any:
        return self.change(self.parent.sample(n, rng), rng)


def _labelled(nulls: Any) -> dict[str, Null]:
    if isinstance(nulls, str | Null):
        nulls = {nulls if isinstance(nulls, str) else nulls.formula: nulls}
    if not (
        isinstance(nulls, Mapping)
        and nulls
        and all(isinstance(null, str | Null) for null in nulls.values())
    ):
        raise QFormulaError(
            f"nulls must be a formula, a Null, or a dict of labels to them, not {nulls!r}."
        )
    return {
        str(label): Null(null) if isinstance(null, str) else null for label, null in nulls.items()
    }
