"""Jobs that are too large for this machine, found before the system kills them without a word."""

import psutil

from solarcompute.errors import InputError
from solarcompute.runtime.machine import memory_limit_bytes, process_limit

_GIB = 2**30
_FULL_SHARE = 0.9


def usable_bytes() -> int:
    """Swap counts, unless a container or a scheduler has set a limit."""
    limit_bytes = memory_limit_bytes()
    if limit_bytes >= psutil.virtual_memory().total:
        limit_bytes += psutil.swap_memory().total
    return min(filter(None, [limit_bytes, process_limit("RLIMIT_AS"), process_limit("RLIMIT_DATA")]))


def shortage(needed_bytes: int, remedy: str) -> str | None:
    usable = usable_bytes()
    if needed_bytes <= usable:
        return None
    return (
        f"its results need at least {needed_bytes / _GIB:.1f} GiB of memory, and this machine allows "
        f"{usable / _GIB:.1f}. {remedy}, or run it with more memory."
    )


def require_room(prepared: int, total: int, usable: int) -> None:
    """Every point and alternative is prepared before any is run, and they are all kept."""
    if 1 < prepared < total and psutil.Process().memory_info().rss > _FULL_SHARE * usable:
        raise InputError(
            f"The {usable / _GIB:.1f} GiB of memory that this machine allows are full after {prepared:,} of the job's "
            f"{total:,} points and alternatives. Split the sweep over several jobs."
        )
