import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from solarcompute import NumericalError
from solarcompute.studies.subsidy.model import unit_problem
from solarcompute.studies.subsidy.model.fitted import marginal_returns
from solarcompute.studies.subsidy.model.limits import stated_limits
from solarcompute.studies.subsidy.model.market import Schedule
from solarcompute.studies.subsidy.model.planner import optimise
from solarcompute.studies.subsidy.model.totals import national_totals
from solarcompute.studies.subsidy.results.policy_warnings import planner_warnings
from solarcompute.studies.subsidy.settings import Reform
from tests.plain.households import small_market
from tests.plain.planner import (
    OBJECTIVES,
    aim_and_draw,
    assert_matches_brute_force,
    model_of,
    plain_totals,
    valued,
)


@pytest.mark.parametrize("level", ["state", "tract"])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_it_matches_brute_force(objective, level):
    optimum = assert_matches_brute_force(model_of(small_market(1)), Reform(name="x", objective=objective, level=level))
    assert optimum.first_order_residual < 1e-8


@pytest.mark.parametrize("level", ["state", "tract"])
@pytest.mark.parametrize("objective", ["welfare", "damages"])
def test_it_matches_brute_force_when_best_sizes_meet_roof_limits(objective, level):
    market = small_market(2, roofs=tuple(np.arange(14.0, 18.1, 0.5)))
    assert_matches_brute_force(model_of(market), Reform(name="x", objective=objective, level=level), tolerance=1e-5)


@pytest.mark.parametrize(
    "limits",
    [
        {"floor_usd": 8000, "ceiling_usd": 13_000},
        {"max_change_usd": 1000},
        {"max_change_usd": 1000, "level": "tract"},
        {"instruments": ["cost"]},
        {"instruments": ["cost", "panel"], "level": "tract"},
        {"fixed_states": ["S01"]},
        {"fixed_states": ["S01"], "objective": "net_cost"},
        {"budget_share": 0.4},
        {"budget_share": 2.0, "objective": "welfare"},
    ],
    ids=str,
)
def test_it_matches_brute_force_within_limits(limits):
    assert_matches_brute_force(model_of(small_market(3)), Reform(**{"name": "x", "objective": "damages", **limits}))


def test_it_matches_brute_force_with_impatient_households_and_capped_subsidies():
    model = model_of(small_market(4, caps=True, household_rate=0.12))
    optimum = assert_matches_brute_force(model, Reform(name="x", objective="damages", level="tract", lift_caps=True))
    assert (optimum.outcome.schedule.rates[:, 1] == 0).all()  # a dollar paid later does less than a dollar now


@pytest.mark.parametrize("extended", [False, True])
def test_the_units_gradient_and_hessian_match_finite_differences(extended):
    market = small_market(5, household_rate=0.08, caps=extended)
    model = model_of(valued(market, "avoided", "weights", "damages") if extended else market)
    unit, point = stated_limits(model.market, Reform(name="x"), extended)[0][1], np.array([2.0, 5.0, 3.0])

    def totals(x):
        found = np.empty(24)
        unit_problem._measure(*model.demand.arguments(), np.linspace(30, 60, 3), (0.9, 1.1, 0.6), unit, x, found)
        return found

    differences = np.array([(totals(point + step) - totals(point - step)) / 2e-5 for step in 1e-5 * np.eye(3)])
    np.testing.assert_allclose(totals(point)[4:7], differences[:, 0], rtol=1e-7)
    np.testing.assert_allclose(totals(point)[8:].reshape(4, 4)[:3, :3], differences[:, 4:7], rtol=1e-7)


def test_the_unconstrained_optimum_pays_each_kwh_its_marginal_damage():
    model = model_of(small_market(6, tracts_per_state=5, caps=True))
    outcome = optimise(model, Reform(name="x", objective="unconstrained")).outcome
    expected = np.outer(model.offsets.first_usd_per_mwh[model.market.zone_of_tract] / 1000, [0, 1, 0])
    np.testing.assert_allclose(outcome.schedule.rates, expected, atol=1e-9)
    totals = national_totals(model.market, outcome)
    assert totals["fiscal_cost_usd"] == pytest.approx(totals["damages_offset_usd"], rel=1e-8)


