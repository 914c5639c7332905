"""Dates and times as people write them, and local clocks."""

import calendar
import re
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from solarcompute.arrays import IntArray
from solarcompute.caveats import note
from solarcompute.tables.reading import Habits
from solarcompute.tables.schema import Table

_MONTHS = "january february march april may june july august september october november december"
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2} | {
    f"{zone}{season}t": -5 - west + (season == "d") for west, zone in enumerate("ecmp") for season in "sd"
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_YEAR, _DAY, _NAME = r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<name>[a-z]{3,9})\.?"
_CLOCK = (
    r"(?:(?:t|,? |:)(?P<hour>\d\d?)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:\.\d+)?))?)? ?(?P<half>[ap]m)?)?"
    r" ?(?P<zone>[a-z]{1,4})?(?:(?P<sign>[-+])(?P<ahead>\d\d?):?(?P<ahead_minutes>\d\d)?)?"
)
_SPELLINGS = [
    re.compile(_WEEKDAY + date + _CLOCK)
    for date in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        r"(?P<year>19\d\d|20\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<other>\d\d?)(?P=mark) ?{_YEAR}",
        rf"{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
    )
]
# A spreadsheet's count of days. From 2000 on, it cannot be Stata's, which would be past 2059.
_SERIAL_DAYS = (36_526, 60_000)
_SERIAL_OF_1970 = 25_569


def _parts(text: str) -> dict[str, Any] | None:
    return next((match.groupdict() for spelling in _SPELLINGS if (match := spelling.fullmatch(text))), None)


def is_date(text: str) -> bool:
    return _parts(" ".join(text.lower().split())) is not None


def _seconds(text: str, parts: dict[str, Any] | None, day_first: bool) -> tuple[float, float]:
    """Since 1970 as written, and the zone's lead on UTC. NaN stands for a bad time, and for no zone."""
    if stamp := re.fullmatch(r"/date\((-?\d{1,14})\)/", text):  # .NET's, in exports from the German register
        return int(stamp[1]) / 1000, 0
    if parts is None:
        days = float(text.replace(",", ".")) if re.fullmatch(r"\d{5}([.,]\d+)?", text) else 0
        return round((days - _SERIAL_OF_1970) * 86400) if _SERIAL_DAYS[0] <= days < _SERIAL_DAYS[1] else np.nan, np.nan
    if "first" in parts:
        day, month = (int(parts[name]) for name in (("first", "other") if day_first else ("other", "first")))
    else:
        named = [number for number, name in enumerate(_MONTHS.split(), 1) if name.startswith(parts.get("name") or "?")]
        day, month = int(parts["day"]), int(parts.get("month") or sum(named))
    year = int(parts["year"]) + (len(parts["year"]) == 2) * (2000 if int(parts["year"]) < 69 else 1900)
    hour, minute, second = (float(parts[name] or 0) for name in ("hour", "minute", "second"))
    fits = hour < (13 if parts["half"] else 24) and max(minute, second) < 60 and parts["zone"] in (None, *_ZONE_HOURS)
    if not (fits and year and 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]):
        return np.nan, np.nan
    hour = hour % 12 + 12 * (parts["half"] == "pm") if parts["half"] else hour
    lead = _ZONE_HOURS.get(parts["zone"], np.nan)
    if parts["sign"]:
        lead = int(f"{parts['sign']}1") * (int(parts["ahead"]) + int(parts["ahead_minutes"] or 0) / 60)
    return calendar.timegm((year, month, day, 0, 0, 0)) + 3600 * hour + 60 * minute + second, 3600 * lead


def parse_times(texts: list[str], codes: IntArray, name: str, rows: Table, habits: Habits, example: str) -> Any:
    """For each row, `_seconds`. `texts` are the distinct cells, of which an empty one gives NaN."""
    tidy = [" ".join(text.lower().split()) for text in texts]
    parts = [_parts(text) for text in tidy]
    pairs = {
        k: (int(each["first"]), int(each["other"]), each["mark"])
        for k, each in enumerate(parts)
        if each and "first" in each
    }
    if habits.given.date_order:
        habits.day_first[name] = habits.given.date_order == "day_first"
    elif pairs and name not in habits.day_first:
        usual = habits.usual_date_order
        short = [k for k in pairs if re.match(r"\d\d-\d\d-\d\d(?!\d)", tidy[k])]
        rows.refuse(
            usual is None and np.isin(codes, short),
            lambda row: (
                f"{name} ('{texts[codes[row]]}') could start with the year, the month or the day. Write years in full, "
                f"or {habits.remedy('date_order')}."
            ),
        )
        days, months = (sum(pair[side] > 12 for pair in pairs.values()) for side in (0, 1))
        dotted = all(mark == "." for *_, mark in pairs.values())  # only day-first countries write dots
        if usual and (short or not (days or months or dotted)):
            habits.day_first[name] = usual == "day_first"
        elif days or months or dotted:
            habits.day_first[name] = days >= months
            if usual and (usual == "day_first") != habits.day_first[name]:
                text = (
                    f"{rows.label}: {name} is read with the {'day' if days >= months else 'month'} first, unlike in "
                    f"the publisher's own files. If that is wrong, {habits.remedy('date_order')}."
                )
                habits.warn(note("date_order_inferred", text))
        else:
            rows.refuse(
                np.isin(codes, [k for k, (first, other, _) in pairs.items() if first != other]),
                lambda row: (
                    f"{name} ('{texts[codes[row]]}') could have the day or the month first. To say which, "
                    f"{habits.remedy('date_order')}."
                ),
            )
    found = np.array([_seconds(*each, habits.day_first.get(name, True)) for each in zip(tidy, parts, strict=True)])
    order = (
        f", and this column has the {'day' if habits.day_first[name] else 'month'} first"
        if name in habits.day_first
        else ""
    )
    remedy = f" If the order is the other one, {habits.remedy('date_order')}." if order else ""
    rows.refuse(
        (np.isnan(found[:, 0]) & (np.array(texts) != ""))[codes],
        lambda row: f"{name} ('{texts[codes[row]]}') is not {example.format(order)}.{remedy}",
    )
    return found[codes].T


def to_utc(local: Any, name: str, rows: Table, habits: Habits, series_of: Callable[[int], Hashable]) -> Any:
    """From the `timezone` setting's clock. `series_of` names a row's place, to tell repeated hours apart."""
    times = pd.DatetimeIndex(local)
    zone = habits.given.timezone
    earlier, later = (
        times.tz_localize(zone, np.full(len(times), summer), "NaT").tz_convert(None).to_numpy()
        for summer in (True, False)
    )
    rows.refuse(
        np.isnat(earlier) & ~np.isnat(local),
        lambda row: (
            f"{name} ({times[row]}) does not exist in {zone}, where the clocks went forward. If the file keeps "
            f"standard time all year, {habits.remedy('timezone')} to a fixed one such as Etc/GMT+5."
        ),
    )
    twice = (earlier != later) & ~np.isnat(local)
    if habits.given.repeated_hour == "refuse":
        rows.refuse(
            twice,
            lambda row: (
                f"{name} ({times[row]}) comes twice in {zone}, where the clocks went back. If the earlier hour's row "
                f"comes first, {habits.remedy('repeated_hour')} to in_order."
            ),
        )
    moments = earlier.copy()
    for row in np.flatnonzero(twice).tolist():
        if (key := (series_of(row), earlier[row])) in habits.repeated_hours:
            moments[row] = later[row]
        habits.repeated_hours.add(key)
    return moments
