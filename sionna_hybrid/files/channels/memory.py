"""Refusing what does not fit in memory, before it is allocated."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .errors import ChannelFileError

# At its peak, a read holds the stored bytes, the reader's array and the reordered result.
_COPIES = 3


def require_memory(num_bytes: int, what: str) -> None:
    """Refuse `what` unless there is room to read its `num_bytes`."""
    needed, available = _COPIES * num_bytes, available_memory()
    if needed > available:
        raise ChannelFileError(
            f"{what} is too large: reading it needs {needed / 1e9:.3g} GB of memory, and "
            f"{available / 1e9:.3g} GB is available; save fewer channels in each file"
        )


def available_memory() -> int:
    """The tightest limit that the system tells of, in bytes."""
    limits = [sys.maxsize, *_control_group_limits()]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if free := re.search(r"MemAvailable:\s*(\d+) kB", _text_of(Path("/proc/meminfo"))):
        limits.append(1024 * int(free[1]))
    return min(limit for limit in limits if limit > 0)


def _control_group_limits() -> Iterator[int]:
    """A container or a cluster job is killed at these limits, however large the machine."""
    groups = re.findall(r"^\d+:(memory|):(/.*)$", _text_of(Path("/proc/self/cgroup")), re.M)
    for controller, group in groups:
        limit_file = "memory.limit_in_bytes" if controller else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            limit = _text_of(Path(f"/sys/fs/cgroup/{controller}{folder}", limit_file)).strip()
            if limit.isdigit():
                yield int(limit)


def _text_of(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
