import pytest

from qformula.errors import QFormulaError
from qformula.runtime import memory

MEMINFO = {"proc/meminfo": "MemTotal: 9000 kB\nMemAvailable: 8000 kB\n"}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 8_192_000),
        (
            {
                "proc/self/cgroup": "0::/jobs/ours\n",
                "sys/fs/cgroup/jobs/ours/memory.max": "max\n",
                "sys/fs/cgroup/jobs/ours/memory.current": "100\n",
                "sys/fs/cgroup/jobs/memory.max": "5000\n",
                "sys/fs/cgroup/jobs/memory.current": "3000\n",
                "sys/fs/cgroup/jobs/memory.stat": "anon 2300\nactive_file 200\ninactive_file 500\n",
            },
            2_700,
        ),
        (
            {
                "proc/self/cgroup": "5:cpu:/\n4:memory:/not/mounted/here\n",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": "6000\n",
                "sys/fs/cgroup/memory/memory.usage_in_bytes": "1000\n",
            },
            5_000,
        ),
    ],
    ids=["no container", "a limit on the parent group", "version 1 in a container"],
)
def test_the_tightest_limit_decides(tmp_path, files, expected):
    for name, text in (MEMINFO | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory.available_memory(tmp_path) == expected


def test_the_refusal_gives_the_estimate_the_room_and_the_fix(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 5e8)
    memory.require_memory(4e8, "this fit", "Use fewer rows.")
    with pytest.raises(QFormulaError) as refusal:
        memory.require_memory(2.5e12, "this fit", "Use fewer rows.")
    assert str(refusal.value) == (
        "this fit needs about 2.5 TB of memory, and 500 MB is available. Use fewer rows."
    )
