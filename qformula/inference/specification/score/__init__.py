"""The score test, which refits nothing and is valid for dependent rows.

If a formula is right, the marks ψ = τ - 1{y < fitted quantile} are unrelated to every function of
the covariates. `marks` computes them, `directions` chooses the functions, `projection` removes the
effect of having estimated the coefficients, `sums` adds up the products within independent groups
of rows, and `statistics` compares their total with totals in which each group has a random sign.
"""
