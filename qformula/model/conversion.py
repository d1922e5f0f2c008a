"""What the tests accept in place of a model: its fits, and statsmodels' QuantReg."""

import sys
from typing import Any

import pandas as pd

from qformula.errors import QFormulaError
from qformula.model.model import QuantileModel


def as_model(source: Any) -> QuantileModel:
    """The model of a fit, of a statsmodels ``QuantReg`` or its result, or the model itself."""
    model = source if isinstance(source, QuantileModel) else getattr(source, "model", source)
    if isinstance(model, QuantileModel):
        return model
    # Whoever holds a QuantReg has imported its module, so there is no need to do so here.
    module = sys.modules.get("statsmodels.regression.quantile_regression")
    if module is None or not isinstance(model, module.QuantReg):
        raise QFormulaError(
            "expected a model from qformula.quantreg, one of its fits, or a statsmodels "
            f"QuantReg, not {type(model).__name__}."
        )
    index = model.data.row_labels
    y = pd.Series(model.endog, index, name=model.endog_names)
    return QuantileModel.from_arrays(y, pd.DataFrame(model.exog, index, model.exog_names))
