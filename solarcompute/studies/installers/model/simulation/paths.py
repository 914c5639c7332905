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
from solarcompute.studies.installers.model.fitted import Households, Industry
from solarcompute.studies.installers.model.simulation.equilibrium import Conditions, Solution, solve_quarter
from solarcompute.studies.installers.model.supply.markdown import Learners
from solarcompute.studies.installers.settings import Policy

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
    entry_subsidy_usd: float
    entry_values_usd: FloatArray  # for each potential entrant, like the next
    entry_chances: FloatArray


def fault(policy: Policy, quarters: int) -> str | None:
    rates = policy.rebate_usd_per_w
    wrong = isinstance(rates, tuple) and len(rates) != quarters
    return f"rebate_usd_per_w needs one number, or one for each of the {quarters} quarters." if wrong else None


def _rebates(policy: Policy, households: Households, quarter: int, installed_w: FloatArray) -> FloatArray:
    """By county. Steps follow the capacity of its region at the start of the quarter."""
    if policy.rebate_steps:
        reached_mw = group_sums(households.region, installed_w)[households.region] / 1e6
        steps = np.searchsorted([step.from_mw for step in policy.rebate_steps], reached_mw, side="right") - 1
        return np.array([step.usd_per_w for step in policy.rebate_steps])[steps]
    level = policy.rebate_usd_per_w
    if level is None and policy.rebate in ("observed", "rising"):
        return households.rebate_usd_per_w[:, quarter if policy.rebate == "observed" else -1 - quarter].copy()
    if level is None:
        level = households.mean_rebate_usd_per_w if policy.rebate == "flat" else 0.0
    return np.full(len(installed_w), level[quarter] if isinstance(level, tuple) else level, dtype=float)


def simulate(industry: Industry, policy: Policy, path: int, solve: Solver = solve_quarter) -> Iterator[Quarter]:
    households, firms, prospects = industry.households, industry.firms, industry.prospects
    learning = replace(industry.learning, spillovers=industry.learning.spillovers * policy.spillover_scale)
    subsidy_usd = policy.entry_subsidy_usd + policy.entry_subsidy_share * industry.entry_cost_usd
    carbon_usd_per_w = policy.carbon_tax_usd_per_tonne * industry.appraisal.tonnes_per_w
    rng = keyed_stream(industry.appraisal.seed, 1, path)
    counties, count = len(households.size), len(firms.county)
    traits = firms.first_traits + firms.entrant_sd[:, None] * rng.standard_normal((3, count)) * (firms.born > 0)
    alive, stocks_w, installed_w = firms.born == 0, firms.stocks_w.copy(), firms.earlier_w.copy()
    adopters, margins = np.zeros(counties), np.full(count, np.nan)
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
        splines, people = list(enumerate(prospects.splines)), households.population[:, quarter]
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
            _rebates(policy, households, quarter, installed_w),
            households.net_metering_usd_per_w[:, quarter] + carbon_usd_per_w,
            prospects.outlook_usd[:, quarter].copy(),
            prospects.coefficients.copy(),
            households.credit_rate if policy.tax_credit_rate is None else policy.tax_credit_rate,
            float(households.credit_cap_usd[quarter]) / households.system_w,
            industry.scrap_usd,
            industry.omega,
        )
        # Each firm starts from its last margin over the net price at cost.
        at_cost = given.cost_usd_per_w - given.rebate_usd_per_w[county]
        at_cost -= np.minimum(given.credit_rate * at_cost, given.credit_cap_usd_per_w) + given.savings_usd_per_w[county]
        smallest = (households.nesting - 1) / (given.price_slopes * given.weights).sum(axis=1)
        start = at_cost + np.where(np.isnan(margins[active]), smallest[county], margins[active])
        found = Solution(start, intercepts.copy(), coefficients.copy(), np.zeros(counties), *np.zeros((7, len(active))))
        error, when = solve(learners, given, found), quarter_name(industry.calendar[quarter])
        if group_sums(county, found.shares, counties).max() > _SATURATED or np.isinf(found.surplus_usd).any():
            raise NumericalError(f"The shares reach one in {when}: nearly every household of some county buys at once.")
        if not np.isfinite(error):
            raise NumericalError(f"No equilibrium was found in {when}.")
        intercepts, coefficients, margins[active] = found.intercepts, found.coefficients, found.net_price - at_cost

        waiting = np.flatnonzero(firms.born == quarter + 1)
        worth = (
            intercepts
            + prospects.entrant_outlook_usd[:, quarter]
            + (prospects.entrant_basis[:, quarter] - drift) @ coefficients
        )
        entry_values = industry.discount * worth[firms.county[waiting]]
        chances = -np.expm1(-np.maximum(entry_values + subsidy_usd, 0) / industry.entry_cost_usd)
        yield Quarter(
            quarter, active, own, installing, learners, given, found, error, subsidy_usd, entry_values, chances
        )

        luck, shocks = rng.random(count), rng.standard_normal((3, count))
        alive[active], alive[waiting] = luck[active] >= found.exits, luck[waiting] < chances
        traits[:, active] = forecasts + spreads[:, None] * shocks[:, active]
        sold_w, background_w = group_sums(county, found.watts, counties), firms.background_w[:, quarter]
        adopters, installed_w = (
            adopters + sold_w / households.system_w,
            installed_w + sold_w + background_w[firms.county_account],
        )
        stocks_w += group_sums(accounts.ravel(), np.tile(found.watts, len(accounts)), len(stocks_w))
        stocks_w[: len(background_w)] += background_w
        stocks_w *= learning.retention
