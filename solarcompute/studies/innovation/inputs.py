"""The innovation job's tables, checked and spread into arrays."""

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray, IntArray, TextArray
from solarcompute.caveats import caution, note
from solarcompute.errors import InputError, some_of
from solarcompute.estimators.panels.panel import AbsorbedError
from solarcompute.framework.policies import PolicyError
from solarcompute.framework.settings import SettingError
from solarcompute.quarters import quarter_name
from solarcompute.studies.innovation.model.accounts import check_policy
from solarcompute.studies.innovation.model.calibration import given_data
from solarcompute.studies.innovation.model.costs import (
    CONTROLS,
    EFFICIENCY,
    INPUT_PRICE,
    LOCATION,
    MEAN_EFFICIENCY,
    Manufacturers,
)
from solarcompute.studies.innovation.model.estimation import Data
from solarcompute.studies.innovation.model.markets import Markets, fit_equation
from solarcompute.studies.innovation.model.subsidies import standard_policies
from solarcompute.studies.innovation.settings import MOST_MARKETS, InnovationSettings
from solarcompute.tables.reader import Inputs
from solarcompute.tables.schema import Column, Schema, Table

_FEWEST_QUARTERS, _FEWEST_STEPS = 8, 10
_QUARTER, _MARKET, _FIRM = Column("quarter", "quarter"), Column("market", "text"), Column("firm", "text")
MARKETS = Schema(
    "markets",
    (
        *(_MARKET, _QUARTER),
        Column("price_usd_per_w", above=0, at_most=100, unit_hint="Is it for a kilowatt, or in cents?"),
        Column("quantity_mw", above=0, at_most=1e6, unit_hint="Is it in kW?"),
        Column("tariff", optional=True, at_least=0),
        Column("price_subsidy", optional=True, at_least=0, at_most=0.99, unit_hint="Is it in percent?"),
        Column(INPUT_PRICE, optional=True, above=0),
        Column(
            "kwh_per_kw_year", optional=True, at_least=100, at_most=4000, unit_hint="It is a year's kWh from one kW."
        ),
    ),
    ("market", "quarter"),
)
SALES = Schema("sales", (_FIRM, _MARKET, _QUARTER, Column("quantity_mw", at_least=0)), ("firm", "market", "quarter"))
FIRMS = Schema(
    "firms",
    (
        *(_FIRM, _QUARTER),
        Column(EFFICIENCY, above=0, at_most=1, unit_hint="Is it in percent?"),
        Column(MEAN_EFFICIENCY, optional=True, blanks=True, above=0, at_most=1, unit_hint="Is it in percent?"),
        *(Column(name, optional=True, blanks=True, at_least=0) for name in CONTROLS.values()),
        Column(LOCATION, "text", optional=True),
    ),
    ("firm", "quarter"),
)


def _layout(table: Table, by: str, names: TextArray, calendar: IntArray) -> IntArray:
    """The row for each quarter and name. Rows in other quarters are not used."""
    wanted = pd.MultiIndex.from_product([calendar.astype(float), names])
    rows = pd.MultiIndex.from_arrays([table.numbers("quarter"), table.texts(by)]).get_indexer(wanted)
    if (rows < 0).any():
        quarter, name = wanted[np.argmax(rows < 0)]
        raise InputError(
            f"{table.label}, {by} '{name}': no row covers {quarter_name(quarter)} ({(rows < 0).sum():,} missing in "
            "all)."
        )
    return np.asarray(rows.reshape(len(calendar), len(names)), dtype=np.int64)


