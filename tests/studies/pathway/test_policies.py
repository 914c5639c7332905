"""What each key of a policy means, and the table `impacts`. The areas are AR, AZ and CA, from 2026 to 2033."""

import numpy as np
import pandas as pd
import pytest

from solarcompute import InputError
from tests.helpers import prepared, run_serial
from tests.studies.pathway.countries import RANGES, small_job

AREAS = small_job(3)["inputs"]["areas"].set_index("area")
TODAY = AREAS.subsidy_usd_per_w["AZ"]
DISCOUNTS = 1.03 ** -np.arange(8)
SUBSIDY = "subsidy_usd_per_w"


def by_year_and_area(tables, policy="whatif", column=SUBSIDY, table="paths"):
    return tables[table].query("policy == @policy").pivot(index="year", columns="area", values=column)


def rows_of(tables, policy):
    return tables["impacts"].query("policy == @policy").reset_index(drop=True)


def totals(tables, policy, area="all"):
    return rows_of(tables, policy).query("area == @area and year.isna()").set_index("quantity")


def codes(result):
    return result["warnings"].code.tolist()


@pytest.mark.parametrize(
    ("keys", "expected", "warned"),
    [
        ({"add_usd_per_w": 0.5, "first_year": 2028, "last_year": 2029}, TODAY + np.r_[0, 0, 0.5, 0.5, 0, 0, 0, 0], []),
        (
            {"subsidy_scale": 2, "first_year": 2028, "last_year": 2029},
            TODAY * np.r_[1, 1, 2, 2, 0, 0, 0, 0],
            ["subsidy_ends"],
        ),
        ({"subsidy_scale": 0, "add_usd_per_w": 1, "last_year": 2027}, [1, 1] + [0] * 6, ["subsidy_ends"]),
        ({SUBSIDY: {2029: 0}}, [TODAY] * 3 + [0] * 5, []),
        ({SUBSIDY: {2027: 1, 2029: 0}}, [TODAY, 1, 0.5] + [0] * 5, []),
        ({SUBSIDY: {2027: 2, 2028: 1}}, [TODAY, 2] + [1] * 6, ["path_held_flat"]),
        ({SUBSIDY: {2027: 2, 2028: 1}, "last_year": 2028}, [TODAY, 2, 1] + [0] * 5, ["subsidy_ends"]),
        ({SUBSIDY: 3, "area_subsidy_usd_per_w": {"AZ": {2032: 0}, "CA": 1}}, [3] * 6 + [0, 0], ["outside_areas"]),
        ({SUBSIDY: {2040: 0}}, [TODAY] * 8, ["outside_horizon"]),
        ({SUBSIDY: {2010: 2, 2020: 1}}, [1] * 8, ["outside_horizon"]),
        ({"add_usd_per_w": 1, "first_year": 2040}, [TODAY] * 8, ["outside_horizon"]),
        ({"subsidy_scale": 1, "last_year": 2020}, [0] * 8, ["outside_horizon"]),
    ],
    ids=str,
)
def test_what_a_policy_pays_in_its_area_and_that_the_others_keep_todays(run, keys, expected, warned):
    result = run.whatif({"areas": "AZ", **keys})
    paid = by_year_and_area(result)
    np.testing.assert_allclose(paid.pop("AZ"), expected)
    assert (paid == AREAS[SUBSIDY][["AR", "CA"]]).all(axis=None)
    assert codes(result) == warned


@pytest.mark.parametrize(
    ("policy", "table"),
    [
        ({SUBSIDY: {2029: 0}}, {"year": [2029], SUBSIDY: 0}),
        ({SUBSIDY: {2026: 1, 2030: 1}}, {"year": [2030, 2026], SUBSIDY: 1}),
        ({SUBSIDY: {2027: 1.5, 2028: 0.5, 2029: 0}}, {"year": [2026.5, 2028.5], SUBSIDY: [2, 0]}),
        (
            {"area_subsidy_usd_per_w": {"AZ": {2027: 2, 2029: 1}, "CA": 3}, "last_year": 2029},
            {
                "area": ["AZ", "CA", "AZ"],
                "year": [2027, None, 2029],
                SUBSIDY: [2, 3, 1],
                "last_year": [2029, None, 2029],
            },
        ),
        ({"areas": "AZ", "never_rises": True}, {"policy": ["whatif"], "areas": "AZ", "never_rises": True}),
    ],
    ids=str,
)
def test_a_table_means_what_the_settings_do(run, policy, table):
    expected, found = run.whatif(policy), run.whatif(pd.DataFrame(table))
    for name in expected:
        pd.testing.assert_frame_equal(found[name], expected[name], obj=name)


