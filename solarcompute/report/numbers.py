"""Numbers as a reader wants them. One that is missing or infinite is a dash."""

import math
from collections.abc import Callable, Iterable

MISSING = "–"
Format = Callable[[float], str]
_UNITS = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"), (1e3, "thousand"))


def fixed(value: float, places: int = 0, signed: bool = False) -> str:
    if not math.isfinite(value):
        return MISSING
    rounded = round(float(value), places) + 0.0  # no negative zero
    return f"{rounded:{'+' if signed and rounded else ''},.{places}f}"


def significant(value: float, digits: int = 3) -> str:
    """Whole digits are all kept."""
    if not math.isfinite(value) or value == 0:
        return fixed(value)
    if not 1e-5 <= abs(value) < 1e15:
        return f"{value:.{digits - 1}e}"
    return fixed(value, max(0, digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))))


def percent(value: float, places: int = 1, signed: bool = False) -> str:
    """`value` is already in hundredths."""
    return f"{fixed(value, places, signed)}%" if math.isfinite(value) else MISSING


def dollars(amount: float) -> str:
    if not math.isfinite(amount):
        return MISSING
    sign = "-" if round(amount) < 0 else ""
    size = abs(amount)
    for unit, name in _UNITS[:-1]:
        if size >= 0.9995 * unit:
            return f"{sign}${significant(size / unit)} {name}"
    return f"{sign}${size:,.0f}"


def cents(amount: float) -> str:
    """Dollars, to the cent."""
    return f"{'-' if round(amount, 2) < 0 else ''}${abs(amount):,.2f}" if math.isfinite(amount) else MISSING


def dollar_unit(amounts: Iterable[float]) -> tuple[float, str]:
    """A divisor that leaves the largest amount two to five digits, and its name."""
    largest = max((abs(amount) for amount in amounts if math.isfinite(amount)), default=0)
    return next(((unit, f"$ {name}") for unit, name in _UNITS if largest >= 20 * unit), (1.0, "$"))


def span(low: float, high: float, show: Format = significant) -> str:
    """An interval, or nothing where there is none."""
    return f"{show(low)} to {show(high)}" if math.isfinite(low) and math.isfinite(high) else ""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def with_interval(estimate: float, low: float, high: float, show: Format) -> str:
    return show(estimate) + (f" (95% interval {ends})" if (ends := span(low, high, show)) else "")
