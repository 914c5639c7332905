"""What subsidies cause, what a changed world does, and what the intervals leave out."""

import numpy as np
import pandas as pd
import pytest
import yaml

from solarcompute import InputError
from solarcompute.report.numbers import dollars
from solarcompute.studies.subsidy.example import TABLE_1
from tests.helpers import read_input, run_serial

REGIONS = ["CAL", "MRO", "NPCC", "RFC", "SERC", "TRE", "WECC"]
NOTHING = {"subsidy_cost_share": 0, "subsidy_usd_per_kwh": 0, "subsidy_usd_per_panel": 0}


def ready_job(folder, **changes):
    inputs = {name: read_input(folder / f"{name}.csv") for name in ("tracts", "states", "roofs")}
    inputs["marginal_damages"] = pd.DataFrame({"region": REGIONS, "usd_per_mwh": 40, "co2e_kg": 500})
    return {"kind": "subsidy", "inputs": inputs, "reforms": [], "decomposition": []} | changes


def with_states(job, **columns):
    return job | {"inputs": job["inputs"] | {"states": job["inputs"]["states"].assign(**columns)}}


def test_returns_count_only_what_subsidies_add(tiny_folder, tiny_run):
    today, without = (row for _, row in tiny_run.whatif(NOTHING)["outcomes"].set_index("policy").iterrows())
    added, returns = today - without, tiny_run["returns"].iloc[0]
    assert returns.damages_offset_per_usd == pytest.approx(added.damages_offset_usd / today.fiscal_cost_usd)
    assert returns.additional_share == pytest.approx(added.installations / today.installations)
    assert returns.marginal_value_of_public_funds == pytest.approx(1 + added.net_benefit_usd / today.fiscal_cost_usd)
    tonnes = added.annual_co2e_offset_usd / 51 * sum(0.995**year for year in range(25))
    assert returns.usd_per_tonne == pytest.approx(today.fiscal_cost_usd / tonnes)
    assert returns.usd_per_tonne_ci_low < returns.usd_per_tonne < returns.usd_per_tonne_ci_high
    assert f"prevent ${returns.damages_offset_per_usd:.2f} of" in tiny_run.answer()[0]

    changes = {"carbon_usd_per_tonne": 0, "reforms": [], "bootstrap__replications": 0}
    unpriced = run_serial(
        yaml.safe_load((tiny_folder / "job.yaml").read_text()) | {"output": None, "inputs": tiny_inputs(tiny_run)},
        **changes,
    )
    assert unpriced["returns"].usd_per_tonne[0] == pytest.approx(returns.usd_per_tonne)


def tiny_inputs(run):
    return {name: entry["source"] for name, entry in run.manifest["inputs"].items()}


def test_ready_damages_give_tonnes_and_damages_can_change_each_year(tiny_folder):
    run = run_serial(ready_job(tiny_folder, damages_yearly_change=-0.03))
    returns, years = run["returns"].iloc[0], np.arange(25)
    mwh = returns.added_co2e_tonnes / 0.5 / (0.995**years).sum()
    assert returns.added_damages_offset_usd == pytest.approx(40 * mwh * ((0.995 * 0.97 / 1.02) ** years).sum())


@pytest.mark.parametrize(
    ("levers", "columns"),
    [
        ({"export_usd_per_kwh": 0.04}, {"export_usd_per_kwh": 0.04}),
        ({"electricity_price_scale": 1.2}, {"electricity_usd_per_kwh": lambda s: 1.2 * s.electricity_usd_per_kwh}),
        (
            {"install_fixed_usd": 2000, "install_price_scale": 0.5},
            {"install_fixed_usd": 1000, "install_usd_per_panel": lambda s: s.install_usd_per_panel / 2},
        ),
        ({"federal_credit_share": 0}, {"subsidy_cost_share": lambda s: s.subsidy_cost_share - 0.3}),
        (
            {"states": {"CA": {"electricity_usd_per_kwh": 0.3}}},
            {"electricity_usd_per_kwh": lambda s: s.electricity_usd_per_kwh.mask(s.state == "CA", 0.3)},
        ),
    ],
    ids=["export", "electricity", "installation", "credit", "one state"],
)
def test_a_changed_world_equals_edited_states_with_tastes_held_fixed(tiny_folder, levers, columns):
    job, best = ready_job(tiny_folder, households={"parameters": TABLE_1}), {"name": "best"}
    run, edited = run_serial(job, reforms=[best | levers]), run_serial(with_states(job, **columns), reforms=[best])
    totals = ["installations", "panels", "damages_offset_usd", "fiscal_cost_usd", "household_surplus_usd"]
    asked = run.whatif(levers)
    np.testing.assert_allclose(asked["outcomes"][totals].iloc[1], edited["outcomes"][totals].iloc[0], rtol=1e-9)
    assert asked["returns"].additional_share[1] == pytest.approx(edited["returns"].additional_share[0], rel=1e-6)
    if "export_usd_per_kwh" not in levers:  # a lower export price saves other customers money, which the planner counts
        np.testing.assert_allclose(run["outcomes"][totals].iloc[1], edited["outcomes"][totals].iloc[1], rtol=1e-6)
    own_gain = f"own gain there is {dollars(run['planner'].gain_usd[0])}"
    assert own_gain in " ".join(run.answer()) and "Left out" not in run.folder.report.read().decode()