def test_impacts_follow_from_the_paths_and_agree_with_the_outcomes(run):
    outcomes = run["outcomes"].set_index("policy")
    assert run["impacts"].policy.unique().tolist() == outcomes.index.drop("baseline").tolist()
    watts = 1e6 * by_year_and_area(run, "best", "added_mw")
    kwh_per_w = AREAS.kwh_per_kw_year / 1000 * ((0.995 / 1.03) ** np.arange(5)).sum()
    pollution = by_year_and_area(run, "best", "pollution_usd_per_w", "externalities")
    expected = {
        "installations": (watts / (1000 * AREAS.system_kw)).sum(axis=None),
        "capacity_mw": 1000 * outcomes.added_gw["best"],
        "spending_usd": outcomes.fiscal_cost_usd["best"],
        "damages_offset_usd": DISCOUNTS @ (watts * pollution).sum(axis=1),
        "bill_shift_usd": DISCOUNTS @ watts @ (0.1 * AREAS.electricity_usd_per_kwh * kwh_per_w),
        "net_benefit_usd": outcomes.net_benefit_usd["best"] - outcomes.net_benefit_usd["baseline"],
    }
    assert totals(run, "best").value[list(expected)].to_dict() == pytest.approx(expected, rel=1e-9)


def test_tonnes_are_those_of_a_systems_life_and_are_left_out_if_the_damages_do_not_say():
    job = small_job(3, policies=[])
    job["inputs"]["damages"] = job["inputs"]["damages"].assign(co2e_kg_per_mwh=500)
    run = run_serial(job)
    mwh = by_year_and_area(run, "baseline", "added_mw").sum() @ AREAS.kwh_per_kw_year * (0.995 ** np.arange(5)).sum()
    assert totals(run, "no_subsidies").baseline["co2e_tonnes"] == pytest.approx(0.5 * mwh)
    with pytest.raises(InputError, match="Give its job ranges"):
        run.whatif({"add_usd_per_w": 1}, intervals=True)
    job["inputs"]["damages"] = job["inputs"]["damages"].drop(columns="co2e_kg_per_mwh")
    assert "co2e_tonnes" not in set(run_serial(job)["impacts"].quantity)


@pytest.mark.parametrize(
    ("target", "level"), [("installations", 7e6), ("spending_usd", 8e10), ("spending_usd_per_year", 3e10)]
)
def test_a_target_is_met_in_the_policys_areas_and_years_with_todays_subsidy_counted(run, target, level):
    result = run.whatif({"areas": "AZ", "first_year": 2027, "last_year": 2029, "solve_for": {target: level}})
    paid = by_year_and_area(result).AZ[1:4]
    watts = 1e6 * by_year_and_area(result, column="added_mw").AZ[1:4]
    reached = {
        "installations": watts.sum() / (1000 * AREAS.system_kw["AZ"]),
        "spending_usd": DISCOUNTS[1:4] @ (watts * paid),
        "spending_usd_per_year": (watts * paid).mean(),
    }
    assert reached[target] == pytest.approx(level, rel=1e-8)
    np.testing.assert_allclose(paid, TODAY + result["solved"].add_usd_per_w[0])


def test_a_spending_target_says_that_it_counts_every_payer(run):
    assert codes(run.whatif({"areas": "AZ", "solve_for": {"spending_usd": "baseline"}})) == ["one_payer"]
    assert codes(run.whatif({"areas": "AZ", "subsidy_scale": 0, "solve_for": {"spending_usd": 1e6}})) == []


