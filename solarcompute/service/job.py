"""A job: its settings, one set for each point of a sweep and each alternative, and where its inputs and output are."""

import tempfile
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from solarcompute.caveats import Caveat
from solarcompute.errors import suggest
from solarcompute.framework.job_file import Document
from solarcompute.framework.policy_files import locating_errors
from solarcompute.framework.settings import JobSettings
from solarcompute.framework.study import AnyStudy
from solarcompute.service import sizing
from solarcompute.storage.locating import locate
from solarcompute.storage.location import Location
from solarcompute.tables.reader import Inputs, Source

MAIN = "main"  # the job itself, among its alternatives


@dataclass(frozen=True)
class Point:
    """One set of settings. `labels` holds the swept values, which become the first columns of each table."""

    labels: dict[str, Any]
    settings: JobSettings
    document: Document

    def locating_errors(self) -> AbstractContextManager[None]:
        return locating_errors(self.document)


@dataclass(frozen=True)
class Alternative:
    """A named change to the job, at one point of any sweep."""

    name: str
    note: str  # what it assumes, in the user's words
    point: Point
    sources: dict[str, Source] | None  # all of them, if it changes a table or how one is read
    own_tables: tuple[str, ...]


@dataclass(frozen=True)
class ReadyAlternative:
    alternative: Alternative
    arrays: Any  # as its kind's `prepare` gives them
    inputs: Inputs
    warnings: list[Caveat]


@dataclass(frozen=True)
class Job:
    document: Document
    study: AnyStudy
    settings: JobSettings
    sweep: dict[str, list[Any]]
    points: tuple[Point, ...]
    alternatives: tuple[Alternative, ...]
    sources: dict[str, Source]
    output: Location | None

    @property
    def run_count(self) -> int:
        return len(self.points) + len(self.alternatives)

    @property
    def stated_alternatives(self) -> list[dict[str, Any]]:
        """As JSON. Inputs are known by their fingerprints, wherever they are."""
        stated = self.document.values.get("alternatives") or []
        return [{key: value for key, value in each.items() if key.split(".")[0] != "inputs"} for each in stated]

    def prepare(self) -> tuple[Inputs, list[Any], list[ReadyAlternative]]:
        """Read and validate every table, for every point and every alternative."""
        inputs = Inputs(self.sources, self.settings.read)
        prepared: list[Any] = []
        for point in self.points:
            sizing.require_room(len(prepared), self.run_count)
            for warning in self.document.warnings:
                inputs.warn(warning)
            prepared.append(self._prepare(point, inputs))
            inputs.end_point()
        alternatives, others = list[ReadyAlternative](), dict[str, Inputs]()
        for each in self.alternatives:
            sizing.require_room(len(prepared) + len(alternatives), self.run_count)
            own = (
                inputs
                if each.sources is None
                else others.setdefault(each.name, Inputs(each.sources, each.point.settings.read))
            )
            usual = list(inputs.warnings)
            arrays = self._prepare(each.point, own)
            alternatives.append(
                ReadyAlternative(each, arrays, own, [text for text in own.warnings if text not in usual])
            )
            inputs.synthetic |= own.synthetic
            inputs.warnings, inputs.extra = usual, inputs.extra or own.extra
            inputs.records |= {
                f"{name} ({each.name})": own.records[name] for name in each.own_tables if name in own.records
            }
        for read in (inputs, *others.values()):
            for table, name, known in read.unknown_names():
                raise self.document.error(
                    ("read", table, "columns", name),
                    "this job reads no such column. Our name goes on the left, and the file's on the right. "
                    f"{suggest(name, known)}",
                )
        return inputs, prepared, alternatives

    def memory_shortage(self) -> str | None:
        """Why this machine could not hold the results, if it could not."""
        inputs, needed_bytes = Inputs(self.sources, self.settings.read), 0
        for point in self.points:
            with point.locating_errors():
                point_bytes, remedy = self.study.result_size(point.settings, inputs)
            needed_bytes += point_bytes
        cause = sizing.shortage(needed_bytes, f"{remedy}, split the sweep" if self.sweep else remedy)
        return cause and f"{self.document.label}: {cause}"

    def _prepare(self, point: Point, inputs: Inputs) -> Any:
        with point.locating_errors():
            return self.study.prepare(point.settings, inputs)

    def output_or_temporary(self) -> Location:
        return self.output or locate(tempfile.mkdtemp(prefix="solarcompute-run-"))
