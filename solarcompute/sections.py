"""The base of every group of settings: frozen, strict about unknown keys, and able to say where a fault lies."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from solarcompute.errors import suggest

REQUIRED = ...
NO_UNIT = "none"


def setting(default: Any, description: str, unit: str = NO_UNIT, *, essential: bool = False, **limits: Any) -> Any:
    """A field of a section, with what docs/reference.md says of it. A newcomer needs the `essential` ones.

    `limits` are pydantic's, such as `ge` and `min_length`.
    """
    return Field(default, description=description, json_schema_extra={"unit": unit, "essential": essential}, **limits)


def refusal(cause: str, *path: str | int) -> PydanticCustomError:
    """For validators. `path` leads from the section being checked to the setting at fault."""
    return PydanticCustomError("refusal", "{cause}", {"cause": cause, "path": path})


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _know_every_key(cls, values: Any) -> Any:
        for key, value in values.items() if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                raise refusal(f"unknown key. {suggest(str(key), cls.model_fields)}", key)
            if isinstance(value, bool) and cls.model_fields[key].annotation in (int, float, int | None, float | None):
                raise refusal(f"should be a number, not {str(value).lower()}.", key)
        return values
