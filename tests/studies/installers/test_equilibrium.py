from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize

from solarcompute.estimators.demand.substitution import Choices
from solarcompute.estimators.inference.draws import Draws
from solarcompute.studies.installers.model.simulation.accounts import OUTCOMES, run_path
from solarcompute.studies.installers.model.simulation.equilibrium import Solution, solve_quarter
from solarcompute.studies.installers.model.simulation.paths import simulate
from solarcompute.studies.installers.model.supply.entry import expected_payment
from solarcompute.studies.installers.model.supply.markdown import Learners, experience_values
from solarcompute.studies.installers.results.impact_tables import mean_flows
from solarcompute.studies.installers.results.intervals import noise_correction
from solarcompute.studies.installers.settings import PAPER_POLICIES, InstallerPolicy
from tests.plain import installers as plain_installers
from tests.studies.installers.worlds import world


@pytest.fixture(scope="module")
def industry():
    settled = world().settled_industry()
    return replace(settled, appraisal=replace(settled.appraisal, tonnes_per_w=0.02, benefit_usd_per_w=np.full(6, 0.5)))


def one_income(industry):
    return replace(industry, households=replace(industry.households, incomes=industry.households.incomes.averaged()))


def markets(quarter):
    return [(market, slice(*ends)) for market, ends in enumerate(pairwise(quarter.learners.edges)) if ends[1] > ends[0]]


@pytest.mark.parametrize(
    "policy",
    [InstallerPolicy(), *PAPER_POLICIES[4:8], InstallerPolicy(tax_credit_rate=0.06, areas=["County 02", "County 06"])],
    ids=lambda each: each.name,
)
def test_first_order_conditions_hold(industry, policy):
    at_the_cap = 0
    for quarter in simulate(industry, policy, 0):
        given, found = quarter.given, quarter.found
        assert quarter.error_usd_per_w < 1e-8
        for market, rows in markets(quarter):
            rate, cap = given.credit_rate[market], given.credit_cap_usd_per_w[market]
            credit = rate * (found.price[rows] - given.rebate_usd_per_w[market])
            net = found.price[rows] - given.rebate_usd_per_w[market] - given.savings_usd_per_w[market]
            net -= np.minimum(credit, cap)
            utilities = given.quality[rows, None] + np.outer(net, given.price_slopes[market])
            choices = Choices.of(utilities, given.price_slopes[market], given.weights[market], 0.9)
            np.testing.assert_allclose(choices.shares * given.size_w[market], found.watts[rows], rtol=1e-9)
            assert choices.surplus * given.size_w[market] == pytest.approx(found.surplus_usd[market], rel=1e-9)
            margin = found.price[rows] - given.cost_usd_per_w[rows] + found.markdown[rows]
            least, most = (choices.cournot_markups / (1 - rate * (credit - cap < edge)) for edge in (-1e-8, 1e-8))
            assert (margin > least - 1e-8).all() and (margin < most + 1e-8).all()
            at_the_cap += (least < most).sum()
        np.testing.assert_allclose(found.exits, np.exp(-found.continuation / industry.scrap_usd), rtol=1e-12)
        assert np.sqrt(np.mean(found.bellman_residuals**2)) < 0.02 * found.continuation.mean()
    assert (at_the_cap > 0) == (policy.tax_credit_rate == 0.06)


@pytest.mark.parametrize("supply", [{}, {"markdown": "omega", "spillovers": "manufacturer", "forgetting": True}])
def test_the_kernel_matches_its_numpy_twin(supply):
    learning = {"spillovers": [0.5, 0.3], "retention": 0.95, "base_cost": 1.0} if supply else {}
    model = world(counties=3, supply=supply, **learning).first_industry()
    policy = InstallerPolicy(areas=["County 02"], subsidy_scale=0.5)
    ours, plain = (run_path(model, policy, 1, solve) for solve in (solve_quarter, plain_installers.solve_quarter))
    for name in ("measures", "outcomes", "flows"):
        np.testing.assert_allclose(ours[name], plain[name], rtol=1e-7)


