"""Settings that every job kind has."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, Field, model_validator

from solarcompute.errors import InputError, suggest
from solarcompute.quarters import parse_quarter, quarter_name
from solarcompute.sections import Section, refusal
from solarcompute.tables.reading import Reading

BASELINE = "baseline"  # the current policy, in every table


class Bootstrap(Section):
    replications: int = Field(0, ge=0, le=10_000_000)
    max_failure_share: float = Field(0.1, ge=0, le=1)

    @property
    def limits(self) -> tuple[int, float]:
        """As `Stages.replicate` takes them."""
        return self.replications, self.max_failure_share


class JobSettings(Section):
    input_names: ClassVar[tuple[str, ...]] = ()
    # By dotted name. A run stored under one of these still answers a job that leaves the setting out.
    former_defaults: ClassVar[dict[str, Any]] = {}

    kind: str
    title: str | None = None
    notes: tuple[str, ...] = ()
    synthetic: bool = False
    seed: int = Field(0, ge=0)
    bootstrap: Bootstrap = Bootstrap()
    read: dict[str, Reading] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _reads_its_own_tables(self) -> Self:
        for name in self.read:
            if name not in self.input_names:
                raise refusal(f"unknown table. {suggest(name, self.input_names)}", "read", name)
        return self

    def check_inputs(self, given: set[str]) -> str | None:
        """What is wrong with this choice of input tables, if anything."""
        missing = [name for name in self.input_names if name not in given]
        return f"the table '{missing[0]}' is missing." if missing else None

    def replication_counts(self) -> dict[str, int]:
        """The settings that may rise without making it another job."""
        return {"bootstrap.replications": self.bootstrap.replications}

    def identity(self) -> dict[str, Any]:
        """All that a stored result depends on. More replications only add to those already done."""
        counts = {"replications", "max_failure_share"}
        return self.model_dump(mode="json", exclude={"title": True, "notes": True, "bootstrap": counts})

    def added_to(self, base: type["JobSettings"]) -> list[str]:
        """The settings that this kind adds to another, which the other's stages cannot read."""
        return [name for name in type(self).model_fields if name not in base.model_fields]


def check_names(names: Sequence[str], setting: str, reserved: str | None = None) -> None:
    for index, name in enumerate(names):
        if name == reserved:
            raise refusal(f"'{reserved}' is the name of the current policy.", setting, index, "name")
        if name in names[:index]:
            raise refusal(f"two {setting} are named '{name}'.", setting, index, "name")


def _quarter(text: str) -> str:
    if (number := parse_quarter(text)) is None:
        raise refusal(f"'{text}' is not a quarter. Write it like 2008Q1.")
    return quarter_name(number)


Quarter = Annotated[str, AfterValidator(_quarter)]


class SettingError(InputError):
    """A setting that the input tables contradict. The job adds the file and the line."""

    def __init__(self, cause: str, *path: str | int) -> None:
        super().__init__(cause)
        self.path = path
