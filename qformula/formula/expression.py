"""The Python expression inside a factor, such as ``log(x + 1)``, in one canonical spelling.

A name in backticks keeps them in the syntax tree: Python compiles any text as a name, so
such a column can never collide with a function or a variable.
"""

import ast
import keyword
import re
import unicodedata
from collections.abc import Container
from dataclasses import dataclass
from functools import lru_cache

from qformula.errors import FormulaError
from qformula.formula.tokens import QUOTED
from qformula.runtime.limits import MAX_NESTING

TAU_NAMES = ("tau", "τ")
SMOOTH_KINDS = ("s", "ti", "te")

_MAX_DEPTH = 4 * MAX_NESTING  # each operator of a long sum is a level of the tree
_PIECE = re.compile(rf"{QUOTED}|\b[ai]s\.(?=\w)|%%|%/%|[^\W\d]\w*|%in%|&&?|\|\|?|!=?|\^", re.DOTALL)
# Replaced in the text, not in the tree, so that they bind as they do in R.
_OPERATORS = {
    "^": "**",
    "&": " and ",
    "&&": " and ",
    "|": " or ",
    "||": " or ",
    "!": " not ",
    "%in%": " in ",
    "as.": "as_",
    "is.": "is_",
    "%%": "%",
    "%/%": "//",
}
_HABITS = {  # of R and Stata, which Python cannot read
    r"\bna\.rm\s*=": "Leave na.rm out: missing values are skipped",
    r"\bBoundary\.knots\s*=": "For Boundary.knots, write lower_bound= and upper_bound=",
    r"\w\$\w": "Name the column alone, without its table and $",
    r"[=!]=\s*\.(?!\d)": "To test for a missing value, write is.na(x)",
    r"\d\s*:\s*\d": "For a range such as 1:3, write c(1, 2, 3)",
}
_GRAMMAR = {"and", "or", "not", "in", "is", "if", "else", "for", "True", "False", "None"}
_SWITCHES = ("raw", "center", "scale", "intercept")  # options that R users set to T or F


@dataclass(frozen=True)
class Expression:
    """An expression; two spellings of the same one are equal."""

    text: str

    @classmethod
    def read(cls, source: str) -> "Expression":
        """Read what the user wrote, or raise `FormulaError`."""
        return _read(source)

    @classmethod
    def column(cls, name: str) -> "Expression":
        """The expression that is just this column."""
        return cls(_spell(name))

    def tree(self) -> ast.expr:
        """A new syntax tree, which the caller may change."""
        if self.text.count("`") == 2 and self.text[0] == self.text[-1] == "`":
            return ast.Name(self.text, ast.Load())
        return _parse(self.text)

    @property
    def name(self) -> str | None:
        """The name without backticks, if the expression is nothing else."""
        match = re.fullmatch(r"`([^`]*)`", self.text)
        return match[1] if match else self.text if _is_plain(self.text) else None

    @property
    def label(self) -> str:
        """What a table calls it."""
        return self.name or self.text

    @property
    def is_smooth(self) -> bool:
        return self.text.startswith(tuple(f"{kind}(" for kind in SMOOTH_KINDS))

    def call(self) -> tuple[str, tuple["Expression", ...], dict[str, "Expression"]]:
        """The function, arguments and options of an expression that is a call."""
        node = self.tree()
        assert isinstance(node, ast.Call)
        return (
            ast.unparse(node.func),
            tuple(Expression(ast.unparse(argument)) for argument in node.args),
            {str(option.arg): Expression(ast.unparse(option.value)) for option in node.keywords},
        )

    def with_columns(self, columns: Container[str]) -> "Expression":
        """The same with every name of a column in backticks, so that its meaning is fixed."""
        if self.name is not None and self.text not in TAU_NAMES:
            return Expression(f"`{self.name}`") if self.name in columns else self
        tree = self.tree()
        return Expression(ast.unparse(_ColumnQuoter(columns, local_names(tree)).visit(tree)))


def local_names(tree: ast.AST) -> set[str]:
    """The names that a lambda or a comprehension defines for itself."""
    names = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
    return names | {
        node.id
        for node in ast.walk(tree)
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    }


