"""Wald tests of linear constraints on estimates, at one τ or across several."""

from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from qformula.arrays import Floats
from qformula.errors import DataError, QFormulaError, listed, warn
from qformula.uncertainty.estimates import Estimates
from qformula.uncertainty.wording import tau_text


class Contrasts:
    """Linear combinations ``matrix @ θ - constants`` of estimates θ, laid out τ after τ."""

    def __init__(self, source: Estimates, matrix: Floats, constants: Floats | float = 0.0) -> None:
        used = np.flatnonzero(matrix.any(axis=0))
        places = [source.places[index] for index in used]
        values = np.concatenate(source.values)[used]
        self._source, self._matrix = source, matrix[:, used]
        self._refuse_missing(
            places, values, "was dropped as collinear, or is mixed up with one that was"
        )
        covariance = source.joint_covariance(places)
        self._refuse_missing(places, covariance.diagonal(), "has no standard error")
        self._errors = np.sqrt(covariance.diagonal())
        self._covariance = self._matrix @ covariance @ self._matrix.T
        self.estimates = self._matrix @ values - constants
        self.errors = np.sqrt(np.maximum(self._covariance.diagonal(), 0))
        self.df = float(min(source.df[position] for position, _ in places))

    def f_test(self, df: float | None = None) -> tuple[float, float, tuple[int, float]]:
        """Statistic, p-value and degrees of freedom of the test that all are zero.

        ``df`` replaces the denominator's degrees of freedom where rows are independent.
        """
        form, count = self._quadratic_form()
        factor, own_df = self._source.dependence.f_law(count, self.df)
        statistic = factor * form / count
        df = own_df if df is None or not self._source.dependence.independent else df
        draws = self._source.n_resamples
        if draws is not None and draws < 10 * count:
            warn(
                f"a test of {count} constraints from {draws} resamples rejects too often. "
                f"Fit with n_resamples={50 * count} or more."
            )
        return (
            statistic,
            float(fdtrc(count, df, statistic)),
            (count, int(df) if df == int(df) else df),
        )

    def _quadratic_form(self) -> tuple[float, int]:
        """Wald's form and the number of independent constraints, whatever the units."""
        scaled = self._matrix * self._errors
        sizes = np.linalg.norm(scaled, axis=1)
        sizes[sizes == 0] = 1.0
        vectors, singular, _ = np.linalg.svd(scaled / sizes[:, None], full_matrices=False)
        basis = vectors[:, singular > 1e-10 * singular.max()]
        estimates = self.estimates / sizes
        if basis.size and not np.allclose(
            basis @ (basis.T @ estimates), estimates, atol=1e-7 * (1 + np.abs(estimates).max())
        ):
            raise QFormulaError("the constraints contradict each other.")
        values, axes = np.linalg.eigh(basis.T @ (self._covariance / np.outer(sizes, sizes)) @ basis)
        if not basis.size or values[0] <= 1e-13 * max(values[-1], 1.0):
            raise DataError(
                f"the covariance of these {len(estimates)} constraints is singular. Either the "
                "model imposes some of them, or there are too few clusters or resamples for so "
                "many: test fewer at once."
            )
        return float(np.sum((axes.T @ basis.T @ estimates) ** 2 / values)), len(values)

    def _refuse_missing(self, places: Sequence[tuple[int, int]], values: Floats, why: str) -> None:
        names = [
            f"{self._source.names[k][j]} at tau = {tau_text(self._source.taus[k])}"
            for (k, j), value in zip(places, values, strict=True)
            if np.isnan(value)
        ]
        if names:
            raise DataError(f"cannot test a coefficient that {why}: {listed(names)}.")
