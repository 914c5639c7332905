"""From a job file or a dict to a `Job`: its inputs, its output, the points of its sweep and its alternatives."""

import itertools
import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from solarcompute.errors import InputError, suggest
from solarcompute.frames import as_pandas, is_frame
from solarcompute.framework.job_file import Document, Path
from solarcompute.framework.policy_files import PolicyInput, as_list
from solarcompute.framework.study import AnyStudy
from solarcompute.service import kinds
from solarcompute.service.job import MAIN, Alternative, Job, Point
from solarcompute.storage.locating import locate
from solarcompute.storage.location import Location
from solarcompute.tables.reader import Source

JobSource = str | os.PathLike[str] | Mapping[str, Any]
Overrides = Sequence[str] | Mapping[str, Any]
_OUTER_KEYS = ("inputs", "output", "sweep", "alternatives")
_FIXED_KEYS = ("output", "sweep", "alternatives", "kind", "title", "notes", "currency", "synthetic")
_MOST_ALTERNATIVES = 50
_MOST_SWEEP_POINTS = 1000
_MOST_RUNS = 20_000  # each keeps from 0.4 MB to many, even on the small examples


def load_job(source: JobSource, output: str | os.PathLike[str] | None = None, overrides: Overrides = ()) -> Job:
    """Paths in a job file start at its folder. Paths in a dict, and `output`, start at the working folder."""
    if isinstance(source, Mapping):
        document, base, default_output = Document.of("the job", source), None, None
    else:
        file = locate(source)
        document, base = Document.read(file), locate(file.uri.removesuffix(file.name))
        default_output = f"runs/{os.path.splitext(file.name)[0]}"
    within_policies, others = _within_policies_and_others(overrides)
    document = document.with_overrides(others)

    kind = document.values.get("kind")
    if kind not in kinds.KINDS:
        cause = "this setting is required." if kind is None else f"unknown kind '{kind}'."
        raise document.error(("kind",), f"{cause} {suggest(str(kind), kinds.KINDS)}")
    study = kinds.study(kind)
    known = [*study.settings.model_fields, *_OUTER_KEYS]
    for key in document.values:
        if key not in known:
            raise document.error((key,), f"unknown key. {suggest(str(key), known)}")
    document = _with_policies_written_out(document, study, base).with_overrides(within_policies)
    settings = document.validate(study.settings, without=_OUTER_KEYS)

    sources = _sources(document, study, base)
    sweep = _sweep(document)
    points = tuple(
        _point(document, study, dict(zip(sweep, row, strict=True))) for row in itertools.product(*sweep.values())
    )
    for point in points:
        if (fault := point.settings.check_inputs(set(sources))) is not None:
            raise document.error(("inputs",), fault)
    stated = list(_stated_alternatives(document))
    if (runs := len(points) * (1 + len(stated))) > _MOST_RUNS:
        raise document.error(
            ("sweep",),
            f"its {len(points):,} points, each with {len(stated)} alternatives, make {runs:,} runs, and a job may have "
            f"{_MOST_RUNS:,}. Try the alternatives at a few points only, or split the sweep over several jobs.",
        )
    alternatives = tuple(_alternative(point, *each, study, base) for point in points for each in stated)

    target = document.values.get("output", default_output)
    location = None if output is None else locate(output)
    if location is None and (target is not None or base is not None):
        location = _locate(document, ("output",), target, base)
    return Job(document, study, settings, sweep, points, alternatives, sources, location)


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


def _within_policies_and_others(overrides: Overrides) -> tuple[Overrides, Overrides]:
    """A change to one policy has to wait until any file of them has been read."""
    if isinstance(overrides, Mapping):
        within = {name: value for name, value in overrides.items() if name.startswith("policies.")}
        return within, {name: value for name, value in overrides.items() if name not in within}
    listed = [each for each in overrides if each.lstrip().startswith("policies.")]
    return listed, [each for each in overrides if each not in listed]


def _with_policies_written_out(document: Document, study: AnyStudy, base: Location | None) -> Document:
    """Wherever a job gives `policies`, they may be one policy, a file or a table, as a what-if takes them."""
    if study.whatif is None:
        return document
    document = as_list(document)
    for path, given in _policy_places(document.values):
        if isinstance(given, dict):
            source: PolicyInput = given
        elif is_frame(given):
            source = as_pandas(given)
        elif isinstance(given, str | os.PathLike):
            source = file = _locate(document, path, given, base)
            if not file.is_file() and not file.files():
                raise document.error(path, f"{file.uri} does not exist.")
        else:
            continue
        document = study.whatif.forms.into_job(document, path, source)
    return document


