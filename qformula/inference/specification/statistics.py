"""The statistics of fitted samples. All are large when the model is wrong."""

from collections.abc import Sequence

import numpy as np

from qformula.arrays import Floats
from qformula.errors import DataError
from qformula.inference.specification.experiment import NULL, REFERENCE, Experiment, Fitted
from qformula.inference.specification.scores import MarkedProcess, ScoreScan


def loss_ratios(experiment: Experiment, fitted: Fitted) -> tuple[Floats, Floats]:
    """At each tau, the log of the null's check loss over the reference's; and the null's scores."""
    flexible = experiment.losses_and_scores(fitted, REFERENCE)[0]
    losses, scores = experiment.losses_and_scores(fitted, NULL)
    floor = experiment.tolerance  # either loss can be zero
    return np.log((losses + floor) / (flexible + floor)), scores


class Statistics:
    """Computes the named components of samples; called with generators, of fresh draws."""

    def __init__(self, experiment: Experiment, components: Sequence[str]) -> None:
        self.experiment, self.components = experiment, components
        if "marked process" in components:
            self._marked = MarkedProcess(experiment, experiment.coordinates)
            self._scan = ScoreScan(experiment)

    def __call__(self, rngs: Sequence[np.random.Generator]) -> Floats:
        return self.measure(self.experiment.draw(rngs))[0]

    def measure(self, fitted: Fitted) -> tuple[Floats, Floats]:
        """Each sample's components, and at each of its rows the last gap that they needed."""
        experiment, (points, _, weights) = self.experiment, fitted.samples
        widths, n = experiment.grid.widths, points.shape[1]
        gaps = experiment.cdf_gaps(fitted, NULL)
        values = {"cm": n * (weights * gaps * gaps).sum(axis=1)}
        if "ks" in self.components:
            values["ks"] = n**0.5 * np.abs(gaps).max(axis=1)
        if "cm*" in self.components:
            gaps -= experiment.cdf_gaps(fitted, REFERENCE)  # the data's cdf cancels
            values["cm*"] = n * (weights * gaps * gaps).sum(axis=1)
        if "loss ratio" in self.components:
            ratios, scores = loss_ratios(experiment, fitted)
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
