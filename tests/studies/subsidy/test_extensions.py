"""Each extension is the base model at its neutral value, and its marginal damages are derivatives of its totals."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from solarcompute import InputError
from solarcompute.storage.locating import locate
from solarcompute.studies.dispatch.model.fitted import DispatchModel
from solarcompute.studies.dispatch.model.fitting import PlantFits, fit_block
from solarcompute.studies.subsidy.example import TABLE_1
from solarcompute.studies.subsidy.model import offsets
from solarcompute.studies.subsidy.model.fitted import SubsidyModel
from solarcompute.studies.subsidy.model.households import Preferences
from solarcompute.studies.subsidy.model.planner import optimise
from solarcompute.studies.subsidy.reading.weather import hourly_output
from solarcompute.studies.subsidy.settings import GridScenario, Reform
from solarcompute.tables.reader import Inputs
from tests.helpers import edit_table, prepared, read_input, run_serial

GREENSBORO = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
SCENARIOS = [
    {"line_loss_share": 0.07},
    {"storage_share": 0.5},
    {"wind_scale": 1.5, "solar_scale": 4.5},
    {"solar_scale": 12},  # enough to curtail
    {"clean_coal_share": 1},
    {"line_loss_share": 0.07, "storage_share": 0.3, "wind_scale": 1.5, "solar_scale": 3, "clean_coal_share": 0.5},
]


@pytest.fixture(scope="module")
def parts(tiny_folder):
    settings, country = prepared(tiny_folder / "job.yaml")
    fits = PlantFits.joined([fit_block(block, True, 50) for block in country.observations.blocks()])
    return country, DispatchModel.of(settings, country.observations.fleet, fits)


def model_under(parts, **scenario):
    (country, dispatch), preferences = parts, Preferences.from_paper(TABLE_1, ["college", "democrat"])
    return SubsidyModel.through_plants(
        country.market, preferences, dispatch, country.profiles, GridScenario(**scenario)
    )


def baseline_mwh(model):
    return model.market.zone_output_mwh(model.baseline.adoption.panels)


def assert_same_outcomes(run, expected, rtol):
    for name in ("outcomes", "state_outcomes"):
        pd.testing.assert_frame_equal(run[name], expected[name][list(run[name])], rtol=rtol)


@pytest.mark.parametrize("scenario", SCENARIOS, ids=str)
def test_marginal_damages_match_finite_differences(parts, scenario):
    model = model_under(parts, **scenario)
    output = 1.7 * baseline_mwh(model)
    steps = 10.0 * np.eye(len(output))
    differences = [
        (model.offsets.assess(output + step).usd - model.offsets.assess(output - step).usd) / 20 for step in steps
    ]
    np.testing.assert_allclose(model.offsets.assess(output).marginal_usd_per_mwh, differences, rtol=1e-6)
    assert model.baseline.offset.usd != pytest.approx(model_under(parts).baseline.offset.usd, rel=1e-3)
    assert optimise(model, Reform(name="x", objective="net_cost")).converged


@pytest.mark.parametrize("scenario", SCENARIOS, ids=str)
def test_a_scenario_tends_to_the_base_model_near_its_neutral_value(parts, scenario):
    neutral = GridScenario().model_dump()
    near = model_under(
        parts, **{name: neutral[name] + 1e-8 * (value - neutral[name]) for name, value in scenario.items()}
    )
    base = model_under(parts).baseline.offset
    np.testing.assert_allclose(near.baseline.offset.usd_by_zone, base.usd_by_zone, rtol=1e-7)
    np.testing.assert_allclose(near.baseline.offset.marginal_usd_per_mwh, base.marginal_usd_per_mwh, rtol=1e-7)


def test_neutral_settings_together_give_the_base_tables(tiny_job, tiny_run):
    edit_table(tiny_job.parent / "tracts.csv", lambda tracts: tracts.assign(everywhere="here"))
    regions = tiny_run["marginal_damages"].region.unique()
    limits = {"floor_usd": 0, "ceiling_usd": 1e6, "max_change_usd": 1e6, "budget_share": 1, "fixed_states": []}
    run = run_serial(
        tiny_job,
        grid={"line_loss_share": dict.fromkeys(regions, 0), "storage_share": 0, "wind_scale": 1, "clean_coal_share": 0},
        households={"discount_rate": 0.02, "effects": "everywhere"},
        reforms__0={"name": "welfare", **limits},
    )
    assert_same_outcomes(run, tiny_run, rtol=1e-12)


def test_line_losses_raise_each_hour_by_the_papers_factor(parts):
    (country, dispatch), market = parts, parts[0].market
    load = np.concatenate([grid.load_mwh for grid in dispatch.fleet.grids])
    factor = 1 + 2 * (0.75 * 0.07 * load.sum(axis=1) / (load**2).sum(axis=1))[:, None] * load
    regions = [region for grid in dispatch.fleet.grids for region in grid.regions]
    hourly = (dispatch.marginal_effects()[5:].sum(axis=0) * factor)[
        [regions.index(name) for name in market.region_of_zone]
    ]
    expected = (hourly * country.profiles[market.state_of_zone]).sum(axis=1)
    np.testing.assert_allclose(model_under(parts, line_loss_share=0.07).baseline.offset.marginal_usd_per_mwh, expected)


def test_storage_follows_the_papers_formula(parts):
    (country, dispatch), model = parts, model_under(parts, storage_share=0.4)
    market, years, total = country.market, len(dispatch.fleet.hours) / 8760, 0.0
    for grid in dispatch.fleet.grids:
        in_region = grid.regions[:, None] == market.region_of_zone
        rooftop = years * (in_region * baseline_mwh(model)) @ country.profiles[market.state_of_zone]
        load, splines = grid.load_mwh + rooftop, dispatch.usd_per_mwh[grid.plants]
        for sign, supply in ((1, grid.wind_mwh + grid.solar_mwh), (-1, grid.wind_mwh + grid.solar_mwh + rooftop)):
            excess = (1 - 0.4 * supply.sum(axis=1) / load.sum(axis=1))[:, None] * load - 0.6 * supply
            total += sign * dispatch.plants_of(grid).respond(excess, splines, splines)[0].sum() / years
    assert model.baseline.offset.usd == pytest.approx(total, rel=1e-9)


def test_cleaned_coal_has_the_mean_and_spread_of_gas(parts):
    dispatch = parts[1]
    per_mwh, fuels = (
        offsets._cleaning(dispatch, 1.0) * (dispatch.usd_per_mwh.sum(axis=1) @ [1, 0.5]),
        dispatch.fleet.fuels,
    )
    coal, gas = per_mwh[fuels == "coal"], per_mwh[fuels == "gas"]
    np.testing.assert_allclose([coal.mean(), coal.std()], [gas.mean(), gas.std()])


def test_a_cleaner_grid_lowers_damages_and_the_unconstrained_subsidy(tiny_job, tiny_run):
    run = run_serial(tiny_job, grid={"wind_scale": 1.5, "clean_coal_share": 1})
    assert run["grid_scenario"].annual_damages_avoided_usd.item() > 0
    assert run["outcomes"].subsidy_15_panels_usd.iloc[-1] < tiny_run["outcomes"].subsidy_15_panels_usd.iloc[-1]
    assert run["failed_replications"].empty


def test_regional_effects_recover_a_regions_taste(tiny_job):
    northeast = ["CT", "ME", "MA", "NH", "RI", "VT", "NJ", "NY", "PA"]
    edit_table(
        tiny_job.parent / "tracts.csv",
        lambda t: t.assign(installations=np.round(t.installations * np.where(t.state.isin(northeast), 0.5, 1))),
    )
    run = run_serial(tiny_job, households={"effects": "census_region"}, bootstrap__cluster="state")
    estimates = run["estimates"].set_index("term").estimate
    assert estimates["census_region[Northeast]"] == pytest.approx(8.55 * np.log(0.5), rel=0.05)
    assert abs(estimates["census_region[South]"]) < 0.15


@pytest.mark.parametrize("size_column", ["panels", "capacity_kw"])
def test_records_on_the_price_lines_give_the_base_tables(tiny_job, tiny_run, size_column):
    states = read_input(tiny_job.parent / "states.csv")
    records = states.merge(pd.DataFrame({"size": np.arange(8, 24)}), how="cross")
    records["price_usd"] = records.install_fixed_usd + records.install_usd_per_panel * records["size"]
    records[size_column] = records["size"] / (1 if size_column == "panels" else 4)
    records.loc[:2, "price_usd"] = np.nan
    edit_table(tiny_job.parent / "states.csv", lambda s: s.drop(columns=["install_fixed_usd", "install_usd_per_panel"]))
    run = run_serial(tiny_job, inputs__installations=records, prices__censored_share=0)
    assert_same_outcomes(run, tiny_run, rtol=1e-6)
    assert any("3 of 768 records lack a price" in warning for warning in run.warnings)


def test_prices_are_censored_least_squares_and_a_region_without_records_is_pooled(tiny_job):
    rng = np.random.default_rng(0)
    panels = rng.integers(5, 40, 2000)
    records = pd.DataFrame(
        {"state": "CA", "panels": panels, "price_usd": 6000 + panels * rng.lognormal(6.9, 0.3, 2000)}
    )
    country = prepared(tiny_job, inputs__installations=records)[1]
    censored = records.price_usd.clip(*records.price_usd.quantile([0.005, 0.995]))
    slope, intercept = np.polyfit(panels, censored, 1)
    np.testing.assert_allclose(country.market.install_usd_per_panel, slope)
    np.testing.assert_allclose(country.market.install_fixed_usd, intercept)
    centred, residuals = panels - panels.mean(), censored - intercept - slope * panels
    robust = np.sqrt((centred**2 @ residuals**2) * 2000 / 1998) / (centred @ centred)
    np.testing.assert_allclose(country.price_fits.per_panel_std_error, robust)


def with_weather(job, weather, **overrides):
    return prepared(job, inputs__solar_profiles=None, inputs__weather=str(weather), **overrides)[1]


def test_a_weather_file_gives_the_published_profile_of_its_station(shared_data, tiny_job):
    published = pd.read_parquet(shared_data / "us2017" / "solar_profiles.parquet").query("state == 'NC'")
    regions = read_input(tiny_job.parent / "tracts.csv")[["region"]].drop_duplicates()
    ready = {f"inputs__{name}": None for name in ("plants", "generation", "load")}
    damages = regions.merge(published[["time"]], how="cross").assign(usd_per_mwh=1.0)
    hours = published.time.dt.tz_localize(None).to_numpy().astype("datetime64[h]").astype(int)
    output = hourly_output(np.array(["NC"]), hours, Inputs({"weather": locate(GREENSBORO)}))[0]
    by_hour = published.assign(ours=output / output.sum()).groupby(published.time.dt.hour)[["share", "ours"]].sum()
    np.testing.assert_allclose(by_hour.ours, by_hour.share, atol=0.01)  # an hour's shift would be off by 0.04
    assert 1400 < output.sum() < 1900  # kWh for each kW, before system losses
    assert with_weather(
        tiny_job, GREENSBORO, inputs__marginal_damages=damages, **ready
    ).ready.first_usd_per_mwh == pytest.approx(1)


def test_the_three_weather_formats_agree(tiny_job, tmp_path):
    data = pvlib.iotools.read_tmy3(GREENSBORO, coerce_year=2017)[0]
    start = data.index - pd.Timedelta(hours=1)
    clock = {"Year": 2017, "Month": start.month, "Day": start.day, "Hour": start.hour}
    names = {"GHI": "ghi", "DNI": "dni", "DHI": "dhi", "Temperature": "temp_air", "Wind Speed": "wind_speed"}
    nsrdb = pd.DataFrame({**clock, "Minute": 30, **{title: data[name].to_numpy() for title, name in names.items()}})
    epw = pd.DataFrame(np.zeros((8760, 35), dtype=int))
    epw[[0, 1, 2, 3]] = nsrdb[list(clock)].to_numpy() + np.array([0, 0, 0, 1])
    epw[[13, 14, 15, 6, 21]] = nsrdb[list(names)].to_numpy()
    (folder := tmp_path / "weather").mkdir()
    for state in read_input(tiny_job.parent / "states.csv").state[2:]:
        (folder / f"{state}.csv").symlink_to(GREENSBORO)
    header = "Source,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\nNSRDB,36.1,-79.95,-5,273,-5\n"
    (folder / "AL.csv").write_text(header + nsrdb.to_csv(index=False))
    with pytest.raises(InputError, match="weather: there is no file for AR"):
        with_weather(tiny_job, folder)
    (folder / "ar.epw").write_text(
        "LOCATION,G,NC,USA,TMY3,1,36.1,-79.95,-5,273\n" + "x\n" * 7 + epw.to_csv(index=False, header=False)
    )
    profiles = with_weather(tiny_job, folder).profiles
    np.testing.assert_allclose(profiles[:2], profiles[2:4], atol=1e-12)
    shutil.copy(tiny_job.parent / "states.csv", folder / "AL.csv")
    with pytest.raises(InputError, match=r"weather/AL\.csv: this is not a readable"):
        with_weather(tiny_job, folder)


def test_weather_gives_the_tables_of_the_profiles_that_it_implies(tiny_job, tmp_path):
    country = with_weather(tiny_job, GREENSBORO)
    edit_table(
        tiny_job.parent / "solar_profiles.parquet",
        lambda t: t.sort_values(["state", "time"]).assign(share=country.profiles.ravel()),
    )
    from_weather = run_serial(
        tiny_job, tmp_path / "weather", inputs__solar_profiles=None, inputs__weather=str(GREENSBORO)
    )
    assert_same_outcomes(from_weather, run_serial(tiny_job), rtol=1e-8)
