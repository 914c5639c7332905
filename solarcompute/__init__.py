"""Structural models of solar markets and subsidy policy.

Names load on first use, so that `solarcompute --help` does not wait for NumPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

from solarcompute.errors import InputError, NumericalError, SolarcomputeError
from solarcompute.version import __version__

if TYPE_CHECKING:
    from solarcompute.runtime.cluster import connection
    from solarcompute.sources.importing import import_files
    from solarcompute.studies.examples import example
    from solarcompute.studies.queries import whatif
    from solarcompute.studies.results import Run, open_run
    from solarcompute.studies.runner import check, run
    from solarcompute.studies.service import Cluster

_HOMES = {
    "Cluster": "studies.service",
    "Run": "studies.results",
    "check": "studies.runner",
    "connection": "runtime.cluster",
    "example": "studies.examples",
    "import_files": "sources.importing",
    "open_run": "studies.results",
    "run": "studies.runner",
    "whatif": "studies.queries",
}

__all__ = [
    "Cluster",
    "InputError",
    "NumericalError",
    "Run",
    "SolarcomputeError",
    "__version__",
    "check",
    "connection",
    "example",
    "import_files",
    "open_run",
    "run",
    "whatif",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'solarcompute' has no attribute '{name}'")
    return getattr(importlib.import_module(f"solarcompute.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
