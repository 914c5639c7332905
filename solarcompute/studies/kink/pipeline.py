"""The kink job's stages."""

from typing import Any

import pandas as pd

from solarcompute.caveats import invalid, note
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.draws import Draws
from solarcompute.framework.common_tables import with_failures
from solarcompute.framework.study import Redrawing, Study, Tables, WhatIf
from solarcompute.runtime.replications import Replication
from solarcompute.runtime.stages import Stages
from solarcompute.studies.kink import whatif
from solarcompute.studies.kink.example import write_example
from solarcompute.studies.kink.inputs import prepare
from solarcompute.studies.kink.model.calibration import SizeBins, given_economy, misfit_warnings
from solarcompute.studies.kink.model.design import Design, candidates, checks, specification_bias
from solarcompute.studies.kink.model.estimation import (
    ECONOMY,
    OBSERVED_COUNTS,
    Chain,
    replicate_fits,
    replicate_savings,
)
from solarcompute.studies.kink.model.fitted import DrawnEconomies, Result, TariffModel, evaluate_drawn
from solarcompute.studies.kink.model.schedule import Schedule
from solarcompute.studies.kink.model.sites import Sample, Site
from solarcompute.studies.kink.results import estimate_tables, policy_tables
from solarcompute.studies.kink.results.answer import answer, key_results
from solarcompute.studies.kink.results.figures import sections
from solarcompute.studies.kink.results.heaping_tables import heaping_tables
from solarcompute.studies.kink.settings import BRACKETS, KinkSettings, TariffPolicies

_POLICY_SETTINGS = ("rent_weight", "brackets", "grid_points", "policies")
_SELECTION_REPLICATIONS = 200  # fixed, so that raising bootstrap.replications cannot change the estimates
_DRAWS_IN_A_TASK = 50
_NO_DRAWS = "Run its job with bootstrap.replications above 0, on data and not on a `calibration`."


def _select(sample: Sample, stages: Stages, tables: Tables) -> list[Site]:
    """For each kink with a grid, the candidate whose participation elasticity has the least mean squared error."""
    design = Design.of(candidates(sample))
    stages.warn(*design.left_out)
    if not design.variants:
        return sample.sites
    draws = stages.replicate(
        "specifications",
        replicate_fits,
        [stages.share(design)],
        _SELECTION_REPLICATIONS,
        1.0,
        (*_POLICY_SETTINGS, "calibrating", "bootstrap"),
    ).values
    auxiliary = {
        site.name: (problem := site.problem(sample.treated)).solve(problem.counts).intensive for site in sample.sites
    }
    rows = []
    for index, variant in enumerate(design.variants):
        site = variant.site
        estimates = estimate_tables.variant_table(design, index, draws)
        bias = specification_bias(sample, site, auxiliary[site.name])
        rows.append(
            [site.name, *site.bandwidth, site.order, *estimates["estimate"][:2], estimates["std_error"][1] ** 2, bias]
        )
    columns = [
        "model",
        "low_kw",
        "high_kw",
        "order",
        "intensive_elasticity",
        "participation_elasticity",
        "variance",
        "bias",
    ]
    table = pd.DataFrame(rows, columns=columns).eval("mse = variance + bias ** 2")
    best = table.dropna(subset="mse").groupby("model")["mse"].idxmin()
    tables["specifications"] = table.assign(chosen=table.index.isin(best))
    for name in sorted(set(table["model"]) - set(best.index)):
        text = f"{name}: the untreated data are too few to estimate any bias, so no candidate is chosen."
        stages.warn(note("setting_not_used", text))
    return [design.variants[best[site.name]].site if site.name in best else site for site in sample.sites]


def _bootstrap(
    settings: KinkSettings,
    stage: str,
    task: Replication,
    shared: list[Any],
    stages: Stages,
    tables: Tables,
    ignores: tuple[str, ...] = (),
) -> Draws | None:
    if not (bootstrap := settings.bootstrap).replications:
        return None
    done = stages.replicate(stage, task, [*map(stages.share, shared)], *bootstrap.limits, ignores)
    tables |= with_failures(tables, done)
    return done


