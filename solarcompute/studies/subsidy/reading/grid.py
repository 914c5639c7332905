"""What ties tracts to the grid: solar profiles, ready marginal damages, and the checks on a grid scenario."""

import numpy as np

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.caveats import caution, note
from solarcompute.errors import InputError, some_of, suggest
from solarcompute.framework.settings import SettingError
from solarcompute.studies.dispatch.model.fleet import HOURS_PER_YEAR, Fleet, region_names
from solarcompute.studies.subsidy.model.market import Market
from solarcompute.studies.subsidy.model.offsets import Offsets, fuel_masks
from solarcompute.studies.subsidy.reading import weather
from solarcompute.studies.subsidy.settings import MARGINAL_DAMAGES, SOLAR_PROFILES, GridScenario, SubsidySettings
from solarcompute.tables import hourly
from solarcompute.tables.reader import Inputs
from solarcompute.tables.schema import Table


def read_profiles(market: Market, tracts: Table, hours: IntArray, inputs: Inputs) -> FloatArray:
    """Each state's share of output in each of the hours, summing to one."""
    source = "weather" if "weather" in inputs else "solar_profiles"
    label = inputs.label(source)
    if source == "weather":
        shares = inputs.once(source, lambda: weather.hourly_output(market.states, hours, inputs))
    else:
        table = inputs.once(source, lambda: inputs.read(SOLAR_PROFILES))
        tracts.positions_in("state", np.asarray(table.frame["state"].array.categories), label)
        shares = hourly.spread(table, "state", market.states, hours, table.numbers("share"))
    totals = shares.sum(axis=1)
    if not totals.all():
        raise InputError(f"{label}, state '{market.states[np.argmin(totals)]}': output is 0 in every hour.")
    if len(hours) < 0.95 * HOURS_PER_YEAR:
        text = f"The hourly inputs cover {len(hours) / 24:.0f} days, which stand for the whole year."
        inputs.warn(caution("part_of_year", text))
    elif source != "weather" and (odd := np.abs(totals * HOURS_PER_YEAR / len(hours) - 1) > 0.1).any():
        text = f"{label}: shares do not add up to 1 a year in {some_of(market.states[odd])}. They are rescaled."
        inputs.warn(note("profiles_rescaled", text))
    return shares / totals[:, None]


def ready_damages(settings: SubsidySettings, market: Market, tracts: Table, inputs: Inputs) -> Offsets:
    """Dollars and any CO2e for each MWh of rooftop output, by zone."""
    table = inputs.read(MARGINAL_DAMAGES)
    regions = np.unique(table.texts("region"))
    tracts.positions_in("region", regions, table.label)
    if "carbon_usd_per_tonne" in settings.model_fields_set:
        text = f"carbon_usd_per_tonne has no effect, because {table.label} already prices damages."
        inputs.warn(note("setting_not_used", text))
    region_of_zone = np.searchsorted(regions, market.region_of_zone)
    profiles = [name for name in ("solar_profiles", "weather") if name in inputs]
    columns = [table.numbers(name) for name in ("usd_per_mwh", "co2e_kg")]
    if "time" not in table:
        if profiles:
            text = f"{inputs.label(profiles[0])} is not used, because {table.label} has no column time."
            inputs.warn(note("input_not_used", text))
        rows = np.argsort(table.texts("region"))[region_of_zone]
        return Offsets.constant(*(values[rows] for values in columns))
    hours = np.unique(table.hours("time"))
    if profiles:
        shares = read_profiles(market, tracts, hours, inputs)[market.state_of_zone]
    else:
        text = f"Without solar_profiles, every hour of {table.label} counts equally, night included."
        inputs.warn(caution("no_solar_profiles", text))
        shares = np.full(len(hours), 1 / len(hours))
    rows = hourly.spread(table, "region", regions, hours, np.arange(len(table), dtype=float)).astype(np.int64)
    return Offsets.constant(*((values[rows[region_of_zone]] * shares).sum(axis=1) for values in columns))


def check_scenario(scenario: GridScenario, fleet: Fleet, inputs: Inputs) -> None:
    regions, load = region_names(fleet), inputs.label("load")
    if isinstance(scenario.line_loss_share, dict):
        for region in scenario.line_loss_share:
            if region not in regions:
                cause = f"there is no such region in {load}. {suggest(region, regions)}"
                raise SettingError(cause, "grid", "line_loss_share", region)
        if missing := [region for region in regions if region not in scenario.line_loss_share]:
            raise SettingError(f"give a share for {some_of(missing)} too.", "grid", "line_loss_share")
    for source in ("wind", "solar"):
        if getattr(scenario, f"{source}_scale") != 1 and not any(
            getattr(g, f"{source}_mwh").any() for g in fleet.grids
        ):
            raise SettingError(f"{load} has no {source}_mwh to scale.", "grid", f"{source}_scale")
    if scenario.clean_coal_share and not all(mask.any() for mask in fuel_masks(fleet.fuels)):
        cause = f"{inputs.label('plants')} needs plants whose fuel is 'coal' and plants whose fuel is 'gas'."
        raise SettingError(cause, "grid", "clean_coal_share")
