"""The data's joint cdf less a model's, at every observation, without an n x n array."""

from qformula.inference.specification.cdf.gaps import cdf_gaps, lay_out

__all__ = ["cdf_gaps", "lay_out"]
