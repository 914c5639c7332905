"""The dispatch job's stages. The subsidy job runs the same ones first."""

from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.estimators.resampling import recentred_interval
from solarcompute.runtime.replications import Replications
from solarcompute.runtime.stages import Stages
from solarcompute.studies.dispatch import damages, outputs
from solarcompute.studies.dispatch.damages import DispatchModel
from solarcompute.studies.dispatch.example import write_example
from solarcompute.studies.dispatch.fitting import PlantFits, fit_block
from solarcompute.studies.dispatch.fleet import Fleet, Observations, PlantBlock
from solarcompute.studies.dispatch.inputs import check_blocks, read_observations
from solarcompute.studies.dispatch.plausibility import result_warnings
from solarcompute.studies.dispatch.settings import FIT_SETTINGS, DispatchSettings
from solarcompute.studies.estimates import estimates_table, with_failures
from solarcompute.studies.registry import Study, Tables
from solarcompute.tables.reader import Inputs


def prepare(settings: DispatchSettings, inputs: Inputs) -> Observations:
    observations = read_observations(settings, inputs)
    check_blocks(settings, observations.fleet)
    return observations


def _fit_task(block: PlantBlock, monotone: bool, min_interior_hours: int) -> Bundle:
    return asdict(fit_block(block, monotone, min_interior_hours))


def _margins_task(model: DispatchModel) -> Bundle:
    return {"effects": model.marginal_effects()}


def _output_task(model: DispatchModel) -> Bundle:
    groups = outputs.plant_groups(model.fleet)
    return {"mwh": np.stack([model.expected_output_mwh(model.fleet.grids[n], plants) for n, _, _, plants in groups])}


def fit_plants(settings: DispatchSettings, observations: Observations, stages: Stages) -> DispatchModel:
    calls = [(block, settings.monotone, settings.min_interior_hours) for block in observations.blocks()]
    parts = stages.map("plant fits", _fit_task, calls, depends_on=FIT_SETTINGS)
    model = DispatchModel.of(settings, observations.fleet, PlantFits.joined([PlantFits(**part) for part in parts]))
    for warning in outputs.warnings(model, observations):
        stages.warn(warning)
    return model


def describe_plants(model: DispatchModel, observations: Observations, stages: Stages) -> Tables:
    shared = [(stages.share(model),)]
    priced = (*FIT_SETTINGS, "unreported_emissions", "carbon_usd_per_tonne")
    (margins,) = stages.map("marginal damages", _margins_task, shared, depends_on=priced)
    (predicted,) = stages.map("expected output", _output_task, shared, depends_on=FIT_SETTINGS)
    hourly_output = outputs.hourly_output(observations, predicted["mwh"])
    tables = {
        "plant_fits": outputs.plant_fits(model),
        "plant_coefficients": outputs.plant_coefficients(model),
        "emission_rates": outputs.emission_rates(model),
        "marginal_damages": outputs.marginal_damages(model.fleet, margins["effects"]),
        "hourly_output": hourly_output,
        "fit": outputs.fit(hourly_output),
    }
    for warning in result_warnings(tables["marginal_damages"], tables["fit"]):
        stages.warn(warning)
    return tables


def mean_damages(settings: DispatchSettings, fleet: Fleet, tables: Tables, draws: FloatArray | None) -> pd.DataFrame:
    means = tables["marginal_damages"].groupby("region", sort=False)["usd_per_mwh"].mean()
    table = estimates_table("dispatch", [f"usd_per_mwh[{name}]" for name in means.index], means.to_numpy())
    if draws is None:
        return table
    return table.assign(**recentred_interval(draws, means.to_numpy(), fleet.day_blocks(settings.bootstrap.block_days)))


def warn_of_lost_plants(replications: Replications, stages: Stages) -> None:
    lost = replications.draws["lost_plants"]
    if lost.any():
        stages.warn(
            f"In {np.count_nonzero(lost)} of {len(lost)} replications, the days drawn left some plants with no fit "
            f"(at most {lost.max()}, and {lost.mean():.1f} on average). There they fall back to their mean output."
        )


def run(settings: DispatchSettings, observations: Observations, stages: Stages) -> Tables:
    model = fit_plants(settings, observations, stages)
    tables, draws = describe_plants(model, observations, stages), None
    if (bootstrap := settings.bootstrap).replications:
        shared = [settings, stages.share(model), *map(stages.share, observations.blocks())]
        done = stages.replicate("bootstrap", damages.replicate, shared, *bootstrap.limits)
        warn_of_lost_plants(done, stages)
        tables, draws = with_failures(tables, done), done.draws["usd_per_mwh"]
    return {"estimates": mean_damages(settings, model.fleet, tables, draws), **tables}


def answer(settings: DispatchSettings, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    means = tables["marginal_damages"].groupby("region")["usd_per_mwh"].mean()
    statuses, overall = tables["plant_fits"]["status"], tables["fit"].query("by == 'all'")
    extent = f"${means.max():,.0f} in {means.idxmax()}"
    if len(means) > 1:
        extent = f"from ${means.min():,.0f} in {means.idxmin()} to {extent}"
    fits = ", ".join(f"{row.r_squared:.2f} in {row.interconnection}" for row in overall.itertuples())
    return [
        f"With carbon at ${settings.carbon_usd_per_tonne:,g} a tonne, the mean damage of one more MWh of load is "
        f"{extent}.",
        f"{(statuses == 'ok').sum():,} of {len(statuses):,} plants have a fit. The R² of hourly output is {fits}.",
    ]


STUDY = Study(
    settings=DispatchSettings,
    prepare=prepare,
    run=run,
    write_example=write_example,
    answer=answer,
    headline=("estimates", "term", "estimate", "ci_low", "ci_high"),
)
