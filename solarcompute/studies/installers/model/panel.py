"""The installer-county-quarter panel as arrays, sorted by county, quarter and installer."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from solarcompute.arrays import BoolArray, FloatArray, IntArray, TextArray, group_sums, run_edges
from solarcompute.estimators.demand.nested import Incomes
from solarcompute.studies.installers.model.experience import INSTALLER, OWN, ExperienceLedger, number_accounts
from solarcompute.studies.installers.model.incentives import credit_caps_usd, tax_credit
from solarcompute.studies.installers.settings import Incentives

PRICE, REBATE, HARDWARE, CREDIT = (f"{name}_usd_per_w" for name in ("price", "rebate", "hardware", "tax_credit"))
KEYS = ["installer", "county", "quarter"]
ELSEWHERE = "installations_elsewhere"  # by the installer in other counties, a quarter earlier
INCOME_UNIT_USD = 10_000


@dataclass(frozen=True)
class Counties:
    """By county, and where there is a second axis by quarter."""

    names: TextArray
    number: IntArray  # in the data, which a resample keeps
    region: IntArray
    households: FloatArray  # that have a suitable roof and no system yet
    net_metering_usd_per_w: FloatArray
    price_index: FloatArray
    population: IntArray  # the row of the incomes
    benefit_usd_per_w: FloatArray  # NaN where it is not given, like the next
    potential_entrants: FloatArray


@dataclass(frozen=True)
class InstallerPanel:
    county: IntArray
    quarter: IntArray  # from zero
    installer: IntArray
    installations: FloatArray
    watts: FloatArray
    net_price_usd_per_w: FloatArray
    paid_share: FloatArray  # of one more dollar on the price, after the tax credit
    enters: BoolArray  # it is the installer's first quarter in the county
    exits: FloatArray  # NaN where the data cannot tell
    accounts: IntArray  # six for each row
    columns: dict[str, FloatArray]
    counties: Counties
    calendar: IntArray
    installer_names: TextArray
    ledger: ExperienceLedger
    incomes: Incomes  # in INCOME_UNIT_USD

    def __len__(self) -> int:
        return len(self.county)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.counties.names), len(self.calendar)

    @cached_property
    def cell(self) -> IntArray:
        return self.county * len(self.calendar) + self.quarter

    @cached_property
    def edges(self) -> IntArray:
        """A market is a county and quarter with sales. Market i has rows edges[i] to edges[i + 1]."""
        return run_edges(self.cell)

    @cached_property
    def market(self) -> IntArray:
        return np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))

    @cached_property
    def shares(self) -> FloatArray:
        return np.asarray(self.installations / self.counties.households[self.county, self.quarter])

    @cached_property
    def previous(self) -> IntArray:
        """The same installer's row in the county a quarter earlier, or -1."""
        keys = self.cell * len(self.installer_names) + self.installer
        return np.where(self.quarter > 0, pd.Index(keys).get_indexer(keys - len(self.installer_names)), -1)

    def market_before(self) -> IntArray:
        """Each market's predecessor in its county, or -1."""
        first = self.edges[:-1]
        return np.where(self.quarter[first] > 0, pd.Index(self.cell[first]).get_indexer(self.cell[first] - 1), -1)

    def stocks_w(self, retention: float = 1.0, derivative: bool = False) -> FloatArray:
        """Each row's six accounts."""
        return np.asarray(self.ledger.stocks_w(retention, derivative)[self.accounts.T, self.quarter])

    def totals(self, values: Any) -> FloatArray:
        """By county and quarter."""
        return group_sums(self.cell, values, self.counties.households.size).reshape(self.shape)

    def means(self, values: FloatArray, weights: FloatArray | None = None) -> FloatArray:
        """By county and quarter. One without sales takes the last that had some, or failing that the next."""
        weights = np.ones(len(self)) if weights is None else weights
        total = self.totals(weights)
        means = self.totals(values * weights) / np.where(total > 0, total, np.nan)
        return np.array(pd.DataFrame(means).ffill(axis=1).bfill(axis=1))

    def of_counties(self, drawn: IntArray) -> "InstallerPanel":
        """A county that is drawn twice becomes two. Experience elsewhere stays as it was observed."""
        starts = np.searchsorted(self.county, np.arange(self.shape[0] + 1))
        rows = np.concatenate([np.arange(starts[county], starts[county + 1]) for county in drawn])
        changes: dict[str, Any] = {name: getattr(self, name)[rows] for name in _BY_ROW}
        return replace(
            self,
            county=np.repeat(np.arange(len(drawn)), np.diff(starts)[drawn]),
            columns={name: values[rows] for name, values in self.columns.items()},
            counties=Counties(*(getattr(self.counties, field.name)[drawn] for field in fields(Counties))),
            **changes,
        )


