"""What a job kind gives the service. Each kind's `pipeline.py` fills in one `Study`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeAlias, TypeVar

import pandas as pd

from solarcompute.caveats import Caveat
from solarcompute.framework.exploring import Explorer
from solarcompute.framework.policy_files import PolicyForms
from solarcompute.framework.settings import JobSettings
from solarcompute.report import Frames, Section
from solarcompute.report.numbers import Format, significant
from solarcompute.runtime.stages import Stages
from solarcompute.tables.reader import Inputs

Tables = dict[str, pd.DataFrame]

_ENDS = ("ci_low", "ci_high")

Settings = TypeVar("Settings", bound=JobSettings)
Prepared = TypeVar("Prepared")


@dataclass(frozen=True)
class KeyResult:
    """One of the few numbers by which a job is compared with its alternatives."""

    name: str  # its `quantity` in the table alternatives
    label: str  # as the subject of a sentence
    estimate: float
    ci_low: float = math.nan
    ci_high: float = math.nan
    show: Format = significant
    pivot: float = 0.0
    claims: tuple[str, str] | None = None  # what it means to be below the pivot, and to be above it

    @property
    def title(self) -> str:
        return self.label[0].upper() + self.label[1:]

    @classmethod
    def in_row(cls, row: pd.Series, column: str, name: str, label: str, **options: Any) -> "KeyResult":
        """With the interval that stands beside the column, if any does."""
        prefix = "" if column == "estimate" else f"{column}_"
        return cls(name, label, row[column], *(row.get(prefix + end, math.nan) for end in _ENDS), **options)


@dataclass(frozen=True)
class Findings:
    tables: Tables
    warnings: Sequence[Caveat] = ()


@dataclass(frozen=True)
class Redrawing:
    """How a what-if gets intervals, from what its run gave to `Stages.keep`."""

    kept: type  # the dataclass that the run keeps
    # (model, settings, listing, kept, the what-if's tables, stages) gives the tables that gain intervals.
    with_intervals: Callable[[Any, Any, Any, Any, Tables, Stages], Tables]
    remedy: str = "Run its job with bootstrap.replications above 0."  # for a run that keeps nothing


@dataclass(frozen=True)
class WhatIf:
    """How a finished run evaluates a user's own policies."""

    model: type  # the dataclass that the run stores and its actor holds
    forms: PolicyForms
    evaluate: Callable[[Any, Any, Any], Findings]  # (model, the run's settings, listing), where the model is held
    headline: tuple[str, ...]  # the main table, then its main columns
    redrawing: Redrawing | None = None  # None if the model holds its draws, so that `evaluate` gives intervals
    explorer: Callable[[Any, Frames], Explorer] | None = None  # from a run's settings and tables


@dataclass(frozen=True)
class Study(Generic[Settings, Prepared]):
    """A job kind. The service calls `prepare`, then `run`, and then the three that describe the result."""

    settings: type[Settings]
    prepare: Callable[[Settings, Inputs], Prepared]  # validates tables and turns them into arrays
    run: Callable[[Settings, Prepared, Stages], Tables]
    answer: Callable[[Settings, Frames], list[str]]  # the result in a few sentences
    key_results: Callable[[Settings, Frames], list[KeyResult]]  # the most important first
    sections: Callable[[Settings, Frames], list[Section]]  # the kind's part of the report
    write_example: Callable[[Path, str, int], None]  # (folder, size, seed)
    headline: tuple[str, ...]  # the main table, then its main columns
    whatif: WhatIf | None = None
    short_headline: tuple[str, ...] = ()  # what a run shows instead, if it has this table with all these columns
    # For a kind whose tables can outgrow memory: the least bytes that they take, and how to make them smaller.
    result_size: Callable[[Settings, Inputs], tuple[int, str]] = lambda settings, inputs: (0, "")


# The service only hands each kind its own settings and arrays back, so it need not know their types.
AnyStudy: TypeAlias = Study[Any, Any]
