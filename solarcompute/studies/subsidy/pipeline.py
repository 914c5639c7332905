"""The subsidy job's stages."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.framework.common_tables import diagnostics_table, estimates_table, with_failures
from solarcompute.framework.job_file import Path
from solarcompute.framework.settings import BASELINE, SettingError
from solarcompute.framework.study import OldWhatIf, Study, Tables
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
from solarcompute.studies.subsidy.model.estimation import Chain, replicate
from solarcompute.studies.subsidy.model.fitted import SubsidyModel, marginal_returns
from solarcompute.studies.subsidy.model.market import Market
from solarcompute.studies.subsidy.model.offsets import scenario_savings_usd
from solarcompute.studies.subsidy.model.planner import optimise
from solarcompute.studies.subsidy.model.search import Optimum, OverBudgetError, SolveUnits, Trial, solve_shard
from solarcompute.studies.subsidy.model.tastes import Sample
from solarcompute.studies.subsidy.model.totals import Case
from solarcompute.studies.subsidy.model.unit_problem import UnitRecords
from solarcompute.studies.subsidy.results import breakdown_tables, estimate_tables, intervals, policy_tables
from solarcompute.studies.subsidy.results.answer import answer, key_results
from solarcompute.studies.subsidy.results.estimate_tables import HouseholdFit
from solarcompute.studies.subsidy.results.figures import sections
from solarcompute.studies.subsidy.results.fit_tables import state_fit_results, state_fit_task
from solarcompute.studies.subsidy.settings import SIZE_TERMS, VALUATION_SETTINGS, GridScenario, Reform, SubsidySettings

_FEWEST_TRACTS_PER_SHARD = 4096
_HEADLINE = ("outcomes", "policy", "installations", "damages_offset_usd", "fiscal_cost_usd", "net_benefit_usd")
_NOT_OF_HOUSEHOLDS = (
    *(*PRICING_SETTINGS, "interconnections", "monotone", "min_interior_hours", "controls"),
    *(*VALUATION_SETTINGS, "todays_federal_credit_share", "grid", "reforms", "decomposition", "distribution"),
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
) -> tuple[Tables, list[str]]:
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


def _optimise(model: SubsidyModel, held: HeldModel, stages: Stages, reform: Reform, *setting: str | int) -> Bundle:
    """The driver steers the search, and its shards take their state from the actor."""
    solver_for = partial(_sharded_solver, stages, held.share(SubsidyModel.open_demand, reform))
    try:
        return flatten(optimise(model, reform, solver_for))
    except OverBudgetError as error:
        raise SettingError(str(error), *setting) from None


def _solve(
    stage: str, model: SubsidyModel, held: HeldModel, reforms: list[tuple[Reform, Path]], stages: Stages
) -> list[Optimum]:
    """Each reform comes with its place in the job file."""
    calls = [(model, held, stages, reform, *path) for reform, path in reforms]
    optima = [restore(Optimum, bundle) for bundle in stages.map(stage, _optimise, calls, on_driver=True)]
    for (reform, _), optimum in zip(reforms, optima, strict=True):
        for warning in policy_tables.planner_warnings(reform, optimum):
            stages.warn(warning)
    return optima


def _frontier(settings: SubsidySettings, model: SubsidyModel, held: HeldModel, stages: Stages) -> Tables:
    points, variants = [], list[tuple[Reform, Path]]()
    for index, reform in enumerate(settings.reforms):
        for share in sorted(set(reform.frontier)):
            changes = {
                "name": f"{reform.name} at {share:g} times the budget",
                "budget_usd": None,
                "budget_share": share,
            }
            points.append((reform.name, share, model.under(reform).market))
            variants.append((reform.model_copy(update=changes), ("reforms", index, "frontier")))
    if not points:
        return {}
    optima = _solve("frontier", model, held, variants, stages)
    return {"frontier": breakdown_tables.frontier([(*point, each) for point, each in zip(points, optima, strict=True)])}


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
    if country.quantile_columns:
        count = settings.distribution.quantiles
        tables["distribution"] = breakdown_tables.distribution(cases, country.quantile_columns, count)
    if country.price_fits is not None:
        tables["installation_prices"] = country.price_fits
    return tables


def _grid_scenario(chain: Chain, model: SubsidyModel) -> Tables:
    if chain.settings.grid == GridScenario() or chain.dispatch is None or chain.profiles is None:
        return {}
    baseline_mwh = model.market.zone_output_mwh(model.baseline.adoption.panels)
    savings = scenario_savings_usd(chain.dispatch, model.market, chain.profiles, baseline_mwh, chain.settings.grid)
    return {"grid_scenario": pd.DataFrame({"annual_damages_avoided_usd": [savings]})}


def _bootstrap(chain: Chain, country: Country, stages: Stages, tables: Tables) -> Bundle:
    settings, bootstrap = chain.settings, chain.settings.bootstrap
    refits = country.observations is not None and bootstrap.scope == "chain"
    if not bootstrap.replications:
        return {}
    if settings.households.parameters is not None and not refits:
        stages.warn("There is no bootstrap, because nothing that it covers is estimated.")
        return {}
    blocks = country.observations.blocks() if country.observations is not None and refits else []
    done = stages.replicate(
        "bootstrap",
        replicate,
        [stages.share(value) for value in (chain, *blocks)],
        *bootstrap.limits,
        ignores=() if bootstrap.scope == "chain" else _NOT_OF_HOUSEHOLDS,
    )
    if refits:
        dispatch_stages.warn_of_lost_plants(done, stages)
    tables |= with_failures(tables, done)
    if bootstrap.scope == "chain":
        tables |= intervals.with_intervals(tables, settings, not refits, done.values, chain.resampled_units())
        for warning in intervals.omission_warnings(settings, not refits):
            stages.warn(warning)
    return done.values


def run(settings: SubsidySettings, country: Country, stages: Stages) -> Tables:
    market, sample, households = country.market, country.sample, settings.households
    dispatch, plant_tables = None, {}
    if country.observations is not None:
        dispatch = dispatch_stages.fit_plants(settings, country.observations, stages)
        plant_tables = dispatch_stages.describe_plants(settings, dispatch, country.observations, stages)
    fit = _estimate_households(settings, country, stages)
    chain = Chain(settings, market, sample, fit.preferences, dispatch, country.profiles, country.ready)
    model = chain.model(fit.preferences, dispatch)

    held = stages.hold(model)
    placed: list[tuple[Reform, Path]] = [(reform, ("reforms", k)) for k, reform in enumerate(settings.reforms)]
    solved = _solve("reforms", model, held, placed, stages)
    optima = {reform.name: optimum for reform, optimum in zip(settings.reforms, solved, strict=True)}
    cases = {BASELINE: Case(model, model.baseline)}
    cases |= {reform.name: Case(model.under(reform), optima[reform.name].outcome) for reform in settings.reforms}
    for warning in policy_tables.empty_budget_warnings(settings.reforms, cases):
        stages.warn(warning)
    for warning in policy_tables.local_peak_warnings(settings.reforms, market):
        stages.warn(warning)
    frontier = _frontier(settings, model, held, stages)
    with stages.timed("tables"):
        tables = policy_tables.outcome_tables(cases) | {
            "planner": policy_tables.planner_table(settings.reforms, optima)
        }
        tables |= frontier | _analyses(settings, country, model, cases) | _grid_scenario(chain, model)
        tables["household_fit"] = estimate_tables.fit_table(market, sample, fit.preferences, households.covariates)

    fit_tables, fit_warnings = _fit_across_states(settings, country, fit, stages)
    tables |= fit_tables
    draws = _bootstrap(chain, country, stages, tables)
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
    whatif=OldWhatIf(SubsidyModel, whatif.read_policy, whatif.evaluate, _HEADLINE, explorer=SubsidyExplorer),
)
