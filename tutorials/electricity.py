# %% [markdown]
# # Electricity prices
#
# Do the season, the time of day and demand act on electricity prices one by one, or together?
# And is the answer the same at low prices as at high ones? This follows section 5.2 of Kutzker,
# Klein and Wied on the Australian market of 2019.
#
# The data cannot ship with qformula. Download the 60 monthly files of 2019, twelve for each of
# the five regions, from AEMO's *Aggregated Price and Demand Data*, and name their folder in the
# environment variable `QFORMULA_AEMO` or below. The manual does not run this page; its page
# *Electricity prices in 2019* shows what comes out.
#
# The tests on sub-samples take long. They keep their progress in `OUTPUT`, so you can interrupt
# the script and start it again.

# %%
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import qformula as qf

FOLDER = os.environ.get("QFORMULA_AEMO", "aemo")
OUTPUT = Path(os.environ.get("QFORMULA_OUTPUT", "build/electricity"))
N_SUBSAMPLES = int(os.environ.get("QFORMULA_SUBSAMPLES", "40"))  # the paper has 501
N_RESAMPLES = int(os.environ.get("QFORMULA_RESAMPLES", "19"))
N_JOBS = int(os.environ.get("QFORMULA_JOBS", "-1"))

# %% [markdown]
# ## The data
#
# The paper speaks of a market-wide price whose minimum is −15.78 dollars. The market-wide series
# goes down to −119.26. The price of New South Wales, read at each full hour, does have the
# paper's minimum, so we take that, with the demand of the whole market. The response is the
# paper's log(price + 17). Smooths do not depend on units, so the covariates need no scaling yet.

# %%
prices = qf.datasets.read_nem(FOLDER, "NSW", within_hour="last")
prices["demand"] = qf.datasets.read_nem(FOLDER, within_hour="last")["demand"]
prices["y"] = np.log(prices["price"] + 17)
print(prices[["price", "demand"]].describe().round(2))
OUTPUT.mkdir(parents=True, exist_ok=True)

# %% [markdown]
# ## Eight formulas
#
# S6 has every interaction at every quantile, and S7 has none. The others have some, or have them
# only in a range of quantiles: a bracketed group with a condition is absent elsewhere. We read
# the paper's five knots as five basis functions for each smooth and margin.


# %%
def specifications(interaction):
    day_hour, day_demand = interaction("day", "hour"), interaction("day", "demand")
    hour_demand = interaction("hour", "demand")
    pairs = f"{day_hour} + {day_demand} + {hour_demand}"
    everything = f"{pairs} + {interaction('day', 'hour', 'demand')}"
    main = "y ~ s(day, k=5) + s(hour, k=5) + s(demand, k=5)"
    return {
        "S6": f"{main} + {everything}",
        "S7": main,
        "S8": f"{main} + {day_demand} + {hour_demand}",
        "S9": f"{main} + ({everything} | 0.25<tau<0.75)",
        "S10": f"{main} + ({everything} | tau<=0.25)",
        "S11": f"{main} + ({day_hour} + {hour_demand} | tau<=0.25)",
        "S12": f"{main} + ({pairs} | 0.25<tau<0.75)",
        "S13": f"{main} + ({day_demand} + {hour_demand} | 0.25<tau<0.75)",
    }


tensors = specifications(lambda *names: f"ti({', '.join(names)})")
print(tensors["S11"])

# %% [markdown]
# ## What the interactions look like
#
# S6 on the whole year, at six in the evening: its main effects, its two-way and three-way
# interactions, and their sum.

# %%
fit = qf.quantreg(tensors["S6"], prices).fit([0.1, 0.9])
for tau in (0.1, 0.9):
    figure = fit[tau].plot_terms(at={"hour": 18}, parts=True, rug=False)
    figure.savefig(OUTPUT / f"electricity_effects_{100 * tau:.0f}.png", dpi=80)

# %% [markdown]
# ## A test for hourly data
#
# The paper's tests take the rows to be independent, but one hour's price is much like the last.
# With `time=`, `spec_test` is the score test, which allows for that. It refits nothing, so it can
# take the whole year. It also says how far off each formula is: the typical gap, in percentage
# points, between τ and the share of hours below the fitted quantile.

# %%
lines = ["| Formula | p-value | Misfit | 95% interval | Signs |", "|---|--:|--:|--:|---|"]
for name, formula in tensors.items():
    test = qf.spec_test(qf.quantreg(formula, prices, time="time"), rng=0, n_jobs=N_JOBS)
    low, high = test.misfit_interval
    lines.append(
        f"| {name} | {test.pvalue:.3f} | {100 * test.misfit:.1f} "
        f"| {100 * low:.1f} to {100 * high:.1f} | {test.sign_groups} |"
    )
    if name == "S6":
        print(test)
        test.plot().savefig(OUTPUT / "electricity_score.png", dpi=80)
print(*lines, sep="\n")
(OUTPUT / "electricity_score.md").write_text("\n".join(lines) + "\n", encoding="utf-8")

