"""The innovation job's stages."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle
from solarcompute.caveats import caution, note
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.draws import Draws
from solarcompute.framework.common_tables import ESTIMATES_HEADLINE, unpacked, with_failures
from solarcompute.framework.impacts import as_solved, impacts_with_intervals
from solarcompute.framework.policy_files import PolicyForms
from solarcompute.framework.study import Redrawing, Study, Tables, WhatIf
from solarcompute.runtime.engine import itself
from solarcompute.runtime.stages import Stages
from solarcompute.storage.bundles import flatten, restore
from solarcompute.studies.innovation import whatif
from solarcompute.studies.innovation.example import write_example
from solarcompute.studies.innovation.inputs import prepare
from solarcompute.studies.innovation.model import calibration, estimation, marginal
from solarcompute.studies.innovation.model.budgets import evaluate_policy
from solarcompute.studies.innovation.model.estimation import Data
from solarcompute.studies.innovation.model.fitted import Economy, has_long_run
from solarcompute.studies.innovation.model.long_run import Innovation
from solarcompute.studies.innovation.model.subsidies import standard_policies
from solarcompute.studies.innovation.results import estimate_tables, policy_tables
from solarcompute.studies.innovation.results.answer import answer, key_results
from solarcompute.studies.innovation.results.doubts import fit_warnings
from solarcompute.studies.innovation.results.figures import sections
from solarcompute.studies.innovation.results.intervals import Replications, long_run_task, short_run_task
from solarcompute.studies.innovation.results.policy_tables import HORIZONS
from solarcompute.studies.innovation.settings import InnovationSettings, MarketPolicies, MarketPolicy

_FAILURE = "failure"
_SHORT_RUNS_A_TASK = 250
_AFTER_ESTIMATION = ("policies", "simulation", "benefits")


def _estimate(settings: InnovationSettings, data: Data, stages: Stages) -> tuple[Bundle, Tables]:
    if settings.calibration is not None and data.given_states is not None:
        given = calibration.given_parameters(settings.calibration, data.given_states)
        found = estimate_tables.given_findings(data, given)
    else:
        (found,) = stages.map("demand", estimate_tables.demand_findings, [(data, settings)], _AFTER_ESTIMATION)
    tables = unpacked(found, stages.warn)
    if data.firms is None:
        return found, tables
    calls = [(data, settings, found["demand"])]
    (supply,) = stages.map("supply", estimate_tables.supply_findings, calls, _AFTER_ESTIMATION)
    for name, table in unpacked(supply, stages.warn).items():
        tables[name] = pd.concat([tables.get(name), table], ignore_index=True)
    return found | supply, tables


def _bootstrap(settings: InnovationSettings, data: Data, found: Bundle, tables: Tables, stages: Stages) -> Replications:
    """Adds to the tables. Demand has replications of its own, so that they never depend on supply's."""
    shared = [stages.share(data), settings]
    limits = settings.bootstrap.limits
    demand = stages.replicate("demand bootstrap", estimation.replicate_demand, shared, *limits, _AFTER_ESTIMATION)
    tables["estimates"] = estimate_tables.with_demand_intervals(tables["estimates"], data, settings, demand)
    tables |= with_failures(tables, demand)
    replications = Replications(data, demand, {})
    if "chosen" not in found:
        return replications
    shared.append(found["chosen"])
    try:
        whole = stages.replicate("bootstrap", estimation.replicate, shared, *limits, _AFTER_ESTIMATION)
    except NumericalError as error:
        stages.warn(caution("failed_draws", f"Supply and the long run have no intervals. In the {error}"))
        return replications
    tables["estimates"] = estimate_tables.with_supply_intervals(tables["estimates"], data, whole)
    tables |= with_failures(tables, whole)
    if unfitted := np.count_nonzero(~whole["fitted"]):
        text = f"In {unfitted} replications efficiency does not lower cost. They count as no innovation."
        stages.warn(note("draws_without_innovation", text))
    return replace(replications, parameters=whole.values).only(slice(settings.simulation.parameter_draws))


def _repeat_task(data: Data, settings: InnovationSettings, found: Bundle, repeat: int) -> Bundle:
    """Repeats are no `Draws`: one that starts again has a larger sample, so their arrays do not stack."""
    try:
        return flatten(Innovation.of(data, settings, found, repeat))
    except NumericalError as error:
        return {_FAILURE: np.array(str(error))}


