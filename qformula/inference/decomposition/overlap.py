"""Whether one group's fit has seen covariates like those of the group to which it is carried."""

import numpy as np
import pandas as pd

from qformula.arrays import Bools, Floats, Ints
from qformula.design import Design
from qformula.errors import DataError, warn

_TOLERATED_SHARE = 0.1
_BY_CHANCE = 10  # of two samples of one law, under 10 / n of one lies outside the other's n rows


def check_overlap(design: Design, members: dict[str, Ints]) -> None:
    """Refuse a level that one group lacks; warn when the counterfactual extrapolates."""
    for name in design.covariates:
        if name in design.categorical or isinstance(design.frame[name].dtype, pd.CategoricalDtype):
            _check_levels(design.frame[name], members)
    numeric = design.frame[list(design.covariates)].select_dtypes("number")
    numeric = numeric.drop(columns=list(design.categorical), errors="ignore")
    (baseline, own), (other, theirs) = members.items()
    weights = None if design.weights is None else design.weights[own]
    tolerated = np.clip(_BY_CHANCE / len(theirs), _TOLERATED_SHARE, 0.5)
    jointly = [list(numeric)] if numeric.shape[1] > 1 else []
    for names in [*([name] for name in numeric), *jointly]:
        values = numeric[names].to_numpy(dtype=float)
        share = np.average(_outside(values[own], values[theirs]), weights=weights)
        if share > tolerated:
            warn(
                f"the groups' covariates do not overlap: in {share:.0%} of the rows of {baseline}, "
                f"{' with '.join(map(repr, names))} lies beyond the rows of {other}. The explained "
                "and unexplained parts rest on extrapolation. Keep the range that both share."
            )
            return


def _check_levels(column: pd.Series, members: dict[str, Ints]) -> None:
    for name, rows in members.items():
        absent = column[~column.isin(column.iloc[rows])]
        if len(absent):
            raise DataError(
                f"the level {absent.tolist()[0]!r} of {column.name!r} never occurs in the group "
                f"{name}, so the groups cannot be compared on it. Merge it with another level, "
                "or drop its rows."
            )


def _outside(points: Floats, cloud: Floats) -> Bools:
    """Beyond the cloud's range or, in several dimensions, its largest Mahalanobis distance."""
    if cloud.shape[1] == 1:
        return (points[:, 0] < cloud.min()) | (points[:, 0] > cloud.max())
    centre, scale = cloud.mean(axis=0), cloud.std(axis=0)
    points, cloud = ((x - centre) / np.where(scale > 0, scale, 1) for x in (points, cloud))
    precision = np.linalg.pinv(cloud.T @ cloud, hermitian=True)
    far, near = (((x @ precision) * x).sum(axis=1) for x in (points, cloud))
    return far > near.max() * (1 + 1e-9)
