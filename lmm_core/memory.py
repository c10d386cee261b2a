"""Refuse, before it starts, work that would not fit in memory."""

from pathlib import Path

import psutil

from lmm_core.errors import InputError

ALWAYS_FITS = 2**26
CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def free_memory() -> int:
    """Bytes that this process can still take, on this machine or in its container."""
    free = psutil.virtual_memory().available
    try:
        return min(free, int(CONTAINER_LIMIT.read_text()) - psutil.Process().memory_info().rss)
    except (OSError, ValueError):  # no container, or one whose limit is "max"
        return free


def require_memory(size: float, work: str, way_out: str) -> None:
    if size > ALWAYS_FITS and size > (free := free_memory()):
        raise InputError(
            f"{work} needs about {size / 1e9:.2g} GB of memory, and {free / 1e9:.2g} GB is free. "
            + way_out
        )
