"""The subsidies that a policy pays, and how they shift demand.

At a price P, buyers pay P (1 - price subsidy) - addition. The addition therefore counts as the further share
addition / P of each quarter's observed price, and it moves the demand state as such a price subsidy would.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import FloatArray, TextArray
from solarcompute.framework.policies import PolicyError, area_positions
from solarcompute.framework.settings import BASELINE
from solarcompute.quarters import quarter_name
from solarcompute.studies.innovation.model.markets import Markets
from solarcompute.studies.innovation.settings import NO_SUBSIDIES, WITHOUT, MarketPolicy, removed_and_changed


@dataclass(frozen=True)
class Subsidies:
    markets: Markets
    tariff_scales: FloatArray  # by market
    price_subsidies: FloatArray  # by quarter and market
    added_usd_per_w: FloatArray  # by market

    @classmethod
    def under(cls, policy: MarketPolicy, markets: Markets) -> "Subsidies":
        """Raises a PolicyError if the policy names an unknown market, or leaves buyers nothing to pay."""
        applies = policy.applies_in(markets.names)
        scales, stated = _levers(policy, markets.names)
        scales = np.where(applies, scales, 1.0)
        is_stated = applies & ~np.isnan(stated)
        shares = np.where(is_stated, stated, markets.price_subsidies * scales)
        subsidies = cls(markets, scales, shares, np.where(applies, policy.add_usd_per_w or 0.0, 0.0))
        subsidies._require_a_price(policy)
        return subsidies

    @property
    def shares_of_price(self) -> FloatArray:
        """With the addition, at observed prices."""
        return self.price_subsidies + self.added_usd_per_w / self.markets.prices_usd_per_w

    def shifts(self, demand: FloatArray) -> FloatArray:
        """What they add to the observed demand states. `demand` has the elasticities and the effects of tariffs."""
        elasticities, tariff_effects = demand
        markets = self.markets
        of_prices = elasticities * (np.log1p(-self.shares_of_price) - np.log1p(-markets.price_subsidies))
        of_tariffs = tariff_effects * (markets.tariff_terms(self.tariff_scales) - markets.tariff_terms())
        return np.asarray(of_prices + of_tariffs)

    def _require_a_price(self, policy: MarketPolicy) -> None:
        names = self.markets.names
        if (whole := (self.price_subsidies >= 1).any(axis=0)).any():
            cause = f"it would subsidise the whole price in {names[whole.argmax()]}."
            raise PolicyError(cause, policy.name, "subsidy_scale")
        if (whole := self.shares_of_price >= 1).any():
            paid_usd_per_w = np.where(whole, self.markets.prices_usd_per_w * (1 - self.price_subsidies), np.inf)
            quarter, market = np.unravel_index(paid_usd_per_w.argmin(), whole.shape)
            cause = (
                f"it would subsidise the whole price. Without it, buyers in {names[market]} pay only "
                f"${paid_usd_per_w.min():.3f} a watt in {quarter_name(self.markets.calendar[quarter])}."
            )
            raise PolicyError(cause, policy.name, "add_usd_per_w")


def _levers(policy: MarketPolicy, names: TextArray) -> tuple[FloatArray, FloatArray]:
    """By market, before `areas` limits them: the scale of today's subsidies, and any stated price subsidy or NaN."""
    scales = _by_market(policy, "subsidy_scale", names)
    stated = _by_market(policy, "price_subsidy", names)
    removed = area_positions(policy, "remove", policy.remove, names, "market")
    changed = ~np.isnan(stated)
    if isinstance(policy.subsidy_scale, Mapping):
        changed |= ~np.isnan(scales)
    if len(both := removed[(changed & policy.applies_in(names))[removed]]):
        raise PolicyError(removed_and_changed(names[both[0]]), policy.name, "remove")
    scales[removed] = 0.0
    return np.nan_to_num(scales, nan=1.0), stated


def _by_market(policy: MarketPolicy, key: str, names: TextArray) -> FloatArray:
    """NaN where the key says nothing."""
    given = getattr(policy, key)
    if not isinstance(given, Mapping):
        return np.full(len(names), np.nan if given is None else given)
    positions = area_positions(policy, key, list(given), names, "market")
    if (counts := np.bincount(positions)).max() > 1:
        raise PolicyError(f"it names {names[counts.argmax()]} twice.", policy.name, key)
    values = np.full(len(names), np.nan)
    values[positions] = list(given.values())
    return values


def named_outside_areas(policy: MarketPolicy, names: TextArray) -> list[str]:
    """The markets that a key names, and that `areas` leaves as they are."""
    applies = policy.applies_in(names)
    outside = set[str]()
    for key in ("remove", "subsidy_scale", "price_subsidy"):
        if isinstance(given := getattr(policy, key), Mapping | tuple):
            positions = area_positions(policy, key, list(given), names, "market")
            outside.update(names[positions[~applies[positions]]].tolist())
    return sorted(outside)


def standard_policies(markets: Markets) -> list[MarketPolicy]:
    singles = [MarketPolicy(name=WITHOUT + name, remove=(name,)) for name in markets.subsidised()]
    return [MarketPolicy(name=BASELINE), MarketPolicy(name=NO_SUBSIDIES, subsidy_scale=0), *singles]
