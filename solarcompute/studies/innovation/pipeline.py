"""The innovation job's stages."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.resampling import percentile_interval
from solarcompute.framework.common_tables import ESTIMATES_HEADLINE, unpacked, with_failures
from solarcompute.framework.study import OldWhatIf, Study, Tables
from solarcompute.report.numbers import dollars
from solarcompute.runtime.engine import itself
from solarcompute.runtime.stages import Stages
from solarcompute.storage.bundles import flatten, restore
from solarcompute.studies.innovation import whatif
from solarcompute.studies.innovation.example import write_example
from solarcompute.studies.innovation.inputs import prepare
from solarcompute.studies.innovation.model import calibration, estimation, marginal
from solarcompute.studies.innovation.model.estimation import SUPPLY_TERMS, Data
from solarcompute.studies.innovation.model.fitted import Economy, has_long_run
from solarcompute.studies.innovation.model.long_run import Innovation
from solarcompute.studies.innovation.model.markets import ELASTICITY, TARIFF, standard_policies
from solarcompute.studies.innovation.results import estimate_tables, policy_tables
from solarcompute.studies.innovation.results.answer import answer, key_results
from solarcompute.studies.innovation.results.figures import sections
from solarcompute.studies.innovation.settings import InnovationSettings, Policy

_POOR_FIT, _FAILURE = 1.5, "failure"


def _repeat_task(data: Data, settings: InnovationSettings, found: Bundle, repeat: int) -> Bundle:
    try:
        return flatten(Innovation.of(data, settings, found, repeat))
    except NumericalError as error:
        return {_FAILURE: np.array(str(error))}


def _draw_task(data: Data, settings: InnovationSettings, policies: list[Policy], found: Bundle) -> Bundle:
    economy = Economy.of(data, settings, found, [Innovation.of(data, settings, found)] if found["fitted"] else [])
    return {"benefits": policy_tables.draw_benefits(economy, policies)}


def _solve(settings: InnovationSettings, data: Data, found: Bundle, stages: Stages) -> Economy:
    if not (has_long_run(data, settings, found) and found.get("fitted", False)):
        return Economy.of(data, settings, found, [])
    calls = [(data, settings, found, repeat) for repeat in range(settings.simulation.repeats)]
    results = stages.map("equilibrium", _repeat_task, calls, ("policies", "benefits"))
    if failures := [str(each[_FAILURE]) for each in results if _FAILURE in each]:
        if len(failures) == len(results):
            raise NumericalError(failures[0])
        stages.warn(f"{len(failures)} of {len(results)} repeats failed and are left out. {failures[0]}")
    return Economy.of(data, settings, found, [restore(Innovation, each) for each in results if _FAILURE not in each])


def _fit_warnings(tables: Tables) -> Iterator[str]:
    if "repeats" not in tables or "observed" not in tables:
        return
    repeats, seen = tables["repeats"].mean(), tables["observed"]["investment_rate"].mean()
    if not 1 / _POOR_FIT < repeats["investment_rate"] / seen < _POOR_FIT:
        yield (
            f"In the baseline equilibrium {repeats['investment_rate']:.0%} of firms invest each quarter, against "
            f"{seen:.0%} in the data, so the long run is doubtful."
        )
    solved_usd, cost_usd = repeats["solved_cost_usd"], repeats["investment_cost_usd"]
    if abs(solved_usd - cost_usd) > (1 - 1 / _POOR_FIT) * max(abs(solved_usd), abs(cost_usd)):
        yield (
            f"Firms invest as often as in the data only at a cost of {dollars(solved_usd)}, against "
            f"{dollars(cost_usd)} as estimated or given, so the long run is doubtful."
        )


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
    demands, model = demand.values["demand"], f"demand_{data.estimator(settings)}"
    tables["estimates"] = _with_intervals(tables["estimates"], model, terms, demands)
    tables |= with_failures(tables, demand)
    if "chosen" not in found:
        return demands, []
    try:
        whole = stages.replicate("bootstrap", estimation.replicate, [*shared, found["chosen"]], *limits, ignores)
    except NumericalError as error:
        stages.warn(f"Supply and the long run have no intervals. In the {error}")
        return demands, []
    draws, fitted, slope = whole.values, whole.values["fitted"], SUPPLY_TERMS.index("efficiency_elasticity")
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
    if settings.calibration is not None and data.given_states is not None:
        found = estimate_tables.given_findings(
            data, calibration.given_parameters(settings.calibration, data.given_states)
        )
    else:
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
    if settings.bootstrap.replications and settings.calibration is None:
        demands, draws = _bootstrap(settings, data, found, tables, stages, ignores)

    economy, policies = _solve(settings, data, found, stages), [*standard_policies(data.markets), *settings.policies]
    held = stages.hold(economy).share(itself)
    evaluated = stages.map("policies", Economy.evaluate, [(held, policy) for policy in policies])
    results = {policy.name: each for policy, each in zip(policies, evaluated, strict=True)}
    tables |= policy_tables.tabulate(economy, results)
    if economy.has_long_run:
        calls = [(held, market) for market in range(len(data.markets.names))]
        by_market = stages.map("marginal benefits", marginal.benefits_usd_per_w, calls, ("policies",))
        tables["marginal_benefits"] = policy_tables.marginal_table(economy, by_market)
        for warning in (text for each in by_market for text in each["warnings"].tolist()):
            stages.warn(warning)
    if economy.repeats:
        tables["repeats"] = policy_tables.repeats_table(economy, results)
    if len(demands):
        short_usd = policy_tables.short_run_draws(economy, policies, demands)
        tables["benefits"] = policy_tables.with_interval(tables["benefits"], policy_tables.HORIZONS[0], short_usd)
    wanted = settings.simulation.parameter_draws if economy.has_long_run else 0
    if drawn := stages.old_attempt(
        "parameter draws", _draw_task, [(data, settings, policies, x) for x in draws[:wanted]]
    ):
        for k, horizon in enumerate(policy_tables.HORIZONS[1:], 1):
            values = np.array([each["benefits"][k] for each in drawn])
            tables["benefits"] = policy_tables.with_interval(tables["benefits"], horizon, values)
    for warning in (*policy_tables.warnings(tables), *_fit_warnings(tables)):
        stages.warn(warning)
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
    whatif=OldWhatIf(
        Economy,
        whatif.read_policies,
        whatif.evaluate,
        ("benefits", "policy", "assumptions", "short_run_usd", "long_run_usd"),
        policy_tables.warnings,
    ),
)
