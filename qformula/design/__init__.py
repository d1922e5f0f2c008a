"""Formula and data to P(x, tau) and penalties, with all that was learnt on the way."""

from qformula.design.branch import Branch, Term
from qformula.design.build import build_design
from qformula.design.design import Design
from qformula.design.expressions.scope import capture_context
from qformula.design.from_arrays import design_from_arrays
from qformula.formula import check_taus
