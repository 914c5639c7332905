"""`solve_for`: the addition to today's subsidies at which a policy reaches its target."""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy

from solarcompute.errors import NumericalError
from solarcompute.framework.impacts import Flows, Ledger, Policy
from solarcompute.framework.policies import MOST_USD_PER_W, BasePolicy, PolicyError

_FIRST_TRIAL_USD_PER_W = 0.25
_NARROWEST_SEARCH_USD_PER_W = 0.01
_ROUNDING, _WORST_MISS = 1e-9, 5e-3  # as shares of the target


def solve_addition(
    policy: Policy,
    flows_under: Callable[[Policy], Flows],
    baseline: Flows,
    ledger: Ledger,
    periods: np.ndarray | None = None,
    tolerance_usd_per_w: float = 1e-10,
) -> float:
    """`flows_under` gets the policy with a trial addition. It need only give the installations and the spending."""
    assert policy.solve_for is not None
    key, stated = policy.solve_for.key, policy.solve_for.level

    def refusal(cause: str) -> PolicyError:
        return PolicyError(cause, policy.name, "solve_for", key)

    @cache
    def level_at(usd_per_w: float) -> float:
        return _level(policy, key, flows_under(policy.adding(usd_per_w)), ledger, periods)

    target = _level(policy, key, baseline, ledger, periods) if isinstance(stated, str) else stated
    if abs(level_at(0.0) - target) <= _ROUNDING * target:
        return 0.0
    if level_at(0.0) > target:
        raise refusal(
            f"with nothing added it is already {level_at(0.0):,.0f}, which is above {target:,.0f}. The target is a "
            f"level, so for that much more, give {level_at(0.0) + target:,.0f}. To reach a lower level, cut today's "
            "subsidies with subsidy_scale."
        )
    low, high = _bracket(level_at, target)
    if high is None:
        raise refusal(f"no addition reaches {target:,.0f}. One of ${low:.2f} a watt gives {level_at(low):,.0f}.")
    found = float(scipy.optimize.brentq(lambda trial: level_at(trial) - target, low, high, xtol=tolerance_usd_per_w))
    if abs(level_at(found) - target) > _WORST_MISS * target:
        raise refusal(f"no addition gives {target:,.0f}: the level leaps past it at ${found:.3f} a watt.")
    return found


def _bracket(level_at: Callable[[float], float], target: float) -> tuple[float, float | None]:
    """An addition that falls short, and one that does not, or None if the model cannot go that far."""
    low, high, unsolvable = 0.0, _FIRST_TRIAL_USD_PER_W, None
    while high - low > _NARROWEST_SEARCH_USD_PER_W:
        try:
            if level_at(high) >= target:
                return low, high
            low = high
        except (NumericalError, PolicyError):
            unsolvable = high
        high = min(2 * low, MOST_USD_PER_W) if unsolvable is None else (low + unsolvable) / 2
    return low, None


def _level(policy: BasePolicy, key: str, flows: Flows, ledger: Ledger, periods: np.ndarray | None) -> float:
    spending = "own_spending_usd" if "own_spending_usd" in flows else "spending_usd"
    quantity = "installations" if key == "installations" else spending
    if quantity not in flows or not np.isfinite(flows[quantity]).all():
        raise PolicyError(f"this run cannot tell its {quantity}.", policy.name, "solve_for", key)
    flow = flows[quantity]
    by_period = flow if flow.ndim == 1 else flow[:, policy.applies_in(ledger.areas)].sum(axis=1)
    within = np.ones(len(by_period), dtype=bool) if periods is None else periods
    if key == "spending_usd_per_year":
        periods_per_year = np.unique(ledger.year_of_period, return_counts=True)[1].max()
        return float(by_period[within].mean() * periods_per_year)
    return float(ledger.weights(quantity)[within] @ by_period[within])
