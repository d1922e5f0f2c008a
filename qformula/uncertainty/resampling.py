"""The options of a bootstrap covariance."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from qformula.errors import QFormulaError, warn
from qformula.runtime.blas import one_blas_thread
from qformula.runtime.options import check_resampling
from qformula.runtime.progress import Progress
from qformula.runtime.seeds import Rng, as_seed

RESAMPLES = 999


@dataclass(frozen=True)
class Resampling:
    """The options of a bootstrap."""

    n_resamples: int
    seed: int
    n_jobs: int
    progress: Progress

    def threads(self) -> AbstractContextManager[object]:
        """With n_jobs=1, hold BLAS to one thread outside the bootstrap too."""
        return one_blas_thread() if self.n_jobs == 1 else nullcontext()


def resampling_for(
    cov_type: str, n_resamples: int, rng: Rng, n_jobs: int, progress: Progress
) -> Resampling:
    """Check the options of ``fit``, and settle the seed."""
    check_resampling(n_resamples, n_jobs, progress)
    if cov_type == "bootstrap" and n_resamples < 2:
        raise QFormulaError("a bootstrap covariance needs n_resamples of at least 2.")
    if cov_type != "bootstrap":
        if n_resamples != RESAMPLES:
            warn(f'n_resamples has no effect on {cov_type} errors. Add cov_type="bootstrap".')
        rng = 0 if rng is None else rng  # so that the bands of analytic errors are repeatable
    return Resampling(int(n_resamples), as_seed(rng), int(n_jobs), progress)
