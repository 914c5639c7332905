from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import minimize
from scipy.special import log_ndtr

from solarcompute import InputError
from solarcompute.estimators.kinks.binning import Units
from solarcompute.service.loading import load_job
from solarcompute.studies.kink.model import screening
from solarcompute.studies.kink.model.calibration import SizeBins, calibrate, fixed_costs, given_economy
from solarcompute.studies.kink.model.fitted import TariffModel
from solarcompute.studies.kink.model.schedule import Schedule, variable_cost
from tests.conftest import REPOSITORY
from tests.helpers import run_serial

JOB = REPOSITORY / "jobs" / "kink-germany.yaml"
SETTINGS = load_job(JOB).settings
GERMANY = given_economy(SETTINGS, SETTINGS.calibration)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_serial(JOB, tmp_path_factory.mktemp("germany"))


def check_the_papers_figures(run):
    policies = run["policies"].set_index("policy")
    assert policies.capacity_kw["observed"] == pytest.approx(2.72e6, abs=5e3)
    assert policies.mean_rate["optimal_linear"] == pytest.approx(0.9980, abs=1e-4)
    savings = policies.cost_vs_linear_pct[["observed", "optimal_nonlinear"]]
    assert savings.tolist() == pytest.approx([-0.140, -0.446], abs=0.002)


def test_table_e1_gives_the_papers_figures(run):
    check_the_papers_figures(run)
    assert run["estimates"].estimate[2] == pytest.approx(2.31, abs=0.01)
    assert "Left out" not in run.folder.report.read().decode()


def test_they_hold_on_a_doubled_grid(tmp_path):
    check_the_papers_figures(run_serial(JOB, tmp_path, grid_points=2000, brackets=[]))


def test_more_freedom_never_costs_more(run):
    policies = run["policies"].set_index("policy")[:-1]
    order = ["optimal_linear", *(f"optimal_{count}_brackets" for count in (2, 3, 4)), "optimal_nonlinear"]
    assert policies.cost[order].is_monotonic_decreasing
    assert policies.cost["optimal_3_brackets"] < policies.cost["observed"] < policies.cost["intensive_real"]
    np.testing.assert_allclose(policies.capacity_kw, policies.capacity_kw.iloc[0], rtol=1e-7)


def direct_optimum(economy, capacity_kw, rent_weight, knots=40):
    """The least net cost a kW, by a general optimiser over rising sizes at knots and the lowest type's profit."""
    e, x = economy.elasticity, np.linspace(*np.log(economy.nodes[[0, -1]]), 4001)
    lower, upper = (np.polyval(terms[::-1], x) for terms in (economy.log_density_lower, economy.log_density_upper))
    types, places = np.exp(x), np.linspace(x[0], x[-1], knots)
    potential = np.where(types <= economy.join_kw, lower, upper) - log_ndtr(economy.standard(types / (1 + e)))

    def totals(choice):
        sizes = types * np.exp(np.interp(x, places, choice[1:]))
        profit = choice[0] + cumulative_trapezoid((sizes / types) ** (1 + 1 / e) / (1 + e), types, initial=0)
        z = economy.standard(profit)
        adopters = np.exp(potential + log_ndtr(z))
        rent = economy.fixed_cost_sd * (z + np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi))
        paid = profit + variable_cost(sizes, types, e) - rent_weight * rent
        return np.trapezoid(adopters * paid, types), np.trapezoid(adopters * sizes, types)

    constraints = [
        {"type": "eq", "fun": lambda choice: np.log(totals(choice)[1] / capacity_kw)},
        {"type": "ineq", "fun": lambda choice: np.diff(choice[1:] + places)},
    ]
    start = np.append(types[0] / (1 + e), np.zeros(knots))
    options = {"ftol": 1e-7, "maxiter": 150}
    found = minimize(
        lambda c: 100 * np.divide(*totals(c)), start, method="SLSQP", constraints=constraints, options=options
    )
    return found.fun / 100


@pytest.mark.parametrize(
    ("changes", "rent_weight", "ironed"),
    [({}, 0, False), ({}, 0.5, False), ({"fixed_cost_mean": 6.0, "fixed_cost_sd": 0.8, "elasticity": 8.0}, 0, True)],
)
def test_a_general_optimiser_finds_the_same_optimum(changes, rent_weight, ironed):
    economy = replace(GERMANY, **changes)
    capacity = economy.under(economy.observed).capacity_kw
    found = screening.optimal_mechanism(
        economy, capacity, rent_weight, economy.reaching(capacity, Schedule.linear()).rates[0]
    )
    ours = (found.allocation.cost - rent_weight * found.allocation.rents) / capacity
    assert -1e-5 < direct_optimum(economy, capacity, rent_weight) - ours < 1e-4
    assert np.diff(np.log(found.allocation.size_kw)).min() > -1e-6
    assert (found.ironed_share > 0.01) == ironed