def _solve(settings: InnovationSettings, data: Data, found: Bundle, stages: Stages) -> Economy:
    if not (has_long_run(data, settings, found) and found.get("fitted", False)):
        return Economy.of(data, settings, found, [])
    calls = [(data, settings, found, repeat) for repeat in range(settings.simulation.repeats)]
    results = stages.map("equilibrium", _repeat_task, calls, ("policies", "benefits"))
    if failures := [str(each[_FAILURE]) for each in results if _FAILURE in each]:
        if len(failures) == len(results):
            raise NumericalError(failures[0])
        text = f"{len(failures)} of {len(results)} repeats failed and are left out. {failures[0]}"
        stages.warn(caution("failed_repeats", text))
    return Economy.of(data, settings, found, [restore(Innovation, each) for each in results if _FAILURE not in each])


def _attach_intervals(
    tables: Tables,
    economy: Economy,
    settings: InnovationSettings,
    policies: Sequence[MarketPolicy],
    replications: Replications,
    stages: Stages,
) -> tuple[Tables, Replications]:
    """The tables `benefits` and `impacts` with intervals, and the replications without the draws that failed."""
    enacted = as_solved(policies, tables)
    short_runs = _short_runs(economy, settings, enacted, replications.demand, stages)
    benefits = short_runs.attach(tables["benefits"], HORIZONS[0])
    if not economy.has_long_run:
        return {"benefits": benefits, "impacts": impacts_with_intervals(tables, short_runs)}, replications
    shared = [stages.share(replications.data), settings, enacted]
    long_runs = stages.attempt("parameter draws", long_run_task, shared, replications.parameter_draws())
    for horizon in HORIZONS[1:]:
        benefits = long_runs.attach(benefits, horizon)
    if not long_runs.give_intervals:
        text = "The table impacts has no intervals: it shows the long run, which has fewer than two parameter draws."
        stages.warn(note("no_intervals", text))
    extended = {"benefits": benefits, "impacts": impacts_with_intervals(tables, long_runs)}
    return extended, replications.only(long_runs.numbers)


def _short_runs(
    economy: Economy, settings: InnovationSettings, policies: Sequence[MarketPolicy], demand: Draws, stages: Stages
) -> Draws:
    """They are too quick to be worth checkpoints, and cannot fail."""
    without_games = replace(economy, innovation=None, later=None)
    batches = np.split(demand["demand"], range(_SHORT_RUNS_A_TASK, len(demand), _SHORT_RUNS_A_TASK))
    parts = stages.gather(short_run_task, [(without_games, settings, policies, batch) for batch in batches])
    return replace(demand, values={name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _whatif_intervals(
    economy: Economy,
    settings: InnovationSettings,
    asked: MarketPolicies,
    kept: Replications,
    tables: Tables,
    stages: Stages,
) -> Tables:
    return _attach_intervals(tables, economy, settings, asked.policies, kept, stages)[0]


def run(settings: InnovationSettings, data: Data, stages: Stages) -> Tables:
    found, tables = _estimate(settings, data, stages)
    replications = None
    if settings.bootstrap.replications and settings.calibration is None:
        replications = _bootstrap(settings, data, found, tables, stages)

    economy = _solve(settings, data, found, stages)
    held = stages.hold(economy).share(itself)
    baseline, *standard = standard_policies(data.markets)
    policies = [*standard, *settings.policies]
    compared = [baseline, *policies]
    evaluated = stages.map("policies", evaluate_policy, [(held, settings, policy) for policy in compared])
    results = {policy.name: each for policy, each in zip(compared, evaluated, strict=True)}
    findings = policy_tables.policy_findings(economy, settings, policies, results)
    tables |= findings.tables

    if economy.has_long_run:
        calls = [(held, market) for market in range(len(data.markets.names))]
        by_market = stages.map("marginal benefits", marginal.benefits_usd_per_w, calls, ("policies",))
        tables["marginal_benefits"] = policy_tables.marginal_table(economy, by_market)
        stages.warn(*(caution("failed_repeats", text) for each in by_market for text in each["warnings"].tolist()))
    if economy.repeats:
        tables["repeats"] = policy_tables.repeats_table(economy, results)
    if replications is not None:
        extended, kept = _attach_intervals(tables, economy, settings, policies, replications, stages)
        tables |= extended
        stages.keep(kept)
    stages.warn(*findings.warnings, *fit_warnings(tables))
    return tables


STUDY = Study(
    settings=InnovationSettings,
    prepare=prepare,
    run=run,
    write_example=write_example,
    answer=answer,
    key_results=key_results,
    sections=sections,
    headline=ESTIMATES_HEADLINE,
    short_headline=("benefits", "policy", "assumptions", "short_run_usd", "innovation_usd", "innovation_error_usd"),
    whatif=WhatIf(
        Economy,
        PolicyForms(MarketPolicy, MarketPolicies),
        whatif.evaluate,
        ("benefits", "policy", "assumptions", "short_run_usd", "long_run_usd"),
        Redrawing(Replications, _whatif_intervals, "Run a job that has data, with bootstrap.replications above 0."),
    ),
)
