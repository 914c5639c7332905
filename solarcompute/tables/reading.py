"""What a user may say about a file, where the file cannot say it itself."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal
from zoneinfo import ZoneInfo

from pydantic import field_validator

from solarcompute.caveats import Caveat
from solarcompute.sections import Section, refusal, setting


class Reading(Section):
    columns: dict[str, str] = setting({}, "The file's own title for each column that it names differently.")
    header: tuple[str, ...] = setting((), "The columns' titles, for a CSV file that has no header row.")
    sheet: str | None = setting(
        None, "The workbook's sheet. By default it is the one named after the table, or else the one with its columns."
    )
    encoding: str | None = setting(
        None, "The text's encoding, such as cp1250. By default it is UTF-8 or UTF-16, or else Windows-1252."
    )
    decimal: Literal[".", ","] | None = setting(None, "The decimal mark. By default the cells show it.")
    date_order: Literal["day_first", "month_first"] | None = setting(
        None, "How to read a date such as 3/4/2017. By default the column's other dates show it."
    )
    timezone: str | None = setting(
        None, "The zone of times that state none, such as America/New_York. By default it is UTC."
    )
    repeated_hour: Literal["refuse", "in_order"] = setting(
        "refuse",
        "For the local hour that occurs twice when clocks go back. `in_order` reads its first row as the earlier.",
    )
    missing: tuple[str, ...] = setting((), "More spellings of an empty cell, such as -9999.")
    exact_keys: bool = setting(False, "Whether identifiers that differ only in case or leading zeros stay apart.")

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
    warn: Callable[[Caveat], None]
    usual_date_order: str | None = None  # the publisher's, for dates that do not show their own
    delimiter: str | None = None
    decimals: dict[str, str] = field(default_factory=dict)  # by column, like the next
    day_first: dict[str, bool] = field(default_factory=dict)
    repeated_hours: set[Any] = field(default_factory=set)
