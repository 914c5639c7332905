"""A market with other prices, or another federal credit. Tastes stay as they were estimated."""

from dataclasses import replace

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.errors import InputError
from solarcompute.studies.subsidy.model.market import Market, Schedule
from solarcompute.studies.subsidy.settings import LEVERS, Reform


def reform_levers(market: Market, reform: Reform) -> FloatArray:
    """By tract and lever. A state's own entry overrides the one for everywhere."""
    own = np.array([reform.states.get(state, reform).levers() for state in market.states.tolist()])
    return np.where(np.isnan(own), reform.levers(), own)[market.state_of_tract]


def changed_market(market: Market, levers: FloatArray) -> Market:
    """`levers` is by tract and LEVERS, with NaN for no change. A scale applies after any new price."""
    given = dict(zip(LEVERS, levers.T, strict=True))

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
    federal = np.minimum(rates[:, 0], market.federal_credit_share)
    rates[:, 0] = np.minimum(rates[:, 0] + (value("federal_credit_share", federal) - federal), 1.0)
    scale = value("install_price_scale", 1)
    return replace(
        market,
        electricity_usd_per_kwh=retail,
        export_usd_per_kwh=value("export_usd_per_kwh", export),
        install_fixed_usd=value("install_fixed_usd", market.install_fixed_usd) * scale,
        install_usd_per_panel=value("install_usd_per_panel", market.install_usd_per_panel) * scale,
        baseline=Schedule(rates, market.baseline.caps_usd),
        valuation=valuation,
    )
