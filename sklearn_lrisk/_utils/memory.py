"""How much more memory this process may take."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_PROC = Path("/proc")
# For each version of cgroups: the files of the limits and of the use, and the prefix in
# memory.stat of the figures that include the groups below. Past memory.high a process
# is not killed, but slowed to a crawl.
_CGROUP_FILES = {
    "cgroup2": (["memory.max", "memory.high"], "memory.current", ""),
    "cgroup": (["memory.limit_in_bytes"], "memory.usage_in_bytes", "total_"),
}


def available_bytes() -> int:
    """Return the least room that the machine, a container or a ulimit leaves.

    Cached files count as room, since the system drops them on demand, and swap does
    not. A limit that cannot be read counts as none.
    """
    return max(0, min([_machine_room(), *_cgroup_room(), *_process_room()]))


def _machine_room() -> int:
    with suppress(OSError, KeyError):
        return 1024 * _figures(_PROC / "meminfo")["MemAvailable"]
    with suppress(AttributeError, OSError, ValueError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return sys.maxsize


def _process_room() -> Iterator[int]:
    if sys.platform == "win32":
        return
    import resource

    for kind, name in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            with suppress(OSError, KeyError):
                limit -= 1024 * _figures(_PROC / "self" / "status")[name]
            yield limit


def _cgroup_room() -> Iterator[int]:
    for folder, version in _cgroups(_PROC):
        limits, use, prefix = _CGROUP_FILES[version]
        room = min(_limit(folder / name) for name in limits)
        # The first version writes nearly 2**63 for no limit.
        if room < 2**62:
            with suppress(OSError, KeyError, ValueError):
                room -= int((folder / use).read_text())
                stat = _figures(folder / "memory.stat")
                room += stat[f"{prefix}active_file"] + stat[f"{prefix}inactive_file"]
            yield room


def _limit(file: Path) -> int:
    with suppress(OSError, ValueError):  # It may be missing, or say "max".
        return int(file.read_text())
    return sys.maxsize


@cache
def _cgroups(proc: Path) -> list[tuple[Path, str]]:
    """Return the folder and version of this process's cgroup and of those above it."""
    try:
        memberships = os.fsdecode((proc / "self" / "cgroup").read_bytes())
        mounts = os.fsdecode((proc / "self" / "mountinfo").read_bytes())
    except OSError:
        return []
    own = {
        "cgroup" if controllers else "cgroup2": Path(path)
        for controllers, path in re.findall(r"(?m)^\d+:([^:]*):(.*)$", memberships)
        if not controllers or "memory" in controllers.split(",")
    }
    found = []
    pattern = r"(?m)^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for root, mount, version, options in re.findall(pattern, mounts):
        if version in own and (version == "cgroup2" or "memory" in options.split(",")):
            # A container often has only its own part of the tree mounted.
            inside = own[version].is_relative_to(root)
            path = own[version].relative_to(root) if inside else Path()
            found += [(mount / part, version) for part in (path, *path.parents)]
    return found


def _figures(file: Path) -> dict[str, int]:
    """Return the numbers in a file whose lines each name one."""
    pairs = re.findall(r"(?m)^(\w+):?\s+(\d+)", os.fsdecode(file.read_bytes()))
    return {name: int(value) for name, value in pairs}
