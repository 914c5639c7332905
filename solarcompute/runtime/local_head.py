"""A Ray cluster on this machine's loopback address, started in other processes so that it cannot harm this one.

By default Ray reports usage, probes for its outside address and asks cloud metadata services where it runs.
This one does none of these.
"""

import json
import os
import secrets
import site
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import psutil

from solarcompute.errors import ClusterError
from solarcompute.runtime import janitor
from solarcompute.runtime.machine import memory_limit_bytes, process_limit, usable_cpus
from solarcompute.runtime.sharing import SharedContext

REAL_HOME_VARIABLE = "SOLARCOMPUTE_REAL_HOME"
LOOPBACK = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_GRAFANA_HOST": "DISABLED",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}
_LONGEST_TEMP_FOLDER = 16  # Ray's socket paths must fit in 107 bytes
_SHORT_TEMP_FOLDER = "/tmp"
_OBJECT_STORE_SHARE = 0.3  # of memory, as in Ray
_OBJECT_STORE_BYTES = (80 * 2**20, 8 * 2**30)  # Ray refuses less, and more unless /dev/shm can hold it
_THREADS_BYTES_PER_CPU = 2**29  # of address space: glibc reserves up to eight arenas of 64 MiB for each CPU
_LONGEST_START_SECONDS = 120


@dataclass(frozen=True)
class LocalHead:
    token: str
    folder: Path
    janitor: subprocess.Popen[bytes]
    errors: IO[bytes]
    deadline: float

    def address(self) -> str | None:
        """None while it is starting."""
        with suppress(FileNotFoundError):
            if (written := (self.folder / "address").read_text()).endswith("\n"):
                return written.strip()
        if self.janitor.poll() is not None:
            self.errors.seek(0)
            lines = self.errors.read().decode(errors="replace").strip().splitlines()
            raise _refusal(lines[-1].rstrip(".") if lines else f"it was killed, or {self.folder.parent} is full")
        if time.monotonic() > self.deadline:
            raise _refusal(f"it was not ready in {_LONGEST_START_SECONDS} s")
        return None

    def wait(self) -> str:
        while (address := self.address()) is None:
            time.sleep(0.02)
        return address


_HEAD = SharedContext[LocalHead]()


def local_head(cpus: int | None) -> AbstractContextManager[LocalHead]:
    """Begin to start it, unless another thread has, and return at once."""
    return _HEAD.hold(lambda: _launched(cpus))


def home_variable() -> str:
    return "USERPROFILE" if sys.platform == "win32" else "HOME"


def loopback_unproxied() -> dict[str, str]:
    """Ray's metrics exporter, unlike its other gRPC channels, would send to 127.0.0.1 through http_proxy."""
    listed = os.environ.get("no_grpc_proxy", os.environ.get("no_proxy", ""))  # noqa: SIM112
    return {"no_grpc_proxy": f"127.0.0.1,localhost,::1,{listed}".rstrip(",")}


@contextmanager
def _launched(cpus: int | None) -> Iterator[LocalHead]:
    token, folder = secrets.token_hex(32), Path(_temp_folder(), f"sc-{secrets.token_hex(4)}")
    variables = {**os.environ, **LOOPBACK, **loopback_unproxied(), "RAY_AUTH_TOKEN": token, "RAY_TMPDIR": str(folder)}
    variables |= {
        home_variable(): str(folder),
        REAL_HOME_VARIABLE: str(Path.home()),
        "PYTHONUSERBASE": site.getuserbase(),
    }
    command = [sys.executable, "-P", janitor.__file__, str(folder), json.dumps(_resources(cpus))]
    with tempfile.TemporaryFile() as errors:
        process = subprocess.Popen(
            command,
            env=variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            start_new_session=True,  # so that Ctrl-C does not reach it
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        try:
            yield LocalHead(token, folder, process, errors, time.monotonic() + _LONGEST_START_SECONDS)
        finally:
            process.communicate(b"stop")


def _temp_folder() -> str:
    usual = tempfile.gettempdir()
    if sys.platform == "win32" or len(os.fsencode(usual)) <= _LONGEST_TEMP_FOLDER:  # on Windows, sockets are ports
        return usual
    if not os.access(_SHORT_TEMP_FOLDER, os.W_OK):
        raise _refusal(f"its sockets need a shorter path. Set TMPDIR to one of at most {_LONGEST_TEMP_FOLDER} bytes")
    return _SHORT_TEMP_FOLDER


def _resources(cpus: int | None) -> dict[str, int]:
    """Ray itself sees no affinity, no `ulimit` and no nested control group, such as a Slurm job's."""
    resources = {"num_cpus": usable_cpus() if cpus is None else cpus}
    memory_bytes, space_bytes = memory_limit_bytes(), process_limit("RLIMIT_AS")
    least, most = _OBJECT_STORE_BYTES
    store_bytes = min(max(least, int(_OBJECT_STORE_SHARE * memory_bytes)), most)
    if space_bytes is not None or memory_bytes < psutil.virtual_memory().total:
        resources["object_store_memory"] = store_bytes
    # Ray aborts a process that cannot map the store or start a thread. Its raylet maps the store twice.
    threads_bytes = _THREADS_BYTES_PER_CPU * (os.cpu_count() or 1)
    needed_bytes = store_bytes + max(store_bytes, 2 * psutil.Process().memory_info().vms) + threads_bytes
    if space_bytes is not None and space_bytes < needed_bytes:
        raise _refusal(f"it needs {needed_bytes / 2**30:.1f} GiB, and `ulimit -v` allows {space_bytes / 2**30:.1f}")
    needed_files, files = 112 + 8 * resources["num_cpus"], process_limit("RLIMIT_NOFILE", hard=True)
    if files is not None and files < needed_files:
        raise _refusal(f"it needs {needed_files} open files, and `ulimit -n` allows {files}")
    return resources


def _refusal(cause: str) -> ClusterError:
    return ClusterError(f"Ray cannot start: {cause}. With --serial, a job does without it.")