# %% [markdown]
# ## Which formula lasts longest?
#
# Now the paper's way, which takes the rows to be independent. Each formula is tested on
# sub-samples, on the default grid of 50 quantiles. `compare` prints our rates with the paper's in
# square brackets, and saves the table and its plot.


# %%
def compare(name, formulas, data, paper, **options):
    result = qf.rejection_rates(
        formulas,
        data,
        sizes=list(paper),
        n_subsamples=N_SUBSAMPLES,
        n_resamples=N_RESAMPLES,
        checkpoint=OUTPUT / f"checkpoint_{name}_{N_SUBSAMPLES}_{N_RESAMPLES}",
        rng=0,
        n_jobs=N_JOBS,
        **options,
    )
    theirs = pd.DataFrame(paper, index=list(formulas))
    cells = result.rates.map("{:.2f}".format) + theirs.map(" [{:.2f}]".format)
    lines = [["n", *formulas], ["--:"] * (1 + len(formulas))]
    lines += [[str(size), *cells[size]] for size in paper]
    text = "\n".join(f"| {' | '.join(line)} |" for line in lines) + (
        f"\n\nOurs: {result.table['samples'].min()} sub-samples a cell and {N_RESAMPLES} draws a "
        f"test, with Monte Carlo errors of up to {0.5 / N_SUBSAMPLES**0.5:.2f}. "
        "In square brackets: the paper's.\n"
    )
    print(text)
    (OUTPUT / f"electricity_{name}.md").write_text(text, encoding="utf-8")
    result.plot().savefig(OUTPUT / f"electricity_{name}.png", dpi=80)
    return result


table_4 = {
    500: [0.050, 0.115, 0.065, 0.086, 0.043, 0.086, 0.058, 0.079],
    1000: [0.089, 0.338, 0.300, 0.178, 0.185, 0.135, 0.218, 0.224],
    2000: [0.228, 0.811, 0.748, 0.256, 0.237, 0.445, 0.713, 0.764],
}
with_tensors = compare("tensors", tensors, prices, table_4)

# %% [markdown]
# ## Smooths of products, on rolling windows
#
# `s(day*hour)` is a cheaper interaction than `ti(day, hour)`: one curve in the product. A product
# depends on where its factors have their zero, so now the covariates go to the unit interval, as
# in the paper. Its Table VIII tests on windows of consecutive hours.
#
# This test takes rows to be independent, and consecutive hours are far from it. On windows it
# may reject a right formula often, so read these rates only against each other.

# %%
covariates = prices[["day", "hour", "demand"]]
scaled = prices.assign(**(covariates - covariates.min()) / (covariates.max() - covariates.min()))
products = specifications(lambda *names: f"s({'*'.join(names)}, k=5)")
table_viii = {
    500: [0.058, 0.072, 0.068, 0.058, 0.072, 0.056, 0.062, 0.081],
    1000: [0.173, 0.235, 0.212, 0.183, 0.217, 0.164, 0.171, 0.192],
    2000: [0.646, 0.874, 0.773, 0.661, 0.739, 0.670, 0.685, 0.784],
}
with_products = compare("products", products, scaled, table_viii, scheme="rolling")

# %% [markdown]
# ## Two covariates
#
# The paper's Table V tries the formulas B1 to B6 of its simulations on these prices. It calls the
# covariates x1 and x2, which we take to be the day and the hour. B1 omits the hour. Its test
# still looks along the hour, because `rejection_rates` gives all formulas the same covariates.

# %%
nulls = qf.simulation.design(13).nulls
bivariate = {label: null.formula for label, null in nulls.items()}
table_v = {
    500: [0.661, 0.110, 0.086, 0.096, 0.126, 0.086],
    1000: [0.924, 0.099, 0.059, 0.076, 0.086, 0.077],
    2000: [1.000, 0.199, 0.063, 0.239, 0.206, 0.226],
    3000: [1.000, 0.329, 0.057, 0.435, 0.336, 0.422],
    5000: [1.000, 0.688, 0.040, 0.824, 0.688, 0.804],
    6000: [1.000, 0.864, 0.057, 0.917, 0.794, 0.920],
}
renamed = prices.rename(columns={"day": "x1", "hour": "x2"})
with_two = compare("bivariate", bivariate, renamed, table_v)

# %%
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Test S6 on 2,000 random hours with `qf.spec_test`, and then call `qf.misfit_profile`. At
#    which quantiles, and along which covariate, does it fail?
# 2. Five basis functions cannot follow a morning and an evening peak. Give the hour
#    `s(hour, k=12, bs="cp", period=(0, 24))`, and the day `k=20`. What happens to the rates?
# 3. Run the product formulas with `scheme="random"`. How much of the difference between the
#    first two tables is due to the windows?
# 4. Repeat the first table for South Australia, where prices are often far below zero. Choose a
#    response that can take them, such as `np.arcsinh(price)`.
