"""Names for the kinds of array that pass between rooms, and how much memory is left for them."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


ALWAYS_FITS = 30e6  # bytes; asking what is free takes longer than building so small a run


def available_bytes() -> int:
    """Return the memory that this process may still take, under any container's or shell's cap."""
    process = psutil.Process()
    used, rooms = process.memory_info(), [psutil.virtual_memory().available]
    for cap in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            rooms.append(int(Path(cap).read_text(encoding="ascii")) - used.rss)
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        rooms.append(limit - used.vms)
    return int(max(min(rooms), 0))
