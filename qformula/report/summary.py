"""The summary that every result prints through."""

import shutil
import sys
from dataclasses import dataclass

from qformula.errors import QFormulaError
from qformula.report import html, latex, markdown, text
from qformula.report.parts import Part

_FILE_WIDTH = 100


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A report that prints at a prompt and in a notebook, and converts to four formats.

    Every ``summary()`` returns one, and so does `qformula.table`.

    Attributes
    ----------
    title : str
    parts : tuple
        The paragraphs, lists of facts and tables, in order.
    """

    title: str
    parts: tuple[Part, ...]

    def as_text(self, *, width: int | None = None, encoding: str | None = None) -> str:
        """Return plain text.

        Parameters
        ----------
        width : int, optional
            Tables wider than this many characters continue below. The default is the width
            of the terminal, or 100 where there is none.
        encoding : str, optional
            That of the file to which the text will go; by default that of standard output.
            Symbols that it lacks are spelt out (``R^2``), and other letters are escaped.
        """
        if encoding is not None:
            _check_encoding(encoding)
        width = _prompt_width() if width is None else width
        return text.render(self.title, self.parts, width, encoding)

    def as_markdown(self) -> str:
        """Return Markdown with pipe tables, as GitHub, Quarto and pandoc read it."""
        return markdown.render(self.title, self.parts)

    def as_html(self) -> str:
        """Return an HTML fragment that needs no style sheet."""
        return html.render(self.title, self.parts)

    def as_latex(
        self, *, caption: str | None = None, label: str | None = None, width: int = 88
    ) -> str:
        r"""Return a LaTeX fragment that needs only ``\usepackage{booktabs}``.

        Parameters
        ----------
        caption, label : str, optional
            Either one makes a floating, numbered ``table``. Both are taken as LaTeX source.
        width : int
            Tables wider than this many characters continue below. The default suits 10-point
            type between one-inch margins.
        """
        return latex.render(self.title, self.parts, width, caption, label)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


class Printable:
    """A result that shows its summary at a prompt and in a notebook."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _check_encoding(encoding: str) -> None:
    try:
        "".encode(encoding)
    except (LookupError, TypeError):
        raise QFormulaError(
            f"unknown encoding {encoding!r}. Give one such as 'utf-8', 'cp1250' or 'ascii'."
        ) from None


def _prompt_width() -> int:
    is_terminal = hasattr(sys.stdout, "isatty") and sys.stdout.isatty()
    return shutil.get_terminal_size().columns if is_terminal else _FILE_WIDTH
