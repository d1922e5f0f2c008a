"""Quantile regression with roughness penalties and shape constraints.

`solution` is the entry. It whitens the design (`problem`) and fits the median (`pilot`), whose
residuals (`noise`) set the bandwidth of a smoothed check loss (`loss`). Smoothing parameters come
from `selection`. The data are fitted by `newton`, and resamples by `descent`.
"""

from qformula.solvers.penalised.solution import PenalisedSolution, solve_penalised

__all__ = ["PenalisedSolution", "solve_penalised"]
