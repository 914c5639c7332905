"""The contiguous states in 2022, for the `pathway` job."""

from pathlib import Path

import pandas as pd

from solarcompute.sources.regions import postal_codes
from solarcompute.sources.sets.prices import FEDERAL_CREDIT_SHARE, STATES, electricity_usd_per_kwh, inflation
from solarcompute.sources.sets.workshop import Workshop

ASSUMPTIONS = (
    "Households are Project Sunroof's suitable roofs, scaled up for the part that it has not imaged, less the systems "
    "installed. Sunroof counts all buildings, so the number is high.",
    "Installed capacity is residential, from NREL's dGen. Its 2022 values for IA, ID, IL, IN, MA, ME, MO, MS, VA and "
    "VT sit under the wrong states, and are put right by comparison with its 2020 values and the EIA's Form 861M.",
    "A year's additions are half of the rise from 2020 to 2022, and at least 0.05 MW.",
    "A system's size is the EIA's net-metered capacity for each customer, or 7.15 kW where that is missing or is "
    "outside 4 to 12 kW.",
    "Installation prices are Berkeley Lab's medians for 2018, raised by consumer prices to 2022. They are by state for "
    "20 states, and national for the rest.",
    "The only subsidy is the 30% federal credit. States' own subsidies are left out.",
    "The wholesale price is dGen's mid case for 2024, as a plain mean over counties and hours, and is not inflated.",
    "Carbon rates are the long-run marginal ones of NREL's Cambium 2022, mid case. A state's is a plain mean over its "
    "balancing areas, and is not weighted by solar output.",
    "Local pollution keeps the ratio to carbon that the set us2017 gives at the margin in the state's main region, "
    "converted to 2022 dollars. It therefore falls as fast as carbon does.",
)
# Each state, and the code under which dGen files its 2022 value: the values are sorted by name, and the codes by code.
_FILED_UNDER = {"IA": "IN", "ID": "IA", "IL": "ID", "IN": "IL", "MA": "ME", "ME": "MA"}
_FILED_UNDER |= {"MO": "MS", "MS": "MO", "VA": "VT", "VT": "VA"}
# In 2014 dollars, from the means of the table marginal_damages that the set us2017 gives. See docs/us2022.md.
_LOCAL_USD_PER_KG_CO2 = {
    "CAL": 0.0106,
    "MRO": 0.0391,
    "NPCC": 0.0342,
    "RFC": 0.0531,
    "SERC": 0.0276,
    "TRE": 0.033,
    "WECC": 0.0162,
}
_LEAST_ADDED_MW, _USUAL_SYSTEM_KW, _CREDIBLE_SYSTEM_KW = 0.05, 7.15, (4, 12)
_PANEL_KW = 0.25  # Sunroof's


def assemble(shop: Workshop) -> None:
    prices, dgen = shop.file("prices"), shop.files["dgen"]
    # The importer's notes are left out, because they describe its own count of households.
    found = shop.run_importer("sunroof", [shop.file("sunroof_states")], quiet=True, keep=["count_qualified"])
    roofs = found["tracts"].set_index("state").reindex(STATES)
    mw = capacity_mw(dgen["observed_deployment_by_state_sector_2023.csv"]).reindex(STATES)
    system_kw = _system_kw(shop.file("net_metering"))
    suitable = pd.to_numeric(roofs["count_qualified"]) / (roofs["percent_covered"] / 100)
    price_usd_per_w = _price_2018_usd_per_w(shop.file("berkeley")) * inflation(prices, 2018, 2022)
    columns = {
        "households": (suitable - 1000 * mw[2022] / system_kw).round(),
        "installed_mw": mw[2022],
        "added_mw": ((mw[2022] - mw[2020]) / 2).clip(lower=_LEAST_ADDED_MW),
        "system_kw": system_kw,
        "kwh_per_kw_year": roofs["kwh_per_panel"] / _PANEL_KW,
        "price_usd_per_w": price_usd_per_w,
        "subsidy_usd_per_w": FEDERAL_CREDIT_SHARE * price_usd_per_w,
        "electricity_usd_per_kwh": electricity_usd_per_kwh(prices, 2022),
        "wholesale_usd_per_kwh": _wholesale_usd_per_kwh(dgen),
    }
    shop.write("areas.csv", pd.DataFrame(columns).reindex(STATES).round(4).reset_index(names="area"))
    damages = _carbon_rates(shop.file("cambium"))
    usd_per_kg = damages["area"].map(roofs["region"].map(_LOCAL_USD_PER_KG_CO2)) * inflation(prices, 2014, 2022)
    shop.write("damages.csv", damages.assign(usd_per_mwh=damages["co2e_kg_per_mwh"] * usd_per_kg).round(4))


def capacity_mw(path: Path) -> pd.DataFrame:
    """Residential capacity, with a row for each state and a column for each year."""
    rows = pd.read_csv(path).query("sector_abbr == 'res'")
    table = rows.pivot(index="state_abbr", columns="year", values="observed_solar_mw")
    table.loc[list(_FILED_UNDER), 2022] = table.loc[list(_FILED_UNDER.values()), 2022].to_numpy()
    return table


def _system_kw(path: Path) -> pd.Series:
    # The sheet has four rows of titles. Its fifth and tenth columns are residential solar's MW and customers.
    names = ["year", "month", "state", "mw", "customers"]
    rows = pd.read_excel(path, engine="calamine", header=None, skiprows=4, usecols=[0, 1, 2, 4, 9], names=names)
    numbers = rows.set_index("state").apply(pd.to_numeric, errors="coerce")  # a full stop marks a missing value
    december = numbers.query("year == 2022 and month == 12")
    kw = (1000 * december["mw"] / december["customers"].where(december["customers"] > 0)).reindex(STATES)
    return kw.where(kw.between(*_CREDIBLE_SYSTEM_KW), _USUAL_SYSTEM_KW)


def _price_2018_usd_per_w(path: Path) -> pd.Series:
    by_state = pd.read_excel(path, "Fig 24", engine="calamine", header=2).set_index("State")["Median"]
    # Figure 17 splits the national median into modules, inverters and the rest.
    parts = pd.read_excel(path, "Fig 17", engine="calamine", header=None, skiprows=4, usecols=[1, 2, 3, 4], index_col=0)
    return by_state.reindex(STATES).fillna(float(parts.loc[2018].sum()))


def _wholesale_usd_per_kwh(dgen: dict[str, Path]) -> pd.Series:
    prices = pd.read_csv(dgen["ATB23_Mid_Case_wholesale.csv"]).set_index("ba")["2024"]
    counties = pd.read_csv(dgen["county_to_ba_mapping.csv"]).merge(pd.read_csv(dgen["dgen_county_fips_mapping.csv"]))
    return counties["ba"].map(prices).groupby(counties["state_abbr"]).mean()


def _carbon_rates(path: Path) -> pd.DataFrame:
    rows = pd.read_excel(path, "cambium22_scenarios_ba", engine="calamine").query("scenario == 'MidCase'")
    rates = rows.groupby([postal_codes(rows["state"]).rename("area"), "year"])["lrmer_co2e_kg_per_MWh"].mean()
    return rates.loc[list(STATES)].rename("co2e_kg_per_mwh").reset_index()