def _policy_places(job: dict[str, Any]) -> Iterator[tuple[Path, Any]]:
    yield ("policies",), job.get("policies")
    if isinstance(alternatives := job.get("alternatives"), list):
        for index, each in enumerate(alternatives):
            if isinstance(each, dict):
                yield ("alternatives", index, "policies"), each.get("policies")
    if isinstance(sweep := job.get("sweep"), dict) and isinstance(sweep.get("policies"), list):
        for index, each in enumerate(sweep["policies"]):
            yield ("sweep", "policies", index), each


def _sources(document: Document, study: AnyStudy, base: Location | None) -> dict[str, Source]:
    given = document.values.get("inputs") or {}
    if not isinstance(given, dict):
        raise document.error(("inputs",), "should name each table, as in {plants: plants.csv}.")
    sources = {}
    for name, value in given.items():
        if name not in study.settings.input_names:
            raise document.error(("inputs", name), f"unknown table. {suggest(str(name), study.settings.input_names)}")
        if is_frame(value):
            sources[name] = as_pandas(value)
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
        if not isinstance(name, str) or name.split(".")[0] in (*_FIXED_KEYS, "inputs", "read"):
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
        changed = changed.with_changes({name: value}, document.places.get(("sweep", name), "sweep"))
        types = {float if type(each) is int else type(each) for each in document.values["sweep"][name]}
        # A column holds one type.
        labels[name] = value if types in ({float}, {str}, {bool}) else json.dumps(value)
    return Point(labels, changed.validate(study.settings, without=_OUTER_KEYS), changed)


def _stated_alternatives(document: Document) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each one's name, note and changes."""
    stated, names = document.values.get("alternatives") or [], [MAIN]
    if not isinstance(stated, list) or not all(isinstance(each, dict) for each in stated):
        raise document.error(("alternatives",), "should list named changes, as in [{name: other seed, seed: 2}].")
    if len(stated) > _MOST_ALTERNATIVES:
        raise document.error(("alternatives",), f"there are more than {_MOST_ALTERNATIVES}. Use a sweep.")
    for index, each in enumerate(stated):
        name, changes = each.get("name"), {key: value for key, value in each.items() if key not in ("name", "note")}
        if not isinstance(name, str | int | float) or not str(name).strip():
            raise document.error(("alternatives", index, "name"), "this setting is required.")
        if str(name) in names:
            raise document.error(("alternatives", index, "name"), f"'{name}' is taken. The job itself is '{MAIN}'.")
        if not changes:
            raise document.error(("alternatives", index), "it changes nothing. Put settings beside its name.")
        for key in changes:
            if not isinstance(key, str) or key.split(".")[0] in _FIXED_KEYS:
                raise document.error(("alternatives", index, key), "an alternative cannot change this.")
        names.append(str(name))
        yield str(name), str(each.get("note") or ""), changes


def _alternative(
    point: Point, name: str, note: str, changes: dict[str, Any], study: AnyStudy, base: Location | None
) -> Alternative:
    sections = {key.split(".")[0] for key in changes}
    # Point estimates are what is compared, so only an alternative about the bootstrap pays for one.
    quick = {} if "bootstrap" in sections else {"bootstrap.replications": 0}
    # Every error in the changed job then names the alternative.
    labelled = replace(point.document, label=f"{point.document.label}, alternative '{name}'")
    document = labelled.with_changes(changes | quick, "")
    settings, sources, own_tables = document.validate(study.settings, without=_OUTER_KEYS), None, tuple[str, ...]()
    if sections & {"inputs", "read"}:
        sources, usual = _sources(document, study, base), point.document.values.get("inputs") or {}
        own_tables = tuple(table for table in sources if document.values["inputs"][table] is not usual.get(table))
    given = {table for table, source in (document.values.get("inputs") or {}).items() if source is not None}
    if (fault := settings.check_inputs(given)) is not None:
        raise document.error(("inputs",), fault)
    return Alternative(name, note, Point(point.labels, settings, document), sources, own_tables)
