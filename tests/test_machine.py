"""Limits of containers, from files laid out as the kernel's are."""

from types import SimpleNamespace

import pytest

from vrnngp._support import machine

VERSION_2 = {
    "self": "0::/job/step",
    "job/cpu.max": "250000 100000",
    "job/memory.max": "8000",
    "job/memory.current": "3000",
    "job/memory.stat": "anon 2000\ninactive_file 1000",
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
    "memory/job/memory.stat": "inactive_file 5\ntotal_inactive_file 1000",
}


@pytest.mark.parametrize(
    ("files", "expected"), [(VERSION_2, (3, 6000)), (VERSION_1, (3, 6000)), ({}, (64, 50_000))]
)
def test_the_tightest_limit_counts_and_what_is_held_is_not_free(
    files, expected, tmp_path, monkeypatch
):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine.psutil, "virtual_memory", lambda: SimpleNamespace(available=50_000))
    assert (machine.available_cores(), machine.available_memory()) == expected
