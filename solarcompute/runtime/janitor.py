"""A small process that outlives a local run's driver, and ends what Ray left behind if the driver was killed.

Ray's agents would otherwise linger for a minute. Arguments: Ray's temporary folder, then the ids of its processes.
"""

import shutil
import sys
from contextlib import suppress

import psutil


def main(folder: str, *pids: str) -> None:
    processes = []
    for pid in pids:
        with suppress(psutil.Error):
            processes.append(psutil.Process(int(pid)))  # remembers its start time, so a reused id is never killed
    sys.stdin.read()  # returns when the driver is gone
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
