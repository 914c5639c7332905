"""How kernels are declared. Numba is imported when one is first called, so a command that calls none does not wait.

Whatever a kernel calls is compiled into it. A separately compiled callee would exist in several copies that round
differently, and which one ran would depend on what the process had loaded before.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache, update_wrapper
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


class _Deferred:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func: Any = function
        self._parameters = inspect.signature(function)
        self._by_form: dict[Any, Callable[..., Any]] = {}
        update_wrapper(self, self.py_func)
        _digest(sys.modules[self.py_func.__module__])  # now, since the file may be edited before the first call

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named:
            arguments = self._parameters.bind(*arguments, **named).args
        form = _form(arguments)
        if form not in self._by_form:
            from solarcompute.numerics import machine_code

            machine_code.inline_instances(_Deferred)
            sources = _sources_digest(sys.modules[self.py_func.__module__])
            self._by_form[form] = machine_code.compiled(self.py_func, arguments, sources)
        return self._by_form[form](*arguments)


def _form(value: Any) -> Any:
    """What decides a value's type for numba, at a fraction of the cost of asking it."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    if isinstance(value, tuple):
        return type(value), *map(_form, value)
    return type(value)


@cache
def _digest(module: ModuleType) -> bytes:
    return hashlib.sha256(Path(str(module.__file__)).read_bytes()).digest()


def _sources_digest(module: ModuleType) -> bytes:
    """Of the module's own file, and of every file that it may inline a function from."""
    found, unread = {module}, [module]
    while unread:
        for value in vars(unread.pop()).values():
            home = sys.modules[value.py_func.__module__] if isinstance(value, _Deferred) else value
            is_ours = isinstance(home, ModuleType) and home.__name__.startswith("solarcompute.")
            if is_ours and not hasattr(home, "__path__") and home not in found:
                found.add(home)
                unread.append(home)
    return b"".join(sorted(map(_digest, found)))


def kernel(function: Function) -> Function:
    """Compile on the first call from Python, and keep the machine code on disk."""
    return cast(Function, _Deferred(function))


def frozen(array: Any, dtype: Any = np.float64) -> Any:
    """A contiguous read-only view. Arrays from Ray are read-only, and numba compiles once for each kind it meets."""
    view = np.ascontiguousarray(array, dtype=dtype).view()
    view.flags.writeable = False
    return view
