"""The sets that come from one file each: Virginia's tracts, and Japan's market for modules."""

import shutil

import pandas as pd

from solarcompute.sources.sets.prices import paper_prices
from solarcompute.sources.sets.workshop import Workshop

_ELECTRICITY_USD_PER_KWH = 0.1136  # the EIA's residential price for Virginia in 2016
_DAMAGE_USD_PER_MWH = 67
VIRGINIA_ASSUMPTIONS = (
    "Electricity is at the EIA's residential price of 2016, with net metering. Installation prices are the South's in "
    "Table A4 of Colas and Saulnier (2023), in 2014 dollars. The only subsidy is the 30% federal credit.",
    f"A MWh does ${_DAMAGE_USD_PER_MWH} of damage in every tract and hour. That is the mean that the set us2017 gives "
    "for RFC, Virginia's main grid region, with carbon at $51 a tonne.",
    "Prices do not vary within one state, so households' response to them is taken from the paper's Table 1.",
    "A panel's output is DeepSolar's solar radiation, scaled to match Project Sunroof's output in Virginia.",
)
JAPAN_ASSUMPTIONS = (
    "These are T. Gerarden's teaching data: 24 quarters of Japan's module prices, sales and feed-in tariff, from 2010 "
    "to 2015. They are used as published.",
    "They hold no firms' costs or output, so the job estimates demand and the short run, and not innovation.",
)


def virginia(shop: Workshop) -> None:
    shop.run_importer("deepsolar", [shop.file("deepsolar_virginia")])
    shop.keep("tracts")
    states = paper_prices().loc[["VA"]].assign(electricity_usd_per_kwh=_ELECTRICITY_USD_PER_KWH)
    shop.write("states.csv", states.reset_index())
    shop.write("damages.csv", pd.DataFrame({"region": ["RFC"], "usd_per_mwh": [_DAMAGE_USD_PER_MWH]}))


def japan(shop: Workshop) -> None:
    shutil.copyfile(shop.file("japan"), shop.folder / "solar-data.csv")
