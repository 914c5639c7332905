"""One policy's results, after finding any addition that spends its budget.

Each trial of the long run solves the game again in every repeat, so the search is made with innovation's effects held
fixed. They are then worked out at the addition found, and the search is repeated. They are small, so few rounds do.
"""

import numpy as np

from solarcompute.arrays import Bundle
from solarcompute.framework.impacts import Flows
from solarcompute.framework.policies import PolicyError
from solarcompute.framework.solving import solve_addition
from solarcompute.studies.innovation.model.accounts import SOLVED, SPENDING, Accounts
from solarcompute.studies.innovation.model.fitted import Economy
from solarcompute.studies.innovation.model.subsidies import Subsidies
from solarcompute.studies.innovation.settings import InnovationSettings, MarketPolicy

_MOST_ROUNDS = 6
# As shares of the addition. Simulated firms invest or do not, so innovation's effects move in small leaps.
_TOLERANCE, _WORST_MISS = 1e-6, 1e-3


def evaluate_policy(economy: Economy, settings: InnovationSettings, policy: MarketPolicy) -> Bundle:
    """What `Economy.evaluate` gives, with any solved addition under `SOLVED`."""
    if policy.solve_for is None:
        return economy.evaluate(policy)
    accounts = Accounts.of(economy, settings)
    usd_per_w = 0.0
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        found = economy.evaluate(policy.adding(usd_per_w))
        better_usd_per_w = _addition(accounts, policy, found)
        tolerance = _TOLERANCE if rounds_left else _WORST_MISS
        if abs(better_usd_per_w - usd_per_w) <= tolerance * better_usd_per_w:
            return found | {SOLVED: np.array(usd_per_w)}
        usd_per_w = better_usd_per_w
    cause = (
        f"the addition did not settle near ${usd_per_w:.3f} a watt, because innovation's effects leap there. Raise "
        "simulation.repeats or simulation.paths, or give add_usd_per_w."
    )
    raise PolicyError(cause, policy.name, "solve_for", policy.solve_for.key)


def _addition(accounts: Accounts, policy: MarketPolicy, found: Bundle) -> float:
    """The one that reaches the target if innovation's effects stay as they were found."""
    economy = accounts.economy

    def known_spending(flows: Flows) -> Flows:
        # `check_policy` has seen to it that the policy applies in none of the other markets.
        return {SPENDING: np.where(economy.markets.pay_tariffs, 0.0, flows[SPENDING])}

    def spending_under(trial: MarketPolicy) -> Flows:
        subsidies = Subsidies.under(trial, economy.markets)
        return known_spending(accounts.flows(subsidies, found | economy.short_run(subsidies.shifts(economy.demand))))

    baseline = known_spending(accounts.baseline)
    return solve_addition(policy, spending_under, baseline, accounts.ledger, accounts.observed)
