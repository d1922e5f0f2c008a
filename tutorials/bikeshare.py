# %% [markdown]
# # Smooths and interactions: hiring bicycles
#
# The operator of a bicycle scheme cares less about the average hour than about a busy one. We
# model the quantiles of hourly hires in Washington on the working days of 2011, and keep every
# fourth day aside to judge the models by, less a few hours of record temperatures.

# %%
import matplotlib.pyplot as plt
import pandas as pd

import qformula as qf

bikes = qf.datasets.load("bikeshare").query("workingday == 1")
is_aside = bikes["day"] % 4 == 0
train = bikes[~is_aside]
aside = bikes[is_aside & bikes["temp"].between(train["temp"].min(), train["temp"].max())]
taus = [0.1, 0.5, 0.9]

# %% [markdown]
# ## A smooth
#
# No polynomial follows two rush hours. `s(hr)` is a spline: a sum of `k` small bumps, with a
# penalty on wiggles whose strength the data choose. So `k` is only a ceiling. Hours lie on a
# circle, and `bs="cp"` joins the curve's two ends.

# %%
hour = 's(hr, k=24, bs="cp", period=(0, 24))'
fits = {"hour": qf.quantreg(f"bikers ~ {hour}", train).fit(taus)}
figure = fits["hour"].plot(x="hr")

# %% [markdown]
# The quantiles lie close together at night and far apart at rush hour: the hour changes the
# spread as well as the level.
#
# ## Adding smooths
#
# Each term of an additive model is a curve that is centred on zero. `temp` runs from 0 (cold)
# to 1 (hot).

# %%
additive = f"bikers ~ {hour} + s(temp)"
fits["additive"] = qf.quantreg(additive, train).fit(taus)
figure = fits["additive"].plot_terms()

# %%
print(fits["additive"][0.9])

# %% [markdown]
# `edf`, the effective degrees of freedom, says how much of its flexibility a smooth has used.
# One is a straight line. A value near `k` usually means that `k` is too low, but here it is as
# high as it can be: there are only 24 hours.
#
# ## An interaction
#
# The additive model says that a warm day adds as many riders at three in the morning as at five
# in the afternoon. That cannot be. `ti(hr, temp)` is a surface that holds only what the two
# curves cannot: how the effect of one variable depends on the other.

# %%
interaction = f"{additive} + ti(hr, temp, k=(12, 5))"
fits["interaction"] = qf.quantreg(interaction, train).fit(taus)
figure = fits["interaction"][0.9].plot_terms(parts=True)

# %% [markdown]
# ## Which is best?
#
# A larger model always fits its own rows better. The days set aside are a fair judge: a good
# τ-quantile has a low check loss there, and a share τ of the hours below it.


# %%
def judge(fit):
    residuals = fit.predict(aside, rearrange=True).rsub(aside["bikers"], axis=0)
    losses = residuals * (fit.tau - (residuals < 0))
    return pd.concat({"check loss": losses.mean(), "share below": (residuals < 0).mean()})


print(pd.DataFrame({name: judge(fit) for name, fit in fits.items()}).round(2))

# %% [markdown]
# ## Is the best also right?
#
# Without `time=` a test assumes independent rows, and neighbouring hours share their weather.
# A sparse random sample of the hours comes much closer to that.

# %%
sparse = bikes.sample(600, random_state=0)
tests = {
    name: qf.spec_test(qf.quantreg(formula, sparse), "combined", n_resamples=99, rng=0)
    for name, formula in {"additive": additive, "interaction": interaction}.items()
}
print(qf.table(tests))

# %% [markdown]
# The additive model is rejected, and the interaction is not. With 600 rows that is no proof: we
# know that rain matters, for one. But the test is about the law of hires *given hour and
# temperature*, and to that law the rain only adds spread.

# %%
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Refit the first model with `k=6`, `k=12` and `k=24`. Watch the curves and the edf.
# 2. Effects that multiply become effects that add on a log scale. Fit
#    `log(bikers)` without the interaction. Quantiles, unlike means, can be turned back with
#    `exp`: does this model beat the interaction on the days set aside?
# 3. Use all days, and give working days and others a curve each with `by=C(workingday)`.
# 4. Give the interaction to the upper quantiles only, with `(ti(hr, temp) | tau>0.5)`. What
#    does the lowest decile lose?
