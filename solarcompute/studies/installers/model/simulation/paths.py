"""One path of the industry under one policy: solve a quarter, draw exits, entries and shocks, and step on (appendix F).

Every incumbent and potential entrant has draws of its own, which depend on the path alone. A firm therefore meets the
same luck under every policy, whoever else has come and gone.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from solarcompute.arrays import FloatArray, IntArray, group_sums
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.resampling import keyed_stream
from solarcompute.quarters import quarter_name
from solarcompute.studies.installers.model.experience import MAKER, OWN
from solarcompute.studies.installers.model.fitted import Industry
from solarcompute.studies.installers.model.incentives import tax_credit
from solarcompute.studies.installers.model.simulation.equilibrium import Conditions, Solution, solve_quarter
from solarcompute.studies.installers.model.simulation.levers import Levers
from solarcompute.studies.installers.model.supply.markdown import Learners
from solarcompute.studies.installers.settings import InstallerPolicy

_SATURATED = 0.9
Solver = Callable[[Learners, Conditions, Solution], float]


@dataclass(frozen=True)
class Quarter:
    number: int
    active: IntArray  # of the industry's firms
    traits: FloatArray
    installing_usd_per_w: FloatArray
    learners: Learners
    given: Conditions
    found: Solution
    error_usd_per_w: float  # the largest in a first-order condition
    waiting: IntArray  # the potential entrants, by whom the rest are
    entry_subsidies_usd: FloatArray
    entry_values_usd: FloatArray
    entry_chances: FloatArray


def simulate(
    industry: Industry, policy: InstallerPolicy, path: int, solve: Solver = solve_quarter
) -> Iterator[Quarter]:
    households, firms, prospects = industry.households, industry.firms, industry.prospects
    learning = replace(industry.learning, spillovers=industry.learning.spillovers * policy.spillover_scale)
    levers = Levers(industry, policy)
    rng = keyed_stream(industry.appraisal.seed, 1, path)
    counties, count = len(households.size), len(firms.county)
    traits = firms.first_traits + firms.entrant_sd[:, None] * rng.standard_normal((3, count)) * (firms.born > 0)
    alive = firms.born == 0
    stocks_w, installed_w = firms.stocks_w.copy(), firms.earlier_w.copy()
    adopters = np.zeros(counties)
    margins = np.full(count, np.nan)
    intercepts, coefficients = prospects.intercepts_usd, prospects.coefficients

    for quarter in range(len(industry.calendar)):
        active = np.flatnonzero(alive)
        county, accounts, own = firms.county[active], firms.accounts[:, active], traits[:, active]
        stocks = stocks_w[accounts]
        effective_w = learning.effective_w(stocks)
        curve = learning.cost(effective_w)
        installing = curve + learning.trend * quarter
        borrowed_w, fade = learning.fading(stocks[OWN], effective_w, prospects.growth[quarter])
        learners = Learners(
            np.searchsorted(county, np.arange(counties + 1)),
            accounts[MAKER].copy(),
            learning.exponent * curve / effective_w,
            stocks[OWN].copy(),
            fade,
            prospects.knots_w.copy(),
            households.nesting,
            industry.discount,
            learning.retention,
            *learning.local_spillovers(),
        )
        forecasts = np.array([process.forecast(x, county) for process, x in zip(firms.processes, own, strict=True)])
        spreads = np.array([process.shock_sd for process in firms.processes])
        splines = list(enumerate(prospects.splines))
        people = households.population[:, quarter]
        basis = np.vstack([spline.basis(own[k]) for k, spline in splines]).T.copy()
        expected = np.vstack([spline.basis(forecasts[k], spreads[k]) for k, spline in splines]).T
        # What a county's firms expect in common is in the outlook already, net of their rivals' doing the same.
        sums = np.vstack([np.zeros(basis.shape[1]), expected - basis]).cumsum(axis=0)[learners.edges]
        drift = np.diff(sums, axis=0) / np.maximum(np.diff(learners.edges), 1)[:, None]
        given = Conditions(
            own[0] + households.time_effects[quarter],
            own[1] + installing + own[2],
            borrowed_w,
            basis,
            np.ascontiguousarray(expected - drift[county]),
            households.price / households.incomes.levels[people],
            households.incomes.weights[people],
            np.maximum(households.size[:, quarter] - adopters, 0) * households.system_w,
            levers.rebates_usd_per_w(quarter, installed_w),
            households.net_metering_usd_per_w[:, quarter] + levers.carbon_usd_per_w,
            levers.credit_rate,
            levers.credit_caps_usd_per_w(quarter),
            prospects.outlook_usd[:, quarter].copy(),
            prospects.coefficients.copy(),
            industry.scrap_usd,
            industry.omega,
        )
        # Each firm starts from its last margin over the net price at cost.
        at_cost = given.cost_usd_per_w - given.rebate_usd_per_w[county]
        credit = tax_credit(given.credit_rate[county], at_cost, given.credit_cap_usd_per_w[county])
        at_cost -= credit + given.savings_usd_per_w[county]
        smallest = (households.nesting - 1) / (given.price_slopes * given.weights).sum(axis=1)
        start = at_cost + np.where(np.isnan(margins[active]), smallest[county], margins[active])
        found = Solution(start, intercepts.copy(), coefficients.copy(), np.zeros(counties), *np.zeros((7, len(active))))
        error = solve(learners, given, found)
        when = quarter_name(industry.calendar[quarter])
        if group_sums(county, found.shares, counties).max() > _SATURATED or np.isinf(found.surplus_usd).any():
            raise NumericalError(f"The shares reach one in {when}: nearly every household of some county buys at once.")
        if not np.isfinite(error):
            raise NumericalError(f"No equilibrium was found in {when}.")
        intercepts, coefficients = found.intercepts, found.coefficients
        margins[active] = found.net_price - at_cost

        waiting = np.flatnonzero(firms.born == quarter + 1)
        worth = (
            intercepts
            + prospects.entrant_outlook_usd[:, quarter]
            + (prospects.entrant_basis[:, quarter] - drift) @ coefficients
        )
        entry_values = industry.discount * worth[firms.county[waiting]]
        subsidies = levers.entry_subsidy_usd[firms.county[waiting]]
        chances = -np.expm1(-np.maximum(entry_values + subsidies, 0) / industry.entry_cost_usd)
        yield Quarter(
            quarter, active, own, installing, learners, given, found, error, waiting, subsidies, entry_values, chances
        )

        luck, shocks = rng.random(count), rng.standard_normal((3, count))
        alive[active], alive[waiting] = luck[active] >= found.exits, luck[waiting] < chances
        traits[:, active] = forecasts + spreads[:, None] * shocks[:, active]
        sold_w, background_w = group_sums(county, found.watts, counties), firms.background_w[:, quarter]
        adopters = adopters + sold_w / households.system_w
        installed_w = installed_w + sold_w + background_w[firms.county_account]
        stocks_w += group_sums(accounts.ravel(), np.tile(found.watts, len(accounts)), len(stocks_w))
        stocks_w[: len(background_w)] += background_w
        stocks_w *= learning.retention
