"""How kernels are compiled.

A kernel calls only `inlined` functions, never another kernel. A separately compiled callee would exist in several
copies that round differently, and which one ran would depend on what the process had loaded before.

Numba's cache watches only the file that defines a kernel. After editing an inlined function, run `make clean`.
"""

import os
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy", "nogil": True}


def kernel(function: Function) -> Function:
    """Compile on first use and keep the machine code on disk."""
    function = getattr(function, "py_func", function)  # an inlined function can be an entry point too
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the installation nor the home folder is writable
        numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="solarcompute-kernels-")
        return numba.njit(cache=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile into the caller."""
    return numba.njit(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def frozen(array: Any, dtype: Any = np.float64) -> Any:
    """A contiguous read-only view. Arrays from Ray are read-only, and numba compiles once for each kind it meets."""
    view = np.ascontiguousarray(array, dtype=dtype).view()
    view.flags.writeable = False
    return view
