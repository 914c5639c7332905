"""The innovation job's stages."""

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.resampling import percentile_interval
from solarcompute.framework.common_tables import ESTIMATES_HEADLINE, unpacked, with_failures
from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import Study, Tables, WhatIf
from solarcompute.runtime.engine import itself
from solarcompute.runtime.stages import Stages
from solarcompute.storage.bundles import flatten, restore
from solarcompute.studies.innovation import whatif
from solarcompute.studies.innovation.example import write_example
from solarcompute.studies.innovation.inputs import prepare
from solarcompute.studies.innovation.model import estimation
from solarcompute.studies.innovation.model.estimation import SUPPLY_TERMS, Data
from solarcompute.studies.innovation.model.fitted import Economy
from solarcompute.studies.innovation.model.markets import ELASTICITY, TARIFF, standard_policies
from solarcompute.studies.innovation.results import estimate_tables, policy_tables
from solarcompute.studies.innovation.results.answer import answer, key_results
from solarcompute.studies.innovation.results.figures import sections
from solarcompute.studies.innovation.settings import InnovationSettings, Policy

_POOR_FIT = 1.5


def _economy_task(data: Data, settings: InnovationSettings, found: Bundle) -> Bundle:
    return flatten(Economy.of(data, settings, found))


def _draw_task(data: Data, settings: InnovationSettings, policies: list[Policy], found: Bundle) -> Bundle:
    return {"benefits": policy_tables.draw_benefits(Economy.of(data, settings, found), policies)}


def _with_intervals(estimates: pd.DataFrame, model: str, terms: list[str], draws: FloatArray) -> pd.DataFrame:
    if not len(draws):
        return estimates
    estimates, keys = estimates.set_index(["model", "term"]), pd.MultiIndex.from_product([[model], terms])
    estimates.update(pd.DataFrame(percentile_interval(draws.reshape(len(draws), -1)), keys))
    return estimates.reset_index()


def _bootstrap(
    settings: InnovationSettings, data: Data, found: Bundle, tables: Tables, stages: Stages, ignores: tuple[str, ...]
) -> tuple[FloatArray, list[Bundle]]:
    """Adds to the tables, and returns draws of demand and of the whole model. Demand's never depend on supply's."""
    shared = [stages.share(data), settings]
    limits = settings.bootstrap.limits
    demand = stages.replicate("demand bootstrap", estimation.replicate_demand, shared, *limits, ignores)
    terms = [f"{term}_{name}" for term in (ELASTICITY, TARIFF) for name in data.markets.names]
    demands, model = demand.draws["demand"], f"demand_{data.estimator(settings)}"
    tables["estimates"] = _with_intervals(tables["estimates"], model, terms, demands)
    tables |= with_failures(tables, demand)
    if "chosen" not in found:
        return demands, []
    try:
        whole = stages.replicate("bootstrap", estimation.replicate, [*shared, found["chosen"]], *limits, ignores)
    except NumericalError as error:
        stages.warn(f"Supply and the long run have no intervals. In the {error}")
        return demands, []
    draws, fitted, slope = whole.draws, whole.draws["fitted"], SUPPLY_TERMS.index("efficiency_elasticity")
    for model, terms, values in (
        ("supply", list(SUPPLY_TERMS), draws["supply"][fitted]),
        ("supply", [SUPPLY_TERMS[slope]], draws["supply"][:, slope]),
        ("transitions", estimation.exogenous_names(data.markets), draws["beliefs"][fitted, 1]),
    ):
        tables["estimates"] = _with_intervals(tables["estimates"], model, terms, values)
    if not fitted.all():
        stages.warn(f"In {(~fitted).sum()} replications efficiency does not lower cost. They count as no innovation.")
    tables |= with_failures(tables, whole)
    return demands, [{name: values[k] for name, values in draws.items()} for k in range(len(fitted))]


def run(settings: InnovationSettings, data: Data, stages: Stages) -> Tables:
    ignores = ("policies", "simulation", "benefits")
    (found,) = stages.map("demand", estimate_tables.demand_findings, [(data, settings)], ignores)
    tables = unpacked(found, stages.warn)
    if data.firms is not None:
        (second,) = stages.map("supply", estimate_tables.supply_findings, [(data, settings, found["demand"])], ignores)
        found = found | second
        tables |= {
            name: pd.concat([tables.get(name), table], ignore_index=True)
            for name, table in unpacked(second, stages.warn).items()
        }

    demands, draws = np.zeros(0), list[Bundle]()
    if settings.bootstrap.replications:
        demands, draws = _bootstrap(settings, data, found, tables, stages, ignores)

    (built,) = stages.map(
        "equilibrium",
        _economy_task,
        [(data, settings, found)],
        ("policies",),
    )
    economy, policies = restore(Economy, built), [*standard_policies(data.markets), *settings.policies]
    held = stages.hold(economy).share(itself)
    results = stages.map("policies", Economy.evaluate, [(held, policy) for policy in policies])
    tables |= policy_tables.tabulate(
        economy, {policy.name: each for policy, each in zip(policies, results, strict=True)}
    )
    if len(demands):
        short_usd = policy_tables.short_run_draws(economy, policies, demands)
        tables["benefits"] = policy_tables.with_interval(tables["benefits"], policy_tables.HORIZONS[0], short_usd)
    wanted = settings.simulation.parameter_draws if economy.has_long_run else 0
    if drawn := stages.attempt("parameter draws", _draw_task, [(data, settings, policies, x) for x in draws[:wanted]]):
        for k, horizon in enumerate(policy_tables.HORIZONS[1:], 1):
            values = np.array([each["benefits"][k] for each in drawn])
            tables["benefits"] = policy_tables.with_interval(tables["benefits"], horizon, values)
    for warning in policy_tables.warnings(tables):
        stages.warn(warning)
    if "equilibria" in tables:
        simulated, seen = (
            tables["paths"].groupby("policy")["investment_rate"].mean()[BASELINE],
            tables["observed"]["investment_rate"].mean(),
        )
        if not 1 / _POOR_FIT < simulated / seen < _POOR_FIT:
            stages.warn(
                f"In the baseline equilibrium {simulated:.0%} of firms invest each quarter, against {seen:.0%} in the "
                "data, so the long run is doubtful."
            )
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
    whatif=WhatIf(
        Economy,
        whatif.read_policies,
        whatif.evaluate,
        ("benefits", "policy", "assumptions", "short_run_usd", "long_run_usd"),
        policy_tables.warnings,
    ),
)
