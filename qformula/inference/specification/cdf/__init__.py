"""The data's joint cdf less a model's, at every observation, without an n x n array.

With weights w that sum to one, and fitted quantiles q[i, t] that stand for the shares widths[t]
of row i's law, the *gap* at row j is

    Σ_i w[i] 1{x[i] <= x[j]} (1{y[i] <= y[j]} - Σ_t widths[t] 1{q[i, t] <= y[j]}).

That is a sum of signed masses, +w at each response and -w * width at each fitted quantile, over
the region below (x[j], y[j]). A sweep sorts the masses along one axis, adds them in turn to a
structure that sums over the other axes, and reads it as it passes each row. `line` does so for one
covariate. For more, `rising` sweeps along y, over a `plane` or a `tree`. `sample` defines the
words that they share.
"""

from qformula.inference.specification.cdf.gaps import cdf_gaps, lay_out

__all__ = ["cdf_gaps", "lay_out"]
