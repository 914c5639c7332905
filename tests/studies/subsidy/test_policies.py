"""The shared keys in this kind: what is added, who pays, what is solved for, and the intervals on all of it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import solarcompute
from solarcompute import InputError
from solarcompute.studies.subsidy.example import TABLE_1
from solarcompute.studies.subsidy.model.enactment import enact
from solarcompute.studies.subsidy.model.market import Schedule
from solarcompute.studies.subsidy.model.offsets import Offsets
from solarcompute.studies.subsidy.model.slate import Slate, solved_usd_per_w
from solarcompute.studies.subsidy.settings import SubsidyPolicies, SubsidyPolicy
from tests.helpers import run_serial
from tests.plain.households import adopt, small_market
from tests.plain.planner import model_of
from tests.studies.subsidy.test_returns import ready_job

RESTORE = {
    "name": "restore",
    "everywhere": {"federal_credit_share": 0},
    "areas": ["AZ"],
    "solve_for": {"installations": "baseline"},
}
OWN = [RESTORE, {"name": "local", "objective": "damages", "level": "tract", "areas": ["CA", "TX"], "budget_share": 2}]


@pytest.fixture(scope="module")
def own_run(tiny_folder, tmp_path_factory):
    """With the seed and the reforms of `tiny_run`, and so with its replications."""
    changes = {"policies": OWN, "distribution": {"columns": ["college"]}, "decomposition": []}
    return run_serial(tiny_folder / "job.yaml", tmp_path_factory.mktemp("own"), **changes)


def impacts(result, policy, area):
    return result["impacts"].query("policy == @policy and area == @area").set_index("quantity")


def codes(result):
    return dict(result["warnings"][["code", "text"]].to_numpy())


def outcome(model, **keys):
    slate = Slate.of(model.market, [SubsidyPolicy(**keys)], 250)
    return slate.cases(model, {})["whatif"].outcome


def test_an_addition_is_outside_every_cap():
    """To households it is a cheaper panel, under a cost subsidy that still counts the whole price."""
    market = small_market(1, caps=True)
    rates = market.baseline.rates * [0, 1, 1]
    model = model_of(replace(market, baseline=Schedule(rates, market.baseline.caps_usd)))
    added = outcome(model, add_usd_per_w=0.8)
    cheaper = replace(model.market, install_usd_per_panel=market.install_usd_per_panel - 200)
    installations, panels, _, cost = adopt(cheaper, cheaper.baseline)
    np.testing.assert_allclose(added.adoption.installations, installations, rtol=1e-6)
    np.testing.assert_allclose(added.adoption.fiscal_cost_usd, cost + 200 * panels, rtol=1e-6)
    before, after = (market.reference_subsidy_usd(each).sum(axis=1) for each in (cheaper.baseline, added.schedule))
    np.testing.assert_allclose(after - before, 15 * 200)


@pytest.mark.parametrize(
    ("keys", "share"),
    [
        ({}, 0.3),
        ({"add_usd_per_w": 1}, 0.3),
        ({"federal_credit_share": 0.1}, 0.1),
        ({"subsidy_scale": 0.5}, 0.15),
        ({"subsidy_scale": 0, "federal_credit_share": 0.2}, 0.2),
        ({"subsidy_cost_share": 0.6}, 0.3),
        ({"subsidy_cost_share": 0.2}, 0.2),
        ({"subsidy_cost_share": 0.2, "everywhere": {"federal_credit_share": 0}}, 0),
        ({"install_price_scale": 0.5}, 0.15),
    ],
    ids=str,
)
def test_the_federal_government_pays_its_share_of_the_price(keys, share):
    market = small_market(2)
    rates = market.baseline.rates.copy()
    rates[:, 0] = 0.4
    adoption = outcome(model_of(replace(market, baseline=replace(market.baseline, rates=rates))), **keys).adoption
    prices = adoption.installations * market.install_fixed_usd + adoption.panels * market.install_usd_per_panel
    np.testing.assert_allclose(adoption.federal_cost_usd, share * prices)


def test_a_cap_on_the_cost_subsidy_cuts_the_states_part_first():
    model = model_of(small_market(2))
    only_cost = {"subsidy_cost_share": 0.9, "subsidy_usd_per_kwh": 0, "subsidy_usd_per_panel": 0}
    adoption = outcome(model, subsidy_cost_cap_usd=100, **only_cost).adoption
    np.testing.assert_allclose(
        [adoption.federal_cost_usd, adoption.fiscal_cost_usd], [100 * adoption.installations] * 2
    )


def test_a_scale_moves_caps_too_and_leaves_a_stated_subsidy_as_stated():
    market = small_market(3, caps=True)
    today = market.reference_subsidy_usd(market.baseline)
    for keys, factors in (({}, 0.5), ({"subsidy_usd_per_panel": 1e4}, [0.5, 0.5, 1])):
        stated, halved = (enact(market, SubsidyPolicy(subsidy_scale=scale, **keys), 250) for scale in (1, 0.5))
        paid = market.reference_subsidy_usd(stated.schedule)
        np.testing.assert_allclose(market.reference_subsidy_usd(halved.schedule), paid * factors)
        np.testing.assert_array_equal(paid[:, :2], today[:, :2])


def test_solving_evaluates_no_plant(monkeypatch):
    model = model_of(small_market(4))
    today = model.market.by_state(model.baseline.adoption.fiscal_cost_usd - model.baseline.adoption.federal_cost_usd)
    policy = SubsidyPolicy(areas=["S01"], solve_for={"spending_usd": 2 * today[1]})
    with monkeypatch.context() as patch:
        patch.delattr(Offsets, "assess")
        usd_per_w = solved_usd_per_w(model, policy, 250)
    then = outcome(model, areas=["S01"], add_usd_per_w=usd_per_w).adoption
    np.testing.assert_allclose(model.market.by_state(then.fiscal_cost_usd - then.federal_cost_usd), today * [1, 2, 1])


def test_a_rebate_restores_a_states_systems_once_the_credit_ends(own_run):
    arizona, nation = (impacts(own_run, "restore", area) for area in ("AZ", "all"))
    assert arizona.value["installations"] == pytest.approx(arizona.baseline["installations"])
    assert nation.value["federal_spending_usd"] == 0 and nation.change["installations"] < 0
    state = own_run["state_outcomes"].query("policy == 'restore' and state == 'AZ'").iloc[0]
    rates = own_run["subsidies"].query("policy == 'restore' and state == 'AZ'").iloc[0]
    assert rates.add_usd_per_w == pytest.approx(own_run["solved"].add_usd_per_w.item())
    per_panel = rates.subsidy_usd_per_panel + 250 * rates.add_usd_per_w
    assert arizona.value["own_spending_usd"] == pytest.approx(per_panel * state.panels)
    assert state.subsidy_15_panels_usd == pytest.approx(15 * per_panel)
    assert "AZ's own spending changes by +$" in " ".join(own_run.answer())
    assert "Left out" not in own_run.folder.report.read().decode()


def test_the_table_of_subsidies_replays_an_addition(own_run):
    rows = own_run["subsidies"].query("policy == 'restore'")
    replayed = own_run.whatif(rows.assign(policy="baseline"))["outcomes"]
    assert replayed.policy.tolist() == ["baseline", "whatif_baseline"]
    assert replayed.fiscal_cost_usd[1] == pytest.approx(impacts(own_run, "restore", "all").value["spending_usd"])


def test_a_reforms_areas_limit_its_subsidies_and_its_budget(own_run):
    spending = own_run["impacts"].query("policy == 'local' and quantity == 'spending_usd'").set_index("area")
    inside = spending.loc[["CA", "TX"], ["baseline", "value"]].sum()
    assert inside.value == pytest.approx(2 * inside.baseline) and not spending.drop(["CA", "TX", "all"]).change.any()
    assert own_run["planner"].set_index("policy").budget_usd["local"] == pytest.approx(inside.value)


def test_a_whatif_gets_the_intervals_that_the_job_gives(tiny_run, own_run):
    answer = tiny_run.whatif({"policies": OWN}, intervals=True, serial=True, progress=False)
    for name in ("impacts", "intervals", "returns", "state_outcomes", "tract_outcomes", "planner", "solved"):
        own = own_run[name].query("policy in ['baseline', 'restore', 'local']").reset_index(drop=True)
        pd.testing.assert_frame_equal(answer[name], own, check_exact=True, check_dtype=False)
    gain = answer["intervals"].set_index(["policy", "quantity"]).loc["restore", "net_benefit_gain_usd"]
    change = impacts(answer, "restore", "all").loc["net_benefit_usd", ["change", "change_ci_low", "change_ci_high"]]
    assert change.tolist() == pytest.approx(gain[["estimate", "ci_low", "ci_high"]].tolist())
    assert gain.ci_low < gain.ci_high


def test_a_whatif_has_the_distribution_where_its_run_does(tiny_run, own_run):
    own = own_run["distribution"].query("policy in ['baseline', 'restore']").reset_index(drop=True)
    pd.testing.assert_frame_equal(own_run.whatif(RESTORE)["distribution"], own)
    assert "distribution" not in tiny_run.whatif(RESTORE)


@pytest.mark.parametrize("bootstrap", [{"scope": "households"}, {"keep_models": False}], ids=str)
def test_a_run_that_keeps_no_models_says_how_to_get_intervals(tiny_folder, bootstrap):
    run = run_serial(ready_job(tiny_folder), bootstrap={"replications": 2, **bootstrap})
    with pytest.raises(InputError, match=r"keeps no replications .*bootstrap\.scope: chain"):
        run.whatif({"add_usd_per_w": 1}, intervals=True)


def test_a_lower_rate_is_said_to_replace_and_its_state_is_named(tiny_run):
    answer = tiny_run.whatif({"states": {"Massachusetts": {"subsidy_usd_per_panel": 125}}})
    assert "In MA, $125 a panel replaces $1,319. " in codes(answer)["subsidy_replaced"]
    assert answer["policy_areas"].area.tolist() == ["MA"]
    added = tiny_run.whatif(pd.DataFrame({"state": ["MA"], "add_usd_per_w": 0.5}))
    raised = tiny_run.whatif({"areas": "MA", "subsidy_usd_per_panel": 1319 + 125})
    pd.testing.assert_frame_equal(added["impacts"], raised["impacts"])
    assert "subsidy_replaced" not in codes(added) | codes(raised)


def test_areas_limit_the_federal_credit_and_entries_for_states(tiny_run):
    answer = tiny_run.whatif({"areas": ["AZ"], "federal_credit_share": 0, "states": {"CA": {"add_usd_per_w": 1}}})
    assert "in AZ alone" in codes(answer)["local_federal_credit"] and "for CA" in codes(answer)["outside_areas"]
    assert set(answer["impacts"].query("quantity == 'installations' and change != 0").area) == {"all", "AZ"}


def test_a_lifted_cap_and_an_objective_survive_being_stored():
    given = [{"name": "a", "subsidy_kwh_cap_usd": None, "tracts": {"1": {"subsidy_cost_cap_usd": None}}}]
    listing = SubsidyPolicies(policies=[*given, {"name": "b", "objective": "welfare"}])
    assert listing.policies[0].numbers() == {"subsidy_kwh_cap_usd": np.inf}
    for briefly in (False, True):
        assert SubsidyPolicies.model_validate(listing.model_dump(mode="json", exclude_defaults=briefly)) == listing


def test_a_job_takes_a_whatifs_file_and_check_finds_its_faults(tiny_folder, tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text("reforms: [{name: best, areas: NJ}]\npolicies:\n  - {name: less, subsidy_scale: 0.5}\n")
    job = ready_job(tiny_folder, households={"parameters": TABLE_1}, policies=str(file))
    run = run_serial(job)
    table = pd.DataFrame({"policy": ["best", "less"], "objective": ["welfare", None], "areas": ["NJ", None]})
    for form in (file, table.assign(subsidy_scale=[None, 0.5])):
        pd.testing.assert_frame_equal(run.whatif(form)["impacts"], run["impacts"])
    tonnes = run["impacts"].query("policy == 'less' and quantity == 'co2e_tonnes'").value
    assert tonnes.iloc[0] == pytest.approx(tonnes.iloc[1:].sum()) and "bill_shift_usd" not in set(
        run["impacts"].quantity
    )

    file.write_text(file.read_text().replace("subsidy_scale: 0.5", "areas: [ZZ]"))
    with pytest.raises(InputError, match=r"mine.yaml, line 3, policies.1.areas: the run has no area 'ZZ'"):
        solarcompute.check(job)
