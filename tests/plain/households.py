"""Households as the paper writes them, in NumPy, with the best size found by search."""

import numpy as np
from scipy.special import expit

from solarcompute.framework.systems import lifetime_factor
from solarcompute.studies.subsidy.model.households import Preferences
from solarcompute.studies.subsidy.model.market import Market, Schedule

COVARIATES = ("college",)
PARAMETERS = {"sigma": 7.0, "constant": -140.0, "panels": 14.0, "panels_squared": -0.45, "college": 6.0}


def preferences(**changes):
    return Preferences.from_paper(PARAMETERS | changes, COVARIATES)


def small_market(seed, states=3, tracts_per_state=2, caps=False, household_rate=0.02, roofs=(10.0, 30.0, 50.0)):
    rng, count = np.random.default_rng(seed), states * tracts_per_state
    state = np.repeat(np.arange(states), tracts_per_state)

    def by_state(low, high):
        return rng.uniform(low, high, states)[state]

    retail = by_state(0.09, 0.2)
    rates = np.column_stack([by_state(0.2, 0.4), by_state(0, 0.04), by_state(0, 300)])
    limits = np.column_stack([by_state(3000, 9000), by_state(500, 4000), by_state(500, 4000)])
    return Market(
        tract_ids=np.array([f"{number:03d}" for number in range(count)]),
        states=np.array([f"S{number:02d}" for number in range(states)]),
        state_of_tract=state,
        zone_of_tract=state,
        state_of_zone=np.arange(states),
        region_of_zone=np.array([f"R{number}" for number in range(states)]),
        households=rng.integers(20_000, 60_000, count).astype(float),
        kwh_per_panel=rng.uniform(260, 400, count),
        electricity_usd_per_kwh=retail,
        export_usd_per_kwh=np.where(state % 2, 0.04, retail),
        install_fixed_usd=by_state(3000, 9000),
        install_usd_per_panel=by_state(750, 1100),
        covariates=rng.uniform(0, 1, (count, 1)),
        baseline=Schedule(rates, limits if caps else np.full((count, 3), np.inf)),
        roof_edges=np.arange(count + 1) * len(roofs),
        roof_panels=np.tile(roofs, count),
        roof_shares=rng.dirichlet(np.full(len(roofs), 3.0), count).ravel(),
        export_share_per_panel=0.3 / 15,
        social_years=lifetime_factor(25, 0.005, 0.02),
        household_years=lifetime_factor(25, 0.005, household_rate),
    )


def adopt(market, schedule, parameters=PARAMETERS, search=True, bills=False):
    """Installations, panels, surplus, cost and any `bills` saved, by tract. Without `search`, caps must be absent."""
    tract = np.repeat(np.arange(len(market.households)), np.diff(market.roof_edges))
    rates, caps = schedule.rates[tract].T, schedule.caps_usd[tract].T
    kwh, retail = market.kwh_per_panel[tract], market.electricity_usd_per_kwh[tract]

    def utility_and_subsidy(n):
        price = market.install_fixed_usd[tract] + market.install_usd_per_panel[tract] * n
        paid = np.minimum(rates * [price, n * kwh * market.social_years, n], caps)
        exported = market.export_share_per_panel * n
        blended = (1 - exported) * retail + exported * market.export_usd_per_kwh[tract]
        received = paid[0] + paid[1] * market.household_years / market.social_years + paid[2]
        money = n * kwh * market.household_years * blended - price + received
        taste = parameters["constant"] + parameters["college"] * market.covariates[tract, 0]
        return money / 1000 + taste + parameters["panels"] * n + parameters["panels_squared"] * n**2, paid.sum(axis=0)

    low, high = np.ones(len(tract)), np.minimum(market.roof_panels, 500.0)
    if search:
        for _ in range(60):  # on the sign of the slope
            middle = (low + high) / 2
            rising = utility_and_subsidy(middle + 1e-6)[0] > utility_and_subsidy(middle - 1e-6)[0]
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        size = low
    else:
        down, level, up = (utility_and_subsidy(low * n)[0] for n in (-10, 0, 10))
        size = np.clip(5 * (down - up) / (down - 2 * level + up), low, high)
    utility, paid = utility_and_subsidy(size)
    z, households = utility / parameters["sigma"], market.households[tract] * market.roof_shares
    exported = market.export_share_per_panel * size
    saved = size * kwh * market.social_years * ((1 - exported) * retail + exported * market.export_usd_per_kwh[tract])
    per_roof = expit(z), expit(z) * size, 1000 * parameters["sigma"] * np.logaddexp(0, z), expit(z) * paid
    per_roof += (expit(z) * saved,) * bills
    return np.array([np.bincount(tract, households * values) for values in per_roof])
