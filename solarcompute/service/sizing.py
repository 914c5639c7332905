"""Jobs that are too large for this machine, found before the system kills them without a word."""

import psutil

from solarcompute.errors import InputError
from solarcompute.runtime.machine import memory_limit_bytes, process_limit

_GIB = 2**30
_FULL_SHARE = 0.9


def _exceeded_limit_bytes(needed_bytes: float) -> int | None:
    """The memory that this process may use, if that is too little. Swap counts, unless a container sets the limit."""
    limit_bytes = memory_limit_bytes()
    if needed_bytes > limit_bytes >= psutil.virtual_memory().total:
        limit_bytes += psutil.swap_memory().total
    limit_bytes = min(filter(None, [limit_bytes, process_limit("RLIMIT_AS"), process_limit("RLIMIT_DATA")]))
    return limit_bytes if needed_bytes > limit_bytes else None


def shortage(needed_bytes: int, remedy: str) -> str | None:
    if (limit_bytes := _exceeded_limit_bytes(needed_bytes)) is None:
        return None
    return (
        f"its results need at least {needed_bytes / _GIB:.1f} GiB of memory, and this machine allows "
        f"{limit_bytes / _GIB:.1f}. {remedy}, or run it with more memory."
    )


def require_room(prepared: int, total: int) -> None:
    """Every point and alternative is prepared before any is run, and they are all kept."""
    if prepared > 1 and (limit_bytes := _exceeded_limit_bytes(psutil.Process().memory_info().rss / _FULL_SHARE)):
        raise InputError(
            f"The {limit_bytes / _GIB:.1f} GiB of memory that this machine allows are full after {prepared:,} of the "
            f"job's {total:,} points and alternatives. Split the sweep over several jobs."
        )