@pytest.mark.parametrize(
    "changes",
    [
        {"elasticity": 0.1},
        {"elasticity": 0.3},
        {"elasticity": 1.5},
        {"fixed_cost_mean": 0},
        {"fixed_cost_sd": 0.5},
        {"max_kw": 5e4},
    ],
)
def test_other_economies_have_an_optimum_below_the_observed_cost(changes):
    results = TariffModel(replace(GERMANY, **changes), 1.0).optimise([], 0, [])
    assert results["optimal_nonlinear"].cost_vs_linear_pct < min(results["observed"].cost_vs_linear_pct, 0)


def test_when_rents_are_no_loss_a_single_rate_is_best():
    capacity = GERMANY.under(GERMANY.observed).capacity_kw
    rate = GERMANY.reaching(capacity, Schedule.linear()).rates[0]
    at = screening.optimal_mechanism(GERMANY, capacity, 1.0, 1.0).allocation
    np.testing.assert_allclose(at.payment / at.size_kw, rate, rtol=1e-4)


def test_the_planners_derivatives_match_finite_differences():
    planner, rng = screening._Planner(replace(GERMANY, grid_points=100), 0.3, 1.0), np.random.default_rng(0)
    profit, direction = planner.profit, planner.profit * rng.normal(size=101) * 1e-6
    _, gradient, bands = planner._objective(profit, 1.01)
    up, down = (planner._objective(profit + sign * direction, 1.01) for sign in (1, -1))
    hessian = -np.diag(bands[0]) - np.diag(bands[1, :-1], 1) - np.diag(bands[1, :-1], -1)
    assert (up[0] - down[0]) / 2 == pytest.approx(gradient @ direction, rel=1e-4)
    np.testing.assert_allclose((up[1] - down[1]) / 2, hessian @ direction, rtol=1e-4, atol=1e-9)


def search_over_sizes(economy, schedule):
    """Each type's size, payment and number of adopters."""
    types, log_adopters = economy.cells(economy.nodes)
    grid = np.union1d(np.geomspace(0.05, 20_000, 6000), schedule.from_kw[1:])
    past = np.maximum(grid[:, None] - schedule.from_kw, 0)
    pay = past @ np.diff(schedule.rates, prepend=0) - (past > 0) @ schedule.drops
    profits = pay - variable_cost(grid, types[:, None], economy.elasticity)
    taking = log_ndtr(economy.standard(profits.max(1))) - log_ndtr(economy.standard(types / (1 + economy.elasticity)))
    expected = np.exp(log_adopters + taking)
    return grid[profits.argmax(1)], pay[profits.argmax(1)], expected


def test_totals_under_kinks_and_notches_match_a_search_over_sizes():
    schedule = Schedule(np.array([0, 8, 25, 60.0]), np.array([0.97, 1.02, 1.0, 0.9]), np.array([0, 0, 0.2, -0.1]))
    sizes, pay, adopters = search_over_sizes(replace(GERMANY, grid_points=2000), schedule)
    found = GERMANY.under(schedule)
    assert [found.capacity_kw, found.cost] == pytest.approx([adopters @ sizes, adopters @ pay], rel=1e-3)


def test_a_new_kinks_effect_on_a_range_of_sizes(run):
    fine = replace(GERMANY, grid_points=2000)
    today, then = (search_over_sizes(fine, each) for each in (fine.observed, fine.observed.with_kink(10, 0.95)))
    inside = (today[0] > 10) & (today[0] < 20)
    change = (then[0] * then[2])[inside].sum() / (today[0] * today[2])[inside].sum() - 1
    assert run["policies"].range_capacity_change_pct.iloc[-1] == pytest.approx(100 * change, abs=0.3)


def test_equation_119_inverts_to_the_papers_fixed_costs():
    profits = GERMANY.observed.choose(GERMANY.observed.type_at(np.array([30.0, 100.0]), 4.37), 4.37)[1]
    assert fixed_costs(profits, np.array([2.31, 2.1e-7]), None) == pytest.approx((10.878, 1.571), abs=2e-3)


def test_calibration_recovers_the_economy_behind_the_sizes():
    at, rng = replace(GERMANY, grid_points=50_000).under(GERMANY.observed), np.random.default_rng(0)
    units = Units.of(np.repeat(at.size_kw, rng.poisson(10 * at.adopters)))
    bins = SizeBins.of(units, (0.5, 21), (105, 400))
    found = calibrate(SETTINGS, [30, 100], 4.37, np.array([2.31, 2.1e-7]), bins, np.diff(bins.ranks)[:, 0])
    np.testing.assert_allclose(found.log_density_lower - [np.log(10), 0, 0], GERMANY.log_density_lower, atol=0.04)
    assert found.log_density_upper[1] == pytest.approx(-3.07, abs=0.06)
    assert found.join_kw == pytest.approx(21.24, abs=1)


