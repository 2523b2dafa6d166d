"""The limits that a scheduler or a container has put on this process's memory, on Linux."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")


def memory_limits() -> dict[int, int]:
    """Return the limit in bytes of this process's control group, and of each of its ancestors.

    Groups without a limit are left out. The keys are the groups' inodes, which unlike their paths
    are the same in every container of a host.
    """
    limits = {}
    for top, own in _own_groups():
        for group in (own, *(above for above in own.parents if above.is_relative_to(top))):
            # In cgroups v1, a group's limit need not apply to its descendants.
            if group != own and _text(group / "memory.use_hierarchy").strip() == "0":
                break
            found = [_text(group / name) for name in ("memory.max", "memory.limit_in_bytes")]
            if group == top:  # v1 also reports the limit of ancestors that a container hides
                found += re.findall(r"hierarchical_memory_limit (\d+)", _text(top / "memory.stat"))
            if sizes := [int(size) for size in found if size.strip().isdecimal()]:
                with suppress(OSError):
                    limits[group.stat().st_ino] = min(sizes)
    return limits


def _own_groups() -> Iterator[tuple[Path, Path]]:
    """Yield the mount point of each memory hierarchy, and this process's folder under it."""
    paths = {}
    for controllers, path in re.findall(r"^\d+:([^:\n]*):(.*)", _text(PROCESS / "cgroup"), re.M):
        if not controllers or "memory" in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for root, place, kind, options in re.findall(mounts, _text(PROCESS / "mountinfo"), re.M):
        if kind in paths and (kind == "cgroup2" or "memory" in options.split(",")):
            # A container mounts only a subtree, which need not contain this process.
            with suppress(ValueError):
                below, top = paths[kind].relative_to(_unescaped(root)), Path(_unescaped(place))
                if ".." not in below.parts:
                    yield top, top / below


def _unescaped(field: str) -> str:
    """Decode the octal escapes with which mountinfo writes spaces and the like in a path."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
