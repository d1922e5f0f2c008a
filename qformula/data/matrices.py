"""Read the new rows of a model that was made from a matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qformula.data.frames import as_frame
from qformula.data.listing import listing
from qformula.errors import DataError


@dataclass(frozen=True, eq=False)
class MatrixReader:
    """Turns a matrix, a frame of its columns, or patsy's raw variables into those columns."""

    columns: tuple[str, ...]
    named: bool  # whether the names are the user's own
    constants: dict[str, float]
    design_info: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "design_info": None}  # patsy refuses to pickle it

    def read(self, newdata: Any) -> pd.DataFrame:
        if isinstance(newdata, pd.Series):
            is_row = set(map(str, newdata.index)) <= set(self.columns) and self.named
            newdata = newdata.to_frame().T if is_row else newdata.to_numpy()
        described = getattr(newdata, "design_info", None)
        if described is not None and isinstance(newdata, np.ndarray):
            newdata = pd.DataFrame(np.asarray(newdata), columns=described.column_names)
        if isinstance(newdata, np.ndarray | list | tuple):
            return self._by_position(np.asarray(newdata), None)
        frame = as_frame(newdata)
        absent = [name for name in self.columns if name not in frame.columns]
        if set(absent) <= set(self.constants):
            return frame.assign(**{name: self.constants[name] for name in absent})
        if getattr(self.design_info, "terms", None) is not None:
            return self._through_patsy(frame)
        if not self.named:
            return self._by_position(frame.to_numpy(), frame.index)
        raise DataError(
            f"the new rows lack the column {listing(absent)}. The model was made from a matrix, "
            f"and needs its columns: {listing(self.columns, 12)}."
        )

    def _by_position(self, matrix: Any, index: pd.Index | None) -> pd.DataFrame:
        if matrix.ndim == 1:
            matrix = matrix[:, None] if len(self.columns) == 1 else matrix[None, :]
        if matrix.ndim != 2 or matrix.shape[1] != len(self.columns):
            raise DataError(
                f"the new rows have shape {matrix.shape}, but the model has {len(self.columns)} "
                f"columns: {listing(self.columns, 12)}."
            )
        return pd.DataFrame(matrix, index=index, columns=list(self.columns))

    def _through_patsy(self, frame: pd.DataFrame) -> pd.DataFrame:
        import patsy

        numbered = frame.reset_index(drop=True)
        try:
            (matrix,) = patsy.build_design_matrices(
                [self.design_info], numbered, return_type="dataframe"
            )
        except patsy.PatsyError as error:
            raise DataError(f"patsy cannot build the new rows: {error}") from None
        # patsy drops incomplete rows; they come back as NaN.
        return matrix.reindex(numbered.index).set_axis(frame.index)
