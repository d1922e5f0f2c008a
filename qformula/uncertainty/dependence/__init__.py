"""How the rows of a sample hang together.

Whatever resamples rows, splits them or adds up their scores asks a `Dependence` how, so a new kind
of dependence is one subclass here and one line in `dependence_of`.
"""

from qformula.data.sample import Sample
from qformula.errors import DataError
from qformula.uncertainty.dependence.groups import Clustered, Dependence, Fold, Scores
from qformula.uncertainty.dependence.serial import Serial
from qformula.uncertainty.dependence.two_way import TwoWay


def dependence_of(sample: Sample) -> Dependence:
    """The dependence that the user declared: clusters, or else units, or else time."""
    n_rows = len(sample.rows)
    if sample.clusters is not None and sample.second_clusters is not None:
        return TwoWay.of(sample.clusters, sample.second_clusters)
    for groups in (sample.clusters, sample.units):
        if groups is not None:
            return Clustered(n_rows, groups)
    return in_time(sample) or Dependence(n_rows)


def in_time(sample: Sample) -> Serial | None:
    """The rows as a series, whatever else was declared; None if they have no times."""
    if sample.times is None:
        return None
    if sample.times.min() == sample.times.max():
        raise DataError("all rows in use have the same time. Leave time= out, or use more dates.")
    return Serial(len(sample.rows), sample.times, sample.time_step)
