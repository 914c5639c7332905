"""The subsidy job's stages."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.caveats import Caveat, note
from solarcompute.framework.common_tables import diagnostics_table, estimates_table, with_failures
from solarcompute.framework.impacts import as_solved
from solarcompute.framework.study import Redrawing, Study, Tables, WhatIf
from solarcompute.runtime.engine import HeldModel, Shared
from solarcompute.runtime.stages import Stages
from solarcompute.storage.bundles import flatten, restore
from solarcompute.studies.dispatch import pipeline as dispatch_stages
from solarcompute.studies.dispatch.settings import PRICING_SETTINGS
from solarcompute.studies.subsidy import whatif
from solarcompute.studies.subsidy.example import write_example
from solarcompute.studies.subsidy.explore import SubsidyExplorer
from solarcompute.studies.subsidy.inputs import Country, prepare
from solarcompute.studies.subsidy.model.decomposition import decompose
from solarcompute.studies.subsidy.model.estimation import HAS_ESTIMATES, Chain, policy_draw, replicate
from solarcompute.studies.subsidy.model.fitted import SubsidyModel, marginal_returns
from solarcompute.studies.subsidy.model.market import Market
from solarcompute.studies.subsidy.model.offsets import scenario_savings_usd
from solarcompute.studies.subsidy.model.replications import Groundwork, ReplicationEstimates
from solarcompute.studies.subsidy.model.search import Optimum, SolveUnits, Trial, solve_shard
from solarcompute.studies.subsidy.model.slate import Slate
from solarcompute.studies.subsidy.model.tastes import Sample
from solarcompute.studies.subsidy.model.totals import Case
from solarcompute.studies.subsidy.model.unit_problem import UnitRecords
from solarcompute.studies.subsidy.reading.policy_files import FORMS
from solarcompute.studies.subsidy.results import breakdown_tables, estimate_tables, intervals, policy_tables
from solarcompute.studies.subsidy.results.answer import answer, key_results
from solarcompute.studies.subsidy.results.estimate_tables import HouseholdFit
from solarcompute.studies.subsidy.results.figures import sections
from solarcompute.studies.subsidy.results.fit_tables import state_fit_results, state_fit_task
from solarcompute.studies.subsidy.results.policy_warnings import payer_warnings
from solarcompute.studies.subsidy.settings import (
    SIZE_TERMS,
    VALUATION_SETTINGS,
    GridScenario,
    SubsidyPolicies,
    SubsidySettings,
)

_FEWEST_TRACTS_PER_SHARD = 4096
_HEADLINE = ("outcomes", "policy", "installations", "damages_offset_usd", "fiscal_cost_usd", "net_benefit_usd")
_NOT_OF_HOUSEHOLDS = (
    *(*PRICING_SETTINGS, "interconnections", "monotone", "min_interior_hours", "controls"),
    *(*VALUATION_SETTINGS, "todays_federal_credit_share", "grid"),
    *("reforms", "policies", "decomposition", "distribution"),
)
_REPLICATIONS_PER_TASK = 4
_FOR_INTERVALS = (
    "Its job needs something to estimate, bootstrap.replications above 0, bootstrap.scope: chain, and for large fits "
    "bootstrap.keep_models: true."
)


def _estimate_task(market: Market, sample: Sample, method: str) -> Bundle:
    return flatten(HouseholdFit.estimate(market, sample, method))


def _estimate_households(settings: SubsidySettings, country: Country, stages: Stages) -> HouseholdFit:
    if settings.households.parameters is not None:
        return HouseholdFit.given(settings.households)
    calls = [(country.market, country.sample, settings.households.method)]
    (bundle,) = stages.map("households", _estimate_task, calls, ignores=("seed", *_NOT_OF_HOUSEHOLDS))
    return restore(HouseholdFit, bundle)


def _fit_across_states(
    settings: SubsidySettings, country: Country, fit: HouseholdFit, stages: Stages
) -> tuple[Tables, list[Caveat]]:
    households, sample = settings.households, country.sample
    calls = [(country.market, sample, fit.preferences, households.method if households.parameters is None else None)]
    (bundle,) = stages.map("state fit", state_fit_task, calls, ignores=("seed", *_NOT_OF_HOUSEHOLDS))
    tables, warnings = state_fit_results(households, country.market, bundle)
    clusters = {"clusters": len(sample.stratum_of_cluster), "clustered_by_state": country.clustered_by_state}
    diagnostics = [diagnostics_table({"households": clusters}), tables.get("diagnostics")]
    return tables | {"diagnostics": pd.concat(diagnostics, ignore_index=True)}, warnings


def _sharded_solver(stages: Stages, demand: Shared, units: UnitRecords) -> SolveUnits:
    """Units are independent, so how they are cut into shards changes no result."""
    tracts = np.cumsum(units["stop_tract"] - units["first_tract"])
    count = min(stages.engine.workers, -(-tracts[-1] // _FEWEST_TRACTS_PER_SHARD))
    cuts = np.flatnonzero(np.diff((tracts - 1) * count // tracts[-1])) + 1
    shards = [stages.share(shard) for shard in np.split(units, cuts)]

    def solve(trial: Trial, start: FloatArray) -> FloatArray:
        starts = zip(shards, np.split(start, cuts), strict=True)
        calls = [(demand, shard, trial, own) for shard, own in starts]
        return np.concatenate(stages.gather(solve_shard, calls))

    return solve


def _optimise(model: SubsidyModel, held: HeldModel, stages: Stages, request: whatif.Request) -> Bundle:
    """The driver steers the search, and its shards take their state from the actor."""
    solver_for = partial(_sharded_solver, stages, held.share(SubsidyModel.open_demand, request.reform))
    return flatten(request.optimum(model, solver_for))


def _optima(
    model: SubsidyModel, held: HeldModel, stages: Stages, stage: str, requests: Sequence[whatif.Request]
) -> list[Optimum]:
    calls = [(model, held, stages, request) for request in requests]
    return [restore(Optimum, bundle) for bundle in stages.map(stage, _optimise, calls, on_driver=True)]


def _analyses(settings: SubsidySettings, country: Country, model: SubsidyModel, cases: dict[str, Case]) -> Tables:
    market = model.market
    tables = {
        "marginal_returns": policy_tables.marginal_returns_table(
            market, marginal_returns(market, model.demand, model.baseline)
        ),
        "subsidy_types": breakdown_tables.subsidy_types(cases),
        "elasticities": breakdown_tables.elasticities(market, model.preferences, settings.panel.watts),
    }
    if settings.decomposition and len(market.states) > 1:
        tables["decomposition"] = decompose(market, model.preferences, settings.decomposition)
    if country.price_fits is not None:
        tables["installation_prices"] = country.price_fits
    return tables


def _grid_scenario(scenario: GridScenario, groundwork: Groundwork, model: SubsidyModel) -> Tables:
    if scenario == GridScenario() or groundwork.dispatch is None or groundwork.profiles is None:
        return {}
    baseline_mwh = model.market.zone_output_mwh(model.baseline.adoption.panels)
    savings = scenario_savings_usd(groundwork.dispatch, model.market, groundwork.profiles, baseline_mwh, scenario)
    return {"grid_scenario": pd.DataFrame({"annual_damages_avoided_usd": [savings]})}


def _bootstrap(chain: Chain, country: Country, stages: Stages, tables: Tables) -> Bundle:
    settings, bootstrap = chain.settings, chain.settings.bootstrap
    refits = country.observations is not None and bootstrap.scope == "chain"
    if not bootstrap.replications:
        return {}
    if settings.households.parameters is not None and not refits:
        stages.warn(note("no_intervals", "There is no bootstrap, because nothing that it covers is estimated."))
        return {}
    blocks = country.observations.blocks() if country.observations is not None and refits else []
    done = stages.replicate(
        "bootstrap",
        replicate,
        [stages.share(value) for value in (chain, *blocks)],
        *bootstrap.limits,
        ignores=() if bootstrap.scope == "chain" else _NOT_OF_HOUSEHOLDS,
    )
    tables |= with_failures(tables, done)
    if bootstrap.scope == "households":
        stages.warn(note("no_intervals", "With bootstrap.scope: households, policies and what-ifs have no intervals."))
        return done.values
    if refits:
        dispatch_stages.warn_of_lost_plants(done, stages)
    tables |= intervals.with_intervals(tables, settings, chain.slate, not refits, done, chain.resampled_units())
    stages.warn(*intervals.omission_warnings(settings, chain.slate, not refits))
    if chain.keeps_models and done[HAS_ESTIMATES].all():
        stages.keep(ReplicationEstimates.of(chain.groundwork, done, chain.resampled_units()))
    elif bootstrap.keep_models is None:
        text = (
            f"The replications' estimates would take {chain.kept_bytes / 1e6:,.0f} MB, so they are not "
            "kept, and what-ifs have no intervals. To keep them, set bootstrap.keep_models: true."
        )
        stages.warn(note("no_intervals", text))
    return done.values


def _whatif_intervals(
    model: SubsidyModel,
    settings: SubsidySettings,
    listing: SubsidyPolicies,
    kept: ReplicationEstimates,
    tables: Tables,
    stages: Stages,
) -> Tables:
    slate = Slate.of(model.market, as_solved(listing.all_policies, tables), settings.panel.watts)
    shared = [stages.share(value) for value in (settings, kept.groundwork, slate)]
    draws = stages.attempt("replications", policy_draw, shared, kept.estimates.each(), _REPLICATIONS_PER_TASK)
    if not len(draws):
        return {}
    ready_damages = kept.groundwork.dispatch is None
    stages.warn(*intervals.omission_warnings(settings, slate, ready_damages))
    return intervals.with_intervals(tables, settings, slate, ready_damages, draws, kept.resampled_units)


def run(settings: SubsidySettings, country: Country, stages: Stages) -> Tables:
    market, sample, households = country.market, country.sample, settings.households
    dispatch, plant_tables = None, {}
    if country.observations is not None:
        dispatch = dispatch_stages.fit_plants(settings, country.observations, stages)
        plant_tables = dispatch_stages.describe_plants(settings, dispatch, country.observations, stages)
    fit = _estimate_households(settings, country, stages)
    groundwork = Groundwork(sample.installations, dispatch, country.profiles, country.ready)
    model = groundwork.model(settings, market, fit.preferences, dispatch)
    model = replace(model, quantile_columns=country.quantile_columns)

    found = whatif.appraise(model, settings, settings, partial(_optima, model, stages.hold(model), stages))
    # Only a reform that names areas has its payers printed.
    stages.warn(*found.warnings, *payer_warnings([reform for reform in settings.all_reforms if reform.areas]))
    with stages.timed("tables"):
        tables = found.tables | _analyses(settings, country, model, found.cases)
        tables.setdefault("planner", policy_tables.planner_table((), {}))
        tables |= _grid_scenario(settings.grid, groundwork, model)
        tables["household_fit"] = estimate_tables.fit_table(market, sample, fit.preferences, households.covariates)

    fit_tables, fit_warnings = _fit_across_states(settings, country, fit, stages)
    tables |= fit_tables
    draws = _bootstrap(Chain(settings, sample, fit.preferences, groundwork, found.slate), country, stages, tables)
    parameter_draws = draws.get("parameters") if households.parameters is None else None
    terms, values = [*SIZE_TERMS, *country.covariate_terms], fit.preferences.paper_values()
    estimates = [estimates_table("households", terms, values, fit.std_errors, parameter_draws)]
    published = replace(fit, std_errors=estimates[0]["std_error"].to_numpy())
    # These qualify every total, so they come before the plants' warnings.
    stages.warnings[:0] = [
        *estimate_tables.warnings(households, published, sample, model.baseline.adoption),
        *fit_warnings,
    ]
    if dispatch is not None:
        estimates.append(dispatch_stages.mean_damages(settings, dispatch.fleet, plant_tables, draws.get("usd_per_mwh")))
    return tables | {"estimates": pd.concat(estimates, ignore_index=True)} | plant_tables


STUDY = Study(
    settings=SubsidySettings,
    prepare=prepare,
    run=run,
    write_example=write_example,
    answer=answer,
    key_results=key_results,
    sections=sections,
    headline=_HEADLINE,
    whatif=WhatIf(
        SubsidyModel,
        FORMS,
        whatif.evaluate,
        _HEADLINE,
        Redrawing(ReplicationEstimates, _whatif_intervals, _FOR_INTERVALS),
        explorer=SubsidyExplorer,
    ),
)
