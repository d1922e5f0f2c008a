"""Write the manual's table of the kinds that a file can hold: python tests/storage/list_kinds.py"""

from pathlib import Path

from qformula.storage.files import all_kinds

PAGE = Path(__file__).parents[2] / "docs/results/file-kinds.md"


def table_of_kinds():
    rows = [f"| `{kind.name}` | {', '.join(kind.fields)} |" for kind in all_kinds()]
    return "\n".join(["| Kind | Fields |", "|---|---|", "| `array` | member |", *rows, ""])


if __name__ == "__main__":
    PAGE.write_text(table_of_kinds(), encoding="utf-8")
