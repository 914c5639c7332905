"""The United States in 2017, for the `subsidy` job."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from solarcompute.sources.sets.counties import write_counties
from solarcompute.sources.sets.prices import STATES, electricity_usd_per_kwh, inflation, paper_prices
from solarcompute.sources.sets.workshop import Workshop

ASSUMPTIONS = (
    "These are not Colas and Saulnier's data. Plants are the fossil units that report to the EPA, their output is "
    "gross of their own use, and their carbon is CO2 alone. Output from all other plants counts as clean.",
    "Load is the EIA's demand, as cleaned by Ruggles and others. Wind and solar output are not subtracted.",
    "No balancing authority's clock is corrected. Open Grid Emissions moves those of PJM, CISO, TEPC and SC, but in "
    "these files each one's demand follows its plants' output best at the published times.",
    "A plant's region and place are from eGRID 2016. Its PM2.5 is its output times its 2017 rate in the EPA's AVERT.",
    "Every plant takes its county's damages for a stack of medium height in AP3. They are read as 2006 dollars a "
    "short ton, and converted to 2014 dollars a tonne. AP3's lower values for tall stacks are not used, which puts the "
    "plants' local damage about 12% higher in all.",
    "The tracts are the counties that Project Sunroof has imaged. Households are the suitable roofs with room for "
    "less than 45 kW, in the imaged part, so totals are not those of the whole country.",
    "A county's region is the commonest among the five nearest plants in its state.",
    "Panels for each system are DeepSolar-3M's median area, which is later than 2017 and covers all kinds of system. "
    "They are left empty for a county with fewer than 20 systems.",
    "The share with a college degree is for 2012 to 2016, and the Democratic share is of the 2016 presidential vote.",
    "Installation prices are from the paper's Table A4, in 2014 dollars. Electricity is at the EIA's residential price "
    "of 2016, in that year's dollars, with net metering.",
    "Subsidies are the 30% federal credit, with the rest of each state's total in Table A11 paid for each panel.",
    "The hours of solar output come from one station's typical year in each state, not from the weather of 2017. "
    "Panels face south at a tilt equal to the latitude.",
)
_EGRID = {"ORISPL": "plant_id", "PSTATABB": "state", "BACODE": "ba_code", "LAT": "latitude", "LON": "longitude"}
_PRICES = ["so2_usd_per_tonne", "nox_usd_per_tonne", "pm25_usd_per_tonne"]
_DAYS_KEPT = "2016-12-25", "2018-01-08"  # a week to spare at each end, for the importer to fill gaps from


def assemble(shop: Workshop) -> None:
    egrid, prices = _egrid(shop.file("egrid")), shop.file("prices")
    write_counties(shop, egrid)
    states = paper_prices()
    states.insert(0, "electricity_usd_per_kwh", electricity_usd_per_kwh(prices, 2016))
    shop.write("states.csv", states.reset_index())

    attributes = egrid.drop(columns="state").set_index("plant_id").join(pm25_rates(shop.file("avert")), how="outer")
    attributes.to_csv(described := shop.scratch / "plant_attributes.csv", index_label="plant_id")
    shop.run_importer("cems", [*shop.files["cems"].values(), described])
    load = shop.run_importer("eia930", [_balances(shop)])["load"]
    factor = round(inflation(prices, 2006, 2014), 4)
    plants = shop.run_importer("ap3", shop.files["ap3"].values(), price_factor=factor)["plants"]
    shop.write("plants.csv", plants[["plant_id", "region", "state", "fuel", "capacity_mw", *_PRICES]])
    shop.keep("generation")
    shop.keep("load")
    shop.write("solar_profiles.parquet", _solar_profiles(shop, pd.DatetimeIndex(load["time"].unique()).sort_values()))


def _egrid(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, usecols=[*_EGRID, "FIPSST", "FIPSCNTY"], dtype={"FIPSST": "str", "FIPSCNTY": "str"})
    county = table["FIPSST"].str.zfill(2) + table["FIPSCNTY"].str.zfill(3)
    return table[list(_EGRID)].rename(columns=_EGRID).assign(county=county)


def pm25_rates(path: Path) -> pd.Series:
    """By plant, in pounds a MWh. AVERT gives each unit's pounds for each mmBtu of heat."""
    units = pd.read_csv(path, sep="\t", usecols=["ORSPL", "2017 - Generation", "2017 - Heat Input", "2017 - PM2.5"])
    pounds = (units["2017 - PM2.5"] * units["2017 - Heat Input"]).groupby(units["ORSPL"]).sum()
    mwh = units.groupby("ORSPL")["2017 - Generation"].sum()
    return (pounds / mwh.where(mwh > 0)).rename("pm25_lb_per_mwh")


def _balances(shop: Workshop) -> Path:
    """The cleaned demand in the EIA's own layout. Both label an hour by its end, in UTC."""
    titles = {"date_time": "UTC Time at End of Hour", "cleaned demand (MW)": "Demand (MW)"}
    parts = []
    for path in shop.files["demand"].values():
        rows = pd.read_csv(path, usecols=list(titles))
        rows = rows[rows["date_time"].between(*_DAYS_KEPT)]
        parts.append(rows.rename(columns=titles).assign(**{"Balancing Authority": path.stem}))
    pd.concat(parts).to_csv(balances := shop.scratch / "balances.csv", index=False)
    return balances


def _solar_profiles(shop: Workshop, times: pd.DatetimeIndex) -> pd.DataFrame:
    shop.say("Simulating each state's solar output.")
    (weather := shop.scratch / "weather").mkdir()
    for name, path in shop.files["weather"].items():  # the cache may hold other files too
        shutil.copyfile(path, weather / name)
    output = shop.solar_output(weather, np.array(STATES), times.as_unit("s").asi8 // 3600)
    index = pd.MultiIndex.from_product([STATES, times], names=["state", "time"])
    return pd.DataFrame({"share": (output / output.sum(axis=1, keepdims=True)).ravel()}, index).reset_index()
