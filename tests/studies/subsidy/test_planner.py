import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from solarcompute import NumericalError
from solarcompute.studies.subsidy.model import unit_problem
from solarcompute.studies.subsidy.model.fitted import SubsidyModel, marginal_returns
from solarcompute.studies.subsidy.model.limits import stated_limits
from solarcompute.studies.subsidy.model.market import Schedule
from solarcompute.studies.subsidy.model.offsets import Offsets
from solarcompute.studies.subsidy.model.totals import national_totals
from solarcompute.studies.subsidy.results.policy_tables import planner_warnings
from solarcompute.studies.subsidy.settings import INSTRUMENTS, Reform
from tests.plain.households import adopt, preferences, small_market

OBJECTIVES = ["welfare", "damages", "net_cost", "unconstrained"]


def model_of(market, **parameters):
    return SubsidyModel(market, preferences(**parameters), Offsets.constant(np.linspace(25, 70, len(market.states))))


def plain_totals(model, schedule):
    """Surplus, damages offset and spending, in millions."""
    market = model.market
    _, panels, surplus, cost = adopt(market, schedule, search=np.isfinite(schedule.caps_usd).any())
    per_panel = (
        model.offsets.first_usd_per_mwh[market.zone_of_tract] * market.kwh_per_panel * market.social_years / 1000
    )
    return np.array([surplus.sum(), per_panel @ panels, cost.sum()]) / 1e6


def aim_and_draw(objective):
    """Weights on the totals: what is maximised, and what the budget limits."""
    aim = {"welfare": [1, 1, 0], "damages": [0, 1, 0], "net_cost": [1, 0, 0], "unconstrained": [1, 1, -1]}[objective]
    return np.array(aim), np.array([0, -(objective == "net_cost"), objective != "unconstrained"])


def brute_force(model, reform):
    """SLSQP over every subsidy at once, from several starts. It knows no multiplier, separability or derivative."""
    market, (aim, draw) = model.market, aim_and_draw(reform.objective)
    unit = market.state_of_tract if reform.level == "state" else np.arange(len(market.households))
    weights = market.households / np.bincount(unit, market.households)[unit]
    bases = np.array([np.bincount(unit, weights * base) for base in market.reference_bases().T]).T / 1e4
    today = np.bincount(unit, weights * market.reference_subsidy_usd(market.baseline).sum(axis=1)) / 1e4
    fixed = np.isin(market.states, reform.fixed_states)[market.state_of_tract, None]

    def totals(x):
        rates = np.where(fixed, market.baseline.rates, (x.reshape(-1, 3) / bases)[unit])
        return plain_totals(model, Schedule(rates, np.where(fixed, market.baseline.caps_usd, np.inf)))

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
    return max(-10 * result.fun for result in results if min(np.min(limit(result.x)) for limit in limits) > -1e-8)


def assert_matches_brute_force(model, reform, tolerance=1e-6):
    optimum = model.planner().optimise(reform)
    assert optimum.converged
    reached = aim_and_draw(reform.objective)[0] @ plain_totals(model, optimum.outcome.schedule)
    assert reached == pytest.approx(brute_force(model, reform), rel=tolerance)
    return optimum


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
    optimum = assert_matches_brute_force(model, Reform(name="x", objective="damages", level="tract"))
    assert (optimum.outcome.schedule.rates[:, 1] == 0).all()  # a dollar paid later does less than a dollar now


def test_the_units_gradient_and_hessian_match_finite_differences():
    model = model_of(small_market(5, household_rate=0.08))
    unit, point = stated_limits(model.market, Reform(name="x"))[0][1], np.array([2.0, 5.0, 3.0])

    def totals(x):
        found = np.empty(24)
        unit_problem._measure(*model.demand.arguments(), np.linspace(30, 60, 3), (0.9, 1.1, 0.6), unit, x, found)
        return found

    differences = np.array([(totals(point + step) - totals(point - step)) / 2e-5 for step in 1e-5 * np.eye(3)])
    np.testing.assert_allclose(totals(point)[4:7], differences[:, 0], rtol=1e-7)
    np.testing.assert_allclose(totals(point)[8:].reshape(4, 4)[:3, :3], differences[:, 4:7], rtol=1e-7)


def test_the_unconstrained_optimum_pays_each_kwh_its_marginal_damage():
    model = model_of(small_market(6, tracts_per_state=5, caps=True))
    outcome = model.planner().optimise(Reform(name="x", objective="unconstrained")).outcome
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
    optima = [
        model.planner().optimise(Reform(name="x", objective=objective, level=level)) for level in ("state", "tract")
    ]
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
        model.planner().optimise(Reform(name="x", objective=objective, budget_usd=3e7 + step))
        for step in (-1e4, 0, 1e4)
    )
    gain = aim @ (plain_totals(model, high.outcome.schedule) - plain_totals(model, low.outcome.schedule))
    assert middle.multiplier == pytest.approx(gain * 1e6 / 2e4, rel=1e-5)


def test_budgets_at_the_edges():
    planner = model_of(small_market(8)).planner()
    nothing = planner.optimise(Reform(name="x", budget_usd=0)).outcome
    assert nothing.adoption.fiscal_cost_usd.sum() < 1e-9 * planner.baseline.adoption.fiscal_cost_usd.sum()
    with pytest.raises(NumericalError, match="over its budget"):
        planner.optimise(Reform(name="x", floor_usd=20_000, budget_share=0.1))
    capped = Reform(name="x", ceiling_usd=1000)
    slack = planner.optimise(capped)
    assert (slack.multiplier, slack.units_at_limit, slack.converged) == (0, 3, True)
    assert "cannot spend" in next(planner_warnings(capped, slack))


def test_a_saturated_market_stops_at_its_turning_point_and_says_so():
    model, reform = model_of(small_market(9)), Reform(name="x", budget_usd=1e11)
    optimum = model.planner().optimise(reform)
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
    optimum = model.planner().optimise(reform)
    assert optimum.budget_gap_usd < 1e-6 * model.baseline.adoption.fiscal_cost_usd.sum()
    assert optimum.converged


def test_a_huge_budget_is_never_called_too_small():
    optimum = model_of(small_market(8)).planner().optimise(Reform(name="x", objective="damages", budget_usd=1e11))
    assert optimum.budget_gap_usd < 1e-6 * 1e11