def dotted_name(node: ast.AST) -> str | None:
    """The text of a node such as ``x`` or ``Sepal.Length``."""
    if isinstance(node, ast.Attribute):
        owner = dotted_name(node.value)
        return owner and f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


@lru_cache(maxsize=4096)
def _read(source: str) -> Expression:
    tree = _parse(source)
    for node in ast.walk(tree):
        match node:
            case ast.Call(ast.Name("I"), [], [_, *_]):
                raise FormulaError('to compare, write "==" and not "="')
        if isinstance(node, ast.Call) and dotted_name(node.func) in SMOOTH_KINDS:
            if node is not tree:
                raise FormulaError("a smooth must be a term of its own, not part of an expression")
            if any(isinstance(part, ast.Starred) for part in node.args) or any(
                option.arg is None for option in node.keywords
            ):
                raise FormulaError("the arguments of a smooth must be written out")
    try:
        return Expression(ast.unparse(_Speller().visit(tree)))
    except (ValueError, RecursionError) as error:
        raise FormulaError(f"this is not a valid expression ({error})") from None


def _is_plain(name: str) -> bool:
    """Whether Python reads the name as it is written."""
    return (
        name.isidentifier()
        and not keyword.iskeyword(name)
        and unicodedata.normalize("NFKC", name) == name
    )


def _spell(column: str) -> str:
    return column if _is_plain(column) and column not in TAU_NAMES else f"`{column}`"


def _parse(source: str) -> ast.expr:
    try:
        try:
            tree = _parse_with(source, keywords=keyword.kwlist)
        except SyntaxError:  # perhaps a column is called "lambda" or "class"
            tree = _parse_with(source, keywords=_GRAMMAR)
    except SyntaxError as error:
        advice = [fix for pattern, fix in _HABITS.items() if re.search(pattern, source)]
        raise FormulaError(
            f"this is not a valid expression ({error.msg})" + "".join(f". {a}" for a in advice[:1])
        ) from None
    except (ValueError, RecursionError, MemoryError):
        raise FormulaError("this is not a valid expression, or is nested too deeply") from None
    level: list[ast.AST] = [tree]
    for _ in range(_MAX_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
        if not level:
            return tree
    raise FormulaError(f"this expression chains more than {_MAX_DEPTH} operations")


def _parse_with(source: str, keywords: Container[str]) -> ast.expr:
    stand_ins: dict[str, str] = {}

    def translate(match: re.Match[str]) -> str:
        piece = match.group()
        if piece in _OPERATORS:
            return _OPERATORS[piece]
        if piece.isidentifier() and not _is_plain(piece) and piece not in keywords:
            piece = f"`{piece}`"
        if not piece.startswith("`"):
            return piece
        stand_in = f"_quoted_{len(stand_ins)}_"
        stand_ins[stand_in] = piece
        return f" {stand_in} "

    tree = ast.parse(f"({_PIECE.sub(translate, source)})", mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = stand_ins.get(node.id, node.id)
        elif isinstance(node, ast.Attribute) and node.attr in stand_ins:
            node.attr = stand_ins[node.attr].strip("`")
    return tree


class _Speller(ast.NodeTransformer):
    """Give one spelling to what has several."""

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id.startswith("`"):
            node.id = _spell(node.id[1:-1])
        return node

    def visit_keyword(self, node: ast.keyword) -> ast.AST:
        if node.arg in _SWITCHES and dotted_name(node.value) in ("T", "F"):
            node.value = ast.Constant(dotted_name(node.value) == "T")
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []) if "`" not in name:
                return ast.Name(_spell(name), ast.Load())
        return self.generic_visit(node)


class _ColumnQuoter(ast.NodeTransformer):
    def __init__(self, columns: Container[str], local: set[str]) -> None:
        self.columns, self.reserved = columns, {*local, *TAU_NAMES}

    def visit(self, node: ast.AST) -> ast.AST:
        name = dotted_name(node)
        if name is not None and name in self.columns and name not in self.reserved:
            return ast.Name(f"`{name}`", ast.Load())
        function = node.func if isinstance(node, ast.Call) else None
        self.generic_visit(node)
        if isinstance(node, ast.Call) and isinstance(function, ast.Name):
            node.func = function  # in exp(exp), only the second is the column
        return node
