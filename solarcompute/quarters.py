"""Calendar quarters as whole numbers: four times the year, plus 0 to 3."""

import re
from collections.abc import Iterable

import numpy as np

from solarcompute.arrays import FloatArray, TextArray

_SPELLINGS = (
    r"(?P<year>\d{4})[-_/: ]?q(?P<quarter>[1-4])",
    r"(q(?P<quarter>[1-4])|(?P<before>[1-4])q)[-_/ ]?(?P<year>\d{4})",
)


def parse_quarter(text: str) -> int | None:
    """From 2008Q1, Q1 2008 or 1Q2008."""
    for spelling in _SPELLINGS:
        if match := re.fullmatch(spelling, text.strip().lower()):
            parts = {name: int(value) for name, value in match.groupdict().items() if value}
            return 4 * parts["year"] + (parts.get("quarter") or parts["before"]) - 1
    return None


def quarter_name(number: float) -> str:
    return f"{int(number) // 4}Q{int(number) % 4 + 1}"


def quarter_names(numbers: Iterable[float]) -> TextArray:
    return np.array([quarter_name(number) for number in numbers], dtype=str)


def as_years(names: Iterable[str]) -> FloatArray:
    """For an axis."""
    return np.array([parse_quarter(name) for name in names], dtype=float) / 4
