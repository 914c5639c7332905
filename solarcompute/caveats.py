"""Warnings: sentences that know how grave they are, and have a code that stays when their words change."""

from collections.abc import Iterable
from typing import Literal, Self, get_args

Severity = Literal["invalid", "caution", "note"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)
_LABELS = {"invalid": "Invalid", "caution": "Warning", "note": "Note"}


class Caveat(str):
    """One warning. It is its own text, so that a list of them is a list of sentences."""

    severity: Severity
    code: str

    def __new__(cls, severity: Severity, code: str, text: str) -> Self:
        caveat = super().__new__(cls, text)
        caveat.severity, caveat.code = severity, code
        return caveat

    def __getnewargs__(self) -> tuple[Severity, str, str]:  # type: ignore[override]
        return self.severity, self.code, str(self)

    def reworded(self, text: str) -> "Caveat":
        return Caveat(self.severity, self.code, text)

    @property
    def label(self) -> str:
        return _LABELS[self.severity]

    @property
    def announced(self) -> str:
        return f"{self.label}: {self}"


def invalid(code: str, text: str) -> Caveat:
    """A headline result cannot be used."""
    return Caveat("invalid", code, text)


def caution(code: str, text: str) -> Caveat:
    """A headline result may mislead."""
    return Caveat("caution", code, text)


def note(code: str, text: str) -> Caveat:
    return Caveat("note", code, text)


def worst_first(warnings: Iterable[str]) -> list[Caveat]:
    """Each once, and otherwise in the order given. A bare sentence, as earlier releases stored, is a caution."""
    caveats = [each if isinstance(each, Caveat) else caution("unclassified", each) for each in warnings]
    return sorted(dict.fromkeys(caveats), key=lambda each: SEVERITIES.index(each.severity))


def carried(warnings: Iterable[Caveat], opening: str) -> list[Caveat]:
    """Those of a run's warnings that also qualify whatever is built on it."""
    return [each.reworded(f"{opening}{each}") for each in warnings if each.severity != "note"]
