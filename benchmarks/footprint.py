"""The resident memory of this process, in bytes."""

import re
import resource
import sys
from contextlib import suppress
from pathlib import Path


def peak() -> int:
    # On Linux, getrusage would include the peak of the parent process.
    with suppress(OSError):
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def forget_peak() -> None:
    """Where the system allows it, so that a peak during warm-up cannot hide later growth."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