def prepare(settings: InnovationSettings, inputs: Inputs) -> Data:
    if settings.calibration is not None:
        return _calibrated(settings, given_data(settings.calibration, settings.benefits.kwh_per_kw_year), inputs)
    table = inputs.read(MARKETS.adding(*(Column(name) for name in settings.demand.instruments)))
    names = np.unique(table.texts("market"))
    quarters = table.numbers("quarter").astype(np.int64)
    calendar = np.arange(quarters.min(), quarters.max() + 1)
    rows = _layout(table, "market", names, calendar)
    if len(calendar) < _FEWEST_QUARTERS:
        raise InputError(
            f"{table.label}: it has {len(calendar)} quarters, and demand needs {_FEWEST_QUARTERS} or more."
        )
    input_prices = table.numbers(INPUT_PRICE)[rows] if INPUT_PRICE in table else None
    shifters = [table.numbers(name)[rows] for name in settings.demand.instruments if name != INPUT_PRICE]
    shifters += [] if input_prices is None else [np.log(input_prices)]
    markets = Markets(
        names,
        calendar,
        table.numbers("price_usd_per_w")[rows],
        table.numbers("quantity_mw")[rows],
        table.numbers("tariff", 0.0)[rows],
        table.numbers("price_subsidy", 0.0)[rows],
        np.array(shifters).reshape(-1, *rows.shape),
        table.numbers("kwh_per_kw_year", settings.benefits.kwh_per_kw_year)[rows].mean(axis=0),
        settings.demand.tariff == "logs",
    )
    _check_markets(settings, markets, table.label, inputs)
    unused = {
        "costs.efficiency_elasticity": settings.costs.efficiency_elasticity,
        "investment.cost_usd": settings.investment.cost_usd,
        "investment.shock_scale_usd": settings.investment.shock_scale_usd,
    }
    if "firms" not in inputs and (given := [name for name, value in unused.items() if value is not None]):
        inputs.warn(
            note(
                "setting_not_used",
                f"Without the tables sales and firms there is no long run, so these are not used: {', '.join(given)}. "
                "To simulate from given parameters, use `calibration`.",
            )
        )
    if "firms" not in inputs or settings.stop_after == "demand":
        return Data(markets, None)
    if len(names) > MOST_MARKETS:
        raise InputError(
            f"{table.label}: each of its {len(names)} markets is a state of the game, which takes {MOST_MARKETS}. "
            "Merge some."
        )
    if INPUT_PRICE in settings.costs.model and input_prices is None:
        raise SettingError(f"{table.label} has no column {INPUT_PRICE}.", "costs", "model")
    return Data(markets, _read_firms(settings, inputs, markets, input_prices))


def _calibrated(settings: InnovationSettings, data: Data, inputs: Inputs) -> Data:
    assert data.given_states is not None
    if (best := data.given_states.efficiency.max()) > settings.investment.max_efficiency:
        cause = f"the best firm starts at {best:.3g}, above investment.max_efficiency."
        raise SettingError(cause, "calibration", "first_efficiency")
    if settings.bootstrap.replications:
        inputs.warn(note("no_intervals", "A calibration has no data to redraw, so there is no bootstrap."))
    _check_policies(settings, data.markets)
    return data


def _check_markets(settings: InnovationSettings, markets: Markets, label: str, inputs: Inputs) -> None:
    if settings.demand.estimator not in (None, *markets.estimators()):
        needs = (
            "several markets, whose prices do not move as one,"
            if settings.demand.estimator == "other_prices"
            else f"{INPUT_PRICE} or demand.instruments that vary"
        )
        raise SettingError(f"this needs {needs} in {label}.", "demand", "estimator")
    for market, name in enumerate(markets.names):
        try:
            for estimator in markets.estimators():
                fit_equation(markets.equation(market, estimator), name)
        except AbsorbedError as error:
            raise InputError(f"{label}, {error}".replace("'elasticity'", "the price")) from None
    if len(steady := markets.names[(np.ptp(markets.tariffs, axis=0) == 0) & (markets.tariffs[0] > 0)]):
        inputs.warn(
            caution(
                "tariff_not_estimated",
                f"{label}: the tariff never changes in {some_of(steady)}, so its effect cannot be estimated, and "
                "removing it does nothing.",
            )
        )
    _check_policies(settings, markets)


