"""How much more memory this process may take, under the limits of its host, its container and itself."""

import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
NEGLIGIBLE = 1e7  # Bytes that are not worth the looking.
# For each version of control groups: the files of limits, that of usage, and the prefix of statistics.
_GROUP_FILES = {
    "cgroup": (("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_"),
    "cgroup2": (("memory.max", "memory.high"), "memory.current", ""),
}


def shortage(size: float) -> str | None:
    """None if `size` more bytes fit. Otherwise words such as "3.0 GB, but 1.2 GB is free on this machine"."""
    if size <= NEGLIGIBLE:
        return None
    free, where = min(_allowances())
    return f"{_in_words(size)}, but {_in_words(max(free, 0))} is free {where}" if size > free else None


def _in_words(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def _allowances() -> Iterator[tuple[int, str]]:
    import psutil

    yield psutil.virtual_memory().available, "on this machine"
    for version, group in _control_groups():
        for free in _free_in(group, *_GROUP_FILES[version]):
            yield free, "under the memory limit of this container or job"
    if sys.platform == "linux":  # Other systems lack these limits, or do not enforce them.
        import resource

        used = psutil.Process().memory_info()
        for kind, taken, flag in (
            (resource.RLIMIT_AS, used.vms, "v"),
            (resource.RLIMIT_DATA, used.data, "d"),
        ):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - taken, f"under the limit of this process (ulimit -{flag})"


def _control_groups() -> Iterator[tuple[str, Path]]:
    """The folders of this process's group and of those above it, as a limit may be on any of them."""
    own = {}
    for controllers, path in re.findall(r"^\d+:([^:\n]*):(.*)$", _read(_PROCESS / "cgroup"), re.MULTILINE):
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    mounts = re.findall(
        r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) ", _read(_PROCESS / "mountinfo"), re.MULTILINE
    )
    for root, mount, version in mounts:
        if version in own:
            path, root = own[version], _unescaped(root)
            # A container often sees its own group as the top one.
            is_below = path.is_relative_to(root) and ".." not in path.parts
            inner = path.relative_to(root) if is_below else PurePosixPath()
            for level in (inner, *inner.parents):
                yield version, Path(_unescaped(mount), level)


def _free_in(group: Path, limits: tuple[str, ...], usage: str, prefix: str) -> Iterator[int]:
    statistics = {name: int(n) for name, n in re.findall(r"(\w+) (\d+)", _read(group / "memory.stat"))}
    # The kernel drops cached files before it refuses memory.
    cached = sum(statistics.get(f"{prefix}{kind}_file", 0) for kind in ("active", "inactive"))
    used = max(int(_read(group / usage) or 0) - cached, 0)
    inherited = str(statistics.get("hierarchical_memory_limit", ""))
    for limit in (*(_read(group / name) for name in limits), inherited):
        if limit.isdigit():
            yield int(limit) - used


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _read(file: Path) -> str:
    with suppress(OSError):
        return file.read_text(errors="surrogateescape").strip()
    return ""
