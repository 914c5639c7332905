"""The planner's problem by brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from solarcompute.studies.subsidy.model.fitted import SubsidyModel
from solarcompute.studies.subsidy.model.market import Schedule, Valuation
from solarcompute.studies.subsidy.model.offsets import Offsets
from solarcompute.studies.subsidy.model.planner import optimise
from solarcompute.studies.subsidy.settings import INSTRUMENTS
from tests.plain.households import adopt, preferences

OBJECTIVES = ["welfare", "damages", "net_cost", "unconstrained"]


def model_of(market, **parameters):
    return SubsidyModel(market, preferences(**parameters), Offsets.constant(np.linspace(25, 70, len(market.states))))


def plain_totals(model, schedule):
    """Surplus (weighted, and less what other customers pay), damages offset and spending, in millions."""
    market, valuation = model.market, model.market.valuation
    _, panels, surplus, cost, bills = adopt(market, schedule, search=np.isfinite(schedule.caps_usd).any(), bills=True)
    kwh = panels * market.kwh_per_panel
    offset = model.offsets.first_usd_per_mwh[market.zone_of_tract] @ kwh / 1000 * market.damage_years
    transfer = (
        0
        if valuation.avoided_usd_per_kwh is None
        else bills - valuation.avoided_usd_per_kwh * kwh * market.social_years
    )
    return np.array([(market.welfare_weights * surplus - transfer).sum(), offset, cost.sum()]) / 1e6


def aim_and_draw(objective, cost_of_funds=0):
    """Weights on the totals: what is maximised, and what the budget limits."""
    aims = {
        "welfare": [1, 1, 0],
        "damages": [0, 1, 0],
        "net_cost": [1, 0, 0],
        "unconstrained": [1, 1, -1 - cost_of_funds],
    }
    return np.array(aims[objective]), np.array([0, -(objective == "net_cost"), objective != "unconstrained"])


def brute_force(model, reform, keeps_caps=False):
    """SLSQP over every subsidy at once, from several starts. It knows no multiplier, separability or derivative.

    `keeps_caps` is by state.
    """
    market, (aim, draw) = model.market, aim_and_draw(reform.objective, model.market.valuation.cost_of_funds)
    state, today_rates = market.state_of_tract, market.baseline.rates
    unit = {"national": 0 * state, "state": state, "tract": np.arange(len(state))}[reform.level]
    fixed = np.isin(market.states, reform.fixed_states)[state, None]
    counted = market.households * (~fixed[:, 0] if reform.level == "national" else 1)
    weights = counted / np.bincount(unit, counted)[unit]
    keeps = np.broadcast_to(keeps_caps, len(market.states))[state, None]
    cap_per_rate = np.where(keeps, market.baseline.caps_usd / today_rates, np.inf)
    capped_bases = np.minimum(market.reference_bases(), cap_per_rate)
    bases = np.array([np.bincount(unit, weights * base) for base in capped_bases.T]).T / 1e4
    today = np.bincount(unit, weights * market.reference_subsidy_usd(market.baseline).sum(axis=1)) / 1e4

    def totals(x):
        rates = (x.reshape(-1, 3) / bases)[unit]
        caps = np.maximum(rates, 1e-300) * cap_per_rate
        return plain_totals(
            model, Schedule(np.where(fixed, today_rates, rates), np.where(fixed, market.baseline.caps_usd, caps))
        )

    change = (reform.max_change_usd or 1e9) / 1e4
    low, high = (
        np.maximum(reform.floor_usd / 1e4, today - change),
        np.minimum((reform.ceiling_usd or 3e4) / 1e4, today + change),
    )
    budget = draw @ plain_totals(model, market.baseline) * (reform.budget_share or 1)
    limits = [
        lambda x: np.r_[x.reshape(-1, 3).sum(axis=1) - low, high - x.reshape(-1, 3).sum(axis=1)],
        lambda x: (budget - draw @ totals(x)) / 10,
    ]
    allowed = np.isin(INSTRUMENTS, reform.instruments)
    bounds = [(0, most) for price in bases[:, 0] for most in np.array([price, 9, 9]) * allowed]
    results = [
        minimize(
            lambda x: -aim @ totals(x) / 10,
            np.outer(today, mix).ravel(),
            method="SLSQP",
            bounds=bounds,
            constraints=[{"type": "ineq", "fun": limit} for limit in limits],
            options={"ftol": 1e-13, "maxiter": 150},
        )
        for mix in np.eye(3)[allowed]
    ]
    feasible = (result for result in results if min(np.min(limit(result.x)) for limit in limits) > -1e-8)
    return max((-10 * result.fun for result in feasible), default=-np.inf)


def assert_matches_brute_force(model, reform, tolerance=1e-6, choices_of_caps=(False,)):
    optimum, model = optimise(model, reform), model.under(reform)
    assert optimum.converged and not optimum.kept_today
    aim = aim_and_draw(reform.objective, model.market.valuation.cost_of_funds)[0]
    best = max(brute_force(model, reform, keeps) for keeps in choices_of_caps)
    assert aim @ plain_totals(model, optimum.outcome.schedule) == pytest.approx(best, rel=tolerance)
    return optimum


def valued(market, *names):
    """The market with some of the planner's settings away from their defaults."""
    weights, avoided = np.linspace(0.85, 1.15, len(market.households)), np.linspace(0.08, 0.11, len(market.households))
    settings = {
        "funds": {"cost_of_funds": 0.15},
        "avoided": {"avoided_usd_per_kwh": avoided, "avoided_by_export_usd_per_kwh": avoided},
        "damages": {"damage_years": sum((0.995 * 1.03 / 1.02) ** year for year in range(25))},
        "weights": {"weights": weights / np.average(weights, weights=market.households)},
    }
    return replace(
        market, valuation=Valuation(**{key: value for name in names for key, value in settings[name].items()})
    )
