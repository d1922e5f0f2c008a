"""Text to branches, conditions and terms. Nothing here has seen any data."""

from qformula.formula.expression import Expression
from qformula.formula.formula import Formula, parse_formula
from qformula.formula.origin import Origin, pointing_at
from qformula.formula.regimes import Regimes, check_taus
from qformula.formula.syntax import Atom, smooth_parts
from qformula.formula.terms import Product
