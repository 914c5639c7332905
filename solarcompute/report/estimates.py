"""The table `estimates`, as a block."""

from collections.abc import Mapping

import pandas as pd

from solarcompute.report.blocks import Table
from solarcompute.report.numbers import significant, span

ESTIMATE_TITLES = ["Term", "Estimate", "Standard error", "95% interval"]


def estimate_rows(estimates: pd.DataFrame) -> list[list[str]]:
    return [
        [row.term, significant(row.estimate), significant(row.std_error), span(row.ci_low, row.ci_high)]
        for row in estimates.itertuples()
    ]


def estimates_block(title: str, estimates: pd.DataFrame, headings: Mapping[str, str], note: str = "") -> Table | None:
    """The models that `headings` names, each under its heading."""
    rows: list[list[str] | str] = []
    for model, heading in headings.items():
        terms = estimates[estimates["model"] == model]
        if len(terms):
            rows.append(heading)
        rows += estimate_rows(terms)
    return Table(title, ESTIMATE_TITLES, rows, note) if rows else None
