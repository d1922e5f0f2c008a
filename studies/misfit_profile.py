"""Whether `misfit_profile` holds its family-wise level, and points at the right quantiles.

Run with `make study-misfit_profile`.
"""

import argparse
from functools import partial

import joblib
import pandas as pd
from specification.designs import TAIL_STARTS, UPPER_TAIL
from specification.page import RESULTS

import qformula as qf
from qformula.report import Summary, Table
from qformula.runtime.parallel import run
from qformula.runtime.seeds import generator
from qformula.simulation import Design, design

CASES = [(design(2), "linear", 200), (design(10), "branches", 100), (UPPER_TAIL, "linear", 500)]


def findings(source: Design, null: str, size: int, draws: int, number: int) -> dict[str, bool]:
    rng = generator(0, size, number)
    model = qf.quantreg(source.nulls[null].formula, source.sample(size, rng))
    table = qf.misfit_profile(model, n_resamples=draws, rng=rng).table
    flagged = table.index[table["pvalue_adjusted"] <= 0.05]
    return {
        "some τ flagged": len(flagged) > 0,
        f"a τ < {TAIL_STARTS} flagged": (flagged < TAIL_STARTS).any(),
        f"worst τ ≥ {TAIL_STARTS}": table["statistic"].idxmax() >= TAIL_STARTS,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000, help="for a level; a power takes half")
    parser.add_argument("--draws", type=int, default=99)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    rows = {}
    for source, null, size in CASES:
        holds = source.nulls[null].holds
        samples, draws = options.samples // (1 if holds else 2), options.draws
        task = partial(findings, source, null, size, draws)
        with joblib.parallel_config(backend="loky"):
            found = run(
                task, range(samples), n_jobs=options.jobs, progress="auto", description="samples"
            )
        shares = pd.DataFrame(found).mean().iloc[: 1 if holds else None]
        rows[source.name, f"{null} ({str(holds).lower()})", size, samples, draws] = shares
    table = (
        pd.DataFrame(rows).T[shares.index].rename_axis(["design", "null", "n", "samples", "draws"])
    )
    summary = Summary("", (Table(table, digits=3),))
    (RESULTS / "misfit_profile.md").write_text(summary.as_markdown().rstrip() + "\n", "utf-8")
    print(summary)


if __name__ == "__main__":
    main()
