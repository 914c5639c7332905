"""The first stage's demand models (section 5.1.1 and appendix C), and what the supply side takes from them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solarcompute.arrays import BoolArray, FloatArray, IntArray, group_sums
from solarcompute.caveats import caution
from solarcompute.errors import NumericalError
from solarcompute.estimators.demand import nested
from solarcompute.estimators.demand.nested import NESTING, PRICE, Inversion, Moments, Sales, Utilities
from solarcompute.estimators.demand.nested_logit import product_measures
from solarcompute.estimators.dynamics.autoregression import Autoregression
from solarcompute.estimators.inference.fit import Fit
from solarcompute.estimators.panels.effects import Effects
from solarcompute.estimators.panels.panel import CONSTANT, AbsorbedError
from solarcompute.studies.installers.model.demand.counts import CountMoments
from solarcompute.studies.installers.model.demand.spells import Spells, is_whole
from solarcompute.studies.installers.model.panel import ELSEWHERE, REBATE, InstallerPanel
from solarcompute.studies.installers.settings import Demand

PLAIN, RANDOM, INTERACTED, DYNAMIC = "nested_logit", "random_coefficients", "income_interactions", "dynamic_demand"


def standard_instruments(panel: InstallerPanel, settings: Demand) -> dict[str, FloatArray]:
    sellers = np.diff(panel.edges)[panel.market].astype(float)
    instruments = {REBATE: panel.columns[REBATE], "installers": sellers, ELSEWHERE: panel.columns[ELSEWHERE]}
    for name in settings.characteristics:
        values = panel.columns[name]
        instruments[f"rival_{name}"] = group_sums(panel.market, values)[panel.market] - values
    log_income = np.log(panel.incomes.averaged().levels[panel.counties.population[panel.county, panel.quarter], 0])
    return instruments | {f"income_{name}": log_income * x for name, x in _interactions(panel, settings).items()}


def _interactions(panel: InstallerPanel, settings: Demand) -> dict[str, FloatArray]:
    return {name: panel.columns.get(name, np.ones(len(panel))) for name in settings.income_interactions}


def sales_of(panel: InstallerPanel, settings: Demand) -> Sales:
    years = panel.calendar // 4 - panel.calendar[0] // 4
    period = {"year": years[panel.quarter], "quarter": panel.quarter, "none": None}[settings.time_effects]
    group, first = panel.installer if settings.installer_effects else None, panel.edges[:-1]
    constant = {CONSTANT: np.ones(len(panel))} if group is None and period is None else {}
    standard = standard_instruments(panel, settings) if settings.standard_instruments else {}
    return Sales(
        panel.market,
        panel.shares,
        panel.net_price_usd_per_w,
        constant | {name: panel.columns[name] for name in settings.characteristics},
        {name: panel.columns[name] for name in settings.instruments} | standard,
        panel.incomes,
        panel.counties.population[panel.county[first], panel.quarter[first]],
        group=group,
        period=period,
        cluster=panel.county if panel.shape[0] > 1 else None,
    )


def has_incomes(panel: InstallerPanel) -> bool:
    return panel.incomes.levels.shape[1] > 1


def uses_counts(panel: InstallerPanel, settings: Demand) -> bool:
    """Fractions of a system are not draws, so their shares are taken as exact."""
    return settings.estimator == "counts" and is_whole(panel)


def spells_of(panel: InstallerPanel, settings: Demand) -> Spells:
    return Spells.of(panel, (*settings.instruments, *settings.characteristics))


def fit_main(panel: InstallerPanel, settings: Demand) -> dict[str, Fit]:
    """By the estimator that the settings name. The supply side uses the last of these."""
    if not uses_counts(panel, settings):
        return fit_static(panel, sales_of(panel, settings))
    try:
        moments = CountMoments(spells_of(panel, settings), settings)
    except AbsorbedError as error:
        fits = fit_static(panel, sales_of(panel, settings))
        text = (
            f"Demand cannot be fitted to counts: {error}. It is fitted to shares instead, where small counts make "
            "nesting largely mechanical. Add an instrument that shifts costs."
        )
        fits.get(RANDOM, fits[PLAIN]).warnings.append(caution("small_counts", text))
        return fits
    fits = {PLAIN: moments.fit(PLAIN, panel.incomes.averaged())}
    return fits | ({RANDOM: moments.fit(RANDOM, panel.incomes, fits[PLAIN].values)} if has_incomes(panel) else {})


def fit_static(panel: InstallerPanel, sales: Sales) -> dict[str, Fit]:
    """The paper's estimator, which takes shares and prices as exact."""
    moments = Moments(sales, PLAIN)
    fits = {PLAIN: nested.fit_plain(moments)}
    if has_incomes(panel):
        moments.model = RANDOM
        fits[RANDOM] = nested.fit_with_incomes(moments, fits[PLAIN], {})[0]
    return fits


def fit_interacted(panel: InstallerPanel, sales: Sales, settings: Demand, start: Fit) -> tuple[Fit, Utilities]:
    return nested.fit_with_incomes(Moments(sales, INTERACTED), start, _interactions(panel, settings))


