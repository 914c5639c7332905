"""What the user must be told about the hurdle job's estimates, and the counts behind them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from solarcompute.caveats import Caveat, caution, note
from solarcompute.estimators.panels.panel import Panel
from solarcompute.framework.common_tables import few_clusters_warnings
from solarcompute.framework.study import Tables
from solarcompute.studies.hurdle.inputs import Sample
from solarcompute.studies.hurdle.reading.building import OWN_SOURCES, PREDICTED, SOURCE
from solarcompute.studies.hurdle.settings import HurdleSettings


def warnings(settings: HurdleSettings, sample: Sample, tables: Tables) -> Iterator[Caveat]:
    counts = tables["diagnostics"].set_index(["model", "statistic"])["value"]
    dropped = [
        f"{counts[name, 'rows_dropped']:,.0f} from the {name} model"
        + (f" ({counts[name, 'groups_dropped']:,.0f} groups)" if settings.group else "")
        for name in ("poisson", "logit", "count")
        if counts[name, "rows_dropped"]
    ]
    if dropped:
        yield note(
            "rows_left_out", f"Rows whose group or period carries no information drop out: {', '.join(dropped)}."
        )
    yield from few_clusters_warnings(counts.xs("clusters", level="statistic").min())
    if sample.built is not None:
        yield from _filling_warnings(settings, sample.built)
    if settings.market.method == "paper" and settings.market.elasticity is None:
        yield caution(
            "straight_line",
            "The paper's recipe for policies overstates their effects when prices have fallen over the sample.",
        )


def _filling_warnings(settings: HurdleSettings, built: pd.DataFrame) -> Iterator[Caveat]:
    if not (filled := int((~built[SOURCE].isin(OWN_SOURCES)).sum())):
        return
    cells = f"{filled:,} of {len(built):,} cells have no price of their own"
    if (built[SOURCE] == PREDICTED).any():
        unused = "" if settings.control_function == "linear" else " They have no control function."
        yield note(
            "two_sample_iv",
            f"{cells}, so the linear, Poisson and logit models use the first stage's prediction in every cell "
            f"(two-sample IV).{unused}",
        )
    else:
        fill = "mean" if settings.records.fill == "auto" else settings.records.fill
        remedy = "To avoid it, give" if settings.records.fill == "auto" else "Leave `records.fill` out, and give"
        yield caution(
            "cells_filled",
            f"{cells} and are filled ({fill}). That can bias the linear, Poisson and logit models, and so the "
            f"policies, in either direction. {remedy} an instrument for every cell in the table `areas`.",
        )


def count_shares(panel: Panel) -> pd.DataFrame:
    counts, cells = np.unique(panel.outcome.astype(np.int64), return_counts=True)
    return pd.DataFrame({"count": counts, "cells": cells})