def test_with_no_learning_and_no_future_it_is_static_cournot(industry):
    """Each firm in turn maximises profit over its own share, on the nested logit's closed-form inverse demand."""
    static = replace(
        one_income(industry), learning=replace(industry.learning, exponent=0.0, base_cost=2.0), discount=0.0
    )
    first, *rest = simulate(static, InstallerPolicy(tax_credit_rate=0), 0)
    given, (market, rows) = first.given, markets(first)[0]
    cost = given.cost_usd_per_w[rows] - given.rebate_usd_per_w[market] - given.savings_usd_per_w[market]
    shares = np.full(len(cost), 1e-4)

    def loss(log_share, firm):
        inside = shares.sum() - shares[firm] + np.exp(log_share)
        utility = 0.1 * log_share + 0.9 * np.log(inside) - np.log1p(-inside)
        return -((utility - given.quality[rows][firm]) / given.price_slopes[market, 0] - cost[firm]) * np.exp(log_share)

    for firm in list(range(len(cost))) * 60:
        shares[firm] = np.exp(optimize.minimize_scalar(loss, bounds=(-16, -4), args=(firm,), options={"xatol": 1e-9}).x)
    np.testing.assert_allclose(first.found.shares[rows], shares, rtol=1e-5)
    assert (first.found.exits == 1).all() and not any(len(each.active) for each in rest)


def test_without_learning_nobody_prices_for_the_future(industry):
    flat = replace(industry, learning=replace(industry.learning, exponent=0.0, base_cost=2.0))
    assert not any(each.found.markdown.any() for each in simulate(flat, InstallerPolicy(), 0))
    assert all((each.found.markdown > 0).all() for each in simulate(industry, InstallerPolicy(), 0))


def test_the_profit_from_experience_matches_solving_the_market_again():
    model = world(
        counties=3, supply={"spillovers": "manufacturer"}, spillovers=[0.8, 0.3], base_cost=1.2
    ).first_industry()
    quarter = next(simulate(replace(one_income(model), discount=0.0), InstallerPolicy(), 0))
    firms, given, found = quarter.learners, quarter.given, quarter.found
    slopes = experience_values(firms, found.shares, found.watts, found.exits)[3]

    def profit(firm, watts):
        spill = np.where(firms.maker == firms.maker[firm], 0.8, 0.3)
        spill[firm] = 1
        cost, again = given.cost_usd_per_w + watts * spill * firms.cost_slope, Solution(*(x.copy() for x in found))
        solve_quarter(firms, given._replace(cost_usd_per_w=cost), again)
        return ((again.price - cost) * again.watts)[firm]

    np.testing.assert_allclose(
        slopes[::5], [(profit(j, 1e3) - profit(j, -1e3)) / 2e3 for j in range(0, len(slopes), 5)], rtol=1e-4
    )


def test_the_markdown_is_the_discounted_sum_of_those_profits():
    own_w, knots_w, ones = np.array([0.0, 3e4, 8e4, 5e5]), np.array([0, 1e4, 5e4, 1e5, 4e5]), np.ones(4)
    firms = Learners(
        np.array([0, 4]), np.arange(4), -1e-6 * ones, own_w, 0.9 * ones, knots_w, 0.9, 0.97, 0.95, 0.1, 0.1
    )
    markdown, now, _, flow = experience_values(firms, 1e-4 * ones, 2e4 * ones, 0.06 * ones)
    patience = 0.97 * 0.95 * 0.94 * 0.9
    np.testing.assert_allclose(markdown, flow * sum(patience**k for k in range(1, 500)), rtol=1e-8)
    np.testing.assert_allclose(now, own_w * flow / (1 - patience), rtol=1e-8)


def test_a_policy_equal_to_the_baseline_changes_exactly_nothing(industry):
    same = InstallerPolicy(
        tax_credit_rate=0.3, spillover_scale=1, entry_subsidy_usd=0, subsidy_scale=1, add_usd_per_w=0
    )
    np.testing.assert_equal(run_path(industry, same, 3), run_path(industry, InstallerPolicy(), 3))


def test_areas_limit_every_lever(industry):
    levers = {"subsidy_scale": 0.5, "add_usd_per_w": 0.2, "carbon_tax_usd_per_tonne": 30, "entry_subsidy_usd": 1e5}
    policies = (InstallerPolicy(), InstallerPolicy(areas="county 03", **levers))
    today, local = (next(simulate(industry, policy, 0)) for policy in policies)
    expected = {name: getattr(today.given, name).copy() for name in today.given._fields if "_per_w" in name}
    expected["rebate_usd_per_w"][2] = 0.5 * today.given.rebate_usd_per_w[2] + 0.2
    expected["savings_usd_per_w"][2] += 30 * 0.02
    expected["credit_cap_usd_per_w"][2] *= 0.5
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(local.given, name), values, err_msg=name)
    assert local.given.credit_rate.tolist() == [0.3, 0.3, 0.15, 0.3, 0.3, 0.3]
    assert (local.entry_subsidies_usd == 1e5 * (industry.firms.county[local.waiting] == 2)).all()


