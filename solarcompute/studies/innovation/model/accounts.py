"""A policy's capacity, damages avoided and spending, by quarter and market, as the table `impacts` takes them.

The observed quarters are periods in their years. One more period, in no year, holds the present value of the damages
that a change in later adoption avoids, so that the whole horizon agrees with the table `benefits`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.errors import some_of
from solarcompute.framework.impacts import NO_YEAR, Effect, Flows, Impacts, Ledger
from solarcompute.framework.policies import PolicyError
from solarcompute.studies.innovation.model.fitted import CENTRAL, Economy
from solarcompute.studies.innovation.model.markets import Markets
from solarcompute.studies.innovation.model.subsidies import Subsidies
from solarcompute.studies.innovation.settings import InnovationSettings, MarketPolicy

SOLVED = "solved_usd_per_w"  # in the results of a policy with `solve_for`
SPENDING = "spending_usd"


class _PartlyKnownEffect(Effect):
    """Its spending is NaN in the markets that pay a tariff. Those markets, and any total, get no row of it."""

    @property
    def quantities(self) -> list[str]:
        return list(self.flows)


def tariff_markets(policy: MarketPolicy, markets: Markets) -> list[str]:
    """Those of a policy's markets whose spending is unknown: the data give neither a tariff's unit nor its term."""
    return [str(name) for name in markets.names[markets.pay_tariffs & policy.applies_in(markets.names)]]


def check_policy(policy: MarketPolicy, markets: Markets) -> None:
    """Raise a PolicyError for any fault that the data alone reveal."""
    Subsidies.under(policy, markets)
    if policy.solve_for is not None and (unknown := tariff_markets(policy, markets)):
        cause = (
            f"this run cannot tell today's spending in {some_of(unknown)}, because the data do not say what a tariff "
            "costs. Name only markets with no tariff under `areas`, or give add_usd_per_w."
        )
        raise PolicyError(cause, policy.name, "solve_for", policy.solve_for.key)


@dataclass(frozen=True)
class Accounts:
    """Under the central assumptions."""

    economy: Economy
    discount_rate: float

    @classmethod
    def of(cls, economy: Economy, settings: InnovationSettings) -> "Accounts":
        return cls(economy, settings.benefits.central.discount_rate)

    @cached_property
    def _quarters(self) -> np.ndarray:
        """Those of whole years, so that a year has four periods however short the sample is."""
        first_year, last_year = self.economy.markets.calendar[[0, -1]] // 4
        return np.arange(4 * first_year, 4 * last_year + 4)

    @cached_property
    def observed(self) -> np.ndarray:
        """True or false, for each period."""
        return np.append(np.isin(self._quarters, self.economy.markets.calendar), False)

    @cached_property
    def ledger(self) -> Ledger:
        markets = self.economy.markets
        discounts = (1 + self.discount_rate) ** ((markets.calendar[0] - self._quarters) / 4)
        return Ledger(markets.names, np.append(self._quarters // 4, NO_YEAR), np.append(discounts, 1.0))

    @cached_property
    def baseline(self) -> Flows:
        markets = self.economy.markets
        return self.flows(Subsidies.under(MarketPolicy(), markets), {"short_mw": markets.quantities_mw})

    def flows(self, subsidies: Subsidies, found: Bundle) -> Flows:
        """`found` is as `Economy.evaluate` gives it. With `short_mw` alone, these are the short run's."""
        markets, worth = self.economy.markets, self.economy.valuation
        sold_mw = found["short_mw"] * (1 + found.get("quantity_growth", 0.0))
        revenue_usd = 1e6 * markets.prices_usd_per_w * found["short_mw"] * (1 + found.get("revenue_growth", 0.0))
        spending_usd = subsidies.price_subsidies * revenue_usd + 1e6 * subsidies.added_usd_per_w * sold_mw
        damages_usd = self._by_period(sold_mw * worth.in_sample_usd[CENTRAL]) / self.ledger.discounts[:, None]
        if "induced_afterwards_mw" in found:
            damages_usd[-1] = found["induced_afterwards_mw"][0] * worth.afterwards_usd[CENTRAL]
        return {
            "capacity_mw": self._by_period(sold_mw),
            SPENDING: np.where(markets.pay_tariffs, np.nan, self._by_period(spending_usd)),
            "damages_offset_usd": damages_usd,
        }

    def impacts(self, policies: Sequence[MarketPolicy], results: Mapping[str, Bundle]) -> Impacts:
        return Impacts(self.ledger, {policy.name: self._effect(policy, results[policy.name]) for policy in policies})

    def _effect(self, policy: MarketPolicy, found: Bundle) -> Effect:
        markets = self.economy.markets
        solved_usd_per_w = float(found[SOLVED]) if SOLVED in found else None
        enacted = policy if solved_usd_per_w is None else policy.adding(solved_usd_per_w)
        flows = self.flows(Subsidies.under(enacted, markets), found)
        # An ordinary effect leaves out all spending if any is unknown.
        kind = Effect if tariff_markets(policy, markets) else _PartlyKnownEffect
        return kind(self.baseline, flows, policy.named_areas(markets.names), solved_usd_per_w)

    def _by_period(self, by_quarter: FloatArray) -> FloatArray:
        flow = np.zeros((len(self.observed), by_quarter.shape[1]))
        flow[self.observed] = by_quarter
        return flow
