"""The refusal of work that cannot fit in memory."""

import os
from collections.abc import Iterator
from pathlib import Path

from qformula.errors import QFormulaError

_ALWAYS_FITS = 2**26  # asking the system would cost more than such work does


def require_memory(n_bytes: float, what: str, fix: str) -> None:
    """Refuse `what` if its `n_bytes` exceed the free memory; `fix` is a sentence of advice."""
    if n_bytes <= _ALWAYS_FITS:
        return
    available = available_memory()
    if n_bytes > available:
        raise QFormulaError(
            f"{what} needs about {_in_units(n_bytes)} of memory, "
            f"and {_in_units(available)} is available. {fix}"
        )


def available_memory(root: Path = Path("/")) -> float:
    """Bytes that this process may still take, under its container's limits too."""
    return max(0.0, min([_machine_room(root), *_cgroup_rooms(root)]))


def _machine_room(root: Path) -> float:
    kilobytes = _counters(root / "proc/meminfo").get("MemAvailable:")
    if kilobytes is not None:
        return 1024.0 * kilobytes
    try:
        return float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, ValueError, OSError):
        return float("inf")  # Windows does not overcommit: numpy's MemoryError comes at once


def _cgroup_rooms(root: Path) -> Iterator[float]:
    """The room under each limit on this process's control group and its ancestors."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            mount, files = "", ("memory.max", "memory.current")
        elif "memory" in controllers.split(","):
            mount, files = "memory", ("memory.limit_in_bytes", "memory.usage_in_bytes")
        else:
            continue
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / mount / level
            limit, used = (_read(folder / name).strip() for name in files)
            if limit.isdigit() and used.isdigit():
                counters = _counters(folder / "memory.stat")
                reclaimable = sum(
                    counters.get(f"total_{name}", counters.get(name, 0))
                    for name in ("active_file", "inactive_file")
                )
                yield int(limit) - int(used) + reclaimable


def _counters(path: Path) -> dict[str, int]:
    lines = (line.split() for line in _read(path).splitlines())
    return {words[0]: int(words[1]) for words in lines if len(words) > 1 and words[1].isdigit()}


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _in_units(n_bytes: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9)):
        if n_bytes >= size:
            return f"{n_bytes / size:,.1f} {unit}"
    return f"{n_bytes / 1e6:,.0f} MB"
