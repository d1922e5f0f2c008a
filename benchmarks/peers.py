"""Run the other packages on our arrays. A package that is not installed is left out."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qformula.arrays import Floats

HERE = Path(__file__).parent
QUANTREG_LIMIT = 60.0  # seconds for the first of its methods that finishes
PYTHON_LIMIT = 4.0  # CPU seconds for each Python peer

Sample = tuple[Floats, Floats]


class Peers(ExitStack):
    """The peers' processes, started on first use and ended on leaving the `with` block."""

    def __init__(self, pyfixest_python: Path | None) -> None:
        super().__init__()
        self._pythons = {
            "statsmodels": sys.executable,
            "pyfixest": pyfixest_python,
            "sklearn": sys.executable,
        }
        self.versions: dict[str, str] = {}

    def quantreg(self, samples: Sequence[Sample], taus: Floats) -> dict[str, Any] | None:
        """Its fastest method, that method's time, and the least loss on the first sample.

        The time is the best attempt on a single sample, and the median over several.
        """
        if not self._has_quantreg:
            return None
        with _on_disk(samples, taus) as path:
            lines = _rscript(HERE / "quantreg.R", path, QUANTREG_LIMIT).splitlines()
        if not lines:
            return None
        runs = pd.DataFrame(map(str.split, lines), columns=["method", "sample", "seconds", "loss"])
        runs = runs.set_index("method").apply(pd.to_numeric, errors="coerce")
        times = runs["seconds"].groupby("method").agg("min" if len(samples) == 1 else "median")
        loss = runs["loss"][runs["sample"] == 0].min()
        return {"method": times.idxmin(), "seconds": times.min(), "loss": loss}

    def in_python(self, sample: Sample, taus: Floats) -> dict[str, dict[str, float]]:
        """The time and loss of statsmodels, pyfixest and scikit-learn."""
        answers = {}
        with _on_disk([sample], taus) as path:
            for name, worker in self._workers.items():
                print(PYTHON_LIMIT, path, file=worker.stdin, flush=True)
                seconds, loss = map(float, worker.stdout.readline().split())
                answers[name] = {"seconds": seconds, "loss": loss}
        return answers

    def wages_from_r(self) -> Path | None:
        """A file of the wage survey, if R has the package that holds it."""
        path = Path(self.enter_context(tempfile.TemporaryDirectory()), "cps1988.csv")
        save = 'data("CPS1988", package = "AER"); write.csv(CPS1988, commandArgs(TRUE)[1])'
        if self._has_quantreg:
            _rscript("-e", f'if (nzchar(system.file(package = "AER"))) {{ {save} }}', path)
        return path if path.exists() else None

    @cached_property
    def _has_quantreg(self) -> bool:
        ask = (
            'if (nzchar(system.file(package = "quantreg"))) cat(format(packageVersion("quantreg")),'
            ' " (R ", format(getRversion()), ", ", basename(extSoftVersion()[["BLAS"]]), ")",'
            ' sep = "")'
        )
        if shutil.which("Rscript") and (version := _rscript("-e", ask)):
            self.versions["quantreg"] = version
        return "quantreg" in self.versions

    @cached_property
    def _workers(self) -> dict[str, Any]:
        workers = {}
        for name, python in self._pythons.items():
            command = [str(python or sys.executable), str(HERE / "python_peer.py"), name]
            pipe = subprocess.PIPE
            worker: Any = self.enter_context(
                subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)
            )
            if version := worker.stdout.readline().strip():
                workers[name], self.versions[name] = worker, version
        return workers


def _rscript(*arguments: object) -> str:
    command = ["Rscript", *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


@contextmanager
def _on_disk(samples: Sequence[Sample], taus: Floats) -> Iterator[Path]:
    """Doubles: the counts of samples, rows, columns and taus; the taus; each X by column, and y."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "samples.bin")
        head = [len(samples), *samples[0][0].shape, len(taus), *taus]
        np.concatenate([head, *(np.append(X.T, y) for X, y in samples)]).tofile(path)
        yield path
