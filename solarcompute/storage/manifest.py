"""What run.json holds."""

from typing import Any, Literal, NotRequired, TypedDict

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
    warnings: list[str]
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
