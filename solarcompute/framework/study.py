"""What a job kind gives the service. Each kind's `pipeline.py` fills in one `Study`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeAlias, TypeVar

import pandas as pd

from solarcompute.framework.settings import JobSettings
from solarcompute.report import Frames, Section
from solarcompute.runtime.stages import Stages
from solarcompute.tables.reader import Inputs, Source

Tables = dict[str, pd.DataFrame]
PolicyInput: TypeAlias = Source | Mapping[str, Any]

Settings = TypeVar("Settings", bound=JobSettings)
Prepared = TypeVar("Prepared")
Model = TypeVar("Model")
Policy = TypeVar("Policy")


@dataclass(frozen=True)
class WhatIf(Generic[Model, Policy]):
    """How a finished run evaluates a user's own policy."""

    model: type[Model]  # the dataclass that the run stores and its actor holds
    read_policy: Callable[[PolicyInput], Policy]
    evaluate: Callable[[Model, Policy], Tables]  # runs where the model is held
    headline: tuple[str, ...]  # the main table, then its main columns
    warnings: Callable[[Tables], Iterable[str]] = lambda tables: []


@dataclass(frozen=True)
class Study(Generic[Settings, Prepared]):
    """A job kind. The service calls `prepare`, `run`, `answer` and `sections` in that order."""

    settings: type[Settings]
    prepare: Callable[[Settings, Inputs], Prepared]  # validates tables and turns them into arrays
    run: Callable[[Settings, Prepared, Stages], Tables]
    answer: Callable[[Settings, Frames], list[str]]  # the result in a few sentences
    sections: Callable[[Settings, Frames], list[Section]]  # the kind's part of the report
    write_example: Callable[[Path, str, int], None]  # (folder, size, seed)
    headline: tuple[str, ...]  # the main table, then its main columns
    whatif: WhatIf[Any, Any] | None = None


# The service only hands each kind its own settings and arrays back, so it need not know their types.
AnyStudy: TypeAlias = Study[Any, Any]
