import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from solarcompute.studies.pathway.model.equilibrium import solve
from solarcompute.studies.pathway.model.margins import externalities, responses
from solarcompute.studies.pathway.model.planner import best_of_starts
from solarcompute.studies.pathway.results.policy_tables import planner_findings
from solarcompute.studies.pathway.settings import PathwayPolicy, PathwayQuestion
from solarcompute.studies.pathway.whatif import evaluate
from tests.plain.pathway import Plain
from tests.studies.pathway.countries import ORIENTATION, model_of, small_job

CASES = ["baseline", "best", "costly_funds", "national_budget", "myopic"]


def tables_of(model, policies):
    return evaluate(model, None, PathwayQuestion(policies=policies)).tables


def plain_of(job):
    return Plain(*job["inputs"].values(), job)


@pytest.mark.parametrize("case", CASES)
def test_it_matches_ipopt(shared_data, case):
    folder = shared_data / "reference" / "pathway_small"
    expected = json.loads((folder / "expected.json").read_text())[case]
    inputs = {name: folder / f"{name}.csv" for name in ("areas", "damages")}
    model, policies = model_of({"kind": "pathway", "inputs": inputs, **expected["job"]}), expected["job"]["policies"]
    tables, policy = tables_of(model, policies), "p" if policies else "baseline"
    for name in ("net_benefit_usd", "fiscal_cost_usd"):
        assert tables["outcomes"].set_index("policy")[name][policy] == pytest.approx(expected[name], rel=1e-6)
    paths = pd.DataFrame(expected["paths"]).assign(policy=policy).set_index(["policy", "area", "year"])
    found = tables["paths"].merge(tables["externalities"]).set_index(paths.index.names).loc[paths.index, paths.columns]
    np.testing.assert_allclose(found, paths, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "changes",
    [{}, {"households__foresight": False}, {"elsewhere__elasticity": -1}, {"panel__lifetime_years": 1}],
    ids=str,
)
def test_the_equilibrium_matches_the_equations_and_its_gradient_finite_differences(changes):
    job = small_job(3)
    for name, value in changes.items():
        section, key = name.split("__")
        job[section] = job[section] | {key: value}
    economy, plain = model_of(job).economy, plain_of(job)
    subsidy = np.random.default_rng(0).uniform(0, 2, economy.shape)
    at, (welfare, fiscal, prices, added) = solve(economy, subsidy), plain.solve(subsidy)
    np.testing.assert_allclose([at.welfare_usd, at.fiscal_cost_usd], [welfare, fiscal], rtol=1e-9)
    np.testing.assert_allclose([at.price_usd_per_w, at.added_w], [prices, added], rtol=1e-9)
    steps = 1e-4 * np.eye(subsidy.size).reshape(-1, *subsidy.shape)
    slopes = [(plain.solve(subsidy + step)[0] - plain.solve(subsidy - step)[0]) / 2e-4 for step in steps]
    np.testing.assert_allclose(responses(at, 0.2) - 0.2, np.reshape(slopes, subsidy.shape) / at.discounted_w, atol=1e-6)


@pytest.mark.parametrize(
    "limits",
    [
        {"level": "area", "last_year": 2030},
        {"ceiling_usd_per_w": 0.9},
        {"never_rises": True},
        {"never_rises": True, "ceiling_usd_per_w": 0.9},
        {"never_rises": True, "budget_usd": 2e10},
        {"level": "national", "never_rises": True, "ceiling_usd_per_w": 1.0, "last_year": 2032},
        {"areas": "AZ"},
        {"first_year": 2029},
        {"areas": "AR", "first_year": 2028, "last_year": 2031, "budget_usd": 2e9},
        {"level": "national", "first_year": 2028, "never_rises": True, "budget_usd": 2e10},
    ],
    ids=str,
)
def test_shaped_paths_match_a_general_optimiser(limits):
    job = small_job(carbon_usd_per_tonne={2028: 50, 2029: 900, 2033: 900, 2034: 0})  # the free path rises and falls
    model, policy = model_of(job), PathwayPolicy(**limits)
    economy = model.economy
    years = (model.calendar >= limits.get("first_year", 0)) & (model.calendar <= limits.get("last_year", 9999))
    areas = np.isin(model.places.names, limits.get("areas", model.places.names))
    free_cells = np.outer(years, areas)
    shape = years.sum(), 1 if policy.level == "national" else areas.sum()
    nothing = solve(economy, np.zeros(economy.shape)).welfare_usd

    def outcome(x):
        path = model.todays_path()
        path[np.outer(model.calendar > limits.get("last_year", 9999), areas)] = 0
        path[free_cells] = np.broadcast_to(x.reshape(shape), (years.sum(), areas.sum())).ravel()
        return solve(economy, path)

    def unspent(x):
        at = outcome(x)
        return 1 - (at.discounted_w * at.subsidy_usd_per_w)[free_cells].sum() / policy.budget_usd

    rules = [unspent] if policy.budget_usd else []
    if policy.never_rises:
        rules.append(lambda x: -np.diff(x.reshape(shape), axis=0).ravel())
    peer = minimize(
        lambda x: (nothing - outcome(x).welfare_usd) / 1e9,
        np.full(shape, 0.2).ravel(),
        method="SLSQP",
        jac="3-point",
        bounds=[(0, policy.ceiling_usd_per_w)] * np.prod(shape),
        constraints=[{"type": "ineq", "fun": rule} for rule in rules],
        options={"ftol": 1e-11, "maxiter": 300},
    )
    found, free = (best_of_starts(economy, model.limits(each)) for each in (policy, PathwayPolicy()))
    assert found.converged and found.first_order_residual < 1e-6 and found.welfare_usd < free.welfare_usd - 1e6
    assert (found.multiplier > 0) == bool(policy.budget_usd)
    assert found.welfare_usd - nothing == pytest.approx(-1e9 * peer.fun, rel=1e-6)
    np.testing.assert_allclose(found.subsidy_usd_per_w, outcome(peer.x).subsidy_usd_per_w, atol=2e-3)


