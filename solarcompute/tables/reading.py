"""What a user may say about a file, where the file cannot say it itself."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from solarcompute.sections import Section, refusal


class Reading(Section):
    columns: dict[str, str] = Field(default_factory=dict)  # ours to the file's
    header: tuple[str, ...] = ()  # for a CSV file without one
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day_first", "month_first"] | None = None
    timezone: str | None = None
    repeated_hour: Literal["refuse", "in_order"] = "refuse"
    missing: tuple[str, ...] = ()
    exact_keys: bool = False

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(codecs.lookup(name or "utf-8").name)
        except LookupError:
            raise refusal(f"there is no encoding '{name}'. Examples are cp1252, cp1250 and mac_roman.") from None
        return name

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            ZoneInfo(name or "UTC")
        except (KeyError, ValueError, OSError):
            raise refusal(
                f"there is no time zone '{name}'. Examples are America/New_York, and Etc/GMT+5 for its standard time."
            ) from None
        return name


@dataclass
class Habits:
    """One file's settings, and what its earlier rows have shown of how it is written."""

    given: Reading
    remedy: Callable[[str], str]  # from a setting's name to how the user sets it
    warn: Callable[[str], None]
    usual_date_order: str | None = None  # the publisher's, for dates that do not show their own
    delimiter: str | None = None
    decimals: dict[str, str] = field(default_factory=dict)  # by column, like the next
    day_first: dict[str, bool] = field(default_factory=dict)
    repeated_hours: set[Any] = field(default_factory=set)