def fit_dynamic(panel: InstallerPanel, sales: Sales, discount: float) -> Fit:
    """Equation C6, with next quarter's average installer as the terminal choice, by two-stage least squares."""
    before = panel.market_before()
    following = np.full(len(before), -1)
    following[before[before >= 0]] = np.flatnonzero(before >= 0)
    rows = np.flatnonzero(following[panel.market] >= 0)
    if not len(rows):
        raise AbsorbedError(f"{DYNAMIC}: no county has sales in two quarters running.")

    def ahead(values: FloatArray) -> FloatArray:
        return discount * (group_sums(panel.market, values) / np.diff(panel.edges))[following[panel.market]]

    def kept(columns: dict[str, FloatArray]) -> dict[str, FloatArray]:
        return {name: values[rows] for name, values in columns.items()}

    labels = [name for name in ("market", "group", "period", "cluster") if getattr(sales, name) is not None]
    codes: dict[str, Any] = {name: getattr(sales, name)[rows] for name in labels}
    subset = replace(
        sales,
        characteristics=kept({name: x - ahead(x) for name, x in sales.characteristics.items()}),
        instruments=kept(sales.instruments),
        **codes,
    )
    regressors = {name: x - ahead(x) for name, x in ((PRICE, sales.prices_over_income), (NESTING, sales.log_within))}
    outcome = sales.log_odds - ahead(np.log(sales.shares))
    return Moments(subset, DYNAMIC).fit_linear(outcome[rows], kept(regressors), steps=1)


def utilities_at(sales: Sales, price: float, nesting: float) -> Utilities:
    if sales.incomes.levels.shape[1] == 1:
        return nested.plain_utilities(sales, price, nesting)
    return Inversion(sales, {}).utilities(np.array([price, nesting]))


def require_downward(price: float, nesting: float) -> None:
    if not (price < 0 and 0 <= nesting < 1):
        raise NumericalError(
            f"Demand has a price coefficient of {price:.3g} and nesting of {nesting:.3g}. Installers' problem "
            "needs the first below 0 and the second in [0, 1). Try other instruments, or set `stop_after: demand`."
        )


@dataclass(frozen=True)
class Counted:
    """What was observed, by row of a panel of expected sales, and the laws that such a panel would understate."""

    sold: BoolArray
    installations: FloatArray
    watts: FloatArray
    price_usd_per_w: FloatArray
    markup_usd_per_w: FloatArray  # unbiased over the systems sold
    quality: Autoregression
    hardware: Autoregression


@dataclass(frozen=True)
class Position:
    """Each row's place in its market."""

    price: float
    nesting: float
    quality: FloatArray  # mean utility, less the price's part and the time effect
    time_effects: FloatArray  # by quarter
    markup_usd_per_w: FloatArray
    inclusive_value: FloatArray
    counted: Counted | None = None
    influence: FloatArray | None = None  # of each county, on the price coefficient and on nesting

    @property
    def observed(self) -> IntArray:
        """The rows that have sales in the data."""
        return np.arange(len(self.quality)) if self.counted is None else np.flatnonzero(self.counted.sold)

    def markup_slopes(self, panel: InstallerPanel) -> FloatArray:
        """In those two, as in a nested logit with one income."""
        within = panel.installations / group_sums(panel.market, panel.installations)[panel.market]
        by_nesting = (within - 1) / (1 - self.nesting + self.nesting * within)
        return np.array([-self.markup_usd_per_w / self.price, self.markup_usd_per_w * by_nesting])

    @classmethod
    def at(cls, panel: InstallerPanel, sales: Sales, price: float, nesting: float) -> "Position":
        require_downward(price, nesting)
        utilities = utilities_at(sales, price, nesting)
        markets, effects = list(utilities.choices()), np.zeros(len(panel.calendar))
        if sales.period is not None:
            by_period = Effects(len(panel), sales.group, sales.period).of_periods(utilities.mean)
            # A quarter without sales takes its neighbours' effect.
            seen, first = np.unique(panel.quarter, return_index=True)
            effects = np.interp(np.arange(len(effects)), seen, (by_period - by_period.mean())[sales.period[first]])
        markups = np.concatenate([each.cournot_markups for each in markets]) / panel.paid_share
        inclusive = np.array([each.inclusive_value for each in markets])[panel.market]
        return cls(price, nesting, utilities.mean - effects[panel.quarter], effects, markups, inclusive)


def substitution(panel: InstallerPanel, utilities: Utilities) -> dict[str, FloatArray]:
    """By row. Elasticities are to the price that households pay, and markups are on the installer's own."""
    markets = list(utilities.choices())
    measures, prices = product_measures(utilities.sales, markets), utilities.sales.prices
    pieces = zip(markets, np.split(prices, panel.edges[1:-1]), strict=True)
    whole = np.array([(each.jacobian @ price).sum() / each.shares.sum() for each, price in pieces])
    return {
        "own_elasticity": measures["own_elasticity"],
        "market_elasticity": whole[panel.market],
        "outside_diversion": measures["outside_diversion"],
        "markup_usd_per_w": measures["cournot_markup"] / panel.paid_share,
    }
