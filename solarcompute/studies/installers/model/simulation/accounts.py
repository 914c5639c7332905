"""What a simulated path amounts to.

Exits, entries, scrap values and entry costs are expectations given the quarter's state, which has the same mean as
what was drawn and less noise.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from solarcompute.arrays import Bundle, FloatArray, group_sums
from solarcompute.errors import NumericalError
from solarcompute.studies.installers.model.fitted import Industry
from solarcompute.studies.installers.model.incentives import tax_credit
from solarcompute.studies.installers.model.simulation.equilibrium import solve_quarter
from solarcompute.studies.installers.model.simulation.paths import Quarter, Solver, simulate
from solarcompute.studies.installers.model.supply.entry import expected_payment
from solarcompute.studies.installers.settings import InstallerPolicy

FAILURE = "failure"
MEASURES = (
    *("installers", "entries", "exits", "installations", "capacity_mw"),
    *("price_usd_per_w", "rebate_usd_per_w", "installation_cost_usd_per_w", "net_markup_usd_per_w"),
)
# Each part of welfare, and its sign in the total.
PARTS = {
    "consumer_surplus_usd": 1,
    "environmental_benefit_usd": 1,
    "revenue_usd": 1,
    "production_cost_usd": -1,
    "scrap_value_usd": 1,
    "entry_cost_usd": -1,
    "fiscal_cost_usd": -1,
}
OUTCOMES = (
    *("installations", "final_installers", "final_installation_cost_usd_per_w"),
    *(*PARTS, "welfare_before_fiscal_cost_usd", "welfare_usd", "closing_firm_value_usd"),
)
# All that a path keeps by quarter and county. The rest of the table `impacts` follows from the watts.
FLOWS = ("watts", "own_spending_usd", "federal_spending_usd", "welfare_usd")


def discounts(industry: Industry) -> FloatArray:
    """By quarter, to the first."""
    return (1 + industry.appraisal.discount_rate) ** (-np.arange(len(industry.calendar)) / 4)


def run_path(industry: Industry, policy: InstallerPolicy, path: int, solve: Solver = solve_quarter) -> Bundle:
    """A path that finds no equilibrium returns only the cause, under `FAILURE`."""
    try:
        quarters = list(simulate(industry, policy, path, solve))
    except NumericalError as error:
        return {FAILURE: np.array(str(error))}
    measures = np.array([_measures(industry, each) for each in quarters])
    books = _books(industry, quarters)
    weights = discounts(industry)
    last = quarters[-1]
    closing = (1 - last.found.exits) @ last.found.continuation + last.entry_chances @ last.entry_values_usd
    by_name = dict(zip(MEASURES, measures.T, strict=True))
    outcomes = {name: weights @ books[name].sum(axis=1) for name in (*PARTS, "welfare_usd")}
    outcomes |= {
        "installations": by_name["installations"].sum(),
        "final_installers": by_name["installers"][-1],
        "final_installation_cost_usd_per_w": by_name["installation_cost_usd_per_w"][-1],
        "welfare_before_fiscal_cost_usd": outcomes["welfare_usd"] + outcomes["fiscal_cost_usd"],
        "closing_firm_value_usd": weights[-1] * closing,
    }
    return {
        "measures": measures,
        "outcomes": np.array([outcomes[name] for name in OUTCOMES]),
        "flows": np.array([books[name] for name in FLOWS]),
        "errors": _errors(industry, quarters),
    }


def usable_paths(industry: Industry, paths: Mapping[str, Sequence[Bundle]]) -> dict[str, list[Bundle]]:
    """By policy. A path that failed under one is left out under all, so that they keep the same draws."""
    failed = {name: np.array([FAILURE in each for each in runs]) for name, runs in paths.items()}
    kept = np.flatnonzero(~np.any(list(failed.values()), axis=0)).tolist()
    count = industry.appraisal.paths
    if len(kept) < max(2, (1 - industry.appraisal.max_failure_share) * count):
        worst = max(failed, key=lambda name: failed[name].sum())
        raise NumericalError(
            f"{count - len(kept)} of {count} paths failed, most of them under '{worst}'. "
            f"{paths[worst][int(np.argmax(failed[worst]))][FAILURE]} Try a milder policy, or raise "
            "simulation.max_failure_share."
        )
    return {name: [runs[path] for path in kept] for name, runs in paths.items()}


def _measures(industry: Industry, quarter: Quarter) -> FloatArray:
    found, given = quarter.found, quarter.given
    county = industry.firms.county[quarter.active]
    watts = found.watts.sum()
    revenue = found.price @ found.watts
    dollars = [
        revenue,
        given.rebate_usd_per_w[county] @ found.watts,
        quarter.installing_usd_per_w @ found.watts,
        revenue - given.cost_usd_per_w @ found.watts,
    ]
    firms = [len(county), quarter.entry_chances.sum(), found.exits.sum()]
    sales = [watts / industry.households.system_w, watts / 1e6]
    per_w = [each / max(watts, 1e-300) for each in dollars]
    return np.array([*firms, *sales, *per_w])


def _books(industry: Industry, quarters: Sequence[Quarter]) -> dict[str, FloatArray]:
    """`PARTS` and `FLOWS`, by quarter and county. A firm counts in its county."""
    by_quarter = [_county_books(industry, each) for each in quarters]
    books = {name: np.array([each[name] for each in by_quarter]) for name in by_quarter[0]}
    books["welfare_usd"] = np.sum([sign * books[name] for name, sign in PARTS.items()], axis=0)
    return books


def _county_books(industry: Industry, quarter: Quarter) -> dict[str, FloatArray]:
    found, given = quarter.found, quarter.given
    counties = len(given.size_w)
    county = industry.firms.county[quarter.active]
    entrants_county = industry.firms.county[quarter.waiting]

    def of_sellers(values: FloatArray) -> FloatArray:
        return group_sums(county, values, counties)

    def of_entrants(values: FloatArray) -> FloatArray:
        return group_sums(entrants_county, values, counties)

    watts = of_sellers(found.watts)
    after_rebate = found.price - given.rebate_usd_per_w[county]
    credit = tax_credit(given.credit_rate[county], after_rebate, given.credit_cap_usd_per_w[county])
    entry_subsidies = of_entrants(quarter.entry_subsidies_usd * quarter.entry_chances)
    entry_costs = expected_payment(quarter.entry_values_usd + quarter.entry_subsidies_usd, industry.entry_cost_usd)
    own_spending = given.rebate_usd_per_w * watts + entry_subsidies
    federal_spending = of_sellers(credit * found.watts)
    return {
        "watts": watts,
        "own_spending_usd": own_spending,
        "federal_spending_usd": federal_spending,
        "consumer_surplus_usd": found.surplus_usd,
        "environmental_benefit_usd": industry.appraisal.benefit_usd_per_w * watts,
        "revenue_usd": of_sellers(found.price * found.watts),
        "production_cost_usd": of_sellers(given.cost_usd_per_w * found.watts),
        "scrap_value_usd": of_sellers(found.exits * (industry.scrap_usd + np.maximum(found.continuation, 0))),
        "entry_cost_usd": of_entrants(entry_costs) - entry_subsidies,
        "fiscal_cost_usd": own_spending + federal_spending + given.savings_usd_per_w * watts,
    }


def _errors(industry: Industry, quarters: Sequence[Quarter]) -> FloatArray:
    """The worst first-order error, and the means of the squared Bellman residual, of values, and of overpaying."""
    residuals = np.concatenate([each.found.bellman_residuals for each in quarters])
    values = np.concatenate([each.found.continuation for each in quarters])
    overpaid = np.concatenate(
        [each.found.price < each.given.rebate_usd_per_w[industry.firms.county[each.active]] for each in quarters]
    )
    worst = max(each.error_usd_per_w for each in quarters)
    return np.array([worst, np.mean(residuals**2), values.mean(), overpaid.mean()])
