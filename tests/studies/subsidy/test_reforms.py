"""The planner under caps, other valuations and changed worlds."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from solarcompute.studies.subsidy.model.market import Schedule
from solarcompute.studies.subsidy.model.planner import optimise
from solarcompute.studies.subsidy.model.totals import national_totals
from solarcompute.studies.subsidy.settings import Reform
from tests.plain.households import small_market
from tests.plain.planner import OBJECTIVES, aim_and_draw, assert_matches_brute_force, model_of, plain_totals, valued


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("setting", ["funds", "avoided", "damages", "weights", "funds avoided damages weights"])
def test_each_valuation_matches_brute_force(setting, objective):
    model = model_of(valued(small_market(1), *setting.split()))
    optimum = assert_matches_brute_force(model, Reform(name="x", objective=objective))
    net_benefit = aim_and_draw("unconstrained", model.market.valuation.cost_of_funds)[0]
    expected = 1e6 * net_benefit @ plain_totals(model, optimum.outcome.schedule)
    assert national_totals(model.market, optimum.outcome)["net_benefit_usd"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("fixed", [(), ("S01",)])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_one_national_subsidy_matches_brute_force(objective, fixed):
    model = model_of(small_market(2))
    optimum = assert_matches_brute_force(
        model, Reform(name="x", objective=objective, level="national", fixed_states=fixed)
    )
    assert len(np.unique(optimum.outcome.schedule.rates, axis=0)) == 1 + len(fixed)


@pytest.mark.parametrize(
    "world",
    [{"install_price_scale": 0.7, "states": {"S02": {"electricity_usd_per_kwh": 0.25}}}, {"federal_credit_share": 0}],
    ids=str,
)
def test_a_reform_in_a_changed_world_matches_brute_force(world):
    market = small_market(3)
    model = model_of(replace(market, federal_credit_share=0.1))
    optimum = assert_matches_brute_force(model, Reform(name="x", **world))
    assert optimum.budget_usd != pytest.approx(model.baseline.adoption.fiscal_cost_usd.sum(), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{"max_change_usd": 500}, {"objective": "damages"}], ids=str)
def test_capped_subsidies_match_brute_force_over_every_choice_of_caps(limits):
    model = model_of(small_market(4, states=2, tracts_per_state=1, caps=True))
    choices = list(product([False, True], repeat=2))
    assert_matches_brute_force(model, Reform(name="x", **limits), 1e-5, choices)


@given(
    seed=st.integers(0, 10**6),
    objective=st.sampled_from(OBJECTIVES),
    level=st.sampled_from(["state", "tract"]),
    change=st.sampled_from([0, 500, 1040, None]),
)
def test_under_caps_a_reform_is_feasible_and_never_worse_than_today(seed, objective, level, change):
    model, (aim, draw) = model_of(small_market(seed, states=4, caps=True)), aim_and_draw(objective)
    optimum = optimise(model, Reform(name="x", objective=objective, level=level, max_change_usd=change))
    today, then = (plain_totals(model, each.schedule) for each in (model.baseline, optimum.outcome))
    assert optimum.converged and not optimum.kept_today
    assert aim @ then >= aim @ today - 1e-6 * today[2] and draw @ then <= draw @ today + 1e-6 * today[2]
    assert optimum.gain_usd == pytest.approx(1e6 * aim @ (then - today), abs=1e-6 * 1e6 * today[2])


def test_a_larger_share_loosens_a_net_budget_that_is_below_zero():
    market = small_market(5)
    credit = np.tile([0.05, 0, 0], (len(market.households), 1))
    model = model_of(replace(market, baseline=Schedule(credit, market.baseline.caps_usd)))
    _, offset, spending = 1e6 * plain_totals(model, model.baseline.schedule)
    without = 1e6 * plain_totals(model, Schedule(0 * credit, market.baseline.caps_usd))[1]
    assert offset > spending
    shares = np.array([0.25, 1, 2])
    optima = [optimise(model, Reform(name="x", objective="net_cost", budget_share=share)) for share in shares]
    np.testing.assert_allclose([each.budget_usd for each in optima], shares * (spending - offset + without) - without)
    assert all(each.converged for each in optima) and np.diff([each.gain_usd for each in optima]).min() > 0
