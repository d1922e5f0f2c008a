"""Every figure can be set by LaTeX, as ``text.usetex`` asks."""

import io
import re
import runpy
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text

import qformula as qf
from qformula.report.figures import panels, plain

PROGRAM = runpy.run_path(str(Path(__file__).parents[1] / "released/program.py"))
needs_latex = pytest.mark.skipif(
    not (shutil.which("latex") and shutil.which("dvipng")), reason="needs LaTeX and dvipng"
)


def every_figure():
    """Of each kind of result, and of names that are full of what LaTeX takes for markup."""
    results = list(PROGRAM["one_of_each_kind"]().values())
    data = PROGRAM["sample"]().rename(columns={"y": "pay_$", "x": "größe_%", "z": "z^#"})
    data["g"] = data["g"].map({"a": "R&D <1", "b": "{b}_~収"})
    formula, quick = "`pay_$` ~ `größe_%` * `z^#` + g", PROGRAM["QUICK"]
    model = qf.quantreg(formula, data)
    fits = [model.fit(tau) for tau in (0.5, [0.25, 0.75], np.arange(1, 10) / 10)]
    results += [
        *fits,
        qf.spec_test(model, "cm*", **quick),
        qf.misfit_profile(model, tau=[0.25, 0.75], **quick),
        qf.shift_test(model, **quick | {"n_resamples": 40}),
        qf.suggest_formula([formula, "`pay_$` ~ `z^#`"], data, rng=0, n_jobs=1),
        qf.decompose("`pay_$` ~ `z^#`", data, group="g", baseline="R&D <1", tau=[0.5], **quick),
        qf.rejection_rates("`pay_$` ~ `z^#`", data, by="g", sizes=40, n_subsamples=1, **quick),
    ]
    yield from (result.plot() for result in results if hasattr(result, "plot"))
    for fit in fits[1:]:
        yield from (fit.plot(x="größe_%"), fit.plot(x="g"), fit.plot_terms("g"))
    yield fits[0].plot_terms(parts=True)
    yield fits[1].plot(uniform=True)


@pytest.fixture(scope="module")
def labels():
    found = set()
    with matplotlib.rc_context({"text.usetex": True, "figure.max_open_warning": 0}):
        for figure in every_figure():
            found |= {text.get_text() for text in figure.findobj(Text)}
    return sorted({line for label in found for line in label.splitlines()})


def test_no_label_holds_what_latex_would_drop_or_misprint(labels):
    """A bare % hides the rest of the label, and < prints as ¡, without any error."""
    assert r"5\% critical value" in labels
    for label in labels:
        prose = re.sub(r"\\[%$]|\$.*?\$|\\Umathchar .*?\\else", "", label)
        assert not re.search(r"[%<>|]|[^ -~]", prose), label


@needs_latex
def test_latex_sets_every_label(labels):
    """As one text, since LaTeX is run for each."""
    with matplotlib.rc_context({"text.usetex": True}):
        figure, (panel,) = panels(1)
        panel.set_axis_off()
        figure.text(0, 0, r"\parbox{5in}{" + " \\par ".join(labels) + "}")
        figure.savefig(io.BytesIO(), format="png", dpi=30)
        assert plain("two\nlines_") == "two\nlines\\_"
