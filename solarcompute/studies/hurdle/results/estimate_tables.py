"""What the user must be told about the hurdle job's estimates, and the counts behind them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from solarcompute.estimators.panels.panel import Panel
from solarcompute.framework.common_tables import (
    few_clusters_warnings,
)
from solarcompute.framework.study import Tables
from solarcompute.studies.hurdle.inputs import Sample
from solarcompute.studies.hurdle.model.fitted import PolicyModel, extrapolation_warnings
from solarcompute.studies.hurdle.reading.building import OWN_SOURCES, PREDICTED, SOURCE
from solarcompute.studies.hurdle.settings import HurdleSettings


def warnings(settings: HurdleSettings, sample: Sample, model: PolicyModel, tables: Tables) -> Iterator[str]:
    counts = tables["diagnostics"].set_index(["model", "statistic"])["value"]
    dropped = [
        f"{counts[name, 'rows_dropped']:,.0f} from the {name} model"
        + (f" ({counts[name, 'groups_dropped']:,.0f} groups)" if settings.group else "")
        for name in ("poisson", "logit", "count")
        if counts[name, "rows_dropped"]
    ]
    if dropped:
        yield f"Rows whose group or period carries no information drop out: {', '.join(dropped)}."
    yield from few_clusters_warnings(counts.xs("clusters", level="statistic").min())
    if sample.built is not None:
        yield from _filling_warnings(settings, sample.built)
    has_rebate = sample.baseline.rebate_usd_per_w > 0
    if (settings.policies or has_rebate) and sample.rebates is None and settings.market.pass_through is None:
        yield "Pass-through is taken to be complete. Set market.pass_through, or give records with rebates."
    if settings.policies and np.isnan(sample.baseline.rebate_usd_per_w):
        yield "Spending and costs are empty, because today's rebate is unknown. Set market.rebate_usd_per_w."
    if model.demand is None and settings.market.elasticity is None:
        yield "The paper's recipe for policies overstates their effects when prices have fallen over the sample."
    yield from extrapolation_warnings(tables)
    if model.ending_is_far():
        yield "Ending today's rebate would move installations by over half, so its cost a watt is an extrapolation."


def _filling_warnings(settings: HurdleSettings, built: pd.DataFrame) -> Iterator[str]:
    if not (filled := int((~built[SOURCE].isin(OWN_SOURCES)).sum())):
        return
    cells = f"{filled:,} of {len(built):,} cells have no price of their own"
    if (built[SOURCE] == PREDICTED).any():
        unused = " They have no control function." * (settings.control_function != "linear")
        yield (
            f"{cells}, so the linear, Poisson and logit models use the first stage's prediction in every cell "
            f"(two-sample IV).{unused}"
        )
    else:
        fill = "mean" if settings.records.fill == "auto" else settings.records.fill
        remedy = "To avoid it, give" if settings.records.fill == "auto" else "Leave `records.fill` out, and give"
        yield (
            f"{cells} and are filled ({fill}). That can bias the linear, Poisson and logit models, and so the "
            f"policies, in either direction. {remedy} an instrument for every cell in the table `areas`."
        )


def count_shares(panel: Panel) -> pd.DataFrame:
    counts, cells = np.unique(panel.outcome.astype(np.int64), return_counts=True)
    return pd.DataFrame({"count": counts, "cells": cells})