def test_what_ifs_replay_the_jobs_own_schedules(run):
    brackets = run["brackets"].query("policy == 'optimal_3_brackets'").drop(columns="policy").to_dict("records")
    replayed = run.whatif({"schedule": brackets})["policies"].iloc[-1]
    assert replayed.cost == pytest.approx(run["policies"].set_index("policy").cost["optimal_3_brackets"], rel=1e-9)
    held = run.whatif({"new_kink": {"at_kw": 10, "ratio": 0.95}, "hold_capacity": True})["policies"].iloc[-1]
    assert held.capacity_change_pct == pytest.approx(0, abs=1e-6)
    assert held.cost_vs_linear_pct > 0


def test_impacts_compare_each_policy_with_the_observed_one(run):
    own = run["policies"].set_index("policy")
    impacts = run["impacts"].set_index(["quantity", "policy"])
    assert set(run["impacts"].quantity) == {"installations", "capacity_mw"}
    for quantity, amounts in (("installations", own.adopters), ("capacity_mw", own.capacity_kw / 1000)):
        assert impacts.value[quantity].to_dict() == pytest.approx(amounts.drop("observed").to_dict())
        np.testing.assert_allclose(impacts.baseline[quantity], amounts["observed"])


def test_the_scale_multiplies_todays_rates_and_no_stated_ones(run):
    cut = [{"from_kw": each.from_kw, "rate": 0.99 * each.rate} for each in SETTINGS.schedule]
    kink = {"new_kink": {"at_kw": 10, "ratio": 0.95}}
    policies = [
        {"name": "scaled", "subsidy_scale": 0.99, **kink},
        {"name": "stated", "subsidy_scale": 0.5, "schedule": cut, **kink},
        {"name": "ended", "subsidy_scale": 0},
        {"name": "same"},
    ]
    answer = run.whatif({"policies": policies})
    impacts = answer["impacts"].set_index("policy")
    np.testing.assert_allclose(impacts.value["scaled"], impacts.value["stated"], rtol=1e-9)
    assert impacts.value["ended"].tolist() == impacts.change["same"].tolist() == [0, 0]
    assert answer["warnings"].code.tolist() == ["extrapolation"] * 3 + ["setting_not_used"]


def test_a_table_gives_a_policy_a_row_or_one_for_each_bracket(run, tmp_path):
    (tmp_path / "policies.csv").write_text(
        "policy,from_kw,rate,drop,hold_capacity,new_kink_at_kw,new_kink_ratio,range_kw_low,range_kw_high\n"
        "notch,0,1,,,,,,\nkink,,,,false,10,0.95,10,20\nnotch,20,0.98,0.1,true,,,,\n"
    )
    schedule = [{"from_kw": 0, "rate": 1}, {"from_kw": 20, "rate": 0.98, "drop": 0.1}]
    policies = [
        {"name": "notch", "schedule": schedule, "hold_capacity": True},
        {"name": "kink", "new_kink": {"at_kw": 10, "ratio": 0.95}, "range_kw": [10, 20]},
    ]
    found, expected = (run.whatif(form)["policies"] for form in (tmp_path / "policies.csv", {"policies": policies}))
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"add_usd_per_w": 0.1}, "add_usd_per_w: .* any unit.* `schedule`.* `hold_capacity`"),
        ({"solve_for": {"installations": 5}}, "solve_for: .* any unit"),
        ({"areas": ["Bavaria"]}, "areas: .* no areas"),
        (pd.DataFrame({"from_kw": [0, 30, 10], "rate": 1}), "row 3, schedule.2.from_kw: brackets must rise"),
        (pd.DataFrame({"from_kw": [0, 30], "rate": 1, "hold_capacity": [True, False]}), "row 2: hold_capacity differs"),
        (pd.DataFrame({"subsidy_scale": [1, 0.9]}), "row 2, name: two policies"),
    ],
)
def test_bad_policies(run, policy, message):
    with pytest.raises(InputError, match=message):
        run.whatif(policy)


def test_money_may_be_in_any_unit(run, tmp_path):
    schedule = [{"from_kw": each.from_kw, "rate": 0.574 * each.rate} for each in SETTINGS.schedule]
    euros = run_serial(JOB, tmp_path, schedule=schedule, brackets=[])["policies"][:5]
    np.testing.assert_allclose(euros.cost, 0.574 * run["policies"].cost[:5], rtol=1e-7)
