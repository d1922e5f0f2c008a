"""Quantile regression by formula, with tests of whether the formula is right.

The public interface is the names below. The modules other than `datasets`, `simulation` and
`sklearn` are internal.
"""

from qformula import datasets, simulation
from qformula.data.reading import read
from qformula.errors import (
    ConvergenceError,
    DataError,
    FormulaError,
    QFormulaError,
    QFormulaWarning,
)
from qformula.inference.anova import anova
from qformula.inference.decomposition.decompose import decompose
from qformula.inference.rejection.rejection_rates import rejection_rates
from qformula.inference.selection.compare import compare
from qformula.inference.selection.suggest_formula import suggest_formula
from qformula.inference.selection.suggest_terms import suggest_terms
from qformula.inference.shift.shift_test import shift_test
from qformula.inference.specification.profile import misfit_profile
from qformula.inference.specification.spec_test import spec_test
from qformula.inference.tables.table import table
from qformula.model.fit import QuantileFit
from qformula.model.model import QuantileModel
from qformula.model.process_fit import ProcessFit
from qformula.model.quantreg import quantreg
from qformula.storage import load, save
from qformula.version import __version__ as __version__

__all__ = [
    "ConvergenceError",
    "DataError",
    "FormulaError",
    "ProcessFit",
    "QFormulaError",
    "QFormulaWarning",
    "QuantileFit",
    "QuantileModel",
    "anova",
    "compare",
    "datasets",
    "decompose",
    "load",
    "misfit_profile",
    "quantreg",
    "read",
    "rejection_rates",
    "save",
    "shift_test",
    "simulation",
    "spec_test",
    "suggest_formula",
    "suggest_terms",
    "table",
]
