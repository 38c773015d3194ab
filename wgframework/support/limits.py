"""Limits on the size of a problem, checked before any memory is spent on it."""

import math
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from wgframework.support.errors import InputError

MAX_CELLS = 2**28
MAX_STEPS = 10**7
MAX_INNER_STEPS = 10**4


_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _cgroup_settings(controller: str, *names: str) -> Iterator[list[float]]:
    """The numbers in these files, for this process's control groups and all above them."""
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # no such file, or the word "max"
                    texts = [(_CGROUPS / controllers / folder / n).read_text() for n in names]
                    yield [float(word) for word in " ".join(texts).split()]


@cache
def _memory() -> int:
    """The bytes that this process may use: the machine's, a control group's, or `ulimit`'s."""
    limits = [float(psutil.virtual_memory().total)]
    for name in ("memory.max", "memory.limit_in_bytes"):
        limits += [limit for (limit,) in _cgroup_settings("memory", name)]
    if sys.platform != "win32":
        import resource

        limits += [resource.getrlimit(k)[0] for k in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return int(min(limit for limit in limits if limit > 0))


@cache
def _quota() -> float:
    """The cores' worth of time that control groups allow."""
    quotas = [*_cgroup_settings("cpu", "cpu.max")]
    quotas += _cgroup_settings("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    return min((time / period for time, period in quotas if time > 0), default=math.inf)


def cores() -> int:
    """The cores that this process may use."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(own or 1, _quota()))


def out_of_memory(error: BaseException) -> bool:
    """Whether an error is a failed allocation, which C libraries report under other types."""
    words = r"out of memory|not enough memory|malloc|(cannot|unable to) allocate|error -9\b|^-9$"
    return isinstance(error, MemoryError) or bool(re.search(words, str(error), re.IGNORECASE))


def require_cells(shape: Sequence[int]) -> None:
    """Refuse a grid with too many cells."""
    cells = math.prod(shape)
    if cells > MAX_CELLS:
        raise InputError(
            f"shape {list(shape)} has {cells:,} cells; the limit is {MAX_CELLS:,}. Use a coarser "
            "grid."
        )
    require_memory(cells * 80 * (1 + len(shape)), f"shape {list(shape)}", "Use a coarser grid.")


def has_memory(needed: float) -> bool:
    """Whether this process may use so many bytes."""
    return needed <= _memory()


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work whose estimated bytes exceed the memory that this process may use."""
    total = _memory()
    if needed > total:
        raise InputError(
            f"{what} needs about {needed / 2**30:,.1f} GiB of memory, but this process may use "
            f"{total / 2**30:,.1f} GiB. {remedy}"
        )
