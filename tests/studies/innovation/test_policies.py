"""The keys of a policy in the short run, where their effects have closed forms."""

import numpy as np
import pandas as pd
import pytest

import solarcompute
from solarcompute import InputError
from solarcompute.quarters import quarter_names
from tests.helpers import run_serial
from tests.studies.innovation.impacts import whole_horizon

QUARTERS = np.arange(14)
DISCOUNTS = 1.03 ** (-QUARTERS / 4)
PRICES = 2 * 0.95**QUARTERS
TARIFFS = 10.0 + QUARTERS % 3
ELASTICITY, SHARE = -1.5, 0.3
US_MW = 100 * (PRICES * (1 - SHARE)) ** ELASTICITY
OWN = {"name": "own", "areas": "USA", "solve_for": {"spending_usd_per_year": 5e8}}


def markets():
    """From 2010Q3 to 2013Q4. Demand in the USA has no noise."""
    common = {"quarter": quarter_names(4 * 2010 + 2 + QUARTERS), "price_usd_per_w": PRICES}
    japan_mw = 50 * PRICES**-2 * np.exp(0.05 * TARIFFS + np.random.default_rng(0).normal(0, 0.02, len(QUARTERS)))
    japan = {"market": "Japan", "quantity_mw": japan_mw, "tariff": TARIFFS, "price_subsidy": 0.0}
    usa = {"market": "USA", "quantity_mw": US_MW, "tariff": 0.0, "price_subsidy": SHARE}
    return pd.concat([pd.DataFrame(common | japan), pd.DataFrame(common | usa)], ignore_index=True)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    job = {"kind": "innovation", "inputs": {"markets": markets()}, "policies": [OWN]}
    return run_serial(job, tmp_path_factory.mktemp("short"), bootstrap__replications=5)


def test_an_addition_comes_off_what_buyers_pay_after_the_price_subsidy(run):
    answer = run.whatif({"areas": "usa", "subsidy_scale": 0.5, "add_usd_per_w": 0.25})
    sold_mw = 100 * (PRICES * (1 - SHARE / 2) - 0.25) ** ELASTICITY
    capacity = whole_horizon(answer, "whatif", "capacity_mw")
    assert capacity["value"]["USA"] == pytest.approx(sold_mw.sum()) and capacity["change"]["Japan"] == 0
    expected = [DISCOUNTS @ (SHARE * PRICES * US_MW), DISCOUNTS @ ((SHARE / 2 * PRICES + 0.25) * sold_mw)]
    spending = whole_horizon(answer, "whatif", "spending_usd").loc["USA", ["baseline", "value"]]
    np.testing.assert_allclose(spending.astype(float) / 1e6, expected)
    first_year = answer["impacts"].query("area == 'USA' and year == 2010").set_index("quantity")["value"]
    worth_usd_per_mw = 1000 * 1200 * 0.0203 * (1.03 ** -np.arange(25.0)).sum()
    assert first_year["damages_offset_usd"] == pytest.approx(sold_mw[:2].sum() * worth_usd_per_mw)


def test_a_yearly_budget_is_a_mean_over_the_observed_quarters(run):
    (usd_per_w,) = run["solved"]["add_usd_per_w"]
    sold_mw = 100 * (PRICES * (1 - SHARE) - usd_per_w) ** ELASTICITY
    assert 4e6 * ((SHARE * PRICES + usd_per_w) * sold_mw).mean() == pytest.approx(5e8)


def test_with_no_long_run_impacts_get_the_short_runs_intervals(run):
    central = run["benefits"].set_index(["policy", "assumptions"]).loc["without_Japan", "central"]
    answer = run.whatif({"remove": "Japan"}, intervals=True, serial=True, progress=False)
    for result, policy in ((run, "without_Japan"), (answer, "whatif")):
        low, high = whole_horizon(result, policy, "damages_offset_usd").loc["all", ["change_ci_low", "change_ci_high"]]
        assert low < high
        assert [-high, -low] == pytest.approx(central[["short_run_usd_ci_low", "short_run_usd_ci_high"]].tolist())


@pytest.mark.parametrize(
    ("policy", "same"),
    [
        ({"subsidy_scale": 0.5, "areas": "Japan"}, {"subsidy_scale": {"Japan": 0.5}}),
        ({"subsidy_scale": 2, "price_subsidy": 0.1, "areas": "USA"}, {"price_subsidy": {"USA": 0.1}}),
        ({"subsidy_scale": 0.5, "remove": "Japan"}, {"subsidy_scale": {"Japan": 0, "USA": 0.5}}),
        (pd.DataFrame({"remove": ["Japan; USA"]}), {"subsidy_scale": 0, "price_subsidy": {}}),
    ],
)
def test_a_number_means_what_a_mapping_by_market_does(run, policy, same):
    pd.testing.assert_frame_equal(run.whatif(policy)["adoption"], run.whatif(same)["adoption"])


def test_areas_limit_the_markets_that_other_keys_name(run):
    answer = run.whatif({"remove": ["Japan", "USA"], "areas": "USA"})
    pd.testing.assert_frame_equal(answer["adoption"], run.whatif({"remove": "USA"})["adoption"])
    assert "outside_areas" in set(answer["warnings"]["code"])


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"add_usd_per_w": 0.8}, r"add_usd_per_w: .*whole price.* USA pay only \$0.719 a watt in 2013Q4"),
        ({"subsidy_scale": 4}, "subsidy_scale: it would subsidise the whole price in USA"),
        ({"subsidy_scale": True}, "subsidy_scale: should be a number"),
        ({"price_subsidy": 1}, "price_subsidy: should be less than 1"),
        ({"subsidy_scale": {"USA": 1, "usa": 2}}, "names USA twice"),
        ({"remove": "Japan", "price_subsidy": 0.1}, "'Japan' is both removed and changed"),
        ({"solve_for": {"spending_usd": 1e9}}, "solve_for.spending_usd: .* cannot tell today's spending in .*Japan"),
        ({"solve_for": {"installations": 5}}, "solve_for.installations: .* knows no system's size"),
    ],
)
def test_a_fault_is_found_by_check_and_by_a_what_if(run, tmp_path, policy, message):
    job = {"kind": "innovation", "output": str(tmp_path), "inputs": {"markets": markets()}, "policies": [policy]}
    with pytest.raises(InputError, match=message):
        solarcompute.check(job)
    with pytest.raises(InputError, match=message):
        run.whatif(policy)