def _estimate(settings: KinkSettings, sample: Sample, stages: Stages, tables: Tables) -> Chain:
    schedule = Schedule.observed(settings)
    sites = _select(sample, stages, tables)
    first, last = schedule.from_kw[[1, -1]]
    ranges = settings.calibrating
    before_first = min(0.7 * first, sites[0].window[0])
    past_last = max(1.05 * last, *(max(site.window[1], site.hole_to or 0) for site in sites))
    bins = SizeBins.of(
        sample.treated, ranges.lower_kw or (first / 60, before_first), ranges.upper_kw or (past_last, 4 * last)
    )
    design = Design.of(list(checks(sample, sites, schedule)), [bins.ranks])
    done = _bootstrap(settings, "bootstrap", replicate_fits, [design], stages, tables, _POLICY_SETTINGS)
    draws = None if done is None else done.values
    tables |= estimate_tables.estimation_tables(design, draws)
    tables |= heaping_tables(design, sample.treated, schedule, tables["estimates"])
    stages.warn(*estimate_tables.warnings(design, tables, draws))
    return Chain(settings, design, bins)


def _policies(settings: KinkSettings, model: TariffModel, stages: Stages, tables: Tables) -> dict[str, Result]:
    with stages.timed("policies"):
        results: dict[str, Result] = stages.hold(model).ask(
            TariffModel.optimise, settings.policies, settings.rent_weight, settings.brackets
        )
    tables |= policy_tables.policy_tables(model, results)
    tables["calibration"] = estimate_tables.calibration_table(model.economy)
    stages.warn(*policy_tables.policy_warnings(settings.policies, results))
    return results


def _saving_intervals(
    settings: KinkSettings, chain: Chain, results: dict[str, Result], stages: Stages, tables: Tables
) -> None:
    stages.warn(*chain.warnings())
    starts = [results[BRACKETS.format(count)].schedule for count in settings.brackets]
    try:
        draws = _bootstrap(settings, "cost savings", replicate_savings, [chain, starts], stages, tables)
    except NumericalError as error:
        advice = "Setting calibrating.fixed_cost_sd, or another bandwidth, may steady the calibration."
        raise NumericalError(f"{error} {advice}") from None
    if draws is not None:
        tables |= policy_tables.with_intervals(tables, draws)
        stages.keep(DrawnEconomies(draws[ECONOMY]))


def _whatif_intervals(
    model: TariffModel,
    settings: KinkSettings,
    listing: TariffPolicies,
    kept: DrawnEconomies,
    tables: Tables,
    stages: Stages,
) -> Tables:
    shared = [stages.share(model), stages.share(listing.policies)]
    draws = stages.attempt("replications", evaluate_drawn, shared, list(kept.parameters), _DRAWS_IN_A_TASK)
    return policy_tables.with_intervals(tables, draws)


def run(settings: KinkSettings, sample: Sample | None, stages: Stages) -> Tables:
    tables: Tables = {}
    if settings.calibration is not None:
        if settings.bootstrap.replications:
            stages.warn(note("no_intervals", "There is no bootstrap, because nothing is estimated."))
        model = TariffModel(given_economy(settings, settings.calibration), settings.schedule[0].rate)
        tables["estimates"] = estimate_tables.implied_estimates(model.economy)
        _policies(settings, model, stages, tables)
    elif sample is not None:
        chain = _estimate(settings, sample, stages, tables)
        try:
            model = chain.model(OBSERVED_COUNTS)
            results = _policies(settings, model, stages, tables)
        except NumericalError as error:
            stages.warn(invalid("no_policy", f"No policy is evaluated. {error}"))
            return tables | policy_tables.without_policies()
        stages.warn(*misfit_warnings(model.economy, sample.treated))
        _saving_intervals(settings, chain, results, stages, tables)
    return tables


STUDY = Study(
    settings=KinkSettings,
    prepare=prepare,
    run=run,
    write_example=write_example,
    answer=answer,
    key_results=key_results,
    sections=sections,
    headline=policy_tables.HEADLINE,
    whatif=WhatIf(
        TariffModel,
        whatif.FORMS,
        whatif.evaluate,
        policy_tables.HEADLINE,
        Redrawing(DrawnEconomies, _whatif_intervals, _NO_DRAWS),
    ),
)