def test_a_stated_subsidy_is_not_scaled(industry):
    stated = InstallerPolicy(rebate_usd_per_w=1, tax_credit_rate=0.1, subsidy_scale=0, add_usd_per_w=0.5)
    given = next(simulate(industry, stated, 0)).given
    assert set(given.rebate_usd_per_w) == {1.5} and set(given.credit_rate) == {0.1}
    assert set(given.credit_cap_usd_per_w) == {2000 / 5500}


def test_each_part_of_the_gap_between_price_and_net_price_has_its_payer(industry):
    policy = InstallerPolicy(rebate_usd_per_w=0.4, entry_subsidy_usd=4e5, carbon_tax_usd_per_tonne=30)
    flows = mean_flows(industry, [run_path(industry, policy, 0)])
    for quarter in simulate(industry, policy, 0):
        found = quarter.found
        paid = {name: flow[quarter.number].sum() for name, flow in flows.items()}
        entry_usd = 4e5 * quarter.entry_chances.sum()
        assert paid["own_spending_usd"] == pytest.approx(0.4 * found.watts.sum() + entry_usd)
        if quarter.number >= 4:  # the cap has ended
            assert paid["federal_spending_usd"] == pytest.approx(0.3 * (found.price - 0.4) @ found.watts)
        assert paid["spending_usd"] + paid["bill_shift_usd"] + 30 * paid["co2e_tonnes"] == pytest.approx(
            (found.price - found.net_price) @ found.watts + entry_usd
        )


def test_transfers_cancel_in_welfare(industry):
    """The total is what households enjoy before any subsidy, less the resources used."""
    policy, total = InstallerPolicy(entry_subsidy_usd=4e5, carbon_tax_usd_per_tonne=30), 0.0
    for quarter in simulate(industry, policy, 0):
        found = quarter.found
        enjoyed = found.surplus_usd.sum() + (found.net_price + 0.5) @ found.watts
        scrap = found.exits @ (found.continuation + industry.scrap_usd)
        entry = expected_payment(quarter.entry_values_usd + 4e5, industry.entry_cost_usd).sum()
        total += enjoyed - quarter.given.cost_usd_per_w @ found.watts + scrap - entry
    assert run_path(industry, policy, 0)["outcomes"][OUTCOMES.index("welfare_usd")] == pytest.approx(total)
    assert expected_payment(np.array(1.3), 2.0) == pytest.approx(
        integrate.quad(lambda x: x * np.exp(-x / 2) / 2, 0, 1.3)[0]
    )


def test_rebates_step_down_as_each_region_installs(industry):
    steps = [{"from_mw": 0, "usd_per_w": 2.5}, {"from_mw": 6, "usd_per_w": 1}]
    region, installed_w, seen = industry.households.region, industry.firms.earlier_w.copy(), set()
    for quarter in simulate(industry, InstallerPolicy(rebate_steps=steps), 0):
        expected = [2.5 if installed_w[region == each].sum() < 6e6 else 1 for each in region]
        assert quarter.given.rebate_usd_per_w.tolist() == expected
        np.add.at(installed_w, industry.firms.county[quarter.active], quarter.found.watts)
        seen.add(tuple(expected))
    assert len(seen) > 2


def test_a_firm_has_the_same_luck_under_every_policy(industry):
    plain, helped = (
        list(simulate(industry, policy, 0))[-1]
        for policy in (InstallerPolicy(), InstallerPolicy(entry_subsidy_share=0.5))
    )
    both, here, there = np.intersect1d(plain.active, helped.active, return_indices=True)
    assert 20 < len(both) < len(helped.active)
    assert (plain.traits[:, here] == helped.traits[:, there]).all()


def test_intervals_leave_out_the_noise_of_few_paths():
    rng = np.random.default_rng(0)
    changes = 2 * rng.normal(size=(4000, 1, 1)) + 6 * rng.normal(size=(4000, 4, 1))
    draws = Draws("draws", np.arange(4000), {"change": changes}, np.zeros(0, int), np.zeros(0, str))
    found = draws.attach(pd.DataFrame({"change": [5.0]}), "change", adjust=noise_correction(np.array([1.5]))).iloc[0]
    np.testing.assert_allclose([5 - found.change_ci_low, found.change_ci_high - 5], 1.96 * np.hypot(2, 1.5), rtol=0.08)
