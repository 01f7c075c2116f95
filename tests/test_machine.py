"""Limits of containers, from files laid out as the kernel's are."""

from types import SimpleNamespace

import pytest

from vrnngp._plan.limits import require_memory
from vrnngp._support import machine

VERSION_2 = {
    "self": "0::/job/step",
    "job/cpu.max": "250000 100000",
    "job/memory.max": "8000",
    "job/memory.current": "3000",
    "job/memory.stat": "anon 1500\nfile 1500\nshmem 500\nactive_file 900\ninactive_file 100",
    "job/step/cpu.max": "max 100000",
    "job/step/memory.max": "max",
}
VERSION_1 = {
    "self": "4:memory:/job/step\n3:cpu,cpuacct:/job/step\n1:name=systemd:/",
    "cpu/cpu.cfs_quota_us": "-1",
    "cpu/cpu.cfs_period_us": "100000",
    "cpu/job/step/cpu.cfs_quota_us": "300000",
    "cpu/job/step/cpu.cfs_period_us": "100000",
    "memory/memory.limit_in_bytes": "9223372036854771712",
    "memory/job/memory.limit_in_bytes": "8000",
    "memory/job/memory.usage_in_bytes": "3000",
    "memory/job/memory.stat": "inactive_file 5\ntotal_active_file 900\ntotal_inactive_file 100",
}


@pytest.mark.parametrize(
    ("files", "expected"), [(VERSION_2, (3, 6000)), (VERSION_1, (3, 6000)), ({}, (64, 50_000))]
)
def test_the_tightest_limit_counts_and_what_is_held_is_not_free(
    files, expected, tmp_path, monkeypatch
):
    monkeypatch.delenv("VRNNGP_MEMORY_GB", raising=False)
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine.psutil, "virtual_memory", lambda: SimpleNamespace(available=50_000))
    assert (machine.available_cores(), machine.available_memory()) == expected


def test_the_user_can_say_how_much_memory_there_is(monkeypatch):
    monkeypatch.setenv("VRNNGP_MEMORY_GB", "1.5")
    require_memory({"Use less": 1.4e9})
    with pytest.raises(ValueError, match=r"1\.5 GB is available"):
        require_memory({"Use less": 1.6e9})
    monkeypatch.setenv("VRNNGP_MEMORY_GB", "inf")
    require_memory({"Use less": 1e18})


@pytest.mark.parametrize("value", ["8GB", "0", "-1", "nan"])
def test_a_bad_amount_of_memory_is_named(value, monkeypatch):
    monkeypatch.setenv("VRNNGP_MEMORY_GB", value)
    with pytest.raises(ValueError, match="VRNNGP_MEMORY_GB must be"):
        machine.available_memory()
