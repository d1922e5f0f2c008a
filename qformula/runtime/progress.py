"""The progress bar of long loops."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Progress = bool | str

_QUIET_SECONDS = 2.0  # progress="auto" shows no bar for work shorter than this


@contextmanager
def progress_bar(
    progress: Progress, description: str, total: int, done: int = 0
) -> Iterator[Callable[[int], Any]]:
    automatic = progress == "auto"
    if not progress or (automatic and not _someone_watches()):
        yield lambda count: None
        return
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # or tqdm starts a thread of its own

    delay = _QUIET_SECONDS if automatic else 0
    with Bar(total=total, initial=done, desc=description, delay=delay, leave=not automatic) as bar:
        yield bar.update


def _someone_watches() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
