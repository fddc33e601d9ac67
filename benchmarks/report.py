"""Writes figures into the marked regions of the page."""

import os
import platform
import re
from datetime import date
from importlib import metadata
from pathlib import Path

from benchmarks.simulators import PEER_NAMES

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "performance.md"


def processor() -> str:
    path = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", path.read_text()) if path.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def machine() -> str:
    packages = ", ".join(f"{name} {_version(name)}" for name in ("numba", "numpy", "simpy"))
    peers = ", ".join(f"{name} {_version(name)}" for name in (*PEER_NAMES, "EoN", "batss", "python-copasi"))
    return (
        f"Measured on {date.today()}: {processor()}, {os.cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, {packages}.\nPeers: {peers}."
    )


def rewrite(page: str, regions: dict[str, str]) -> str:
    for name, text in regions.items():
        start, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
        before, _, rest = page.partition(start)
        _, found, after = rest.partition(end)
        if not found:
            raise ValueError(f"the page has no region from {start} to {end}. Put both lines back.")
        page = f"{before}{start}\n\n{text}\n\n{end}{after}"
    return page


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "(not installed)"
