"""A fit as users get it: refused if the rows are too few, with a warning of dropped columns."""

from qformula.arrays import Floats
from qformula.design import Design
from qformula.errors import DataError, listed, warn
from qformula.estimators.estimator import Estimator
from qformula.estimators.process import Process


def checked_fit(design: Design, estimator: Estimator, taus: Floats) -> Process:
    for branch in dict.fromkeys(map(design.branch, taus.tolist())):
        if len(branch.columns) > len(design.y) and not branch.penalised:
            raise DataError(
                f"the model has {len(branch.columns):,} columns but only {len(design.y):,} rows. "
                "Remove terms, or merge levels."
            )
    process = estimator.fit(design, taus)
    if process.dropped:
        warn(
            f"dropped {listed(process.dropped)}: collinear with earlier columns, so the "
            "coefficient is NaN. Remove the term to silence this."
        )
    return process
