"""The hurdle job's stages."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle
from solarcompute.estimators.panel import Panel
from solarcompute.estimators.resampling import percentile_interval
from solarcompute.runtime.stages import Stages
from solarcompute.studies.estimates import (
    ESTIMATES_HEADLINE,
    diagnostics_table,
    estimates_table,
    few_clusters_warnings,
    packed,
    unpacked,
    with_failures,
)
from solarcompute.studies.hurdle import simulation, whatif
from solarcompute.studies.hurdle.answer import answer
from solarcompute.studies.hurdle.estimation import Estimates, policy_model, replicate
from solarcompute.studies.hurdle.example import write_example
from solarcompute.studies.hurdle.inputs import Sample, read_sample
from solarcompute.studies.hurdle.policy import PolicyModel, extrapolation_warnings
from solarcompute.studies.hurdle.settings import HurdleSettings, MonteCarlo
from solarcompute.studies.registry import Study, Tables, WhatIf


def _estimate_task(settings: HurdleSettings, panel: Panel, rebates: Panel | None) -> Bundle:
    found = Estimates.of(settings, panel, rebates)
    return packed(
        {"estimates": found.table(), "diagnostics": diagnostics_table(found.diagnostics())}, found.demand.warnings
    )


def _warnings(settings: HurdleSettings, sample: Sample, model: PolicyModel, tables: Tables) -> Iterator[str]:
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
    if sample.built is not None and (filled := int((~sample.built["price_source"].isin(["observed", "areas"])).sum())):
        yield (
            f"{filled:,} of {len(sample.built):,} cells have no price of their own and are filled "
            f"({settings.records.fill}). Where their true prices differ, the logit's elasticity is biased towards zero."
        )
    has_rebate = sample.baseline.rebate_usd_per_w > 0
    if (settings.policies or has_rebate) and sample.rebates is None and settings.market.pass_through is None:
        yield "Pass-through is taken to be complete. Set market.pass_through, or give records with rebates."
    if settings.policies and np.isnan(sample.baseline.rebate_usd_per_w):
        yield "Spending and costs are empty, because today's rebate is unknown. Set market.rebate_usd_per_w."
    yield from extrapolation_warnings(tables)
    if model.ending_is_far():
        yield "Ending today's rebate would move installations by over half, so its cost a watt is an extrapolation."


def _count_shares(panel: Panel) -> pd.DataFrame:
    counts, cells = np.unique(panel.outcome.astype(np.int64), return_counts=True)
    return pd.DataFrame({"count": counts, "cells": cells})


def _monte_carlo(settings: HurdleSettings, design: MonteCarlo, stages: Stages) -> Tables:
    shared, limit = [design, settings.control_function], settings.bootstrap.max_failure_share
    done = stages.replicate("monte carlo", simulation.replicate, shared, design.replications, limit)
    table, draws = simulation.summarise(done.draws)
    terms = table[table["instrumented"]]
    estimates = estimates_table(terms["model"].to_numpy(), terms["term"], terms["mean"].to_numpy(), draws=draws)
    return with_failures({"monte_carlo": table, "estimates": estimates}, done)


def run(settings: HurdleSettings, sample: Sample | None, stages: Stages) -> Tables:
    if sample is None:
        return _monte_carlo(settings, settings.monte_carlo or MonteCarlo(), stages)
    # Whether pass-through is estimated follows from a policy setting, so it goes into the stages' names.
    suffix = "" if sample.rebates is None else " with pass-through"
    depends_on = settings.all_but("policies", "market")
    shared = [settings, stages.share(sample.panel), sample.rebates and stages.share(sample.rebates)]
    (found,) = stages.map(f"estimates{suffix}", _estimate_task, [tuple(shared)], depends_on)
    tables, draws = unpacked(found, stages.warn), None
    if (bootstrap := settings.bootstrap).replications:
        done = stages.replicate(f"bootstrap{suffix}", replicate, shared, *bootstrap.limits, depends_on)
        draws = done.draws["values"]
        tables = with_failures(tables, done) | {"estimates": tables["estimates"].assign(**percentile_interval(draws))}

    model = policy_model(settings, sample.baseline, tables["estimates"], draws)
    tables["policies"] = stages.hold(model).ask(PolicyModel.table, settings.policies)
    starting_point = {"elasticity": model.elasticity[0], "pass_through": model.pass_through[0], **vars(sample.baseline)}
    tables |= {"market": pd.DataFrame([starting_point]), "counts": _count_shares(sample.panel)}
    if sample.built is not None:
        tables["panel"] = sample.built
    for warning in _warnings(settings, sample, model, tables):
        stages.warn(warning)
    return tables


STUDY = Study(
    settings=HurdleSettings,
    prepare=read_sample,
    run=run,
    write_example=write_example,
    answer=answer,
    headline=ESTIMATES_HEADLINE,
    whatif=WhatIf(
        PolicyModel,
        whatif.read_policies,
        whatif.evaluate,
        (
            "policies",
            "policy",
            "installations",
            "installations_change_pct",
            "installations_change_pct_ci_low",
            "installations_change_pct_ci_high",
            "usd_per_tonne",
        ),
        extrapolation_warnings,
    ),
)
