"""Record what a release gives: saved files, half-finished checkpoints and the program's numbers.

    python tests/released/write.py COMMIT

Run it once, with that release as the installed qformula. The record stands for what users hold,
so the script refuses a folder that exists.
"""

import json
import runpy
import sys
import warnings
from pathlib import Path

import qformula as qf

HERE = Path(__file__).parent
PROGRAM = runpy.run_path(str(HERE / "program.py"))
TERMS = runpy.run_path(str(HERE / "changed_terms.py"))
numbers, floats = PROGRAM["numbers"], PROGRAM["floats"]


def write_numbers(path, by_name):
    lines = [f'"{name}": {json.dumps(values)}' for name, values in by_name.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def main(folder):
    folder.mkdir()
    for name in ("saved", "changed-terms", "checkpoints"):
        (folder / name).mkdir()
    found = {
        f"{part.__name__}/{name}": numbers(result)
        for part in PROGRAM["PARTS"]
        for name, result in part()
    }
    write_numbers(folder / "program.json", found)

    found = {}
    for name, result in PROGRAM["one_of_each_kind"]().items():
        qf.save(result, folder / f"saved/{name}.qf")
        found[name] = numbers(qf.load(folder / f"saved/{name}.qf"))
    write_numbers(folder / "saved.json", found)

    found = {}
    for name, fit in TERMS["fits"]().items():
        qf.save(fit, folder / f"changed-terms/{name}.qf")
        found[name] = {key: floats(values) for key, values in TERMS["readings"](name, fit).items()}
    write_numbers(folder / "changed-terms.json", found)

    found = {}
    for name, run in PROGRAM["checkpointed_runs"](folder / "checkpoints").items():
        found[name] = numbers(run())
        for piece in sorted((folder / "checkpoints" / name).glob("piece-*"))[4:]:
            piece.unlink()
    write_numbers(folder / "checkpoints.json", found)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(HERE / sys.argv[1])
