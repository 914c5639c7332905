import numpy as np
import pandas as pd
import pytest
from scipy import stats

import solarcompute
from solarcompute import InputError, NumericalError
from solarcompute.studies.pathway.model.equilibrium import solve
from solarcompute.studies.pathway.model.uncertainty import hedge, variance_shares
from tests.helpers import prepared, run_serial
from tests.studies.pathway.countries import RANGES, small_job


def test_the_tables_agree_with_each_other(run):
    paths, outcomes = run["paths"], run["outcomes"].set_index("policy")
    assert list(outcomes.index) == ["no_subsidies", "baseline", "best", "ends", "best_on_average"]
    spent = paths.eval("1e6 * added_mw * subsidy_usd_per_w / 1.03 ** (year - 2026)").groupby(paths.policy).sum()
    np.testing.assert_allclose(spent[outcomes.index], outcomes.fiscal_cost_usd)
    assert outcomes.net_benefit_usd.idxmax() == "best" and run["planner"].pollution_only_loss_usd[0] > 0
    first, todays_mw = paths.query("year == 2026 and policy == 'best'"), small_job(3)["inputs"]["areas"].added_mw
    assert outcomes.first_year_subsidy_usd_per_w["best"] == pytest.approx(
        np.average(first.subsidy_usd_per_w, weights=todays_mw)
    )
    ends = paths.query("policy == 'ends'")
    assert ((ends.subsidy_usd_per_w > 0) == (ends.year <= 2028)).all()
    reasons = (
        run["reasons"]
        .set_index(["policy", "year"])
        .drop(columns=["price_usd_per_w", "added_mw", "impatience_usd_per_w"])
    )
    np.testing.assert_allclose(reasons.pop("subsidy_usd_per_w"), reasons.sum(axis=1), atol=1e-12)
    assert run.answer()[0].startswith("What to do") and "Left out" not in run.folder.report.read().decode()


def test_a_draw_equals_the_job_at_its_values(run):
    draw = run["draws"].iloc[5]
    carbon = {2020: 190 * draw.carbon_usd_per_tonne, 2030: 260 * draw.carbon_usd_per_tonne}
    asked = run.whatif({"assumptions": {"cost_of_funds": draw.cost_of_funds, "carbon_usd_per_tonne": carbon}})
    alone = run_serial(small_job(3, cost_of_funds=draw.cost_of_funds, carbon_usd_per_tonne=carbon))
    for outcomes in (asked["outcomes"], alone["outcomes"]):
        names = ["first_year_subsidy_usd_per_w", "net_benefit_usd"]
        np.testing.assert_allclose(outcomes[names].iloc[2], draw[names], rtol=1e-4)


def test_bands_chances_and_the_ranking_match_a_closed_form():
    """With pollution alone, each area's best subsidy is its damage, which here is linear in one uniform input."""
    job = small_job(3, cost_of_funds=0, households={"sigma_usd": 6000}, installers={}, manufacturers={})
    ranges = {"damages.all": [0.5, 12], "households.sigma_usd": [5000, 9000]}
    run = run_serial(job, avoided_cost__position=1, uncertainty={"draws": 256, "ranges": ranges})
    areas, ranked = run["area_bands"], run["sensitivity"].iloc[0]
    damage = run["externalities"].query("policy == 'best' and year == 2026").pollution_usd_per_w.to_numpy()
    np.testing.assert_allclose(areas.subsidy_p95_usd_per_w, damage * (0.5 + 0.95 * 11.5), rtol=0.01)
    np.testing.assert_allclose(
        areas.probability_too_high, ((areas.todays_subsidy_usd_per_w / damage - 0.5) / 11.5).clip(0, 1), atol=0.01
    )
    assert ranked.input == "damages.all" and ranked.variance_share > 0.99


def test_variance_shares_match_ishigamis_function():
    ranks = stats.qmc.Sobol(3, rng=0).random(4096)
    x = np.pi * (2 * ranks - 1)
    outcome = np.sin(x[:, 0]) + 7 * np.sin(x[:, 1] / 2) ** 2 + 0.1 * x[:, 2] ** 4 * np.sin(x[:, 0])
    first, second, joint = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    np.testing.assert_allclose(
        variance_shares(ranks, outcome), np.array([first, second, 0]) / (first + second + joint), atol=0.01
    )


