"""Settings that every job kind has."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from solarcompute.errors import suggest
from solarcompute.quarters import parse_quarter, quarter_name


def refusal(cause: str, *path: str | int) -> PydanticCustomError:
    """For validators. `path` leads from the section being checked to the setting at fault."""
    return PydanticCustomError("refusal", "{cause}", {"cause": cause, "path": path})


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _know_every_key(cls, values: Any) -> Any:
        for key, value in values.items() if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                raise refusal(f"unknown key. {suggest(str(key), cls.model_fields)}", key)
            if isinstance(value, bool) and cls.model_fields[key].annotation in (int, float, float | None):
                raise refusal(f"should be a number, not {str(value).lower()}.", key)
        return values


class Bootstrap(Section):
    replications: int = Field(0, ge=0, le=10_000_000)
    max_failure_share: float = Field(0.1, ge=0, le=1)


class Reading(Section):
    columns: dict[str, str] = Field(default_factory=dict)


class JobSettings(Section):
    input_names: ClassVar[tuple[str, ...]] = ()

    kind: str
    title: str | None = None
    synthetic: bool = False
    seed: int = Field(0, ge=0)
    bootstrap: Bootstrap = Bootstrap()
    read: dict[str, Reading] = Field(default_factory=dict)

    def check_inputs(self, given: set[str]) -> str | None:
        """What is wrong with this choice of input tables, if anything."""
        missing = [name for name in self.input_names if name not in given]
        return f"the table '{missing[0]}' is missing." if missing else None

    def replication_counts(self) -> dict[str, int]:
        """The settings that may rise without making it another job."""
        return {"bootstrap.replications": self.bootstrap.replications}

    def identity(self) -> dict[str, Any]:
        """All that a stored result depends on. More replications only add to those already done."""
        return self.model_dump(mode="json", exclude={"title": True, "bootstrap": {"replications", "max_failure_share"}})


def check_names(names: Sequence[str], reserved: str, setting: str) -> None:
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
