"""The subsidy job's stages."""

from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.runtime.engine import HeldModel, Shared
from solarcompute.runtime.stages import Stages
from solarcompute.storage.bundles import flatten, restore
from solarcompute.studies.dispatch import pipeline as dispatch_stages
from solarcompute.studies.estimates import estimates_table, failures_table
from solarcompute.studies.job import SettingError
from solarcompute.studies.registry import Study, Tables, WhatIf
from solarcompute.studies.subsidy import household_fit, outputs, whatif
from solarcompute.studies.subsidy.answer import answer
from solarcompute.studies.subsidy.chain import Chain, replicate
from solarcompute.studies.subsidy.estimation import Sample
from solarcompute.studies.subsidy.example import write_example
from solarcompute.studies.subsidy.household_fit import HouseholdFit
from solarcompute.studies.subsidy.inputs import Country, read_country
from solarcompute.studies.subsidy.market import Market
from solarcompute.studies.subsidy.model import SubsidyModel, marginal_returns
from solarcompute.studies.subsidy.planner import Optimum, OverBudgetError, Planner, SolveUnits, solve_shard
from solarcompute.studies.subsidy.settings import BASELINE, SIZE_TERMS, Reform, SubsidySettings
from solarcompute.studies.subsidy.unit_problem import Triple

_FEWEST_TRACTS_PER_SHARD = 4096
_HEADLINE = ("outcomes", "policy", "installations", "damages_offset_usd", "fiscal_cost_usd", "net_benefit_usd")
_HOUSEHOLD_SETTINGS = ("households", "discount_rate", "panel")


def _estimate_task(market: Market, sample: Sample, method: str) -> Bundle:
    return flatten(HouseholdFit.estimate(market, sample, method))


def _estimate_households(settings: SubsidySettings, country: Country, stages: Stages) -> HouseholdFit:
    if settings.households.parameters is not None:
        return HouseholdFit.given(settings.households)
    calls = [(country.market, country.sample, settings.households.method)]
    (bundle,) = stages.map("households", _estimate_task, calls, depends_on=(*_HOUSEHOLD_SETTINGS, "bootstrap"))
    return restore(HouseholdFit, bundle)


def _sharded_solver(stages: Stages, demand: Shared, units: Any) -> SolveUnits:
    """Units are independent, so how they are cut into shards changes no result."""
    tracts = np.cumsum(units["stop_tract"] - units["first_tract"])
    count = min(stages.engine.workers, -(-tracts[-1] // _FEWEST_TRACTS_PER_SHARD))
    cuts = np.flatnonzero(np.diff((tracts - 1) * count // tracts[-1])) + 1
    shards = [stages.share(shard) for shard in np.split(units, cuts)]

    def solve(usd_per_mwh: FloatArray, weights: Triple, start: FloatArray, move: bool, explore: bool) -> FloatArray:
        starts = zip(shards, np.split(start, cuts), strict=True)
        calls = [(demand, shard, usd_per_mwh, weights, own, move, explore) for shard, own in starts]
        return np.concatenate(stages.gather(solve_shard, calls))

    return solve


def _optimise(planner: Planner, reform: Reform, *setting: str | int) -> Bundle:
    try:
        return flatten(planner.optimise(reform))
    except OverBudgetError as error:
        raise SettingError(str(error), *setting) from None


def _solve_reforms(model: SubsidyModel, held: HeldModel, reforms: list[Reform], stages: Stages) -> list[Optimum]:
    """The driver steers each reform. Its shards take their state from the actor, which also evaluates damages."""
    solver_for = partial(_sharded_solver, stages, held.share(attrgetter("demand")))
    planner = Planner(model.market, model.demand, model.baseline, partial(held.ask, SubsidyModel.assess), solver_for)
    bundles = stages.map(
        "reforms",
        _optimise,
        [(planner, reform, "reforms", index) for index, reform in enumerate(reforms)],
        on_driver=True,
    )
    return [restore(Optimum, bundle) for bundle in bundles]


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
        bootstrap.replications,
        bootstrap.max_failure_share,
        depends_on=None if bootstrap.scope == "chain" else (*_HOUSEHOLD_SETTINGS, "bootstrap"),
    )
    if refits:
        dispatch_stages.warn_of_lost_plants(done, stages)
    tables["failed_replications"] = failures_table(done)
    return done.draws


def run(settings: SubsidySettings, country: Country, stages: Stages) -> Tables:
    market, sample, households = country.market, country.sample, settings.households
    dispatch, plant_tables = None, {}
    if country.observations is not None:
        dispatch = dispatch_stages.fit_plants(settings, country.observations, stages)
        plant_tables = dispatch_stages.describe_plants(dispatch, country.observations, stages)
    fit = _estimate_households(settings, country, stages)
    chain = Chain(settings, market, sample, fit.preferences, dispatch, country.profiles, country.ready_usd_per_mwh)
    model = chain.model(fit.preferences, dispatch)

    held = stages.hold(model)
    names = [reform.name for reform in settings.reforms]
    optima = dict(zip(names, _solve_reforms(model, held, list(settings.reforms), stages), strict=True))
    for reform in settings.reforms:
        for warning in outputs.planner_warnings(reform, optima[reform.name]):
            stages.warn(warning)
    outcomes = {BASELINE: model.baseline} | {name: optimum.outcome for name, optimum in optima.items()}
    tables = outputs.policy_tables(market, outcomes) | {
        "planner": outputs.planner_table(settings.reforms, optima),
        "marginal_returns": outputs.marginal_returns_table(
            market, marginal_returns(market, model.demand, model.baseline)
        ),
        "household_fit": household_fit.fit_table(market, sample, fit.preferences, households.covariates),
    }

    draws = _bootstrap(chain, country, stages, tables)
    parameter_draws = draws.get("parameters") if households.parameters is None else None
    terms, values = [*SIZE_TERMS, *country.covariate_terms], fit.preferences.paper_values()
    estimates = [estimates_table("households", terms, values, fit.std_errors, parameter_draws)]
    published = replace(fit, std_errors=estimates[0]["std_error"].to_numpy())
    for warning in household_fit.warnings(households, published, sample, model.baseline.adoption):
        stages.warn(warning)
    if plant_tables:
        estimates.append(dispatch_stages.mean_damages(plant_tables, draws.get("usd_per_mwh")))
    return tables | {"estimates": pd.concat(estimates, ignore_index=True)} | plant_tables


STUDY = Study(
    settings=SubsidySettings,
    prepare=read_country,
    run=run,
    write_example=write_example,
    answer=answer,
    headline=_HEADLINE,
    whatif=WhatIf(SubsidyModel, whatif.read_policy, whatif.evaluate, _HEADLINE),
)
