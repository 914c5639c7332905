"""A given policy in the market's terms: the world that it makes, and the subsidies paid there.

Today's subsidies are scaled first. Prices and the federal credit then change, stated rates and caps replace what is
there, and any addition comes on top.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.framework.policies import PolicyError
from solarcompute.studies.subsidy.model.market import Market, Schedule
from solarcompute.studies.subsidy.model.places import stated_by_tract
from solarcompute.studies.subsidy.model.worlds import policy_world
from solarcompute.studies.subsidy.settings import CAP_COLUMNS, RATE_COLUMNS, SubsidyPolicy


@dataclass(frozen=True)
class Enactment:
    world: Market  # its baseline is what would be paid without the stated rates, caps and addition
    schedule: Schedule


def enact(market: Market, policy: SubsidyPolicy, panel_watts: float) -> Enactment:
    """It depends on no estimate, so it serves every replication. Any `solve_for` is left to the caller."""
    stated = stated_by_tract(market, policy)
    if not np.isnan(stated["federal_credit_share"] + stated["subsidy_cost_share"]).all():
        raise PolicyError(
            "it sets both federal_credit_share and subsidy_cost_share for one place. The second includes the first, "
            "so give one of them, or put the credit under `everywhere`.",
            policy.name,
        )
    world = policy_world(_scaled(market, policy, stated), policy, stated)
    rates = _over(world.baseline.rates, stated, RATE_COLUMNS)
    caps = _over(world.baseline.caps_usd, stated, CAP_COLUMNS)
    added = panel_watts * np.nan_to_num(stated["add_usd_per_w"])
    return Enactment(world, Schedule(rates, caps, added if added.any() else None))


def _over(today: FloatArray, stated: Mapping[str, FloatArray], keys: tuple[str, ...]) -> FloatArray:
    given = np.column_stack([stated[key] for key in keys])
    return np.where(np.isnan(given), today, given)


def _scaled(market: Market, policy: SubsidyPolicy, stated: Mapping[str, FloatArray]) -> Market:
    """A cap moves with its rate, so that every household's subsidy is scaled alike."""
    scale = np.nan_to_num(stated["subsidy_scale"], nan=1.0)
    if (scale == 1).all():
        return market
    rates, federal = scale[:, None] * market.baseline.rates, scale * market.federal_shares
    credit = stated["federal_credit_share"]
    if policy.everywhere.federal_credit_share is not None:
        credit = np.nan_to_num(credit, nan=policy.everywhere.federal_credit_share)
    outright = ~np.isnan(np.column_stack([stated[key] for key in RATE_COLUMNS]))

    cost_share = rates[:, 0] + np.nan_to_num(credit - federal)
    for tract in np.flatnonzero((scale > 1) & (cost_share > 1 + 1e-12) & ~outright[:, 0])[:1]:
        state = market.states[market.state_of_tract[tract]]
        cause = (
            f"the cost subsidy in {state} would be {cost_share[tract]:.0%} of a system's price, and 100% is the most."
        )
        raise PolicyError(cause, policy.name, "subsidy_scale")

    outright[:, 0] |= ~np.isnan(credit)  # a scaled cap would scale the stated subsidy after all
    caps = market.baseline.caps_usd.copy()
    np.multiply(caps, scale[:, None], out=caps, where=np.isfinite(caps) & ~outright)
    return replace(market, baseline=Schedule(rates, caps), changed_federal_shares=federal)