@pytest.mark.parametrize(
    ("shape", "law"),
    [
        ("uniform", stats.uniform(0.1, 0.4)),
        ("triangular", stats.triang(0.25, 0.1, 0.4)),
        ("normal", stats.norm(0.3, 0.2 / 1.959964)),
        ("lognormal", stats.lognorm(np.log(5) / 2 / 1.959964, scale=np.sqrt(0.05))),
    ],
)
def test_each_shape_matches_scipy(shape, law):
    design = prepared(small_job(uncertainty={"ranges": {"cost_of_funds": {"low": 0.1, "high": 0.5, "shape": shape}}}))[
        1
    ].design
    ranks = design.ranks(1, 50)
    np.testing.assert_allclose(design.values(ranks), law.ppf(ranks), atol=1e-7)
    np.testing.assert_array_equal(design.ranks(1, 200)[:50], ranks)


def test_no_nearby_path_does_better_on_average(run):
    design = prepared(small_job(3, uncertainty={"ranges": RANGES}))[1].design
    values, rng = design.values(design.ranks(0, 8)), np.random.default_rng(0)
    economies, best = (
        [design.case(row)[0].under({}).model.economy for row in values],
        hedge(design, values, np.zeros((8, 3))),
    )
    for _ in range(10):
        nearby = (best.subsidy_usd_per_w + rng.normal(0, 0.003, (8, 3))).clip(0)
        assert np.mean([solve(each, nearby).welfare_usd for each in economies]) < best.welfare_usd
    regret = run["regret"].set_index("policy").mean_regret_usd
    assert regret.idxmin() == "best_on_average" and regret.min() > 0


def test_failed_draws_are_counted():
    ranges = {"manufacturers.hardware_usd_per_w": [0.3, 0.9], "elsewhere.price_usd_per_w": [0.7, 2]}
    job = small_job(uncertainty={"draws": 128, "ranges": ranges})
    run = run_serial(job)
    assert len(run["failed_replications"]) + len(run["draws"]) == 128 and "contradict each other" in run.warnings[0]
    with pytest.raises(NumericalError, match="of 128 draws failed"):
        run_serial(job, bootstrap__max_failure_share=0)


def test_a_whatif_replays_a_runs_paths_and_ends_a_credit(run):
    replayed = run.whatif(run["paths"].query("policy == 'best'").drop(columns=["price_usd_per_w", "added_mw"]))
    pd.testing.assert_frame_equal(replayed["outcomes"], run["outcomes"].iloc[:3])
    ended = run.whatif({"subsidy_scale": 1, "last_year": 2028})["outcomes"].iloc[2]
    assert ended.net_benefit_usd == run["outcomes"].net_benefit_usd[3]
    whole = run.whatif(run["paths"].drop(columns=["price_usd_per_w", "added_mw"]))
    assert whole["outcomes"].policy[2:].tolist() == [
        "whatif_no_subsidies",
        "whatif_baseline",
        *run["outcomes"].policy[2:],
    ]
    np.testing.assert_array_equal(whole["outcomes"].net_benefit_usd[2:], run["outcomes"].net_benefit_usd)
    assert whole["policy_areas"].empty and not whole.warnings


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"last_year": 2030}, "add `level: area` .* or `subsidy_scale: 1`"),
        ({"subsidy_scale": 1, "budget_usd": 0}, "budget_usd: this limits a path that is optimised"),
        ({"add_usd_per_w": 1, "level": "area"}, "level: this limits a path that is optimised"),
        ({"first_year": 2040}, "first_year: it is after the horizon's last year"),
        (
            {"add_usd_per_w": 1, "first_year": 2030, "last_year": 2029},
            "last_year: it is before the policy's first_year",
        ),
        ({"area_subsidy_usd_per_w": {"AZ": 1, "Arizona": 2}}, "names AZ twice"),
        (
            {"assumptions": {"areas.electricity_usd_per_kwh": 1500}},
            r"assumptions.areas.electricity_usd_per_kwh: a factor of 1,500 makes it [\d.]+ in [A-Z]{2}, .*0 to 2",
        ),
        ({"policies": [{}], "assumptions": {"areas.kwh_per_kw_year": 0.01}}, "policy, assumptions.*100 to 3,500"),
        ({"assumptions": {"areas.added_mw": 1000}}, "systems a year in"),
        ({"assumptions": {"areas.price_usd_per_w": 0.01}}, "assumptions: an area's price is below"),
        ({"policies": [{"assumptions": {"cost_of_funds": 0}}], "assumptions": {"discount_rate": 0}}, "not both"),
        (pd.DataFrame({"year": [2026, 2026], "subsidy_usd_per_w": 1}), "row 2: year '2026' is a duplicate"),
        (pd.DataFrame({"year": [2026, None], "subsidy_usd_per_w": 1}), "row 2: the year is empty"),
        (pd.DataFrame({"area": ["AZ"], "add_usd_per_w": 1}), "row 1: .* needs its subsidy_usd_per_w"),
        (
            pd.DataFrame({"year": [2026, 2027], "subsidy_usd_per_w": 1, "last_year": [2030, 2031]}),
            "row 2: last_year differs",
        ),
        ({"assumptions": {"cost_of_fund": 1}}, "Did you mean 'cost_of_funds'"),
        (
            {"assumptions": {"installers.spillover": 2}},
            "assumptions.installers.spillover: should be less than or equal to 1",
        ),
        (pd.DataFrame({"area": ["ZZ"], "year": 2026, "subsidy_usd_per_w": 1}), "row 1, .*the run has no area 'ZZ'"),
    ],
)
def test_bad_whatifs(run, policy, message):
    with pytest.raises(InputError, match=message):
        run.whatif(policy)


