"""The table `estimates`, as a block."""

from collections.abc import Mapping

import pandas as pd

from solarcompute.report.blocks import Table
from solarcompute.report.numbers import significant, span


def estimates_block(title: str, estimates: pd.DataFrame, headings: Mapping[str, str], note: str = "") -> Table | None:
    """The models that `headings` names, each under its heading."""
    rows: list[list[str] | str] = []
    for model, heading in headings.items():
        terms = estimates[estimates["model"] == model]
        rows += [heading] * bool(len(terms))
        rows += [
            [row.term, significant(row.estimate), significant(row.std_error), span(row.ci_low, row.ci_high)]
            for row in terms.itertuples()
        ]
    return Table(title, ["Term", "Estimate", "Standard error", "95% interval"], rows, note) if rows else None
