"""A market with other prices, or another federal credit. Tastes stay as they were estimated."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.errors import InputError
from solarcompute.framework.policies import PolicyError
from solarcompute.studies.subsidy.model.market import Market, Schedule
from solarcompute.studies.subsidy.model.places import stated_by_tract
from solarcompute.studies.subsidy.settings import LEVERS, AnyPolicy, Reform


def reform_world(market: Market, reform: Reform) -> Market:
    return policy_world(market, reform, stated_by_tract(market, reform))


def policy_world(market: Market, policy: AnyPolicy, stated: Mapping[str, FloatArray]) -> Market:
    """With the policy's levers, as `stated` by tract, over those that it sets everywhere."""
    levers = {name: stated[name] for name in LEVERS}
    for name, value in policy.everywhere.numbers().items():
        levers[name] = np.where(np.isnan(levers[name]), value, levers[name])
    if all(np.isnan(values).all() for values in levers.values()):
        return market
    try:
        return _changed_market(market, levers)
    except InputError as error:
        raise PolicyError(str(error), policy.name) from None


def _changed_market(market: Market, given: Mapping[str, FloatArray]) -> Market:
    """Each lever is by tract, with NaN for no change. A scale applies after any new price."""

    def value(name: str, today: FloatArray | float) -> FloatArray:
        return np.where(np.isnan(given[name]), today, given[name])

    retail = value("electricity_usd_per_kwh", market.electricity_usd_per_kwh) * value("electricity_price_scale", 1)
    net_metered = market.export_usd_per_kwh == market.electricity_usd_per_kwh
    export = np.where(net_metered, retail, np.minimum(market.export_usd_per_kwh, retail))
    for tract in np.flatnonzero(given["export_usd_per_kwh"] > retail)[:1]:
        raise InputError(
            f"export_usd_per_kwh ({given['export_usd_per_kwh'][tract]:g}) exceeds the retail price in "
            f"{market.states[market.state_of_tract[tract]]} ({retail[tract]:g}). Give that state its own value, or "
            "use subsidy_usd_per_kwh for a payment on all output."
        )
    valuation = market.valuation
    if valuation.avoided_by_export_usd_per_kwh is None:
        # A new export price moves money between customers. It does not change what the kWh is worth.
        valuation = replace(valuation, avoided_by_export_usd_per_kwh=export)

    rates = market.baseline.rates.copy()
    federal = value("federal_credit_share", market.federal_shares)
    rates[:, 0] = np.minimum(rates[:, 0] + (federal - market.federal_shares), 1.0)
    scale = value("install_price_scale", 1)
    return replace(
        market,
        electricity_usd_per_kwh=retail,
        export_usd_per_kwh=value("export_usd_per_kwh", export),
        install_fixed_usd=value("install_fixed_usd", market.install_fixed_usd) * scale,
        install_usd_per_panel=value("install_usd_per_panel", market.install_usd_per_panel) * scale,
        baseline=Schedule(rates, market.baseline.caps_usd),
        valuation=valuation,
        changed_federal_shares=federal,
    )