def test_the_best_subsidy_is_the_sum_of_the_externalities():
    model = model_of(small_job(4, cost_of_funds=0), households__discount_rate=0.03, avoided_cost__position=1)
    best = best_of_starts(model.economy, model.limits(PathwayPolicy())).subsidy_usd_per_w
    np.testing.assert_allclose(best, sum(vars(externalities(solve(model.economy, best))).values()), atol=1e-6)
    narrow = model.economy.pollution_only()
    np.testing.assert_allclose(
        best_of_starts(narrow, model.limits(PathwayPolicy())).subsidy_usd_per_w, narrow.pollution_usd_per_w, atol=1e-6
    )


def test_learning_is_valued_as_in_hahn_hendren_metcalfe_and_sprung_keyser():
    """Their Connecticut case, in yearly steps. A market of next to no size leaves only the buyers elsewhere."""
    job = small_job(1, years=300, discount_rate=0.02, installers={})
    job["inputs"]["areas"] = job["inputs"]["areas"].assign(households=1000, added_mw=0.01)
    job["manufacturers"] = {"hardware_usd_per_w": 1, "learning_exponent": -0.319, "cumulative_gw": 585.87}
    job["elsewhere"] = {"added_gw": 128.05, "growth": 0, "price_usd_per_w": 1, "elasticity": -0.651}
    economy = model_of(job).economy
    assert (
        round(externalities(solve(economy, np.zeros(economy.shape))).manufacturers_elsewhere_usd_per_w[0, 0], 3)
        == 0.609
    )


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, (3.23, 1.69, 290)),
        ({"cost_of_funds": 0.3}, (1.99, 1.61, 131)),
        ({"avoided_cost": {"between": ["wholesale_usd_per_kwh", "electricity_usd_per_kwh"]}}, (0.44, 1.46, 19)),
    ],
)
def test_the_united_states_gives_the_published_figures(shared_data, changes, expected):
    inputs = {name: shared_data / "us2022" / f"{name}.csv" for name in ("areas", "damages")}
    tables = tables_of(model_of({"kind": "pathway", "inputs": inputs, **ORIENTATION, **changes}), [{}])
    first, outcomes = (
        tables["paths"].merge(tables["externalities"]).query("policy == 'whatif' and year == 2023"),
        tables["outcomes"].set_index("policy"),
    )
    means = np.average(first[["subsidy_usd_per_w", "pollution_usd_per_w"]], 0, first.added_mw)
    assert (*means.round(2), round(outcomes.net_benefit_usd["whatif"] / 1e9)) == expected
    if not changes:
        today = outcomes.loc["baseline"]
        assert (round(today.first_year_subsidy_usd_per_w, 2), round(today.net_benefit_usd / 1e9)) == (1.27, 131)


def test_an_elasticity_is_that_of_the_first_years_additions_to_a_lasting_change_in_the_net_price():
    model = model_of(small_job(4, households={"price_elasticity": -1.3}, installers={}, manufacturers={}))
    net = model.places.price_usd_per_w - model.places.subsidy_usd_per_w
    up, today, down = (solve(model.economy, model.todays_path() - step * net).added_w[0] for step in (1e-5, 0, -1e-5))
    np.testing.assert_allclose(today, 1e6 * model.places.added_mw)
    assert (up - down).sum() / 2e-5 / today.sum() == pytest.approx(-1.3, rel=1e-6)


def test_a_budgets_multiplier_is_the_value_of_one_more_dollar():
    model = model_of(small_job())
    low, middle, high, nothing = (
        model.optimise(PathwayPolicy(budget_usd=usd)).optimum for usd in (0.99e10, 1e10, 1.01e10, 0)
    )
    assert middle.fiscal_cost_usd == pytest.approx(1e10, rel=1e-6) and not nothing.subsidy_usd_per_w.any()
    narrow = model.changed({"damages.all": 10})._pollution_only(model.limits(PathwayPolicy(budget_usd=1e9)))
    assert narrow.fiscal_cost_usd == pytest.approx(1e9, rel=1e-4)
    assert middle.multiplier == pytest.approx((high.welfare_usd - low.welfare_usd) / 2e8, rel=1e-3)


def test_starts_that_find_different_peaks_are_reported():
    """With steep learning, a great push can pay where a small one does not."""
    job = small_job(1, years=30, cost_of_funds=0.1, carbon_usd_per_tonne=0, panel={}, avoided_cost={"position": 1})
    job["inputs"]["areas"] = job["inputs"]["areas"].assign(
        households=1e6, installed_mw=60, added_mw=0.05, subsidy_usd_per_w=0
    )
    job |= {"installers": {"learning_exponent": -1}, "manufacturers": {"hardware_usd_per_w": 0}}
    policy = PathwayPolicy()
    solved = model_of(job, households={"sigma_usd": 3000, "foresight": False}).optimise(policy)
    assert (
        solved.optimum.converged
        and solved.optimum.starts_disagreeing == 2
        and solved.optimum.subsidy_usd_per_w[0, 0] > 3
    )
    assert "found another peak" in planner_findings([policy], {policy.name: solved}).warnings[0]
