"""The one figure style. It is set on each Axes, so the user's rcParams stay as they are.

Lines differ in dash as well as in colour, and the colours are Okabe and Ito's, so that a figure
survives greyscale and colour blindness. matplotlib is imported only when something is drawn.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qformula.errors import QFormulaError
from qformula.report.latex_escape import escape

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    Axes = Figure = Any  # for others' annotations, which must not import matplotlib

DIVERGING = "RdBu_r"  # its two ends are alike in grey: draw contours too, dashed below zero
SEQUENTIAL = "cividis"
GREY = "0.45"  # for data points and reference lines

_COLOURS = ("#0072B2", "#D55E00", "#000000", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.3)), (0, (6, 1.5, 1, 1.5)), (0, (3, 1, 1, 1, 1, 1)))
_MARKERS = "os^DvPX"
_LETTERS_AN_INCH = 14  # of a caption


def panels(count: int, ax: Any = None, *, columns: int | None = None) -> tuple[Figure, list[Axes]]:
    """Return a figure and `count` axes: the caller's `ax`, or new ones in a grid."""
    if ax is not None:
        return _given_panels(count, ax)
    from matplotlib import pyplot

    from qformula.report import notebook

    columns = min(count, columns or (2 if count == 4 else 3))
    rows = math.ceil(count / columns)
    width, height = {1: (6.4, 4.0), 2: (4.5, 3.5)}.get(columns, (3.4, 2.8))
    figure = pyplot.figure(
        figsize=(width * columns, height * rows), layout="constrained", FigureClass=notebook.Figure
    )
    axes = [figure.add_subplot(rows, columns, position + 1) for position in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _given_panels(count: int, ax: Any) -> tuple[Figure, list[Axes]]:
    from matplotlib.axes import Axes

    axes = list(np.ravel(ax))
    if not all(isinstance(panel, Axes) for panel in axes):
        raise QFormulaError(f"ax must be a matplotlib Axes or several, not {type(ax).__name__}.")
    if len(axes) != count:
        raise QFormulaError(
            f"this plot has {count} panel{'s' * (count != 1)}, but ax holds {len(axes)}. "
            f"Pass the axes of plt.subplots(1, {count}), or leave ax out."
        )
    return axes[0].figure.figure, axes  # the second step leads from a subfigure to its root


def line_style(i: int) -> dict[str, Any]:
    """Colour and dash of the i-th line, as keywords for ``Axes.plot``."""
    return {"color": _COLOURS[i % len(_COLOURS)], "linestyle": _DASHES[i % len(_DASHES)]}


def marker(i: int) -> str:
    """The marker that goes with the i-th line."""
    return _MARKERS[i % len(_MARKERS)]


def band(
    ax: Axes, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, i: int = 0, **options: Any
) -> Artist:
    """Shade an interval around the i-th line."""
    style = {"color": line_style(i)["color"], "alpha": 0.2, "linewidth": 0}
    return ax.fill_between(x, lower, upper, **(style | options))


def mark_cuts(ax: Axes, cuts: Iterable[float]) -> None:
    """Draw a thin vertical line where one branch gives way to the next."""
    for cut in cuts:
        ax.axvline(cut, color=GREY, linestyle=":", linewidth=1, zorder=0)


def add_caption(figure: Figure, text: str) -> None:
    """Write small text below the panels, in lines that fit the figure."""
    if text:
        lines = fill(text, int(_LETTERS_AN_INCH * figure.get_figwidth()))
        figure.supxlabel(plain(lines), size="small")


def plain(text: object) -> str:
    """Escape a label so that it shows as it is spelt, also where LaTeX sets it (text.usetex).

    Every label needs this that holds a user's name, a sign such as % or <, or a letter like τ.
    """
    import matplotlib

    if matplotlib.rcParams["text.usetex"]:
        return "\n".join(map(escape, str(text).split("\n")))
    label = str(text).replace("$", r"\$")
    # A legend leaves out labels that start with an underscore; a zero-width space hides it.
    return "\u200b" + label if label.startswith("_") else label
