import sys
from pathlib import Path

import numpy as np
import pytest

from sklearn_lrisk._utils import memory
from sklearn_lrisk._utils.memory import available_bytes

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's files")
MB = 2**20


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Stand in for /proc and /sys, on a machine with 1,000 MB free."""

    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(memory, "_PROC", tmp_path)
    write("meminfo", "MemTotal:  9999999 kB\nMemFree:  1 kB\nMemAvailable:  1024000 kB")
    return write


def test_the_machine_alone(write):
    assert available_bytes() == 1000 * MB


def test_a_system_without_proc_has_the_machines_size(tmp_path, monkeypatch):
    total = 1024 * int(Path("/proc/meminfo").read_text().split()[1])
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    assert available_bytes() >= 0.9 * total


@pytest.mark.parametrize(("limit", "room"), [(500, 300), (5000, 1000), (100, 0)])
@pytest.mark.parametrize(("tight", "loose"), [("max", "high"), ("high", "max")])
def test_the_limit_of_a_parent_in_cgroups_v2(
    write, tmp_path, limit, room, tight, loose
):
    write("self/cgroup", "0::/job/step")
    write("self/mountinfo", f"9 1 0:2 / {tmp_path}/v2 rw shared:4 - cgroup2 cgroup2 rw")
    write("v2/job/step/memory.max", "max")
    write(f"v2/job/memory.{tight}", limit * MB)
    write(f"v2/job/memory.{loose}", 9000 * MB)
    write("v2/job/memory.current", 250 * MB)
    write("v2/job/memory.stat", f"active_file {20 * MB}\ninactive_file {30 * MB}")
    assert available_bytes() == room * MB


def test_a_container_in_cgroups_v1(write, tmp_path):
    write("self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/docker/abc\n0::/")
    mount = f"9 1 0:2 /docker/abc {tmp_path}/v1 ro - cgroup cgroup rw,memory"
    write("self/mountinfo", mount)
    write("v1/memory.limit_in_bytes", 500 * MB)
    write("v1/memory.usage_in_bytes", 250 * MB)
    write("v1/memory.stat", f"total_active_file 0\ntotal_inactive_file {50 * MB}")
    assert available_bytes() == 300 * MB


@pytest.mark.parametrize("name", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_the_room_under_a_ulimit_is_what_can_be_allocated(name):
    import resource

    kind = getattr(resource, name)
    before = resource.getrlimit(kind)
    pages = Path("/proc/self/statm").read_text().split()[5 * (name == "RLIMIT_DATA")]
    limit = int(pages) * resource.getpagesize() + 300 * MB
    resource.setrlimit(kind, (limit, before[1]))
    try:
        room = available_bytes()
        np.empty(room - 30 * MB, np.uint8)
        with pytest.raises(MemoryError):
            np.empty(room + 200 * MB, np.uint8)
    finally:
        resource.setrlimit(kind, before)
    assert room == pytest.approx(300 * MB, rel=0.1)
