"""The dispatch job's stages. The subsidy job runs the same ones first."""

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray, IntArray
from solarcompute.caveats import note
from solarcompute.estimators.inference.draws import Draws
from solarcompute.estimators.inference.resampling import recentred_interval
from solarcompute.framework.common_tables import estimates_table, with_failures
from solarcompute.framework.study import Study, Tables
from solarcompute.runtime.stages import Stages
from solarcompute.studies.dispatch.example import write_example
from solarcompute.studies.dispatch.inputs import prepare
from solarcompute.studies.dispatch.model import fitted
from solarcompute.studies.dispatch.model.fitted import DispatchModel
from solarcompute.studies.dispatch.model.fitting import PlantFits, fit_block
from solarcompute.studies.dispatch.model.fleet import Fleet, Observations, PlantBlock
from solarcompute.studies.dispatch.reading.plausibility import fit_warnings
from solarcompute.studies.dispatch.results import comparison, estimate_tables
from solarcompute.studies.dispatch.results.answer import answer, key_results
from solarcompute.studies.dispatch.results.figures import sections
from solarcompute.studies.dispatch.settings import PRICING_SETTINGS, DispatchSettings


def _unread(settings: DispatchSettings) -> list[str]:
    """The settings that no point estimate of the plant model reads."""
    return ["seed", "bootstrap", *settings.added_to(DispatchSettings)]


def _fit_task(block: PlantBlock, monotone: bool, min_interior_hours: int, cells: IntArray | None) -> Bundle:
    return fit_block(block, monotone, min_interior_hours, cells).arrays()


def _margins_task(model: DispatchModel) -> Bundle:
    return {"effects": model.marginal_effects()}


def _output_task(model: DispatchModel) -> Bundle:
    groups = estimate_tables.plant_groups(model.fleet)
    return {"mwh": np.stack([model.expected_output_mwh(model.fleet.grids[n], plants) for n, _, _, plants in groups])}


def fit_plants(settings: DispatchSettings, observations: Observations, stages: Stages) -> DispatchModel:
    cells = observations.fleet.month_hours if settings.controls == "month_hour" else None
    calls = [(block, settings.monotone, settings.min_interior_hours, cells) for block in observations.blocks()]
    parts = stages.map("plant fits", _fit_task, calls, ignores=(*_unread(settings), *PRICING_SETTINGS))
    model = DispatchModel.of(settings, observations.fleet, PlantFits.joined([PlantFits(**part) for part in parts]))
    stages.warn(*estimate_tables.warnings(model, observations))
    return model


def describe_plants(
    settings: DispatchSettings, model: DispatchModel, observations: Observations, stages: Stages
) -> Tables:
    shared = [(stages.share(model),)]
    (margins,) = stages.map("marginal damages", _margins_task, shared, ignores=_unread(settings))
    (predicted,) = stages.map("expected output", _output_task, shared, ignores=(*_unread(settings), *PRICING_SETTINGS))
    hourly_output = estimate_tables.hourly_output(observations, predicted["mwh"])
    tables = {
        "plant_fits": estimate_tables.plant_fits(model),
        "plant_coefficients": estimate_tables.plant_coefficients(model),
        "emission_rates": estimate_tables.emission_rates(model),
        "marginal_damages": estimate_tables.marginal_damages(model.fleet, margins["effects"]),
        "hourly_output": hourly_output,
        "fit": estimate_tables.fit(hourly_output),
    }
    if settings.controls != "none":
        tables["plant_effects"] = estimate_tables.plant_effects(model)
    with stages.timed("regression"):
        tables["regression"] = comparison.regression_table(settings, model, observations)
    stages.warn(*comparison.warnings(settings, tables), *fit_warnings(tables["fit"]))
    return tables


def mean_damages(settings: DispatchSettings, fleet: Fleet, tables: Tables, draws: FloatArray | None) -> pd.DataFrame:
    means = tables["marginal_damages"].groupby("region", sort=False)["usd_per_mwh"].mean()
    table = estimates_table("dispatch", [f"usd_per_mwh[{name}]" for name in means.index], means.to_numpy())
    if draws is None:
        return table
    return table.assign(**recentred_interval(draws, means.to_numpy(), fleet.day_blocks(settings.bootstrap.block_days)))


def warn_of_lost_plants(replications: Draws, stages: Stages) -> None:
    lost = replications.values["lost_plants"]
    if lost.any():
        text = (
            f"In {np.count_nonzero(lost)} of {len(lost)} replications, the days drawn left some plants with no fit "
            f"(at most {lost.max()}, and {lost.mean():.1f} on average). There they fall back to their mean output."
        )
        stages.warn(note("plants_lost_in_draws", text))


def run(settings: DispatchSettings, observations: Observations, stages: Stages) -> Tables:
    model = fit_plants(settings, observations, stages)
    tables = describe_plants(settings, model, observations, stages)
    draws = None
    if (bootstrap := settings.bootstrap).replications:
        shared = [settings, stages.share(model), *map(stages.share, observations.blocks())]
        done = stages.replicate("bootstrap", fitted.replicate, shared, *bootstrap.limits)
        warn_of_lost_plants(done, stages)
        tables = with_failures(tables, done)
        draws = done.values["usd_per_mwh"]
    return {"estimates": mean_damages(settings, model.fleet, tables, draws), **tables}


STUDY = Study(
    settings=DispatchSettings,
    prepare=prepare,
    run=run,
    write_example=write_example,
    answer=answer,
    key_results=key_results,
    sections=sections,
    headline=("estimates", "term", "estimate", "ci_low", "ci_high"),
)
