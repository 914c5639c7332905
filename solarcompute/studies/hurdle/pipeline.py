"""The hurdle job's stages."""

from dataclasses import replace

import pandas as pd

from solarcompute.arrays import Bundle
from solarcompute.estimators.inference.resampling import percentile_interval
from solarcompute.estimators.panels.panel import Panel
from solarcompute.framework.common_tables import (
    ESTIMATES_HEADLINE,
    diagnostics_table,
    estimates_table,
    packed,
    unpacked,
    with_failures,
)
from solarcompute.framework.study import Findings, Study, Tables
from solarcompute.runtime.stages import Stages
from solarcompute.studies.hurdle import whatif
from solarcompute.studies.hurdle.example import write_example
from solarcompute.studies.hurdle.inputs import Sample, prepare
from solarcompute.studies.hurdle.model import simulation
from solarcompute.studies.hurdle.model.estimation import (
    Estimates,
    fitted_demand,
    method_for,
    period_count,
    policy_model,
    replicate,
)
from solarcompute.studies.hurdle.results import estimate_tables
from solarcompute.studies.hurdle.results.answer import answer, key_results
from solarcompute.studies.hurdle.results.figures import sections
from solarcompute.studies.hurdle.results.policy_warnings import ending_warnings
from solarcompute.studies.hurdle.settings import HurdleSettings, MonteCarlo


def _estimate_task(settings: HurdleSettings, panel: Panel, rebates: Panel | None) -> Bundle:
    found = Estimates.of(settings, panel, rebates, method_for(panel))
    tables = {"estimates": found.table(), "diagnostics": diagnostics_table(found.diagnostics())}
    return packed(tables, found.demand.warnings) | found.for_policies(period_count(panel))


def _monte_carlo(settings: HurdleSettings, design: MonteCarlo, stages: Stages) -> Tables:
    shared = [design, settings.control_function]
    limit = settings.bootstrap.max_failure_share
    done = stages.replicate("monte carlo", simulation.replicate, shared, design.replications, limit)
    table, draws = simulation.summarise(done.values)
    terms = table[table["instrumented"]]
    estimates = estimates_table(terms["model"].to_numpy(), terms["term"], terms["mean"].to_numpy(), draws=draws)
    return with_failures({"monte_carlo": table, "estimates": estimates}, done)


def run(settings: HurdleSettings, sample: Sample | None, stages: Stages) -> Tables:
    if sample is None:
        return _monte_carlo(settings, settings.monte_carlo or MonteCarlo(), stages)
    # Whether pass-through is estimated follows from a policy setting, so it goes into the stages' names.
    suffix = "" if sample.rebates is None else " with pass-through"
    ignores = ("policies", "market")
    shared = [settings, stages.share(sample.panel), sample.rebates and stages.share(sample.rebates)]
    (found,) = stages.map(f"estimates{suffix}", _estimate_task, [tuple(shared)], ignores)
    tables = unpacked(found, stages.warn)
    draws = None
    if (bootstrap := settings.bootstrap).replications:
        done = stages.replicate(f"bootstrap{suffix}", replicate, shared, *bootstrap.limits, ignores)
        draws = done.values
        intervals = percentile_interval(done["values"])
        tables = with_failures(tables, done) | {"estimates": tables["estimates"].assign(**intervals)}

    demand = None
    if settings.market.method == "fitted" and settings.market.elasticity is None:
        demand = fitted_demand(sample.panel, sample.period, sample.start_usd_per_w, found, draws)
    values = None if draws is None else draws["values"]
    model = policy_model(settings, sample.baseline, tables["estimates"], values, demand)
    model = replace(model, areas=sample.areas, periods_per_year=sample.periods_per_year)
    findings: Findings = stages.hold(model).ask(whatif.evaluate, settings, settings)
    tables |= findings.tables
    tables |= {"market": pd.DataFrame([model.starting_point()]), "counts": estimate_tables.count_shares(sample.panel)}
    if sample.built is not None:
        tables["panel"] = sample.built
    stages.warn(*estimate_tables.warnings(settings, sample, tables), *findings.warnings, *ending_warnings(model))
    return tables


STUDY = Study(
    settings=HurdleSettings,
    prepare=prepare,
    run=run,
    write_example=write_example,
    answer=answer,
    key_results=key_results,
    sections=sections,
    headline=ESTIMATES_HEADLINE,
    whatif=whatif.WHATIF,
)
