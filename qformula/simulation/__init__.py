"""Simulation designs, the paper's and your own, and studies of size and power on them."""

from qformula.inference.rejection.replications import Null
from qformula.simulation.designs import Design
from qformula.simulation.paper import design
from qformula.simulation.studies import Study, study

__all__ = ["Design", "Null", "Study", "design", "study"]
