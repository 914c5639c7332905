"""The fitted industry: all that a simulation needs, as the actor stores it."""

from dataclasses import dataclass, field

import numpy as np

from solarcompute.arrays import FloatArray, IntArray, TextArray
from solarcompute.estimators.demand.nested import Incomes
from solarcompute.estimators.dynamics.autoregression import Autoregression
from solarcompute.numerics.splines import Spline
from solarcompute.studies.installers.model.experience import COUNTY, INSTALLER, MAKER, Learning
from solarcompute.studies.installers.model.incentives import credit_caps_usd
from solarcompute.studies.installers.model.incomes import income_nodes
from solarcompute.studies.installers.model.panel import HARDWARE, REBATE, InstallerPanel
from solarcompute.studies.installers.model.supply import entry
from solarcompute.studies.installers.model.supply.estimation import Valuation, entrant_rule, valuation_at
from solarcompute.studies.installers.model.supply.levels import systems_sold
from solarcompute.studies.installers.model.supply.states import COST, QUALITY
from solarcompute.studies.installers.settings import InstallersSettings

OWN_STATES = [QUALITY, COST]


@dataclass(frozen=True)
class Households:
    """Arrays are by county and quarter, unless noted."""

    price: float
    nesting: float
    incomes: Incomes
    population: IntArray
    time_effects: FloatArray  # by quarter
    size: FloatArray  # before any simulated adopter leaves
    system_w: float
    rebate_usd_per_w: FloatArray
    mean_rebate_usd_per_w: float
    net_metering_usd_per_w: FloatArray
    credit_rate: float
    credit_cap_usd: FloatArray  # by quarter
    region: IntArray  # by county


@dataclass(frozen=True)
class Firms:
    """Every incumbent and potential entrant, sorted by county. Their traits are quality, hardware cost and κ."""

    county: IntArray
    born: IntArray  # the first quarter in which it can sell
    accounts: IntArray  # six by firm
    first_traits: FloatArray  # an incumbent's own, and an entrant's mean
    entrant_sd: FloatArray
    processes: tuple[Autoregression, ...]
    stocks_w: FloatArray  # by account
    background_w: FloatArray  # by shared account and quarter: installations outside the sample
    earlier_w: FloatArray  # by county, before the sample
    county_account: IntArray


@dataclass(frozen=True)
class Prospects:
    """The estimated value function, split into what each quarter solves again and what it takes as given."""

    splines: tuple[Spline, ...]
    coefficients: FloatArray
    intercepts_usd: FloatArray  # by county, at the start
    outlook_usd: FloatArray  # by county and quarter: the change in value that the average firm expects
    entrant_outlook_usd: FloatArray
    entrant_basis: FloatArray  # by county, quarter and term
    knots_w: FloatArray
    growth: FloatArray

    @classmethod
    def of(cls, valuation: Valuation) -> "Prospects":
        dynamics, bellman = valuation.dynamics, valuation.dynamics.bellman
        now = valuation.market_part(bellman.basis, OWN_STATES)
        outlook = valuation.market_part(bellman.expected - bellman.basis, []) - valuation.values.intercepts[:, None]
        return cls(
            tuple(bellman.splines[name] for name in OWN_STATES),
            np.concatenate([valuation.values.coefficients[bellman.terms(name)] for name in OWN_STATES]),
            now[:, 0],
            outlook,
            outlook + valuation.entrants_part(OWN_STATES) - valuation.market_part(bellman.expected, OWN_STATES),
            np.concatenate([valuation.newcomer_basis(name) for name in OWN_STATES], axis=2),
            dynamics.knots_w,
            dynamics.states.growth,
        )


@dataclass(frozen=True)
class Appraisal:
    """How policies are simulated and valued."""

    seed: int
    paths: int
    max_failure_share: float
    discount_rate: float
    tonnes_per_w: float
    benefit_usd_per_w: FloatArray  # by county

    @classmethod
    def of(cls, settings: InstallersSettings, benefits_usd_per_w: FloatArray) -> "Appraisal":
        """A county whose benefit is NaN takes that of the settings."""
        wanted = settings.simulation
        benefits = np.nan_to_num(benefits_usd_per_w, nan=wanted.benefit_usd_per_w)
        rules = (wanted.paths, wanted.max_failure_share, wanted.discount_rate, wanted.tonnes_per_w)
        return cls(settings.seed, *rules, benefits)