def _check_policies(settings: InnovationSettings, markets: Markets) -> None:
    taken = {each.name for each in standard_policies(markets)}
    for policy in settings.policies:
        check_policy(policy, markets)
        if policy.name in taken:
            raise PolicyError(f"'{policy.name}' is run anyway. Choose another name.", policy.name, "name")


def _read_firms(
    settings: InnovationSettings, inputs: Inputs, markets: Markets, input_prices: FloatArray | None
) -> Manufacturers:
    table = inputs.read(FIRMS)
    rules = settings.investment
    names = np.unique(table.texts("firm"))
    if len(names) < 2:
        raise InputError(f"{table.label}: the game needs two firms or more.")
    rows = _layout(table, "firm", names, markets.calendar)
    columns = {
        column.name: table.numbers(column.name)[rows]
        for column in FIRMS.columns
        if column.kind == "number" and column.name in table
    }
    if LOCATION in table:
        columns[LOCATION] = np.unique(table.texts(LOCATION), return_inverse=True)[1][rows].astype(float)
    stated, best = table.numbers(EFFICIENCY), np.zeros(len(table))
    best[rows] = columns[EFFICIENCY] = np.maximum.accumulate(columns[EFFICIENCY])
    if rules.falling_efficiency == "refuse":
        remedy = (
            "The model's efficiency never falls. To use each firm's best so far, set `investment.falling_efficiency: "
            "keep_best`."
        )
        table.refuse(stated < best, lambda row: f"efficiency falls from {best[row]:g} to {stated[row]:g}. {remedy}")
    elif fallen := int((stated < best).sum()):
        inputs.warn(
            note("values_replaced", f"{table.label}: {fallen:,} efficiencies are raised to their firm's best so far.")
        )
    table.refuse(
        best > rules.max_efficiency, lambda row: f"efficiency ({best[row]:g}) exceeds investment.max_efficiency."
    )
    firms = Manufacturers(names, _read_sales(inputs, markets, names), columns, input_prices)
    if min(len(firms.steps), firms.invested.size - len(firms.steps)) < _FEWEST_STEPS:
        raise InputError(
            f"{table.label}: efficiency rises in {len(firms.steps):,} of {firms.invested.size:,} firm-quarters. Any "
            f"rise is read as an investment, and the model needs {_FEWEST_STEPS} quarters with one and as many "
            "without."
        )
    return firms


def _read_sales(inputs: Inputs, markets: Markets, firms: TextArray) -> FloatArray:
    """A firm without a row sold nothing."""
    table = inputs.read(SALES)
    sales_mw = np.zeros((*markets.quantities_mw.shape, len(firms)))
    quarter = table.numbers("quarter").astype(np.int64) - markets.calendar[0]
    table.refuse(
        (quarter < 0) | (quarter >= len(sales_mw)), lambda row: f"its quarter is not in {inputs.label('markets')}."
    )
    market, firm = (
        table.positions_in("market", markets.names, inputs.label("markets")),
        table.positions_in("firm", firms, inputs.label("firms")),
    )
    sales_mw[quarter, market, firm] = table.numbers("quantity_mw")
    coverage = sales_mw.sum(axis=2) / markets.quantities_mw
    if len(odd := np.argwhere((coverage < 0.01) | (coverage > 1.05))):
        when, where = odd[0]
        raise InputError(
            f"{table.label}, market '{markets.names[where]}', {quarter_name(markets.calendar[when])}: its firms sell "
            f"{coverage[when, where]:.1%} of the market's quantity. Are rows missing, or is one table not in MW?"
        )
    if coverage.mean() < 0.99:
        inputs.warn(
            note(
                "partial_coverage",
                f"{table.label}: its firms sell {coverage.mean():.0%} of an average market. Their shares are of their "
                "own total, and the rest is taken to follow their price.",
            )
        )
    return sales_mw
