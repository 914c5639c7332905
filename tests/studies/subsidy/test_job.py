"""The subsidy job from end to end."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import solarcompute
from solarcompute.studies.dispatch.model.fitted import DispatchModel
from solarcompute.studies.dispatch.model.fitting import PlantFits, fit_block
from solarcompute.studies.subsidy.example import TABLE_1
from tests.conftest import REPOSITORY
from tests.helpers import assert_same_tables, edit_table, editing_job, prepared, read_input, run_serial

CONTRACT = {
    "estimates": "model term estimate std_error ci_low ci_high",
    "plant_fits": "plant_id status sigma loglik",
    "plant_coefficients": "plant_id term region estimate",
    "marginal_damages": "region time mwh co2e_kg usd_per_mwh",
    "fit": "interconnection by group r_squared",
    "outcomes": "policy installations panels damages_offset_usd fiscal_cost_usd household_surplus_usd",
    "state_outcomes": "policy state subsidy_15_panels_usd installations_per_1000",
    "subsidies": "policy state tract subsidy_cost_share subsidy_usd_per_kwh subsidy_usd_per_panel",
    "tract_outcomes": "policy tract installations",
    "marginal_returns": "state instrument damages_offset_per_usd",
    "planner": "policy multiplier first_order_residual budget_gap_usd",
}


def use_ready_damages(job_file, frame, keep=()):
    frame.to_csv(job_file.parent / "damages.csv", index=False)
    with editing_job(job_file) as job:
        names = ("tracts", "states", "roofs", *keep)
        job["inputs"] = {name: job["inputs"][name] for name in names} | {"marginal_damages": "damages.csv"}


def test_tables_have_their_promised_columns(tiny_run):
    for name, columns in CONTRACT.items():
        assert set(columns.split()) <= set(tiny_run[name]), name
    assert tiny_run["tract_outcomes"].tract.str.startswith("01").any()
    assert str(tiny_run["marginal_damages"].time.dt.tz) == "UTC"


def test_tracts_states_regions_and_pollutants_add_up(tiny_run):
    national = tiny_run["outcomes"].set_index("policy")
    columns = ["installations", "panels", "damages_offset_usd", "fiscal_cost_usd", "household_surplus_usd"]
    for name in ("tract_outcomes", "state_outcomes", "region_outcomes"):
        np.testing.assert_allclose(tiny_run[name].groupby("policy", sort=False)[columns].sum(), national[columns])
    np.testing.assert_allclose(
        national.filter(regex="annual_(co2e|so2|nox|pm25)").sum(axis=1), national.annual_damages_offset_usd
    )


def test_only_the_change_in_rooftop_output_moves_load(tiny_folder, tiny_run):
    settings, country = prepared(tiny_folder / "job.yaml")
    fleet, market = country.observations.fleet, country.market
    fits = PlantFits.joined([fit_block(block, True, 50) for block in country.observations.blocks()])
    model, years = DispatchModel.of(settings, fleet, fits), len(fleet.hours) / 8760
    panels = tiny_run["tract_outcomes"].pivot(index="tract", columns="policy", values="panels").loc[market.tract_ids]

    def yearly_damages(extra_panels):
        hourly = (extra_panels.to_numpy() * market.kwh_per_panel / 1000)[:, None] * country.profiles[
            market.state_of_tract
        ]
        total = 0.0
        for grid in fleet.grids:
            solar = (grid.regions[:, None] == market.region_of_zone[market.zone_of_tract]) @ hourly * years
            splines = model.usd_per_mwh[grid.plants]
            total += model.plants_of(grid).respond(grid.excess_load_mwh - solar, splines, splines)[0].sum()
        return total / years

    for policy in tiny_run["outcomes"].itertuples():
        offset = yearly_damages(-panels.baseline) - yearly_damages(panels[policy.policy] - panels.baseline)
        assert policy.damages_offset_usd == pytest.approx(offset * market.social_years, rel=1e-9)


def test_ready_hourly_damages_give_the_same_marginal_returns(tiny_job, tiny_run):
    use_ready_damages(tiny_job, tiny_run["marginal_damages"], keep=["solar_profiles"])
    ready = run_serial(tiny_job)
    assert "plant_fits" not in ready.tables
    pd.testing.assert_frame_equal(ready["marginal_returns"], tiny_run["marginal_returns"], rtol=1e-10)


def test_given_parameters_need_no_counts_or_roofs(tiny_job):
    edit_table(tiny_job.parent / "tracts.csv", lambda t: t.drop(columns=["installations", "panels_per_installation"]))
    use_ready_damages(
        tiny_job, pd.DataFrame({"region": ["CAL", "MRO", "NPCC", "RFC", "SERC", "TRE", "WECC"], "usd_per_mwh": 40})
    )
    run = run_serial(tiny_job, households__parameters=TABLE_1, inputs__roofs=None)
    assert run["estimates"].set_index("term").estimate.to_dict() == pytest.approx(TABLE_1)
    np.testing.assert_allclose(run["subsidies"].query("policy == 'unconstrained'").subsidy_usd_per_kwh, 0.04)
    assert any("no bootstrap" in warning for warning in run.warnings)


def test_caps_bind_today_and_a_reform_may_lift_them(tiny_job):
    edit_table(
        tiny_job.parent / "states.csv",
        lambda s: s.assign(subsidy_panel_cap_usd=np.where(s.state == "NJ", 2000, np.nan)),
    )
    given = {"households__parameters": TABLE_1, "bootstrap__replications": 0}
    run = run_serial(tiny_job, **given)
    today = run["state_outcomes"].query("policy == 'baseline' and state == 'NJ'")
    assert today.subsidy_15_panels_usd.item() == pytest.approx(0.3 * (3295 + 15 * 1071) + 2000)
    assert set(run["subsidies"].dropna(subset="subsidy_panel_cap_usd").state) == {"NJ"}
    lifted = run_serial(tiny_job, tiny_job.parent / "lifted", reforms=[{"name": "x", "lift_caps": True}], **given)
    assert lifted["subsidies"].subsidy_panel_cap_usd.count() == 1
    assert run["marginal_returns"].query("damages_offset_per_usd.isna()").values[:, :2].tolist() == [["NJ", "panel"]]


def test_tract_effects_reproduce_the_observed_counts(tiny_job):
    run = run_serial(tiny_job, households__tract_effects=True, bootstrap__cluster="state")
    observed = read_input(tiny_job.parent / "tracts.csv").set_index("tract").installations
    baseline = run["tract_outcomes"].query("policy == 'baseline'").set_index("tract").installations
    np.testing.assert_allclose(baseline[observed.index], observed, rtol=1e-9)
    assert run["failed_replications"].empty


def test_a_bootstrap_by_tract_agrees_with_the_sandwich(tiny_job):
    sandwich = run_serial(tiny_job, tiny_job.parent / "a", bootstrap={"cluster": "tract"})["estimates"]
    drawn = run_serial(
        tiny_job, tiny_job.parent / "b", bootstrap={"replications": 300, "scope": "households", "cluster": "tract"}
    )["estimates"]
    terms = sandwich.term.isin(["sigma", "college", "democrat"])
    np.testing.assert_allclose(drawn.std_error[terms], sandwich.std_error[terms], rtol=0.15)


def test_a_bootstrap_by_state_sees_shocks_that_tracts_share(tiny_job):
    def shock(tracts):
        factor = np.random.default_rng(0).lognormal(0, 0.3, 48)[pd.factorize(tracts.state)[0]]
        return tracts.assign(installations=np.round(tracts.installations * factor))

    edit_table(tiny_job.parent / "tracts.csv", shock)
    bootstrap = {"replications": 100, "scope": "households"}
    run = run_serial(tiny_job, bootstrap=bootstrap, reforms=[], sweep={"bootstrap.cluster": ["tract", "state"]})
    by_tract, by_state = run["estimates"].query("term == 'sigma'").std_error
    assert by_state > 1.5 * by_tract


def test_dataframes_in_any_row_order_give_the_same_tables(tiny_job, tiny_run):
    with editing_job(tiny_job) as job:
        frames = {
            name: read_input(tiny_job.parent / file).sample(frac=1, random_state=0)
            for name, file in job["inputs"].items()
        }
    assert_same_tables(run_serial({**job, "inputs": frames}, tiny_job.parent / "run"), tiny_run)


def test_the_example_recovers_its_truth_and_resembles_the_paper(tmp_path):
    run = run_serial(solarcompute.example("subsidy", tmp_path))
    estimates, truth = run["estimates"].set_index("term"), pd.Series(json.loads((tmp_path / "truth.json").read_text()))
    assert set(estimates.index) == set(truth.index)
    assert ((estimates.estimate - truth).abs() < 3.5 * estimates.std_error).all()
    assert (estimates.std_error < 0.1 * truth.abs()).all()
    outcomes = run["outcomes"].set_index("policy")
    shares = outcomes / outcomes.loc["baseline"]
    assert 8 < outcomes.installations_per_1000["baseline"] < 16  # Table 2: 11.4
    assert 1 < shares.damages_offset_usd["welfare"] < shares.damages_offset_usd["damages"] < 1.2  # 1.06 and 1.11
    assert 0.2 < shares.damages_offset_usd["unconstrained"] < 0.4  # Table 3: 0.30
    assert run.synthetic
    assert "Synthetic" in run._repr_html_()


def test_the_united_states_in_2017(shared_data, tmp_path):
    job_file = shutil.copy(REPOSITORY / "jobs" / "us2017.yaml", tmp_path / "job.yaml")
    with editing_job(job_file) as job:
        job["inputs"] = {name: str(shared_data / path.split("/data/")[1]) for name, path in job["inputs"].items()}
    paper = {"households": {"method": "moments"}, "alternatives": [], "reforms.0.frontier": []}
    run = run_serial(job_file, tmp_path / "run", bootstrap__replications=2, **paper)
    fits = run["plant_fits"]
    assert fits.status.value_counts().to_dict() == {"ok": 1206, "few_interior_hours": 62}
    assert ((fits.status == "ok") == (fits.fallback == "")).all()
    assert (fits.query("status == 'ok'").binding_constraints > 0).mean() == pytest.approx(0.95, abs=0.015)
    r_squared = run["fit"].query("by == 'all'").set_index("interconnection").r_squared
    assert r_squared.round(2).to_dict() == {"East": 0.95, "West": 0.65, "Texas": 0.86}
    damages = run["marginal_damages"].groupby("region").usd_per_mwh.mean().round()
    assert (damages.idxmin(), damages.min(), damages.idxmax(), damages.max()) == ("WECC", 22, "RFC", 62)
    assert round(run["estimates"].set_index("term").estimate["sigma"]) == 12
    outcomes = run["outcomes"].set_index("policy")
    optimum = outcomes.loc["unconstrained"] / outcomes.loc["baseline"]
    assert (round(optimum.damages_offset_usd, 2), round(optimum.fiscal_cost_usd, 2)) == (0.33, 0.08)
    assert outcomes.fiscal_cost_usd["unconstrained"] == pytest.approx(
        outcomes.damages_offset_usd["unconstrained"], rel=1e-3
    )
    assert outcomes.net_benefit_usd[["baseline", "welfare", "welfare_tract", "unconstrained"]].is_monotonic_increasing
    assert outcomes.damages_offset_usd[["baseline", "damages", "damages_tract"]].is_monotonic_increasing
    np.testing.assert_allclose(
        outcomes.fiscal_cost_usd.drop("unconstrained"), outcomes.fiscal_cost_usd["baseline"], rtol=1e-9
    )
    assert (run["planner"].first_order_residual < 1e-7).all()
    assert "('uniform') would earn 88% of the gain from setting subsidies by state" in " ".join(run.answer())

    # The default method, on the damages just estimated.
    inputs = {name: job["inputs"][name] for name in ("tracts", "states", "roofs", "solar_profiles")}
    ready = {"kind": "subsidy", "inputs": inputs | {"marginal_damages": run["marginal_damages"]}, "reforms": []}
    counts = run_serial(ready)
    assert round(counts["returns"].damages_offset_per_usd[0], 2) == 0.15 and "prevent $0.15 of" in counts.answer()[0]
    assert round(counts["estimates"].set_index("term").std_error["sigma"], 2) == 6.95
    assert counts.whatif({"federal_credit_share": 0})["outcomes"].installations.round().tolist() == [646_576, 456_041]
    assert any("poorly predicts a state" in text for text in counts.warnings)
    capped = pd.read_csv(inputs["states"]).assign(subsidy_cost_cap_usd=5000, subsidy_panel_cap_usd=4000)
    reforms = [{"name": f"within {usd}", "max_change_usd": usd} for usd in (500, 1040)]
    outcomes = run_serial(ready, inputs__states=capped, reforms=reforms)["outcomes"]
    np.testing.assert_allclose(outcomes.fiscal_cost_usd, outcomes.fiscal_cost_usd[0], rtol=1e-8)
    assert (np.diff(outcomes.net_benefit_usd) > 0).all()
