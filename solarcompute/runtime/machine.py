"""How much of this machine a run may use: a scheduler or a container may grant less than all of it."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil
from threadpoolctl import threadpool_limits

_THIS_PROCESS = Path("/proc/self")
_LARGEST_KEPT_BYTES = 31 * 2**20  # glibc learns nothing from a block of over 32 MiB


def usable_cpus() -> int:
    """The fewest CPUs that this process's affinity, its control groups and Slurm allow."""
    present = os.cpu_count() or 1
    bound = _bound_cpus() or present
    # A binding is the better witness: Slurm's variables are inherited by steps that they do not describe.
    granted = _slurm_cpus() if bound >= present else None
    return min(bound, granted or bound, *_cpu_quotas())


def one_thread() -> threadpool_limits:
    """Hold linear algebra to one thread, so that sums come out in the same order in every process."""
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which can be limited only once it is loaded)
    return threadpool_limits(1)


def keep_freed_memory() -> None:
    """Spare NumPy's temporaries their page faults, which can take a tenth of a replication.

    glibc hands freed memory straight back to the system, until it has seen a block this large freed.
    """
    bytes(_LARGEST_KEPT_BYTES)


def memory_limit_bytes() -> int:
    """The machine's memory, or a tighter limit of this process's control groups."""
    limits = (_numbers(group, "memory.max", "memory.limit_in_bytes") for group in _control_groups("memory"))
    return min([psutil.virtual_memory().total, *(limit for found in limits for limit in found)])


def process_limit(name: str, hard: bool = False) -> int | None:
    """A `ulimit`, such as RLIMIT_AS, if it is set and this is Linux. A process may raise it up to the hard one."""
    limit = psutil.Process().rlimit(getattr(psutil, name))[hard] if sys.platform == "linux" else -1
    return None if limit < 0 else int(limit)


def _bound_cpus() -> int | None:
    if sys.platform == "win32":
        return len(psutil.Process().cpu_affinity())
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None  # macOS binds nothing


def _slurm_cpus() -> int | None:
    values = (os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"))
    return next((int(value) for value in values if value.isdecimal()), None)


def _cpu_quotas() -> Iterator[int]:
    for group in _control_groups("cpu"):
        match _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota_us, period_us]:
                yield math.ceil(quota_us / period_us)


def _numbers(group: Path, *names: str) -> list[int]:
    """The numbers in those of the files that exist. No limit is written as `max` or -1, and is left out."""
    return [int(word) for name in names for word in _read(group / name).split() if word.isdecimal()]


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, in cgroup v1 and v2. A limit on any of them binds."""
    own = {}
    for line in _read(_THIS_PROCESS / "cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(name)
    for line in _read(_THIS_PROCESS / "mountinfo").splitlines():
        mount, _, system = (part.split(" ") for part in line.partition(" - "))
        if system[0] in own and (system[0] == "cgroup2" or controller in system[-1].split(",")):
            path, root, folder = own[system[0]], mount[3], Path(mount[4])
            # A container may be shown only its own group, under a name that it does not know.
            inner = path.relative_to(root) if path.is_relative_to(root) else PurePosixPath()
            yield from (folder / each for each in (inner, *inner.parents))


def _read(file: Path) -> str:
    with suppress(OSError):
        return os.fsdecode(file.read_bytes())
    return ""
