"""The estimators by name."""

from qformula.errors import check_choice
from qformula.estimators.estimator import Estimator
from qformula.estimators.free import FREE
from qformula.estimators.location import Location

_ESTIMATORS = {each.name: each for each in (FREE, Location(scaled=False), Location(scaled=True))}


def estimator_named(structure: str) -> Estimator:
    check_choice("structure", structure, _ESTIMATORS)
    return _ESTIMATORS[structure]