@given(seed=st.integers(0, 10**6), objective=st.sampled_from(OBJECTIVES), kinks=st.booleans())
def test_finer_levels_do_no_worse_and_budgets_hold(seed, objective, kinks):
    roofs = (12.0, 15.0, 16.0, 17.0, 40.0) if kinks else (10.0, 30.0)
    model, (aim, draw) = (
        model_of(small_market(seed, states=5, tracts_per_state=4, roofs=roofs)),
        aim_and_draw(objective),
    )
    optima = [optimise(model, Reform(name="x", objective=objective, level=level)) for level in ("state", "tract")]
    today, state, tract = (
        plain_totals(model, each.schedule) for each in (model.baseline, *(o.outcome for o in optima))
    )
    assert all(optimum.converged for optimum in optima)
    assert aim @ tract >= aim @ state * (1 - 1e-9) >= aim @ today * (1 - 2e-9)
    np.testing.assert_allclose([draw @ state, draw @ tract], draw @ today, rtol=1e-6)


@pytest.mark.parametrize("objective", OBJECTIVES[:3])
def test_the_multiplier_is_the_value_of_one_more_dollar(objective):
    model, aim = model_of(small_market(7)), aim_and_draw(objective)[0]
    low, middle, high = (
        optimise(model, Reform(name="x", objective=objective, budget_usd=3e7 + step)) for step in (-1e4, 0, 1e4)
    )
    gain = aim @ (plain_totals(model, high.outcome.schedule) - plain_totals(model, low.outcome.schedule))
    assert middle.multiplier == pytest.approx(gain * 1e6 / 2e4, rel=1e-5)


def test_budgets_at_the_edges():
    model = model_of(small_market(8))
    nothing = optimise(model, Reform(name="x", budget_usd=0)).outcome
    assert nothing.adoption.fiscal_cost_usd.sum() < 1e-9 * model.baseline.adoption.fiscal_cost_usd.sum()
    with pytest.raises(NumericalError, match="over its budget"):
        optimise(model, Reform(name="x", floor_usd=20_000, budget_share=0.1))
    capped = Reform(name="x", ceiling_usd=1000)
    slack = optimise(model, capped)
    assert (slack.multiplier, slack.units_at_limit, slack.converged) == (0, 3, True)
    assert "cannot spend" in next(planner_warnings(capped, slack))


def test_a_saturated_market_stops_at_its_turning_point_and_says_so():
    model, reform = model_of(small_market(9)), Reform(name="x", budget_usd=1e11)
    optimum = optimise(model, reform)
    totals = national_totals(model.market, optimum.outcome)
    assert optimum.units_at_turning_point == 3
    excess = (totals["fiscal_cost_usd"] - totals["damages_offset_usd"]) / totals["households"]
    assert excess == pytest.approx(7000, rel=1e-3)
    assert any("turning point" in text for text in planner_warnings(reform, optimum))


def test_marginal_returns_match_the_papers_experiment():
    model = model_of(small_market(10))
    market, returns = model.market, marginal_returns(model.market, model.demand, model.baseline)
    for instrument, step in enumerate([1e-4, 1e-5, 0.1]):
        change = np.outer(market.state_of_tract == 1, np.eye(3)[instrument] * step)
        up, down = (
            plain_totals(model, Schedule(market.baseline.rates + sign * change, market.baseline.caps_usd))
            for sign in (1, -1)
        )
        assert returns[1, instrument] == pytest.approx((up - down)[1] / (up - down)[2], rel=1e-5)


@pytest.mark.parametrize("level", ["state", "tract"])
@pytest.mark.parametrize("objective", OBJECTIVES[:3])
@pytest.mark.parametrize("seed", range(5))
def test_the_budget_holds_where_most_households_already_install(seed, objective, level):
    model, reform = (
        model_of(small_market(seed), sigma=0.7, constant=-113.0),
        Reform(name="x", objective=objective, level=level),
    )
    optimum = optimise(model, reform)
    assert optimum.budget_gap_usd < 1e-6 * model.baseline.adoption.fiscal_cost_usd.sum()
    assert optimum.converged


def test_a_huge_budget_is_never_called_too_small():
    optimum = optimise(model_of(small_market(8)), Reform(name="x", objective="damages", budget_usd=1e11))
    assert optimum.budget_gap_usd < 1e-6 * 1e11
