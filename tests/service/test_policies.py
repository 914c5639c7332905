"""One language for policies: every kind hears a policy in the same way, and answers in the same tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import yaml

import solarcompute
from solarcompute.framework.impacts import QUANTITIES
from solarcompute.service.kinds import KINDS, study
from solarcompute.service.loading import load_job
from tests.helpers import run_serial
from tests.manual.test_manual import COMMAND
from tests.service.variations import small_job

pytestmark = pytest.mark.xdist_group("policies")

COLUMNS = ["policy", "area", "year", "quantity", "baseline", "value", "change", "change_ci_low", "change_ci_high"]
ENDS = ["change_ci_low", "change_ci_high"]
WITH_INTERVALS = {
    "subsidy": {"bootstrap": {"replications": 3, "block_days": 2}, "distribution": {"columns": ["college"]}},
    "installers": {"simulation": {"paths": 2, "parameter_draws": 2, "paths_per_draw": 2}},
    "innovation": {"simulation": {"paths": 20, "industries": 100, "repeats": 1, "parameter_draws": 2}},
}
AREA = {"subsidy": "TX", "hurdle": None, "installers": "County 02", "innovation": "USA", "pathway": None}


@dataclass
class Case:
    kind: str
    area: str | None
    policies: list[dict]
    job: dict
    run: solarcompute.Run

    def own_rows(self, tables):
        names = [policy["name"] for policy in self.policies]
        return tables["impacts"][tables["impacts"]["policy"].isin(names)].reset_index(drop=True)


def an_area(kind, inputs):
    if kind == "hurdle":
        return inputs["panel"].groupby("block_group")["installations"].sum().idxmax()
    return inputs["areas"]["area"][1] if kind == "pathway" else AREA.get(kind)


@pytest.fixture(scope="module", params=[kind for kind in KINDS if study(kind).whatif])
def case(request, example_job, tiny_folder, tmp_path_factory):
    kind = request.param
    job = small_job(kind, tiny_folder if kind == "subsidy" else example_job(kind).parent) | WITH_INTERVALS.get(kind, {})
    area = an_area(kind, job["inputs"])
    policies = [{"name": "nothing", "subsidy_scale": 1.0}, {"name": "less", "subsidy_scale": 0.8}]
    if area is not None:
        policies[0]["add_usd_per_w"] = 0.0
        policies.append({"name": "local", "areas": [area], "add_usd_per_w": 0.125})
    job["policies"] = policies + ([{"name": "best"}] if kind == "pathway" else [])
    return Case(kind, area, policies, job, run_serial(job, tmp_path_factory.mktemp("run")))


def whole(impacts, policy, area="all", column="change"):
    rows = impacts[(impacts["policy"] == policy) & (impacts["area"] == area) & impacts["year"].isna()]
    return rows.set_index("quantity")[column]


def test_a_whatif_gives_the_jobs_impacts_and_with_intervals_its_intervals(case):
    in_job = case.own_rows(case.run)
    assert list(in_job) == COLUMNS and set(in_job["quantity"]) <= set(QUANTITIES)
    asked = case.run.whatif({"policies": case.policies}, intervals=True, serial=True, progress=False)
    pd.testing.assert_frame_equal(case.own_rows(asked), in_job, rtol=1e-9, atol=1e-6)
    low, high = (whole(in_job, "less", column=end) for end in ENDS)
    assert (low <= high).all() and (low < high).any()
    assert ("distribution" in asked) == ("distribution" in case.run.tables)


def test_a_policy_means_the_same_in_every_form_and_place(case, tmp_path):
    policy = case.policies[-1]
    table = pd.DataFrame([policy | ({"areas": case.area} if case.area else {})])
    (tmp_path / "policy.yaml").write_text(yaml.safe_dump(policy))
    table.to_csv(tmp_path / "policy.csv", index=False)
    forms = [policy, tmp_path / "policy.yaml", tmp_path / "policy.csv", table]
    in_job = case.run["impacts"].query("policy == @policy['name']").drop(columns=ENDS).reset_index(drop=True)
    for form in forms:
        asked = case.run.whatif(form)["impacts"].query("policy == @policy['name']").reset_index(drop=True)
        pd.testing.assert_frame_equal(asked.drop(columns=ENDS), in_job, rtol=1e-9, atol=1e-6)
    loaded = [load_job(case.job | {"policies": form}) for form in ([policy], *forms)]
    assert all(each.settings == loaded[0].settings for each in loaded)


def test_adding_nothing_changes_nothing_and_a_cut_builds_less(case):
    impacts = case.run["impacts"]
    nothing = impacts.query("policy == 'nothing'")
    assert len(nothing) and (nothing[["change", *ENDS]].abs().max(axis=1) <= 1e-9 * nothing["baseline"].abs()).all()
    assert whole(impacts, "less")["capacity_mw"] < 0


def test_areas_years_and_payers_add_up(case):
    impacts, amounts = case.run["impacts"], ["baseline", "value", "change"]
    if case.kind == "innovation":  # what a tariff costs is unknown, so spending has no total
        impacts = impacts.query("quantity != 'spending_usd'")
    is_total, is_whole = impacts["area"] == "all", impacts["year"].isna()

    def assert_adds_up(parts, totals, keys):
        sums = parts.fillna({"year": 0}).groupby(keys)[amounts].sum()
        expected = totals.fillna({"year": 0}).set_index(keys)[amounts].loc[sums.index]
        scale = expected[["baseline", "value"]].abs().max(axis=1).to_numpy()[:, None]
        assert (np.abs(sums.to_numpy() - expected.to_numpy()) <= 1e-9 * scale + 1e-6).all()

    assert (~is_total).any() == (case.area is not None)
    assert (~is_whole).any() == (case.kind in ("installers", "innovation", "pathway"))
    assert_adds_up(impacts[~is_total & is_whole], impacts[is_total & is_whole], ["policy", "quantity"])
    undiscounted = ~impacts["quantity"].str.endswith("_usd")
    assert_adds_up(impacts[~is_whole & undiscounted], impacts[is_whole], ["policy", "area", "quantity"])
    payers = impacts["quantity"].isin(["own_spending_usd", "federal_spending_usd"])
    assert_adds_up(impacts[payers], impacts.query("quantity == 'spending_usd'"), ["policy", "area", "year"])
    assert set(impacts[~is_total & ~is_whole]["area"]) <= set(case.run["policy_areas"]["area"])


def own_changes(kind, run, policy):
    """By quantity, from the tables that each kind has always had."""

    def against(table, baseline="baseline"):
        numbers = run[table].set_index("policy").select_dtypes("number")
        return numbers.loc[policy] - numbers.loc[baseline]

    if kind == "subsidy":
        change = against("outcomes").rename({"fiscal_cost_usd": "spending_usd"})
        return change[["installations", "spending_usd", "damages_offset_usd", "net_benefit_usd"]]
    if kind == "hurdle":
        change = against("policies").rename(
            {"capacity_change_mw": "capacity_mw", "spending_change_usd": "spending_usd"}
        )
        return change[["installations", "capacity_mw", "spending_usd"]]
    if kind == "kink":
        change = against("policies", "observed")
        return pd.Series({"installations": change["adopters"], "capacity_mw": change["capacity_kw"] / 1000})
    if kind == "installers":
        change = run["welfare"].query("policy == @policy").set_index("outcome")["change"]
        change = change.rename({"environmental_benefit_usd": "damages_offset_usd", "welfare_usd": "net_benefit_usd"})
        return change[["installations", "damages_offset_usd", "net_benefit_usd"]]
    if kind == "innovation":
        sold_mw = run["adoption"].groupby("policy")["long_run_mw"].sum()
        lost_usd = run["benefits"].set_index(["policy", "assumptions"])["long_run_usd"][policy, "central"]
        return pd.Series({"capacity_mw": sold_mw[policy] - sold_mw["baseline"], "damages_offset_usd": -lost_usd})
    change = against("outcomes").rename({"fiscal_cost_usd": "spending_usd"})
    return pd.concat(
        [change[["spending_usd", "net_benefit_usd"]], pd.Series({"capacity_mw": 1000 * change["added_gw"]})]
    )


def test_impacts_agree_with_the_kinds_own_tables(case):
    for policy in case.policies[1:]:
        expected = own_changes(case.kind, case.run, policy["name"])
        found = whole(case.run["impacts"], policy["name"])[expected.index]
        assert (expected != 0).all() and found.tolist() == pytest.approx(expected.tolist(), rel=1e-7)


def test_solving_finds_the_addition_that_gave_the_target(case):
    if case.area is None:
        with pytest.raises(solarcompute.InputError, match="the policy, solve_for: this key has no meaning"):
            case.run.whatif({"solve_for": {"installations": 100}})
        return
    levels = whole(case.run["impacts"], "local", case.area, "value")
    target = {"spending_usd": levels.get("own_spending_usd", levels["spending_usd"])}
    result = case.run.whatif({"areas": case.area, "solve_for": target})
    assert result["solved"]["add_usd_per_w"].tolist() == pytest.approx([0.125], abs=1e-3)


def test_a_saved_whatif_opens_like_a_run_and_carries_the_runs_cautions(case, tmp_path, capsys):
    (tmp_path / "policy.yaml").write_text(yaml.safe_dump(case.policies[-1]))
    folder = str(tmp_path / "answer")
    COMMAND.main(["whatif", case.run.uri, str(tmp_path / "policy.yaml"), "--output", folder], standalone_mode=False)
    printed = capsys.readouterr().out
    assert f"Under '{case.policies[-1]['name']}'{f' in {case.area}' if case.area else ''}," in printed
    COMMAND.main(["show", folder], standalone_mode=False)
    assert capsys.readouterr().out == printed

    saved, warnings = solarcompute.open_run(folder), case.run["warnings"]
    assert "Left out" not in saved.folder.report.read().decode() and saved.report().endswith("report.html")
    assert warnings["text"].tolist() == case.run.warnings and "unclassified" not in set(warnings["code"])
    assert warnings["severity"].map(["invalid", "caution", "note"].index).is_monotonic_increasing
    grave = warnings.query("severity != 'note'")
    carried = saved["warnings"][saved["warnings"]["text"].str.startswith("From the run: ")]
    assert len(grave) and carried["code"].tolist() == grave["code"].tolist()
    with pytest.raises(solarcompute.InputError, match="this is a what-if"):
        saved.whatif(case.policies[-1])


def test_a_file_of_policies_takes_changes_and_stands_in_alternatives_and_sweeps(example_job, tmp_path):
    (tmp_path / "p.csv").write_text("name,subsidy_scale\nless,0.5\n")
    file = str(tmp_path / "p.csv")
    alternatives = [{"name": "file", "policies": file}, {"name": "one", "policies": {"subsidy_scale": 0.1}}]
    changes = {"policies": file, "policies.0.subsidy_scale": 0.2, "alternatives": alternatives}
    job = load_job(example_job("hurdle"), overrides=changes)
    points = [*job.points, *(each.point for each in job.alternatives)]
    points += load_job(example_job("hurdle"), overrides={"sweep": {"policies": [file, {"subsidy_scale": 0}]}}).points
    assert [point.settings.policies[0].subsidy_scale for point in points] == [0.2, 0.5, 0.1, 0.5, 0]


def test_each_point_of_a_sweep_has_its_own_policys_warnings(example_job):
    job = small_job("pathway", example_job("pathway").parent) | {"uncertainty": {}, "sweep": {"years": [3, 10]}}
    job["policies"] = [{"subsidy_usd_per_w": {job["first_year"] + 5: 0.5}}]
    run = run_serial(job, bootstrap__replications=0)
    cautions = run["warnings"].query("severity == 'caution'")
    assert cautions[["years", "code"]].to_numpy().tolist() == [[3, "outside_horizon"], [10, "path_held_flat"]]
    assert solarcompute.check(job)["warnings"] == run.warnings


@pytest.mark.parametrize(
    ("policy", "code"),
    [
        ({"areas": "TX", "add_usd_per_w": 20}, "rebate_above_price"),
        ({"electricity_price_scale": 1.3}, "partial_welfare"),
    ],
)
def test_a_policy_beyond_the_subsidy_models_reach_gets_a_caution(tiny_run, policy, code):
    assert code in tiny_run.whatif(policy)["warnings"].query("severity == 'caution'")["code"].tolist()


def test_a_small_change_is_spoken_and_a_target_says_whose_it_is(tiny_run):
    assert "stays at" not in " ".join(tiny_run.whatif({"areas": "TX", "add_usd_per_w": 1e-4}).answer())
    with pytest.raises(solarcompute.InputError, match="say whose target this is"):
        tiny_run.whatif({"states": {"TX": {"federal_credit_share": 0}}, "solve_for": {"installations": "baseline"}})
    most = whole(tiny_run.whatif({"add_usd_per_w": 50})["impacts"], "whatif", column="value")["installations"]
    with pytest.raises(solarcompute.InputError, match=f"One of \\$50.00 a watt gives {most:,.0f}"):
        tiny_run.whatif({"solve_for": {"installations": 1e12}})


def test_an_unknown_area_is_found_before_a_job_runs(case):
    with pytest.raises(solarcompute.InputError, match=r"policies\.0\.areas: .*(Atlantis|no meaning)"):
        solarcompute.check(case.job | {"policies": [{"areas": ["Atlantis"], "subsidy_scale": 0.5}]})