@dataclass(frozen=True)
class Industry:
    calendar: IntArray
    households: Households
    firms: Firms
    learning: Learning
    prospects: Prospects
    discount: float
    scrap_usd: float
    entry_cost_usd: float
    omega: bool
    appraisal: Appraisal
    county_names: TextArray = field(default_factory=lambda: np.zeros(0, dtype=str))  # an earlier release stored none

    @classmethod
    def at(
        cls, terms: dict[str, float], panel: InstallerPanel, settings: InstallersSettings, chosen: IntArray
    ) -> "Industry":
        """The observed industry at these parameters. `chosen` are the exit policy's terms."""
        return cls.of(valuation_at(terms, panel, settings, chosen), terms["entry_cost"], settings)

    @classmethod
    def of(cls, valuation: Valuation, entry_cost_usd: float, settings: InstallersSettings) -> "Industry":
        panel, position, wanted = valuation.dynamics.panel, valuation.dynamics.position, settings.simulation
        counties, sold = panel.counties, panel.totals(systems_sold(panel, position))
        households = Households(
            position.price,
            position.nesting,
            income_nodes(panel.incomes, wanted.income_nodes),
            counties.population,
            position.time_effects,
            counties.households + sold.cumsum(axis=1) - sold,
            float(panel.watts.sum() / panel.installations.sum()),
            panel.means(panel.columns[REBATE], panel.watts),
            float(np.average(panel.columns[REBATE], weights=panel.watts)),
            counties.net_metering_usd_per_w,
            settings.incentives.tax_credit_rate,
            credit_caps_usd(settings.incentives, panel.calendar) / counties.price_index.mean(axis=0),
            counties.region,
        )
        return cls(
            panel.calendar,
            households,
            _firms(valuation, panel),
            valuation.learning,
            Prospects.of(valuation),
            settings.supply.discount,
            valuation.scrap_usd,
            entry_cost_usd,
            settings.supply.markdown == "omega",
            Appraisal.of(settings, counties.benefit_usd_per_w),
            counties.names,
        )


@dataclass(frozen=True)
class DrawnIndustries:
    """What rebuilds the industry at each parameter draw. It is far smaller than those industries."""

    panel: InstallerPanel
    chosen: IntArray
    terms: TextArray
    values: FloatArray  # by draw and term

    def __len__(self) -> int:
        return len(self.values)

    def industry(self, draw: int, settings: InstallersSettings) -> Industry:
        terms = dict(zip(self.terms.tolist(), self.values[draw].tolist(), strict=True))
        return Industry.at(terms, self.panel, settings, self.chosen)


def potential_firms(pools: IntArray, quarters: int) -> tuple[IntArray, IntArray]:
    """The county of each potential entrant, and the quarter from which it would sell."""
    county = np.repeat(np.arange(len(pools)), pools * quarters)
    return county, np.concatenate([np.repeat(np.arange(1, quarters + 1), pool) for pool in pools])


def _firms(valuation: Valuation, panel: InstallerPanel) -> Firms:
    dynamics, ledger, (counties, quarters) = valuation.dynamics, panel.ledger, panel.shape
    pools = entry.potential_entrants(panel)[entrant_rule(panel, dynamics.supply)].astype(np.int64)
    (county, born), first = potential_firms(pools, quarters), panel.quarter == 0
    # An entrant is a new installer, with the manufacturer of some row of its county.
    starts = np.searchsorted(panel.county, np.arange(counties + 1))
    scattered = np.arange(len(county)) * 0.6180339887 % 1
    accounts = panel.accounts[starts[county] + (scattered * np.diff(starts)[county]).astype(np.int64)]
    accounts[:, INSTALLER:] = len(ledger.flows_w) + np.arange(3 * len(county)).reshape(-1, 3)

    shocks, serial, shock_sd = valuation.shocks_usd_per_w(), valuation.learning.serial_correlation, valuation.shock_sd()
    follows, counted = panel.previous >= 0, dynamics.position.counted
    if dynamics.supply.moments == "levels":  # only the lasting part of a residual is a shock
        innovation_sd = shock_sd * float(np.sqrt(1 - serial**2))
        shocks = shocks * min(shock_sd**2 / shocks.var(), 1) * (True if counted is None else counted.sold)
    else:
        innovation_sd = float(np.std(shocks[follows] - serial * shocks[panel.previous[follows]]))
    observed = np.array([dynamics.position.quality, panel.columns[HARDWARE], shocks])[:, first]
    newcomers = [dynamics.states.newcomers[name] for name in OWN_STATES]
    expected = np.array([*(state.mean[county, born - 1] for state in newcomers), np.zeros(len(county))])

    background_w = ledger.flows_w[:, ledger.earlier :].copy()
    np.subtract.at(background_w, (panel.accounts.T, panel.quarter), panel.watts if counted is None else counted.watts)
    county_account, every = panel.accounts[starts[:-1], COUNTY], np.append(panel.county[first], county)
    order = np.argsort(every, kind="stable")
    return Firms(
        every[order],
        np.append(panel.quarter[first], born)[order],
        np.vstack([panel.accounts[first], accounts]).T[:, order],
        np.hstack([observed, expected])[:, order],
        np.array([*(state.sd for state in newcomers), shock_sd]),
        (
            *(dynamics.states.transitions[name] for name in OWN_STATES),
            Autoregression(serial, np.zeros(counties), innovation_sd, 0.0),
        ),
        np.append(ledger.stocks_w(valuation.learning.retention)[:, 0], np.zeros(3 * len(county))),
        background_w[: panel.accounts[:, MAKER].max() + 1],
        ledger.flows_w[county_account, : ledger.earlier].sum(axis=1),
        county_account,
    )
