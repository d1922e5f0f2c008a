"""Exact quantile regression: the linear program that minimises the check loss.

`solution` is the entry. It makes the columns orthonormal (`columns`), and `driver` picks a warm
start for the compiled loop over taus (`path`). That loop copies the rows near the fit (`band`) and
pivots among them (`simplex`, `parametric`, `inverse`), in the arrays of `state`. Where that
fast method fails, `precise` takes over, in the arithmetic of `compensated`.
"""

from qformula.solvers.exact.columns import independent_columns
from qformula.solvers.exact.solution import ExactSolution, check_loss, solve_exact

__all__ = ["ExactSolution", "check_loss", "independent_columns", "solve_exact"]
