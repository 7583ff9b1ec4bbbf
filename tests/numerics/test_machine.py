"""CPUs and memory, on a mock host of 64 cores and 256 GB."""

import os
from types import SimpleNamespace

import psutil
import pytest

import rayrcd
from rayrcd.numerics import machine

GB = 10**9
NO_LIMIT = 9223372036854771712
"""What version 1 shows."""


@pytest.fixture
def host(tmp_path, monkeypatch):
    def make(membership, files, cores=64):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(cores)), raising=False)

    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_MOUNT", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=256 * GB, available=200 * GB))
    return make


@pytest.mark.parametrize(
    ("membership", "files", "cores", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64, 64),
        ("0::/", {"cpu.max": "50000 100000"}, 64, 1),
        ("0::/", {"cpu.max": "800000 100000"}, 1, 1),
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 64, 2),
        ("3:cpu,cpuacct:/docker/ab", {"cpu/cpu.cfs_quota_us": 30000, "cpu/cpu.cfs_period_us": 10000}, 64, 3),
        ("3:cpu:/\n0::/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 6, 6),
    ],
)
def test_cpus(host, membership, files, cores, expected):
    host(membership, files, cores)
    assert machine.cpus() == expected


@pytest.mark.parametrize(
    ("membership", "files", "most", "free"),
    [
        ("0::/", {"memory.max": "max", "memory.current": GB}, 256, 200),
        ("0::/a/b", {"a/memory.max": 8 * GB, "a/memory.current": 3 * GB, "a/b/memory.max": 9 * GB}, 8, 5),
        ("0::/", {"memory.max": 4 * GB, "memory.current": 4 * GB, "memory.stat": f"active_file {GB}"}, 4, 1),
        ("4:memory:/", {"memory/memory.limit_in_bytes": NO_LIMIT}, 256, 200),
        (
            "5:pids:/other\n4:memory:/slurm/job",
            {
                "memory/slurm/job/memory.limit_in_bytes": 6 * GB,
                "memory/slurm/job/memory.usage_in_bytes": 5 * GB,
                "memory/slurm/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {2 * GB}",
                "memory/other/memory.limit_in_bytes": GB,
            },
            6,
            3,
        ),
    ],
)
def test_memory(host, membership, files, most, free):
    host(membership, files)
    assert (machine.memory(), machine.free_memory()) == (most * GB, free * GB)


def test_a_system_with_neither_cgroups_nor_affinity(host, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 10)
    assert (machine.cpus(), machine.memory(), machine.free_memory()) == (10, 256 * GB, 200 * GB)


def test_a_limit_of_1_gb_has_no_room_for_ten_actors(host):
    host("4:memory:/", {"memory/memory.limit_in_bytes": GB})
    with pytest.raises(rayrcd.InputError, match="has room for 2"):
        rayrcd.solve(rayrcd.Average(list(range(10))), actors="per-node")
