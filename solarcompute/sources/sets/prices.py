"""American prices and subsidies by state: the EIA's for electricity, and Colas and Saulnier's (2023) for panels."""

from pathlib import Path

import pandas as pd

FEDERAL_CREDIT_SHARE = 0.3
_DOLLARS_2019_PER_2014 = 1.08  # the consumer price index
# Table A4, in 2019 dollars: the fixed price and the price of a panel, for each census region's states.
_INSTALLATION_USD = {
    "IA IL IN KS MI MN MO ND NE OH SD WI": (10129.9, 1051.7),
    "CT MA ME NH NJ NY PA RI VT": (3558.1, 1156.7),
    "AL AR DE FL GA KY LA MD MS NC OK SC TN TX VA WV": (7772.5, 823.6),
    "AZ CA CO ID MT NM NV OR UT WA WY": (6295.5, 1071.5),
}
# Table A11: the present value of all subsidies for 15 panels, in thousands of 2014 dollars.
_BASELINE_THOUSAND_USD = """
AL 5.6, AR 5.6, AZ 11.5, CA 12.0, CO 9.8, CT 16.9, DE 9.8, FL 10.0, GA 5.6, IA 19.6, ID 7.7, IL 13.5, IN 11.1, KS 13.6,
KY 6.1, LA 15.0, MA 25.6, MD 12.2, ME 5.8, MI 7.2, MN 14.0, MO 10.9, MS 5.6, MT 9.4, NC 8.6, ND 11.6, NE 8.8, NH 19.2,
NJ 29.0, NM 11.0, NV 6.8, NY 18.6, OH 7.5, OK 5.6, OR 11.5, PA 6.2, RI 17.0, SC 9.1, SD 13.1, TN 7.4, TX 15.7, UT 8.2,
VA 5.6, VT 14.0, WA 19.1, WI 19.2, WV 5.6, WY 6.2
"""
_BASELINE_USD = {state: 1000 * float(value) for state, value in map(str.split, _BASELINE_THOUSAND_USD.split(","))}
_PANELS, _ROUNDING_USD = 15, 50
STATES = tuple(_BASELINE_USD)


def paper_prices() -> pd.DataFrame:
    """By state, in 2014 dollars. What the federal credit leaves of a state's subsidy is paid for each panel."""
    prices = {state: usd for states, usd in _INSTALLATION_USD.items() for state in states.split()}
    table = pd.DataFrame(prices, index=["install_fixed_usd", "install_usd_per_panel"]).T.sort_index()
    table = (table / _DOLLARS_2019_PER_2014).round()
    system_usd = table["install_fixed_usd"] + _PANELS * table["install_usd_per_panel"]
    rest_usd = pd.Series(_BASELINE_USD) - FEDERAL_CREDIT_SHARE * system_usd
    return table.rename_axis("state").assign(
        subsidy_cost_share=FEDERAL_CREDIT_SHARE,
        subsidy_usd_per_kwh=0.0,
        subsidy_usd_per_panel=(rest_usd.where(rest_usd > _ROUNDING_USD, 0) / _PANELS).round(),
    )


def electricity_usd_per_kwh(workbook: Path, year: int) -> pd.Series:
    """The residential price by state, in that year's dollars."""
    prices = pd.read_excel(workbook, "kwh_price_state", engine="calamine")
    return prices[pd.to_numeric(prices["year"]) == year].set_index("stateid")["price"].astype(float)


def inflation(workbook: Path, from_year: int, to_year: int) -> float:
    """The factor that converts one year's dollars to another's, by the consumer price index."""
    table = pd.read_excel(workbook, "cpi_index", engine="calamine")
    index = table.set_index(pd.to_datetime(table["FRED Year"]).dt.year)["index"]
    return float(index[to_year] / index[from_year])
