"""Do the whole chain's 95% intervals cover the optimal subsidies of the country that generated the data?"""

import numpy as np
import pandas as pd
import pytest

from solarcompute.runtime.replications import random_stream
from solarcompute.runtime.starting import start_engine
from solarcompute.studies.dispatch.example import SyntheticSystem
from solarcompute.studies.dispatch.model.fitted import DispatchModel
from solarcompute.studies.dispatch.model.fitting import PlantFits, fit_block
from solarcompute.studies.subsidy import example
from solarcompute.studies.subsidy.model.estimation import Chain, replicate
from solarcompute.studies.subsidy.model.households import Preferences
from solarcompute.studies.subsidy.model.planner import optimise
from solarcompute.studies.subsidy.model.replications import Groundwork
from solarcompute.studies.subsidy.model.slate import Slate
from solarcompute.studies.subsidy.model.tastes import Estimator
from solarcompute.studies.subsidy.results.intervals import subsidy_intervals
from tests.helpers import prepared

COUNTRIES, REPLICATIONS, PLANTS, DAYS, TRACTS = 100, 99, 21, 120, 300
REFORMS = [{"name": name, "objective": name} for name in ("welfare", "damages", "unconstrained")]


def covered(seed):
    """By reform and state, for one new country."""
    rng = np.random.default_rng(seed)
    system, states = SyntheticSystem.draw(rng, PLANTS, 24 * DAYS), example.draw_states(rng)
    tracts, roofs = example.draw_tracts(rng, TRACTS)
    inputs = {
        "plants": system.plants_table(),
        "generation": pd.concat(system.generation_tables(rng)),
        "load": system.load_table(),
        "states": states,
        "roofs": roofs,
        "tracts": example.draw_installations(rng, states, tracts, roofs),
        "solar_profiles": example.draw_profiles(rng, system.model.fleet.hours),
    }
    settings, country = prepared({"kind": "subsidy", "inputs": inputs, "reforms": REFORMS})
    market, blocks = country.market, country.observations.blocks()
    fits = PlantFits.joined([fit_block(block, True, 50) for block in blocks])
    dispatch = DispatchModel.of(settings, country.observations.fleet, fits)
    preferences = Estimator(market, country.sample, "count").fit()
    groundwork = Groundwork(country.sample.installations, dispatch, country.profiles)
    chain = Chain(settings, country.sample, preferences, groundwork, Slate.of(market, settings.reforms, 250))

    def optimal_subsidies(preferences, dispatch):
        model = groundwork.model(settings, market, preferences, dispatch)
        schedules = [market.baseline] + [optimise(model, reform).outcome.schedule for reform in settings.reforms]
        return [market.state_means(market.reference_subsidy_usd(each).sum(axis=1)) for each in schedules]

    truth = optimal_subsidies(Preferences.from_paper(example.TABLE_1, settings.households.covariates), system.model)
    estimates = optimal_subsidies(preferences, dispatch)
    draws = [replicate(random_stream(seed, "bootstrap", item), chain, *blocks) for item in range(REPLICATIONS)]
    drawn, hits = np.array([draw["state_subsidy_usd"] for draw in draws]), []
    for policy, reform in enumerate(settings.reforms, start=1):
        low, high, _ = subsidy_intervals(
            drawn[:, policy], estimates[policy], estimates[0], reform, chain.resampled_units()
        ).values()
        hits.append((low <= truth[policy]) & (truth[policy] <= high))
    return hits


@pytest.mark.slow
def test_intervals_cover_the_true_optimal_subsidies():
    with start_engine(cpus=2) as engine:
        hits = np.array(list(engine.as_completed(covered, [(seed,) for seed in range(COUNTRIES)]))).mean(axis=2)
    for reform, shares in zip(REFORMS, hits.T, strict=True):
        print(f"{reform['name']}: {shares.mean():.1%} ± {shares.std() / np.sqrt(COUNTRIES):.1%}")
    assert ((hits.mean(axis=0) >= 0.90) & (hits.mean(axis=0) <= 0.98)).all()
