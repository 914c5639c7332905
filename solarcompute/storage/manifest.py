"""What run.json holds."""

from collections.abc import Iterable
from typing import Any, Literal, NotRequired, TypedDict

from solarcompute.caveats import Caveat, Severity, caution, worst_first
from solarcompute.version import code_fingerprint

Status = Literal["running", "writing", "complete", "interrupted", "failed"]
Labels = dict[str, Any]  # a point's swept values, by setting


class InputEntry(TypedDict):
    source: str
    fingerprint: str
    rows: int


class TableEntry(TypedDict):
    rows: int
    sha256: str


class StageEntry(TypedDict):
    seconds: float
    computed: int
    reused: int  # items taken from checkpoints


class PointEntry(TypedDict):
    labels: Labels
    settings: dict[str, Any]
    columns: dict[str, list[str]]  # by table, as this point alone wrote them


class ModelEntry(TypedDict):
    labels: Labels
    file: str
    draws: NotRequired[str]  # the file from which a what-if gets intervals


class WarningClass(TypedDict):
    severity: Severity
    code: str


class Question(TypedDict):
    """What a what-if asked. The rest of its manifest describes the run that answered."""

    run: str
    asked: dict[str, Any]


class Replacement(TypedDict):
    """While a new result is being moved over an old one."""

    id: str  # in the hidden names under which its files wait
    dropped_tables: dict[str, TableEntry]  # those that only the old result has


class Manifest(TypedDict):
    format_version: NotRequired[int]  # added on writing
    status: Status
    kind: str
    synthetic: bool
    started: str
    warnings: list[str]  # worst first
    warning_classes: NotRequired[list[WarningClass]]  # one for each of them
    settings: dict[str, Any]
    sweep: dict[str, list[Any]]
    alternatives: NotRequired[list[dict[str, Any]]]  # as the job stated them, but for their inputs' locations
    inputs: dict[str, InputEntry]
    packages: dict[str, str]
    code: str  # the source's fingerprint
    points: list[PointEntry]
    models: list[ModelEntry]
    tables: dict[str, TableEntry]
    stages: NotRequired[dict[str, StageEntry]]
    finished: NotRequired[str]
    seconds: NotRequired[float]
    error: NotRequired[str]
    replacing: NotRequired[Replacement]
    whatif: NotRequired[Question]


def currency_of(manifest: Manifest) -> str:
    return str(manifest["settings"].get("currency", "USD"))


def record_warnings(manifest: Manifest, warnings: Iterable[Caveat]) -> None:
    ordered = worst_first(warnings)
    manifest["warnings"] = [str(each) for each in ordered]
    manifest["warning_classes"] = [{"severity": each.severity, "code": each.code} for each in ordered]


def recorded_warnings(manifest: Manifest) -> list[Caveat]:
    if len(classes := manifest.get("warning_classes", [])) != len(manifest["warnings"]):
        return worst_first(manifest["warnings"])
    pairs = zip(classes, manifest["warnings"], strict=True)
    return [Caveat(each["severity"], each["code"], text) for each, text in pairs]


def version_warnings(manifest: Manifest) -> list[Caveat]:
    if manifest["code"] == code_fingerprint():
        return []
    text = "Another version of solarcompute computed this run. To compute it afresh, run it with --overwrite."
    return [caution("other_version", text)]
