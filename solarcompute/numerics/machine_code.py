"""Numba's side of a kernel: compiled by one process while the others wait, and kept on disk if that can be done.

Numba neither checks what it loads nor watches the files that a kernel inlines from. So each compilation gets a folder
of its own, named for all that it depends on and sealed with a checksum.
"""

import hashlib
import logging
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from filelock import FileLock

from solarcompute.numerics import compile_log

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy", "nogil": True}
_LONGEST_WAIT_SECONDS = 300
_OWN_DIGEST = hashlib.sha256(Path(__file__).read_bytes()).digest()
_ONE_AT_A_TIME = threading.Lock()
_warn_once = cache(logging.getLogger("solarcompute").warning)


@cache
def inline_instances(wrapper: type) -> None:
    """Where a kernel names an instance of this class, numba is to take its `py_func`."""
    inlining = cache(numba.njit(forceinline=True, **_OPTIONS))
    numba.extending.typeof_impl.register(wrapper, lambda value, context: numba.typeof(inlining(value.py_func)))


def compiled(function: Callable[..., Any], arguments: tuple[Any, ...], sources_digest: bytes) -> Any:
    if numba.config.DISABLE_JIT:
        _warn_once("NUMBA_DISABLE_JIT is set, so this job may take hundreds of times as long. Unset it for speed.")
        return partial(_interpreted, function)
    with _ONE_AT_A_TIME:
        return _for_types(function, tuple(map(numba.typeof, arguments)), sources_digest)


@np.errstate(all="ignore")
def _interpreted(function: Callable[..., Any], *arguments: Any) -> Any:
    """As in compiled code, arithmetic gives no warning, and a record's fields are its attributes."""
    return function(*(x.view(np.recarray) if isinstance(x, np.ndarray) and x.dtype.names else x for x in arguments))


@cache
def _for_types(function: Callable[..., Any], types: tuple[Any, ...], sources_digest: bytes) -> Any:
    identity = function.__code__.co_filename, function.__name__, types, _target(), sources_digest, _OWN_DIGEST
    key = hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
    dispatcher = None
    try:
        with _sealing(compile_log.folder() / f"kernel-{key}", f"{function.__module__}.{function.__name__}") as folder:
            dispatcher = _cached_in(folder, function)
            dispatcher.compile(types)
    except Exception as error:
        if dispatcher is None or not dispatcher.signatures:
            dispatcher = numba.njit(**_OPTIONS)(function)
            dispatcher.compile(types)  # a fault of the kernel's own is raised here
        cause = getattr(error, "strerror", None) or error
        _warn_once(f"Compiled code cannot be kept ({cause}), so each run compiles. Set NUMBA_CACHE_DIR elsewhere.")
    return dispatcher


def _target() -> tuple[Any, ...]:
    config, llvm = numba.config, llvmlite.binding
    processor = config.CPU_NAME or llvm.get_host_cpu_name()
    features = llvm.get_host_cpu_features().flatten() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return processor, features, config.ENABLE_AVX, config.OPT, config.BOUNDSCHECK, numba.__version__, sys.version


@contextmanager
def _sealing(folder: Path, name: str) -> Iterator[Path]:
    """A folder that is not sealed is emptied, held against other processes, and sealed afterwards."""
    if not _is_sealed(folder):
        if shutil.disk_usage(folder.parent).free < 2**21:  # bytes: another process could not leave its code either
            raise OSError("its disk is full")
        with ExitStack() as turn:
            with suppress(OSError, NotImplementedError):  # without locks, each process compiles for itself
                turn.enter_context(FileLock(f"{folder}.lock", timeout=_LONGEST_WAIT_SECONDS))
            if not _is_sealed(folder):
                compile_log.record(f"{name} {folder.name}")
                with suppress(FileNotFoundError):
                    shutil.rmtree(folder)
                folder.mkdir(exist_ok=True)
                yield folder
                (folder / "seal").write_bytes(_checksum(folder))
                return
    yield folder


def _cached_in(folder: Path, function: Callable[..., Any]) -> Any:
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual
    if not Path(dispatcher.stats.cache_path).is_relative_to(folder):
        raise OSError("numba refused its folder")
    return dispatcher


def _checksum(folder: Path) -> bytes:
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(folder.glob("*/*")))).hexdigest().encode()


def _is_sealed(folder: Path) -> bool:
    with suppress(OSError):
        return (folder / "seal").read_bytes() == _checksum(folder)
    return False
