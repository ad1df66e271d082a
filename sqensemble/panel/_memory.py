"""Saying that there are too many series, before the system ends the process for it."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_COPIES = 2  # a call works on a copy of its series' states
_SMALL = 1 << 24  # bytes that are not worth a look at the system
_FIX = (
    "Pass a Dask frame and set n_partitions, which keeps the series on a cluster's workers; if it "
    "is set, raise it or add workers. Or split the ids over several aggregators."
)


def available() -> float:
    """Return the bytes that Linux and the container have to give; elsewhere, infinity."""
    limits = [math.inf]
    for path, pattern, unit in [
        ("/proc/meminfo", r"MemAvailable:\s*(\d+)", 1024),
        ("/sys/fs/cgroup/memory.max", r"(\d+)", 1),
        ("/sys/fs/cgroup/memory/memory.limit_in_bytes", r"(\d+)", 1),
    ]:
        with suppress(OSError):
            limits += [int(found) * unit for found in re.findall(pattern, Path(path).read_text())]
    return min(limits)


def check_room(n_series: int, bytes_each: int, limit: float = math.inf) -> None:
    needed = _COPIES * n_series * bytes_each
    if needed > _SMALL and needed > (room := min(available(), limit)):
        raise MemoryError(
            f"Too many series for this process: {n_series:,} need about {needed / 1e9:.2g} GB, and "
            f"it has {room / 1e9:.2g} GB. {_FIX}"
        )


@contextmanager
def explaining_memory() -> Iterator[None]:
    """Word an allocation that failed all the same, as under a limit on the address space."""
    try:
        yield
    except MemoryError as error:
        if _FIX in str(error):
            raise
        raise MemoryError(
            f"Too many series or rows for this process's memory. Pass fewer rows a call. {_FIX}"
        ) from error
