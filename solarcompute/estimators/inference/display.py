"""How a fit prints: its table of estimates, and under it the warnings."""

import html
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import pandas as pd

from solarcompute.caveats import Caveat, worst_first


class Summary(pd.DataFrame):
    """A DataFrame that shows a fit's warnings wherever it is displayed."""

    _metadata: ClassVar[list[str]] = ["warnings"]  # pandas carries these through rounding and selection
    warnings: Sequence[Caveat] = ()

    @classmethod
    def of(cls, table: Any, warnings: Iterable[Caveat]) -> "Summary":
        summary = cls(table)
        summary.warnings = tuple(worst_first(warnings))
        return summary

    @property
    def _constructor(self) -> type["Summary"]:
        return Summary

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *(each.announced for each in self.warnings)])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return None if table is None else str(table) + "".join(map(_paragraph, self.warnings))


def _paragraph(warning: Caveat) -> str:
    return f"<p><strong>{warning.label}:</strong> {html.escape(warning)}</p>"


class Printed:
    """For a dataclass with `repr=False`, whose `summary` returns a `Summary`."""

    def summary(self) -> pd.DataFrame:
        raise NotImplementedError

    def _heading(self) -> str:
        return type(self).__name__

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.summary()!r}"

    def _repr_html_(self) -> str | None:
        table = self.summary()._repr_html_()
        return None if table is None else f"<p>{html.escape(self._heading())}</p>{table}"
