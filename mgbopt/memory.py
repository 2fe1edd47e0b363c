"""Refusing work that cannot fit in this machine's memory."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from mgbopt.errors import TooLargeError

_USABLE_SHARE = 0.8
_ASSUMED_BYTES = 16 * 2**30  # where the system does not tell
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def usable_bytes() -> int:
    """The most that one piece of work may allocate: 80% of the machine's or the container's memory."""
    total = _ASSUMED_BYTES
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for limit in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            total = min(total, int(Path(limit).read_text()))
    return int(_USABLE_SHARE * total)


def require_memory(needed: float, work: str, remedy: str) -> None:
    """Raise `TooLargeError` unless `needed` bytes fit."""
    if needed > usable_bytes():
        raise TooLargeError(
            f"{work} needs {needed / 2**30:,.1f} GiB, and the limit on this machine is "
            f"{usable_bytes() / 2**30:,.1f} GiB. {remedy}"
        )
