"""The statistics of fitted samples. All are large when the model is wrong."""

from collections.abc import Sequence

import numpy as np

from qformula.arrays import Floats
from qformula.errors import DataError
from qformula.inference.specification.null_model import NULL, REFERENCE, Fitted, NullModel
from qformula.inference.specification.scores import MarkedProcess, ScoreScan


def loss_ratios(null_model: NullModel, fitted: Fitted) -> tuple[Floats, Floats]:
    """At each tau, the log of the null's check loss over the reference's; and the null's scores."""
    flexible = null_model.losses_and_scores(fitted, REFERENCE)[0]
    losses, scores = null_model.losses_and_scores(fitted, NULL)
    floor = null_model.tolerance  # either loss can be zero
    return np.log((losses + floor) / (flexible + floor)), scores


class Statistics:
    """Computes the named components of samples; called with generators, of fresh draws."""

    def __init__(self, null_model: NullModel, components: Sequence[str]) -> None:
        self.null_model, self.components = null_model, components
        if "marked process" in components:
            self._marked = MarkedProcess(null_model, null_model.coordinates)
            self._scan = ScoreScan(null_model)

    def __call__(self, rngs: Sequence[np.random.Generator]) -> Floats:
        return self.measure(self.null_model.draw(rngs))[0]

    def measure(self, fitted: Fitted) -> tuple[Floats, Floats]:
        """Each sample's components, and at each of its rows the last gap that they needed."""
        null_model, (points, _, weights) = self.null_model, fitted.samples
        widths, n = null_model.grid.widths, points.shape[1]
        gaps = null_model.cdf_gaps(fitted, NULL)
        values = {"cm": n * (weights * gaps * gaps).sum(axis=1)}
        if "ks" in self.components:
            values["ks"] = n**0.5 * np.abs(gaps).max(axis=1)
        if "cm*" in self.components:
            gaps -= null_model.cdf_gaps(fitted, REFERENCE)  # the data's cdf cancels
            values["cm*"] = n * (weights * gaps * gaps).sum(axis=1)
        if "loss ratio" in self.components:
            ratios, scores = loss_ratios(null_model, fitted)
            values["loss ratio"] = (ratios * widths).sum(axis=1)
            values["marked process"] = (self._marked(points, scores) * widths).sum(axis=1)
            values["score scan"] = self._scan(points, scores)
        table = np.column_stack([values[name] for name in self.components])
        if not np.isfinite(table).all():  # it would be ranked as if it were a number
            raise DataError(
                "a test statistic is not finite. Look for extreme values in the response, the "
                "covariates or the weights, and rescale or drop them."
            )
        return table, gaps