def test_net_billing_moves_money_and_leaves_a_kwh_worth_the_same(tiny_folder):
    job = with_states(ready_job(tiny_folder, households={"parameters": TABLE_1}), export_usd_per_kwh=np.nan)
    asked = run_serial(job).whatif(pd.DataFrame({"export_usd_per_kwh": [0.04]}))["outcomes"].iloc[1]
    retail = job["inputs"]["states"].set_index("state").electricity_usd_per_kwh.to_dict()
    stated = run_serial(with_states(job, export_usd_per_kwh=0.04), avoided_usd_per_kwh=retail)["outcomes"].iloc[0]
    assert asked.bill_transfer_usd < 0 and asked.net_benefit_usd == pytest.approx(stated.net_benefit_usd)


def test_intervals_say_what_they_take_as_exact(tiny_folder):
    reforms = [{"name": "best", "objective": "unconstrained"}, {"name": "welfare"}]
    run = run_serial(ready_job(tiny_folder, reforms=reforms), bootstrap__replications=5)
    states = run["state_outcomes"].set_index("policy").filter(regex="subsidy_ci|probability")
    assert states.loc["best"].isna().all(axis=None) and states.loc["welfare"].notna().all(axis=None)
    assert any("marginal_damages as exact" in text and "'best'" in text for text in run.warnings)
    assert "Left out" not in run.folder.report.read().decode()


def test_with_no_subsidies_today_an_empty_budget_is_named(tiny_folder):
    reforms = [{"name": "same"}, {"name": "funded", "budget_usd": 1e6}, {"name": "best", "objective": "unconstrained"}]
    run = run_serial(with_states(ready_job(tiny_folder, reforms=reforms), **NOTHING), households__parameters=TABLE_1)
    assert any("the budget is empty for 'same'." in text for text in run.warnings)
    assert run.answer()[0].startswith("There are no subsidies today") and np.isnan(run["returns"].usd_per_tonne[0])
    assert "Left out" not in run.folder.report.read().decode()


def test_states_are_the_clusters_wherever_there_are_enough(tiny_folder):
    def sigma_error(job, **changes):
        run = run_serial(job, **changes)
        return run["estimates"].set_index("term").std_error["sigma"], " ".join(run.warnings)

    job = ready_job(tiny_folder)
    assert (
        sigma_error(job) == sigma_error(job, bootstrap__cluster="state") != sigma_error(job, bootstrap__cluster="tract")
    )
    few = job["inputs"]["tracts"].query("state in ['AZ', 'CA', 'FL', 'NJ', 'TX']")
    job["inputs"] |= {"tracts": few, "roofs": None}
    error, warnings = sigma_error(job)
    assert error == sigma_error(job, bootstrap__cluster="tract")[0] and "there are only 5 states" in warnings


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"avoided_usd_per_kwh": {"CA": 0.05}}, "avoided_usd_per_kwh: give a cost for AL"),
        ({"avoided_usd_per_kwh": 5}, "avoided_usd_per_kwh: should be less than or equal to 2"),
        ({"reforms": [{"name": "x", "export_usd_per_kwh": 0.4}]}, "reforms.0: .* exceeds the retail price in AL"),
        ({"welfare_weights": "income"}, "header: the column income is missing"),
        ({"welfare_weights": "panels_per_installation"}, r"row \d+: panels_per_installation is a welfare weight"),
        ({"reforms": [{"name": "x", "states": {"XX": {}}}]}, "reforms.0.states: no tract is in a state 'XX'"),
    ],
)
def test_bad_settings(tiny_folder, changes, message):
    job = ready_job(tiny_folder, **changes)
    job["inputs"]["tracts"].loc[3, "panels_per_installation"] = np.nan
    with pytest.raises(InputError, match=message):
        run_serial(job)


def test_a_whatif_cannot_set_the_credit_twice(tiny_run):
    with pytest.raises(InputError, match="both federal_credit_share and subsidy_cost_share"):
        tiny_run.whatif({"federal_credit_share": 0, "subsidy_cost_share": 0.1})


def test_weights_above_the_cost_of_a_dollar_are_said_to_give_a_local_peak(tiny_folder):
    job = ready_job(tiny_folder, reforms=[{"name": "best", "objective": "unconstrained"}], welfare_weights="college")
    run = run_serial(job, households__parameters=TABLE_1)
    assert any("'best' is the first peak" in text for text in run.warnings)
    assert (
        "surplus weighted by college" in run.answer()[-1]
        and "Household surplus, weighted" in run.folder.report.read().decode()
    )
