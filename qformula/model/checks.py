"""A fit as users get it: refused if the rows are too few, with warnings of what misleads."""

from qformula.arrays import Floats
from qformula.design import Design
from qformula.errors import DataError, listed, warn
from qformula.estimators.cautions import blurred_taus
from qformula.estimators.estimator import Estimator
from qformula.estimators.process import Process
from qformula.model.estimability import undetermined_in_words
from qformula.uncertainty.estimates import all_names
from qformula.uncertainty.wording import tau_list


def checked_fit(design: Design, estimator: Estimator, taus: Floats) -> Process:
    for branch in dict.fromkeys(map(design.branch, taus.tolist())):
        if len(branch.columns) > len(design.y) and not branch.penalised:
            raise DataError(
                f"the model has {len(branch.columns):,} columns but only {len(design.y):,} rows. "
                "Remove terms, or merge levels."
            )
    process = estimator.fit(design, taus)
    if process.dropped:
        hidden = all_names(block.names(block.undetermined) for block in process.blocks)
        warn(
            f"dropped {listed(process.dropped)}: collinear with earlier columns, so the "
            f"coefficient is NaN. {undetermined_in_words(process, hidden)} "
            "Remove one of the collinear terms to silence this."
        )
    if blurred := blurred_taus(process):
        warn(
            f"many responses near {tau_list(blurred)} have one value. A penalised fit blurs such a "
            "spike, and can lie beside it, with errors that do not show that. Give the smooths "
            "sp=0, or use ns() or bs(), which are fitted exactly."
        )
    return process
