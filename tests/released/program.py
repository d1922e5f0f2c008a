"""A program written against the first release, which uses every public name that it had.

It must go on running as it stands, so it is only ever added to. `write.py` ran it on that release.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import qformula as qf

NEW = pd.DataFrame({"x": [1.5, 2.5, 2.0], "z": [0.1, -0.2, 0.0], "g": ["a", "b", "b"]})
QUICK = {"n_resamples": 29, "rng": 0, "n_jobs": 1, "progress": False}
QUARTILES = [0.25, 0.5, 0.75]
ATTRIBUTES = """
    params bse tvalues pvalues fittedvalues resid nobs edf df_resid loss prsquared tau statistic
    pvalue df null_distribution critical_values components cdf_gap dominated_share tied_share grid
    table by_covariate shifts process predicted se losses scores held_out cut_price rates
    baseline_quantiles n_dropped n_clusters n_resamples seed
""".split()  # noqa: SIM905


def sample(n=120):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(1, 3, n), "z": rng.normal(size=n)}).round(3)
    data["g"] = rng.choice(["a", "b"], n)
    data["y"] = (np.sin(2 * data["x"]) + (data["g"] == "b") + rng.normal(size=n)).round(3)
    return data.assign(w=rng.integers(1, 4, n), firm=np.arange(n) // 4)


def one_of_each_kind():
    """A small result of every kind that can be saved, by name."""
    data = sample()
    model = qf.quantreg("y ~ x + g", data)
    fit, process = model.fit(0.5), model.fit(QUARTILES)
    smooth = "y ~ s(x, by=g, k=5) + g + I(z*shift) + (ti(x, z, k=4) | tau<0.5)"
    learnt = "y ~ poly(x, 2) + C(g, Sum) + scale(z) | tau<0.3 ; bs(x, df=4) + ns(z, 2) | tau<0.6"
    learnt += " ; cr(x, df=3) + I((z - mean(z))*qnorm(tau)) + fourier(z, 1, 9) | else"
    matrix = data[["x", "z"]].assign(const=1)
    clustered = qf.quantreg("y ~ x", data, weights="w", cluster="firm")
    return {
        "model": qf.quantreg("y ~ x + g", data, structure="location"),
        "fit": fit,
        "process-fit": qf.quantreg(learnt, data).fit(QUARTILES),
        "smooth-fit": qf.quantreg(smooth, data, context={"shift": 2.5}).fit([0.25, 0.75]),
        "bootstrap-fit": clustered.fit(0.5, cov_type="bootstrap", **QUICK),
        "cluster-fit": clustered.fit(QUARTILES),
        "array-fit": qf.QuantileModel.from_arrays(data["y"], matrix).fit(0.5),
        "prediction": process.get_prediction(NEW),
        "distribution": model.distribution(NEW),
        "specification-test": qf.spec_test(model, grid=9, **QUICK),
        "misfit-profile": qf.misfit_profile(model, tau=[0.25, 0.75], **QUICK),
        "wald-test": qf.anova(process),
        "shift-test": qf.shift_test(model, **QUICK),
        "suggestion": qf.suggest_formula(["y ~ x", "y ~ x + g"], data, rng=0, n_jobs=1),
        "decomposition": qf.decompose("y ~ z", data, group="g", baseline="a", tau=[0.5], **QUICK),
        "rejection-rates": qf.rejection_rates("y ~ x", data, sizes=40, n_subsamples=2, **QUICK),
        "study": qf.simulation.study(1, sizes=30, methods="cm", n_samples=2, **QUICK),
        "table": qf.table([fit, process[0.75]]),
    }


def numbers(result):
    """What users read off a result through its public names, as lists of floats or of text."""
    if hasattr(result, "as_text"):
        frames = [part.frame for part in result.parts if hasattr(part, "frame")]
        return {"text": [str(cell) for frame in frames for cell in frame.to_numpy().flat]}
    if isinstance(result, pd.DataFrame | pd.Series | np.ndarray | tuple | list | float | int):
        return {"values": floats(result)}
    found = {name: getattr(result, name, None) for name in ATTRIBUTES}
    if hasattr(result, "predict"):
        found["predictions"] = result.get_prediction(NEW).summary_frame()
        found["limits"] = result.conf_int()
    if hasattr(result, "design"):
        found["design"] = result.design(0.5).head()
    if hasattr(result, "ppf"):
        found["quantiles"] = result.ppf(0.9)
        found["densities"] = result.pdf(found["quantiles"])
    return {name: floats(value) for name, value in found.items() if value is not None}


def floats(value):
    """Up to 60 of the numbers, evenly spread, with None for NaN."""
    value = value.select_dtypes("number") if isinstance(value, pd.DataFrame) else value
    flat = np.asarray(value, dtype=float).ravel()
    return [None if np.isnan(x) else x for x in flat[:: len(flat) // 60 + 1].tolist()]


def fits():
    data = sample(300)
    plain = qf.quantreg("y ~ x + z + g", data, subset="x < 2.9")
    weighted = qf.quantreg("y ~ x + z", data, weights="w")
    clustered = qf.quantreg("y ~ x + z", data, weights="w", cluster="firm")
    branched = qf.quantreg("y ~ x | tau<0.4 ; x + z | tau<0.6 ; x**2 | else", data)
    for cov_type in ("nid", "iid", "ker"):
        yield cov_type, plain.fit(QUARTILES, cov_type=cov_type)
        yield f"weighted {cov_type}", weighted.fit(q=0.3, cov_type=cov_type)
    yield "clusters ignored", clustered.fit(0.5, cov_type="nid")
    for structure in ("location", "location-scale"):
        yield structure, qf.quantreg("y ~ x + z", data, structure=structure).fit(QUARTILES, **QUICK)
    for name, fit in {
        "default": plain.fit(QUARTILES),
        "bootstrap": plain.fit(QUARTILES, cov_type="bootstrap", **QUICK),
        "clustered": clustered.fit(QUARTILES),
        "clustered bootstrap": clustered.fit(QUARTILES, cov_type="bootstrap", **QUICK),
        "branched": branched.fit(QUARTILES),
    }.items():
        yield name, fit
        yield f"{name} band", fit.conf_int(0.1, uniform=True)
        yield f"{name} covariance", fit.cov_params()
        yield f"{name} member", fit[0.5]
        yield f"{name} wald", fit.wald_test("Intercept[0.25] = Intercept[0.75], x[0.5] = 0")
    fit = plain.fit(QUARTILES)
    yield "tidy", fit.tidy(alpha=0.1)
    yield "predict", fit.predict(NEW, rearrange=True)
    yield "predict one", fit[0.5].predict(NEW)
    yield "covariance at one", fit[0.5].cov_params()
    yield "crossings", fit.crossings()
    yield "effects", fit.term_effects(["x"], alpha=0.1)["x"]
    yield "prediction limits", fit.get_prediction(NEW).conf_int(0.2)
    yield "names", [len(plain.exog_names), len(plain.endog_names), len(plain.formula), len(fit)]
    yield "nested", qf.anova(weighted.fit(0.5), qf.quantreg("y ~ x*z", data, weights="w").fit(0.5))
    yield "clustered anova", qf.anova(clustered.fit(QUARTILES))
    law = branched.distribution(NEW, support=(-9, 9))
    yield "law", [law.cdf(0), law.sf(1), law.median(), *law.interval(0.8), law.rvs(rng=0)]
    yield "support", law.support()


def smooths():
    data = sample(300)
    model = qf.quantreg("y ~ s(x) + z", data)
    fit = model.fit(QUARTILES)
    yield "fit", fit
    yield "band", fit.conf_int(uniform=True)
    yield "effects", fit.term_effects()["s(x)"]
    yield "shaped", qf.quantreg('y ~ s(x, shape="convex")', data).fit(0.5)
    yield "tensor", qf.quantreg("y ~ te(x, z, k=4)", data, weights="w").fit(0.5)
    yield "clustered", qf.quantreg("y ~ s(x)", data, cluster="firm").fit(0.5, **QUICK)
    yield "test", qf.spec_test(model, grid=9, **QUICK)
    groups = {"group": "g", "baseline": "a", "tau": QUARTILES}
    yield "decomposition", qf.decompose("y ~ s(x, k=5)", data, **groups, **QUICK)


def specification_tests():
    data = sample(200)
    model = qf.quantreg("y ~ x + g", data)
    for method in ("cm", "ks", "cm*", "combined"):
        yield method, qf.spec_test(model, method, **QUICK)
    yield "reference", qf.spec_test(model, "cm*", reference="y ~ bs(x, df=5) + g", **QUICK)
    yield "covariates", qf.spec_test(model.fit(), covariates=["x", "z", "w"], **QUICK)
    rounded = qf.quantreg("y ~ x", data.assign(y=data.y.round(1)), weights="w")
    yield "ties", qf.spec_test(rounded, ties="match", grid=[0.1, 0.3, 0.6, 0.9], **QUICK)
    split = qf.quantreg("y ~ x + z | tau>=0.3 and tau<0.7 ; x | else", data)
    yield "branches", qf.spec_test(split, "combined", **QUICK)
    location = qf.quantreg("y ~ x", data, structure="location-scale")
    yield "location-scale", qf.spec_test(location, **QUICK)
    yield "profile", qf.misfit_profile(model, covariates=["x", "z"], **QUICK)


def other_inference():
    data = sample(300)
    model, clustered = (qf.quantreg("y ~ x + z", data, cluster=c) for c in (None, "firm"))
    yield "shift", qf.shift_test(clustered, "location-scale", statistic="ks", **QUICK)
    yield "khmaladze", qf.shift_test(model, method="khmaladze", grid=np.arange(2, 19) / 20)
    options = {"weights": "w", "cluster": "firm", "context": {}}
    for method in ("machado-mata", "conditional"):
        groups = {"group": "g", "baseline": "b", "method": method, "alpha": 0.1}
        yield method, qf.decompose("y ~ x | tau<0.5 ; z | else", data, **groups, **options, **QUICK)
    candidates = {"line": "y ~ x", "arch": "y ~ x + x**2"}
    search = {"holdout": 0.2, "grid": 10, "cut_price": 1.0, "rng": 1}
    yield "suggestion", qf.suggest_formula(candidates, data, **search, **options)
    windows = {"sizes": [50, 90], "n_subsamples": 4, "by": "g", "scheme": "rolling", "alpha": 0.3}
    yield "rates", qf.rejection_rates(candidates, data, method="ks", **windows, **QUICK)
    null = qf.simulation.Null("y ~ x", structure="location", holds=True)
    own = qf.simulation.Design("own", lambda n, rng: {k: rng.normal(size=n) for k in "xy"}, null)
    derived = own.derive("doubled", lambda d, rng: d.assign(y=2 * d.y)).only("y ~ x")
    yield "sample", qf.simulation.design(9).sample(10, rng=0)
    counts = {"sizes": [40], "n_samples": 6, "alpha": [0.2, 0.5]}
    study = qf.simulation.study([own, derived], methods=["cm", "ks"], **counts, **QUICK)
    yield "study", study if isinstance(study, qf.simulation.Study) else None


def tables_and_files():
    fit = qf.quantreg("foodexp ~ income", qf.datasets.load("engel")).fit([0.1, 0.9])
    options = {"stars": True, "brackets": "ci", "rename": {"income": "Income"}, "digits": 2}
    table = qf.table({"Engel": fit}, keep="income", extra={"Note": [True]}, title="T", **options)
    yield "table", table
    formats = table.as_text(width=80), table.as_markdown(), table.as_html(), table.as_latex()
    yield "formats", ["Income" in text for text in formats]
    yield "summary", [isinstance(fit, qf.ProcessFit), "income" in fit.summary(0.1).as_text()]
    yield "panels", [len(figure.axes) for figure in (fit.plot(), fit.plot_terms(rug=False))]
    with tempfile.TemporaryDirectory() as folder:
        qf.save([fit[0.9]], Path(folder, "fit.qf"))
        (loaded,) = qf.load(Path(folder, "fit.qf"), context={})
        yield "loaded", loaded.params if isinstance(loaded, qf.QuantileFit) else None
        rows = [f"NSW1,2019/01/01 0{h // 2}:{h % 2 * 3}0:00,70{h},6{h},TRADE" for h in range(1, 5)]
        lines = ["REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", *rows, ""]
        Path(folder, "PRICE_AND_DEMAND_201901_NSW1.csv").write_text("\n".join(lines))
        yield "market", qf.datasets.read_nem(folder, "NSW", within_hour="last")
    for name in ("wage", "bikeshare"):
        yield name, qf.datasets.load(name).head(3)
    errors = qf.FormulaError, qf.DataError, qf.ConvergenceError
    yield "errors", [issubclass(error, qf.QFormulaError) for error in errors]
    yield "warning", [issubclass(qf.QFormulaWarning, UserWarning)]


def saved_kinds():
    yield from one_of_each_kind().items()


PARTS = (saved_kinds, fits, smooths, specification_tests, other_inference, tables_and_files)


def checkpointed_runs(folder):
    """Two long runs, each as a function that keeps its pieces in a folder under `folder`."""
    options = {"alpha": 0.2, "n_resamples": 19, "rng": 0, "n_jobs": 1}
    wage = qf.datasets.load("wage")

    def rates(method):
        return lambda: qf.rejection_rates(
            ["logwage ~ age"], wage, sizes=60, n_subsamples=8, method=method,
            checkpoint=folder / f"rates-{method}", **options,
        )  # fmt: skip

    return {
        "rates-cm": rates("cm"),
        "rates-combined": rates("combined"),
        "study": lambda: qf.simulation.study(
            3, sizes=40, methods=["cm", "ks"], n_samples=8, checkpoint=folder / "study", **options
        ),
    }
