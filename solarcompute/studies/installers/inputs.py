"""The installers job's tables, checked and joined into a panel."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from solarcompute.arrays import IntArray, TextArray
from solarcompute.caveats import caution, note
from solarcompute.errors import InputError, some_of
from solarcompute.estimators.demand.nested import Incomes, Moments
from solarcompute.estimators.demand.nested_logit import draws_by_group
from solarcompute.estimators.panels.panel import CONSTANT, AbsorbedError
from solarcompute.framework.settings import SettingError
from solarcompute.quarters import parse_quarter, quarter_name
from solarcompute.studies.installers.model.demand import first_stage
from solarcompute.studies.installers.model.incentives import net_metering_usd_per_w
from solarcompute.studies.installers.model.panel import (
    CREDIT,
    ELSEWHERE,
    HARDWARE,
    INCOME_UNIT_USD,
    KEYS,
    PRICE,
    REBATE,
    InstallerPanel,
    build_panel,
)
from solarcompute.studies.installers.model.simulation.levers import check_policy
from solarcompute.studies.installers.model.simulation.world import CALENDAR, county_names
from solarcompute.studies.installers.reading.doubts import count_doubts, supply_doubts
from solarcompute.studies.installers.reading.records import HIGH_EFFICIENCY, MODULE_TYPES, Cells, read_records
from solarcompute.studies.installers.settings import InstallersSettings
from solarcompute.tables.reader import Inputs
from solarcompute.tables.schema import Column, Schema

_MOST_QUARTERS, _FEWEST_FOR_SUPPLY = 400, 4
_NET_METERING, _YIELD, _TARIFF = "net_metering_usd_per_w", "kwh_per_kw_year", "electricity_usd_per_kwh"
_PER_WATT = "Is it for a kilowatt, or for a whole system?"
_SALES = (
    *(Column(name, "text") for name in ("installer", "county")),
    Column("quarter", "quarter"),
    *(Column(name, above=0) for name in ("installations", "capacity_kw")),
    Column("manufacturer", "text", optional=True, blanks=True),
)
HISTORY = Schema("history", _SALES)
PANEL = Schema(
    "panel",
    (
        *_SALES,
        Column(PRICE, above=0, at_most=100, unit_hint=_PER_WATT),
        *(Column(name, optional=True, at_least=0, at_most=100, unit_hint=_PER_WATT) for name in (REBATE, CREDIT)),
        Column(HARDWARE, optional=True, blanks=True, at_least=0, at_most=100, unit_hint=_PER_WATT),
    ),
    tuple(KEYS),
)
_WHEN = (Column("county", "text"), Column("quarter", "quarter", optional=True), Column("year", optional=True))
MARKETS = Schema(
    "markets",
    (
        *_WHEN,
        Column("households", above=0),
        Column("suitable_share", optional=True, above=0, at_most=1, unit_hint="Is it in percent?"),
        Column("region", "text", optional=True),
        Column(_NET_METERING, optional=True, at_least=0, at_most=100, unit_hint=_PER_WATT),
        Column(_TARIFF, optional=True, at_least=0, at_most=2, unit_hint="Is it in cents?"),
        Column(_YIELD, optional=True, at_least=100, at_most=4000, unit_hint="It is a year's kWh from one kW."),
        Column("price_index", optional=True, above=0, at_most=10, unit_hint="It is 1 in the base period, not 100."),
        Column("benefit_usd_per_w", optional=True, at_most=100, unit_hint=_PER_WATT),
        Column("potential_entrants", optional=True, above=0, at_most=10_000),
    ),
    ("county", "quarter", "year"),
)
INCOMES = Schema("incomes", (*_WHEN, Column("income_usd", above=0), Column("weight", optional=True, above=0)))
_DEFAULTS = {
    "region": "",
    _NET_METERING: 0.0,
    "price_index": 1.0,
    "benefit_usd_per_w": np.nan,
    "potential_entrants": np.nan,
}


@dataclass(frozen=True)
class Prepared:
    panel: InstallerPanel
    sample: pd.DataFrame | None


def prepare(settings: InstallersSettings, inputs: Inputs) -> Prepared | None:
    """A calibration has nothing to prepare."""
    if settings.calibration is not None:
        _check_policies(settings, county_names(settings.calibration.counties), CALENDAR)
        return None
    named = [name for name in settings.named_columns if name not in (CONSTANT, ELSEWHERE)]
    label = inputs.label("panel" if "panel" in inputs else "installations")
    if "panel" in inputs:
        cells = _read_panel(inputs, named)
    else:
        cells = read_records(settings, inputs, named if "markets" in inputs else [*named, "households"])
    within = _within_sample(settings, cells.rows["quarter"], label)
    rows, history = cells.rows[within], pd.concat([cells.history, cells.rows[~within]])
    markets = _read_markets(settings, inputs, rows, named)
    incomes, markets["population"] = _read_incomes(settings, inputs, markets)

    local = markets.set_index(["county", "quarter"]).reindex(pd.MultiIndex.from_frame(rows[["county", "quarter"]]))
    rows = rows.assign(**{name: local[name].to_numpy() for name in named if name not in rows and name in local})
    money = [name for name in (PRICE, REBATE, CREDIT, HARDWARE) if name in rows]
    rows[money] = rows[money].div(local["price_index"].to_numpy(), axis=0)
    for name in (name for name in named if name != CREDIT):
        _require(rows, name, label)
    panel = build_panel(rows, history, markets, incomes, settings.incentives)
    _check_demand(settings, inputs, panel, label)
    doubts = list(count_doubts(settings, panel))
    if settings.stop_after != "demand":
        _check_supply(settings, panel, rows, label)
        _check_policies(settings, panel.counties.names, panel.calendar)
        doubts += supply_doubts(settings, panel)
    for doubt in doubts:
        inputs.warn(doubt.reworded(f"{label}: {doubt}"))
    return Prepared(panel, cells.sample)


def _require(rows: pd.DataFrame, name: str, label: str) -> None:
    if name not in rows:
        source = {MODULE_TYPES: "module_model", HIGH_EFFICIENCY: "module_efficiency"}.get(name)
        remedy = f"Records give it from their {source}." if source else "It may also be in `markets`."
        raise InputError(f"{label}, header: the column {name} is missing. {remedy}")
    if len(empty := rows[rows[name].isna()]):
        installer, county, quarter = empty[KEYS].iloc[0]
        raise InputError(
            f"{label}: {name} is empty for '{installer}' in '{county}', {quarter_name(quarter)} ({len(empty):,} in "
            "all)."
        )


def _read_panel(inputs: Inputs, named: list[str]) -> Cells:
    columns = (Column(name, optional=True) for name in named)
    table = inputs.read(PANEL.adding(*columns))
    price, rebate = table.numbers(PRICE), table.numbers(REBATE, 0.0)
    table.refuse(rebate > price, lambda row: f"the rebate ({rebate[row]:g}) exceeds the price ({price[row]:g}).")
    if not 0.3 < (size_kw := np.median(table.numbers("capacity_kw") / table.numbers("installations"))) < 1000:
        text = f"{table.label}: a system is typically {size_kw:,.6g} kW. Is capacity_kw in watts or MW?"
        inputs.warn(caution("unusual_values", text))
    rows = table.plain().assign(**{REBATE: rebate})
    history = inputs.read(HISTORY).plain() if "history" in inputs else rows.iloc[:0]
    rows, history = (
        frame.assign(quarter=frame["quarter"].astype(np.int64), manufacturer=frame.get("manufacturer", "")).sort_values(
            [*KEYS, "capacity_kw"]
        )
        for frame in (rows, history)
    )
    return Cells(rows, history)


def _within_sample(settings: InstallersSettings, quarters: pd.Series, label: str) -> pd.Series:
    first, last = (parse_quarter(text or "") for text in (settings.sample.first_quarter, settings.sample.last_quarter))
    within = quarters.between(first or 0, last or quarters.max())
    span = f"{quarter_name(quarters.min())} to {quarter_name(quarters.max())}"
    if not within.any():
        raise SettingError(f"no row of {label} is in these quarters. It covers {span}.", "sample")
    if np.ptp(quarters) > _MOST_QUARTERS:
        raise InputError(f"{label}: it covers {span}, which is over {_MOST_QUARTERS} quarters. Check the dates.")
    return within


def _joined(grid: pd.DataFrame, frame: pd.DataFrame, label: str) -> pd.DataFrame:
    """`frame` is by county, and perhaps by year or quarter. It must cover the grid."""
    keys = [name for name in ("county", "quarter", "year") if name in frame]
    joined = grid.merge(frame, how="left", on=keys, indicator="_found")
    if len(absent := joined[joined.pop("_found") != "both"]):
        when = f" in {quarter_name(absent['quarter'].iloc[0])}" if len(keys) > 1 else ""
        raise InputError(f"{label}: there is no row for county '{absent['county'].iloc[0]}'{when}.")
    return joined


def _read_markets(settings: InstallersSettings, inputs: Inputs, rows: pd.DataFrame, named: list[str]) -> pd.DataFrame:
    calendar = np.arange(rows["quarter"].min(), rows["quarter"].max() + 1)
    grid = pd.MultiIndex.from_product([np.sort(rows["county"].unique()), calendar], names=["county", "quarter"])
    grid = grid.to_frame(index=False).eval("year = quarter // 4")
    if "markets" in inputs:
        columns = (Column(name, optional=True) for name in named if name not in rows)
        table = inputs.read(MARKETS.adding(*columns))
        markets = _joined(grid, table.plain(), table.label)
    elif "households" in rows:
        markets = _joined(
            grid, rows.groupby("county")["households"].mean().dropna().reset_index(), inputs.label("installations")
        )
    else:
        raise InputError(
            f"{inputs.label('installations')}, header: market shares need a column households, here or in a table "
            "`markets`."
        )
    if _NET_METERING not in markets and _YIELD in markets and _TARIFF in markets:
        markets[_NET_METERING] = net_metering_usd_per_w(settings.incentives, markets[_YIELD], markets[_TARIFF])
    elif _NET_METERING not in markets and (_YIELD in markets or _TARIFF in markets):
        text = f"{inputs.label('markets')}: net metering is left out, since it needs both {_YIELD} and {_TARIFF}."
        inputs.warn(caution("no_net_metering", text))
    markets = markets.assign(**{name: value for name, value in _DEFAULTS.items() if name not in markets})
    markets["households"] *= markets.get("suitable_share", settings.demand.suitable_share)
    markets[_NET_METERING] /= markets["price_index"]
    return markets


def _read_incomes(
    settings: InstallersSettings, inputs: Inputs, markets: pd.DataFrame
) -> tuple[Incomes, pd.Series | int]:
    """Each population's draws, and each market's population. A large sample is thinned to evenly spaced quantiles."""
    if "incomes" not in inputs:
        return Incomes(np.ones((1, 1)), np.ones((1, 1))), 0
    table = inputs.read(INCOMES)
    people, most = table.plain().assign(weight=table.numbers("weight", 1.0)), settings.demand.income_draws
    if (typical := people["income_usd"].median()) < 1000:
        raise InputError(f"{table.label}, column income_usd: the median is {typical:g}. Is it in thousands?")
    keys, labels, draws = [column.name for column in _WHEN if column.name in table], [], []
    for number, (key, group) in enumerate(people.sort_values(["income_usd", "weight"]).groupby(keys)):
        levels, weights = group["income_usd"].to_numpy() / INCOME_UNIT_USD, group["weight"].to_numpy()
        if len(levels) > most:
            ranks = np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(most) + 0.5) / most)
            levels, weights = levels[ranks], np.ones(most)
        labels.append((*key, number))
        draws.append((np.full(len(levels), number), levels, weights))
    population = _joined(markets, pd.DataFrame(labels, columns=[*keys, "population"]), table.label)["population"]
    group, levels, weights = map(np.concatenate, zip(*draws, strict=True))
    return draws_by_group(group, levels, weights, len(labels)), population


def _check_demand(settings: InstallersSettings, inputs: Inputs, panel: InstallerPanel, label: str) -> None:
    sold, left = panel.totals(panel.installations), panel.counties.households
    if len(full := np.argwhere((sold >= left) & (sold > 0))):
        county, quarter = full[0]
        raise InputError(
            f"{inputs.label('markets') if 'markets' in inputs else label}, county '{panel.counties.names[county]}', "
            f"{quarter_name(panel.calendar[quarter])}: the shares reach one. {sold[county, quarter]:,.0f} systems "
            f"were installed where {max(left[county, quarter], 0):,.0f} suitable households had none. Check "
            "households and suitable_share."
        )
    try:
        moments = Moments(first_stage.sales_of(panel, settings.demand), "demand")
        moments.require(2 + len(settings.demand.income_interactions))
    except AbsorbedError as error:
        raise InputError(f"{label}, {error}") from None
    if moments.dropped:
        text = "Demand instruments that add nothing to the fixed effects and the rest are dropped"
        inputs.warn(note("instrument_dropped", f"{text}: {some_of(moments.dropped)}."))
    if settings.bootstrap.replications and panel.shape[0] < 2:
        raise SettingError(f"the bootstrap draws counties, and {label} has only one.", "bootstrap", "replications")


def _check_supply(settings: InstallersSettings, panel: InstallerPanel, rows: pd.DataFrame, label: str) -> None:
    stop = "or set `stop_after: demand`."
    if HARDWARE not in rows:
        raise InputError(
            f"{label}, header: installation costs are what hardware costs leave, and those are missing. Add "
            f"hardware_usd to records or {HARDWARE} to a panel, {stop}"
        )
    try:
        _require(rows, HARDWARE, label)
    except InputError as error:
        raise InputError(f"{error} Move those rows to the table `history`, {stop}") from None
    if len(panel.calendar) < _FEWEST_FOR_SUPPLY or not (panel.previous >= 0).any():
        raise InputError(
            f"{label}: learning needs installers that are seen in successive quarters, over {_FEWEST_FOR_SUPPLY} or "
            f"more. Add quarters, {stop}"
        )
    if not panel.ledger.initial_w:
        raise SettingError(
            f"nothing was installed before {quarter_name(panel.calendar[0])}, so the learning curve has no starting "
            "point. Set a later quarter, or give earlier installations.",
            "sample",
            "first_quarter",
        )
    if settings.supply.spillovers == "manufacturer" and rows["manufacturer"].nunique() < 2:
        raise SettingError(f"{label} needs a column manufacturer that names several.", "supply", "spillovers")
    if settings.supply.spillovers == "county" and panel.shape[0] < 2:
        raise SettingError(f"{label} has only one county.", "supply", "spillovers")
    if settings.supply.potential_entrants == "given" and np.isnan(panel.counties.potential_entrants).any():
        raise SettingError("the table `markets` has no column potential_entrants.", "supply", "potential_entrants")


def _check_policies(settings: InstallersSettings, counties: TextArray, calendar: IntArray) -> None:
    for policy in settings.policies:
        check_policy(policy, counties, len(calendar), settings.incentives.tax_credit_rate)
