"""A job: its settings, one set for each point of a sweep, and where its inputs and output are."""

import itertools
import json
import math
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pandas as pd

from solarcompute.errors import InputError, suggest
from solarcompute.framework.job_file import Document, Path
from solarcompute.framework.settings import JobSettings, SettingError
from solarcompute.framework.study import AnyStudy
from solarcompute.service import kinds
from solarcompute.storage.locating import locate
from solarcompute.storage.location import Location
from solarcompute.tables.reader import Inputs, Source

JobSource = str | os.PathLike[str] | Mapping[str, Any]
Overrides = Sequence[str] | Mapping[str, Any]
_OUTER_KEYS = ("inputs", "output", "sweep")
_MOST_SWEEP_POINTS = 1000


@dataclass(frozen=True)
class Point:
    """One set of settings. `labels` holds the swept values, which become the first columns of each table."""

    labels: dict[str, Any]
    settings: JobSettings
    document: Document

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        try:
            yield
        except SettingError as error:
            raise self.document.error(error.path, str(error)) from None


@dataclass(frozen=True)
class Job:
    document: Document
    study: AnyStudy
    settings: JobSettings
    sweep: dict[str, list[Any]]
    points: tuple[Point, ...]
    sources: dict[str, Source]
    output: Location | None

    def prepare(self) -> tuple[Inputs, list[Any]]:
        """Read and validate every table, for every point."""
        inputs, prepared = Inputs(self.sources, self.settings.read), []
        for point in self.points:
            with point.locating_errors():
                prepared.append(self.study.prepare(point.settings, inputs))
        for table, name, known in inputs.unknown_names():
            raise self.document.error(
                ("read", table, "columns", name),
                "this job reads no such column. Our name goes on the left, and the file's on the right. "
                f"{suggest(name, known)}",
            )
        return inputs, prepared

    def output_or_temporary(self) -> Location:
        return self.output or locate(tempfile.mkdtemp(prefix="solarcompute-run-"))


def load_job(source: JobSource, output: str | os.PathLike[str] | None = None, overrides: Overrides = ()) -> Job:
    """Paths in a job file start at its folder. Paths in a dict, and `output`, start at the working folder."""
    if isinstance(source, Mapping):
        document, base, default_output = Document.of("the job", source), None, None
    else:
        file = locate(source)
        document, base = Document.read(file), locate(file.uri.removesuffix(file.name))
        default_output = f"runs/{os.path.splitext(file.name)[0]}"
    document = document.with_overrides(overrides)

    kind = document.values.get("kind")
    if kind not in kinds.KINDS:
        cause = "this setting is required." if kind is None else f"unknown kind '{kind}'."
        raise document.error(("kind",), f"{cause} {suggest(str(kind), kinds.KINDS)}")
    study = kinds.study(kind)
    known = [*study.settings.model_fields, *_OUTER_KEYS]
    for key in document.values:
        if key not in known:
            raise document.error((key,), f"unknown key. {suggest(str(key), known)}")
    settings = document.validate(study.settings, without=_OUTER_KEYS)

    sources = _sources(document, study, base)
    sweep = _sweep(document)
    points = tuple(
        _point(document, study, dict(zip(sweep, row, strict=True))) for row in itertools.product(*sweep.values())
    )
    for point in points:
        if (fault := point.settings.check_inputs(set(sources))) is not None:
            raise document.error(("inputs",), fault)

    target = document.values.get("output", default_output)
    location = None if output is None else locate(output)
    if location is None and (target is not None or base is not None):
        location = _locate(document, ("output",), target, base)
    return Job(document, study, settings, sweep, points, sources, location)


def _locate(document: Document, path: Path, value: Any, base: Location | None) -> Location:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value).strip():
        raise document.error(path, "should be a path or an s3:// location.")
    if not str(value).isprintable():
        raise document.error(path, "within double quotes, a backslash starts an escape. Use / or single quotes.")
    try:
        if "\\" in str(value) and os.sep == "/" and not locate(value, base).is_file():  # written on Windows
            value = str(value).replace("\\", "/")
        return locate(value, base)
    except InputError as error:
        raise document.error(path, str(error)) from None


def _sources(document: Document, study: AnyStudy, base: Location | None) -> dict[str, Source]:
    given = document.values.get("inputs") or {}
    if not isinstance(given, dict):
        raise document.error(("inputs",), "should name each table, as in {plants: plants.csv}.")
    sources = {}
    for name, value in given.items():
        if name not in study.settings.input_names:
            raise document.error(("inputs", name), f"unknown table. {suggest(str(name), study.settings.input_names)}")
        if isinstance(value, pd.DataFrame):
            sources[name] = value
        elif value is not None:
            sources[name] = location = _locate(document, ("inputs", name), value, base)
            if not location.is_file() and not location.files():
                raise document.error(("inputs", name), f"{location.uri} does not exist.")
    return sources


def _sweep(document: Document) -> dict[str, list[Any]]:
    sweep = document.values.get("sweep") or {}
    if not isinstance(sweep, dict):
        raise document.error(("sweep",), "should list values by setting, as in {carbon_usd_per_tonne: [51, 185]}.")
    for name, values in sweep.items():
        if not isinstance(name, str) or name.split(".")[0] in (*_OUTER_KEYS, "kind", "title", "synthetic", "read"):
            raise document.error(("sweep", name), "this cannot be swept. Use one job for each value.")
        if document.places.get(tuple(name.split("."))) == "--set":
            raise document.error(
                ("sweep", name), f"it is swept, so setting it has no effect. Set sweep.{name} instead."
            )
        if not isinstance(values, list) or not values:
            raise document.error(("sweep", name), "should be a list of values. Name inner settings with dots: a.b.")
        if any(value in values[:index] for index, value in enumerate(values[:_MOST_SWEEP_POINTS])):
            raise document.error(("sweep", name), "a value is listed twice.")
    if math.prod(map(len, sweep.values())) > _MOST_SWEEP_POINTS:
        raise document.error(("sweep",), f"it has more than {_MOST_SWEEP_POINTS:,} combinations.")
    return sweep


def _point(document: Document, study: AnyStudy, values: dict[str, Any]) -> Point:
    labels, changed = {}, document
    for name, value in values.items():
        # A section's other settings stay as the job has them.
        changes = {f"{name}.{key}": each for key, each in value.items()} if isinstance(value, dict) else {name: value}
        for dotted, each in changes.items():
            changed = changed.with_value(dotted, each, document.places.get(("sweep", name), "sweep"))
        types = {float if type(each) is int else type(each) for each in document.values["sweep"][name]}
        # A column holds one type.
        labels[name] = value if types in ({float}, {str}, {bool}) else json.dumps(value)
    return Point(labels, changed.validate(study.settings, without=_OUTER_KEYS), changed)
