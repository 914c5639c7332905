"""Where compiled kernels are kept, and a log of compilations, to which every process of an installation adds."""

import os
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


def private_folder() -> Path:
    """For a read-only installation. The same one serves the user's next run, unless anyone else could write to it."""
    user = os.getuid() if hasattr(os, "getuid") else 0  # on Windows, the temporary folder is the user's own
    path = Path(tempfile.gettempdir()) / f"solarcompute-kernels-{user}"
    path.mkdir(mode=0o700, exist_ok=True)
    found = path.lstat()
    if os.name == "nt" or (stat.S_ISDIR(found.st_mode) and found.st_uid == user and not found.st_mode & 0o022):
        return path
    return Path(tempfile.mkdtemp(prefix="solarcompute-kernels-"))


@cache
def folder() -> Path:
    path = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).with_name("__pycache__")).absolute()
    with suppress(OSError):
        path.mkdir(parents=True, exist_ok=True)
        (path / "compiled.log").open("a").close()  # on Windows, os.access ignores a folder's permissions
        return path
    return private_folder()


def record(kernel: str) -> None:
    with suppress(OSError), (folder() / "compiled.log").open("a", encoding="utf-8") as log:
        log.write(f"{kernel}\n")


def size_bytes() -> int:
    """It grows as each compilation starts, so a driver sees its workers compile."""
    with suppress(OSError):
        return (folder() / "compiled.log").stat().st_size
    return 0