_BY_ROW = (
    *("quarter", "installer", "installations", "watts", "net_price_usd_per_w"),
    *("paid_share", "enters", "exits", "accounts"),
)


def build_panel(
    rows: pd.DataFrame, history: pd.DataFrame, markets: pd.DataFrame, incomes: Incomes, rules: Incentives
) -> InstallerPanel:
    """`history` has the installations outside the sample, and `markets` a row for each county and quarter, in order.

    Quarters are numbers, and every column of `rows` beyond its keys and `manufacturer` is a number.
    """
    rows = rows.sort_values(["county", "quarter", "installer"], ignore_index=True)
    names, calendar = (markets[name].unique() for name in ("county", "quarter"))
    both = pd.concat([rows, history], ignore_index=True).rename(columns={"manufacturer": "maker"})
    both = both.assign(maker=both["maker"].fillna(""), watts=1000 * both["capacity_kw"])
    accounts, first = number_accounts(both), min(both["quarter"].min(), calendar[0])
    flows_w = np.zeros((accounts.max() + 1, max(both["quarter"].max(), calendar[-1]) - first + 1))
    np.add.at(flows_w, (accounts, both["quarter"].to_numpy() - first), both["watts"].to_numpy())
    spell = both["quarter"].groupby(accounts[OWN])
    enters, leaves = ((spell.transform(end) == both["quarter"]).to_numpy()[: len(rows)] for end in ("min", "max"))

    counties = _counties(markets, both, len(names))
    county, quarter = pd.Index(names).get_indexer(rows["county"]), rows["quarter"].to_numpy() - calendar[0]
    installer, installer_names = pd.factorize(rows["installer"], sort=True)
    columns = {name: rows[name].to_numpy(dtype=float) for name in rows.columns.drop([*KEYS, "manufacturer"])}
    watts, after_rebate = 1000 * columns["capacity_kw"], columns[PRICE] - columns[REBATE]
    cap = (credit_caps_usd(rules, calendar) / counties.price_index)[county, quarter] * columns["installations"] / watts
    sold = np.zeros((len(flows_w), flows_w.shape[1] + 1))  # a quarter late
    np.add.at(sold, (accounts, both["quarter"].to_numpy() - first + 1), both["installations"].to_numpy())
    lagged = sold[accounts[:, : len(rows)], rows["quarter"].to_numpy() - first]
    columns[ELSEWHERE] = lagged[INSTALLER] - lagged[OWN]
    columns.setdefault(CREDIT, tax_credit(rules.tax_credit_rate, after_rebate, cap))
    return InstallerPanel(
        county,
        quarter,
        installer,
        columns["installations"],
        watts,
        after_rebate - columns[CREDIT] - counties.net_metering_usd_per_w[county, quarter],
        1 - rules.tax_credit_rate * (rules.tax_credit_rate * after_rebate < cap),
        enters & (quarter > 0),
        np.where(rows["quarter"] < both["quarter"].max(), leaves, np.nan),
        np.ascontiguousarray(accounts[:, : len(rows)].T),
        columns,
        counties,
        np.asarray(calendar, dtype=np.int64),
        installer_names.to_numpy(dtype=str),
        ExperienceLedger(flows_w[:, : calendar[-1] - first + 1], int(calendar[0] - first)),
        incomes,
    )


def _counties(markets: pd.DataFrame, installed: pd.DataFrame, count: int) -> Counties:
    def grid(name: str) -> Any:
        return np.array(markets[name]).reshape(count, -1)

    names, calendar = grid("county")[:, 0], grid("quarter")[0]
    adopters = installed.pivot_table("installations", "county", "quarter", "sum", fill_value=0).loc[names]
    earlier = adopters.to_numpy(dtype=float) @ (adopters.columns.to_numpy()[:, None] < calendar)
    return Counties(
        names.astype(str),
        np.arange(count),
        pd.factorize(grid("region")[:, 0])[0],
        grid("households") - earlier,
        grid("net_metering_usd_per_w"),
        grid("price_index"),
        grid("population"),
        grid("benefit_usd_per_w")[:, 0],
        grid("potential_entrants")[:, 0],
    )