@pytest.mark.parametrize("spillover", [0, 0.5])
def test_areas_with_no_additions_or_no_capacity_run(spillover):
    job = small_job(3)
    job["inputs"]["areas"].loc[0, ["installed_mw", "added_mw"]] = 0
    job["inputs"]["areas"].loc[1, "added_mw"] = 0
    run = run_serial(job, installers__spillover=spillover)
    assert run["planner"].converged.all() and np.isfinite(run["externalities"].iloc[:, 2:]).all(axis=None)
    assert (
        "2 of 3 areas add under half a system" in run.warnings[0] and "1 of 3 areas have no capacity" in run.warnings[1]
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"households": {}}, "households: give sigma_usd or price_elasticity"),
        ({"households.price_elasticity": -1}, "not both"),
        ({"manufacturers.innovation_usd_per_w": 0.1}, "already includes induced innovation"),
        ({"manufacturers.hardware_usd_per_w": 9, "elsewhere.price_usd_per_w": 9}, "row 1: price_usd_per_w .* is below"),
        ({"avoided_cost.between": ["spot", "electricity_usd_per_kwh"]}, "the column spot is missing"),
        ({"policies": [{"name": "x", "level": "area", "last_year": 2000}]}, "before first_year"),
        (
            {"avoided_cost.position": 1, "uncertainty.ranges": {"areas.avoided_usd_per_kwh": [0.5, 1]}},
            "changes nothing",
        ),
        ({"policies": [{"name": "x", "areas": "ZZ"}]}, "policies.0.areas: the run has no area"),
        ({"policies": [{"name": "x", "solve_for": {"installations": 1}}]}, "with nothing added it is already"),
        ({"policies": [{"name": "x", "areas": "AZ"}], "uncertainty.policy": "x"}, "that has no areas"),
        ({"uncertainty.ranges": {"areas.electricity_usd_per_kwh": [1, 1500]}}, "a factor of 1,500 makes it"),
        ({"uncertainty.draws": 10}, "nothing has a range"),
        ({"uncertainty.ranges": {"cost_of_funds": [0.3, 0]}}, "give the low end first"),
        ({"uncertainty.ranges": {"cost_of_funds": [-1, 0]}}, "-1 is outside what this may be"),
        ({"uncertainty.ranges": {"carbon_usd_per_tonne": [51, 185]}}, "Add `scales: true`"),
        ({"uncertainty.ranges": {"budget_usd": [1, 2]}}, "has no budget"),
        ({"uncertainty.ranges": {"households.price_elasticity": [-2, -1]}}, "does not use this setting"),
        ({"uncertainty.ranges": {"manufacturers.innovation_usd_per_w": [0, 1]}}, "already includes induced innovation"),
    ],
)
def test_bad_settings(changes, message):
    with pytest.raises(InputError, match=message):
        solarcompute.check(small_job(), overrides=changes)


def test_bad_tables():
    for table, change, message in (
        ("areas", lambda t: t.assign(added_mw=1000 * t.added_mw), "row 1: added_mw makes .* Is it in kW"),
        ("damages", lambda t: t.iloc[3:], "row 1: area 'AR' is not in"),
        ("damages", lambda t: t.assign(year=2025), "duplicate"),
    ):
        job = small_job()
        job["inputs"][table] = change(job["inputs"][table])
        with pytest.raises(InputError, match=message):
            solarcompute.check(job)