def test_assumptions_say_when_they_set_tastes_again(run):
    cheaper = run.whatif({"policies": [{"subsidy_scale": 0}], "assumptions": {"areas.electricity_usd_per_kwh": 0.7}})
    assert codes(cheaper) == ["tastes_set_again"] and "electricity_price_scale" in cheaper.warnings[0]
    assert cheaper["outcomes"].policy.tolist() == ["no_subsidies", "baseline", "whatif"]
    np.testing.assert_allclose(*(by_year_and_area(each, "baseline", "added_mw") for each in (cheaper, run)))
    assert codes(run.whatif({"assumptions": {"cost_of_funds": 0, "areas.price_usd_per_w": 1}})) == ["optimised"]


POLICIES = [
    {"name": "here", "areas": ["AZ"], "first_year": 2028},
    {"name": "funded", "areas": ["CA"], "last_year": 2029, "solve_for": {"spending_usd_per_year": 5e10}},
    {"name": "nothing", "add_usd_per_w": 0},
    {"name": "patient", "subsidy_scale": 2, "assumptions": {"discount_rate": 0.01, "cost_of_funds": 0.1}},
]
UNCERTAINTY = {"draws": 6, "ranges": RANGES | {"areas.subsidy_usd_per_w": [0.8, 1.2]}}


@pytest.fixture(scope="module")
def varied():
    return run_serial(small_job(3, policies=[{"name": "best"}, *POLICIES], uncertainty=UNCERTAINTY))


def test_a_policy_with_assumptions_is_judged_on_them_in_every_table(varied):
    alone = run_serial(small_job(3, policies=[{"name": "x", "subsidy_scale": 2}], **POLICIES[3]["assumptions"]))
    names = ["no_subsidies (patient)", "baseline (patient)", "patient"]
    np.testing.assert_array_equal(varied["outcomes"].set_index("policy").loc[names], alone["outcomes"].iloc[:, 1:])
    np.testing.assert_array_equal(rows_of(varied, "patient").change, rows_of(alone, "x").change)
    assert "patient" not in set(varied["regret"].policy)
    assert "on its own assumptions" in varied.answer()[-1] and "Left out" not in varied.folder.report.read().decode()


def test_intervals_are_the_same_in_a_job_a_job_that_solves_no_policy_and_a_whatif(varied):
    without_main = run_serial(small_job(3, policies=POLICIES, uncertainty=UNCERTAINTY))
    asked = run_serial(small_job(3, policies=[], uncertainty=UNCERTAINTY)).whatif(
        {"policies": POLICIES}, intervals=True
    )
    for name in (policy["name"] for policy in POLICIES):
        for other in (without_main, asked):
            pd.testing.assert_frame_equal(rows_of(other, name), rows_of(varied, name), check_exact=True)
    assert varied["impacts"].change_ci_low.notna().all() and "bands" not in without_main.tables
    assert not rows_of(varied, "nothing").filter(like="change").any(axis=None)


def test_an_interval_spans_the_draws_with_the_addition_held_and_what_is_assumed_kept(varied):
    """With six draws, its ends are the least and the greatest."""
    funded = POLICIES[1] | {"solve_for": None, "add_usd_per_w": varied["solved"].add_usd_per_w[0]}
    gains = {"funded": [], "patient": []}
    for draw in varied["draws"][list(UNCERTAINTY["ranges"])].to_dict("records"):
        draw["carbon_usd_per_tonne"] = {
            2020: 190 * draw["carbon_usd_per_tonne"],
            2030: 260 * draw["carbon_usd_per_tonne"],
        }
        policies = [each | {"assumptions": draw | each.get("assumptions", {})} for each in (funded, POLICIES[3])]
        result = varied.whatif({"policies": policies})
        for name, own in gains.items():
            own.append(totals(result, name).change["net_benefit_usd"])
    for name, own in gains.items():
        ends = totals(varied, name).loc["net_benefit_usd", ["change_ci_low", "change_ci_high"]]
        assert ends.tolist() == pytest.approx([min(own), max(own)], rel=1e-6)


def test_the_tail_of_a_range_keeps_a_column_within_its_limits():
    ranges = {"areas.kwh_per_kw_year": {"low": 0.5, "high": 2, "shape": "lognormal"}}
    design = prepared(small_job(3, uncertainty={"ranges": ranges}))[1].design
    yields = [design.case(np.array([factor]))[0].under({}).model.places.kwh_per_kw_year for factor in (0.001, 9)]
    assert [yields[0].min(), yields[1].max()] == pytest.approx([100, 3500])
