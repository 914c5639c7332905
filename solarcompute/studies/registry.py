"""The job kinds. Each folder's `pipeline.py` defines a `STUDY`, imported only when a job asks for it."""

import importlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from solarcompute.errors import InputError, suggest
from solarcompute.runtime.stages import Stages
from solarcompute.studies.settings import JobSettings
from solarcompute.tables.reader import Inputs, Source

KINDS = ("dispatch", "subsidy", "hurdle", "kink", "installers", "innovation")

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class WhatIf:
    model: type
    read_policy: Callable[[Source | Mapping[str, Any]], Any]
    evaluate: Callable[[Any, Any], Tables]  # (model, policy), run by the actor
    headline: tuple[str, ...]
    warnings: Callable[[Tables], Iterable[str]] = lambda tables: []


@dataclass(frozen=True)
class Study:
    settings: type[JobSettings]
    prepare: Callable[[Any, Inputs], Any]  # validates tables and turns them into arrays
    run: Callable[[Any, Any, Stages], Tables]  # (settings, prepared, stages)
    write_example: Callable[[Path, str, int], None]  # (folder, size, seed)
    answer: Callable[[Any, Mapping[str, pd.DataFrame]], list[str]]  # (settings, tables) to a few sentences
    headline: tuple[str, ...]  # the main table, then its main columns
    whatif: WhatIf | None = None


def study(kind: str) -> Study:
    if kind not in KINDS:
        raise InputError(f"unknown kind '{kind}'. {suggest(kind, KINDS)}")
    found: Study = importlib.import_module(f"solarcompute.studies.{kind}.pipeline").STUDY
    return found
