"""The process that owns a local Ray. However its driver ends, it ends Ray's processes and removes their folder.

Its arguments are that folder, and the options of `ray.init` as JSON. It stops on any input, or when its input closes.
"""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

_SECONDS_TO_DIE = 5.0
_HEAD = """
import json, pathlib, sys, ray
ray.init("local", include_dashboard=False, log_to_driver=False, logging_level="ERROR", **json.loads(sys.argv[2]))
pathlib.Path(sys.argv[1], "address").write_text(ray.get_runtime_context().gcs_address + "\\n")
sys.stdin.read()
"""


def _started() -> list[psutil.Process]:
    """This process leads a session, in which even the orphans of its children stay."""
    found = psutil.Process().children(recursive=True)
    for pid in psutil.pids() if hasattr(os, "getsid") else ():
        with suppress(OSError, psutil.Error):
            if pid != os.getpid() and os.getsid(pid) == os.getpid():
                found.append(psutil.Process(pid))
    return found


def _kill_all() -> None:
    deadline, found_one = time.monotonic() + _SECONDS_TO_DIE, True
    while found_one and time.monotonic() < deadline:  # a process may start another before it dies
        found_one = False
        for process in _started():
            with suppress(psutil.Error):
                if process.status() != psutil.STATUS_ZOMBIE:
                    process.kill()
                    found_one = True
        time.sleep(0.01)


def main(folder: str, options: str) -> None:
    terminated = threading.Event()  # by a scheduler, which signals every process of a job
    signal.signal(signal.SIGTERM, lambda number, frame: terminated.set())
    driver = threading.Thread(target=os.read, args=(sys.stdin.fileno(), 1), daemon=True)
    driver.start()
    Path(folder).mkdir(mode=0o700)
    try:
        # The head asks no metadata service where it runs if it finds this file in its home folder.
        Path(folder, "ray_bootstrap_config.yaml").write_text("{}\n")
        head = subprocess.Popen([sys.executable, "-P", "-c", _HEAD, folder, options], stdin=subprocess.PIPE)
        while driver.is_alive() and head.poll() is None and not terminated.is_set():
            driver.join(0.1)
    finally:
        _kill_all()
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
