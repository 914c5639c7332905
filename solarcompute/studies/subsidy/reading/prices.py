"""Installation prices from records: a fixed cost plus a cost for each panel, by least squares (A.3 and C.1)."""

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray, TextArray
from solarcompute.caveats import note
from solarcompute.errors import InputError, some_of
from solarcompute.framework.batteries import battery_columns, warn_of_batteries, with_battery
from solarcompute.studies.subsidy.model.census import census_groups
from solarcompute.studies.subsidy.settings import INSTALLATIONS, SubsidySettings
from solarcompute.tables.reader import Inputs

POOLED = "all"
_FEWEST_RECORDS = 30


def price_line(panels: FloatArray, price_usd: FloatArray) -> dict[str, float]:
    """With heteroskedasticity-robust errors (HC1)."""
    design = np.column_stack([np.ones(len(panels)), panels])
    bread = np.linalg.inv(design.T @ design)
    fixed, per_panel = bread @ design.T @ price_usd
    residuals = price_usd - fixed - per_panel * panels
    errors = np.sqrt((((design * residuals[:, None]) @ bread) ** 2).sum(axis=0) * len(panels) / (len(panels) - 2))
    return {
        "install_fixed_usd": fixed,
        "install_usd_per_panel": per_panel,
        "fixed_std_error": errors[0],
        "per_panel_std_error": errors[1],
        "installations": len(panels),
        "r_squared": 1 - residuals.var() / (price_usd.var() or np.nan),
    }


def estimate_prices(settings: SubsidySettings, states: TextArray, inputs: Inputs) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The fit for the pooled sample and each Census region, and the row of it that each state takes."""
    rule = settings.prices.batteries
    records = inputs.once(("installations", rule), lambda: inputs.read(INSTALLATIONS.adding(*battery_columns(rule))))
    if "panels" not in records and "capacity_kw" not in records:
        raise InputError(f"{records.label}, header: give a column panels or capacity_kw.")
    panels, price = records.numbers("panels"), records.numbers("price_usd")
    panels = np.where(panels > 0, panels, 1000 * records.numbers("capacity_kw") / settings.panel.watts)
    usable = (panels > 0) & (price > 0)
    if not usable.all():
        text = (
            f"{records.label}: {(~usable).sum():,} of {len(usable):,} records lack a price or a size and are left out."
        )
        inputs.warn(note("rows_left_out", text))
    batteries = with_battery(records, rule)
    warn_of_batteries(records, batteries, rule, inputs)
    usable &= ~batteries
    names = records.frame["state"].array
    regions = census_groups(np.asarray(names.categories))[names.codes][usable]
    panels, price = panels[usable], price[usable]

    def identified(rows: np.ndarray) -> bool:
        return bool(rows.sum() >= _FEWEST_RECORDS and np.ptp(panels[rows]) > 0)

    groups = {POOLED: np.ones(len(price), dtype=bool)} | {str(name): regions == name for name in np.unique(regions)}
    if not identified(groups[POOLED]):
        raise InputError(f"{records.label}: prices need {_FEWEST_RECORDS} records or more, of different sizes.")
    share = settings.prices.censored_share
    price = np.clip(price, *np.quantile(price, [share, 1 - share]))
    fits = pd.DataFrame.from_dict(
        {name: price_line(panels[rows], price[rows]) for name, rows in groups.items() if identified(rows)},
        orient="index",
    )
    wanted = census_groups(states)
    if lacking := sorted(set(wanted) - set(fits.index)):
        text = f"{records.label}: {some_of(lacking)} has under {_FEWEST_RECORDS} records, so it takes pooled prices."
        inputs.warn(note("pooled_prices", text))
    chosen = fits.loc[np.where(np.isin(wanted, fits.index), wanted, POOLED)]
    if len(odd := chosen[(chosen["install_usd_per_panel"] < 20) | (chosen.iloc[:, :2].sum(axis=1) <= 0)]):
        raise InputError(
            f"{records.label}, Census region '{odd.index[0]}': the records give ${odd.iloc[0, 0]:,.0f} plus "
            f"${odd.iloc[0, 1]:,.2f} a panel, which cannot be right. price_usd is the whole system's price."
        )
    return fits.reset_index(names="census_region"), chosen
