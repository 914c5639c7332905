import json
import shutil
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import yaml

import solarcompute
from solarcompute import InputError
from solarcompute.runtime.engine import load_model
from solarcompute.studies.installers import pipeline
from solarcompute.studies.installers.example import LEARNING, write_industry
from solarcompute.studies.installers.model.fitted import Industry
from solarcompute.studies.installers.model.simulation.paths import simulate
from solarcompute.studies.installers.results.answer import answer as sentences
from solarcompute.studies.installers.settings import PAPER_POLICIES, InstallerPolicy, InstallersSettings
from tests.conftest import REPOSITORY
from tests.helpers import edit_table, editing_job, run_serial
from tests.plain import installers as plain_installers
from tests.release.stored import RUNS

POLICIES = [
    {"name": "no_rebate", "rebate": "none"},
    {"name": "entry", "entry_subsidy_share": 0.5},
    {"name": "half_spillovers", "spillover_scale": 0.5, "compare_to": "no_rebate"},
    {"name": "restored", "areas": ["County 16"], "tax_credit_rate": 0, "solve_for": {"installations": "baseline"}},
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return solarcompute.example("installers", tmp_path_factory.mktemp("installers")).parent


@pytest.fixture(scope="module")
def run(folder, tmp_path_factory):
    simulation = {"paths": 6, "parameter_draws": 3, "paths_per_draw": 2}
    changes = {
        "policies": POLICIES,
        "simulation": simulation,
        "bootstrap__replications": 4,
        "supply__simulated_states": 5000,
        "supply__folds": 3,
    }
    return run_serial(
        folder / "job.yaml", tmp_path_factory.mktemp("run"), demand__income_interactions=["const"], **changes
    )


@pytest.fixture
def job(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "job") / "job.yaml"


def test_the_example_recovers_its_truth(folder, run):
    truth, found = json.loads((folder / "truth.json").read_text()), run["estimates"].set_index(["model", "term"])
    assert (run["panel"]["installations"] % 1 == 0).all() and 2.5 < run["panel"]["installations"].mean() < 4
    for model, term, tolerance in [
        *(("random_coefficients", term, 0.1) for term in ("price", "nesting")),
        *(("supply", term, 0.15) for term in ("learning_exponent", "initial_cost")),
        *(("supply", term, 0.3) for term in ("scrap_value", "entry_cost", "cost_shock_sd", "serial_correlation")),
        *(("transitions", term, 0.2) for term in ("quality", "hardware")),
    ]:
        assert found["estimate"][model, term] == pytest.approx(truth[model][term], rel=tolerance), term
    assert found["std_error"].notna().all()
    assert list(found.loc["entry"].index) == ["twice_median", "twice_mean", "maximum", "twice_maximum", "given"]
    assert not any(text in " ".join(run.warnings) for text in ("fits poorly", "income_nodes", "reject", "on average"))


def test_the_learning_table(run):
    table, panel = run["learning"].set_index("quarter"), run["panel"].query("quarter == '2010Q1'")
    soft = np.average(panel["price_usd_per_w"] - panel["hardware_usd_per_w"], weights=panel["capacity_kw"])
    assert table["soft_cost_usd_per_w"]["2010Q1"] == pytest.approx(soft)
    np.testing.assert_allclose(table["experience_mw"].diff()[1:], table["capacity_mw"][:-1])
    last = table.iloc[-1]
    assert last["external_benefit_in_sample_usd_per_w"] == 0 < last["external_benefit_ci_low"]
    assert "with no trend in costs" in " ".join(run.answer())


def test_simulations_do_not_inherit_counting_noise(run):
    industry = load_model(Industry, run.folder.root / run.manifest["models"][0]["file"])
    assert [each.shock_sd for each in industry.firms.processes] == pytest.approx([0.05, 0.22, 0.1], rel=0.4)
    assert np.abs(industry.firms.background_w).max() < 1e-3
    baseline = run["paths"].query("policy == 'baseline'")["installations"].sum()
    assert baseline == pytest.approx(run["panel"]["installations"].sum(), rel=0.05)


def test_policies_and_the_report(run):
    welfare = run["welfare"].set_index(["policy", "outcome"])
    assert welfare["change"]["no_rebate", "installations"] < 0 < welfare["change"]["entry", "final_installers"]
    assert (
        welfare["change_error"]["no_rebate", "final_installers"]
        < welfare["level_error"]["no_rebate", "final_installers"]
    )
    assert welfare["change"]["half_spillovers"].to_numpy() == pytest.approx(
        welfare["level"]["half_spillovers"] - welfare["level"]["no_rebate"]
    )
    assert (welfare["change_ci_low"] <= welfare["change"]).all() and (
        welfare["change"] <= welfare["change_ci_high"]
    ).all()
    assert (run["equilibria"]["first_order_error_usd_per_w"] < 1e-8).all() and (
        run["equilibria"]["bellman_residual_usd"] > 0
    ).all()
    page = run.folder.report.read().decode()
    assert "Changes in welfare" in page and "Left out" not in page


@pytest.fixture(scope="module")
def papers_run(tmp_path_factory):
    """The paper's estimator, on exact sales and prices, at the paper's spillover and with a trend."""
    folder = tmp_path_factory.mktemp("exact")
    learning = replace(LEARNING, base_cost=2.39, exponent=-0.2, spillovers=np.array([0.817]), trend=-0.045)
    supply = {"moments": "innovations", "simulated_states": 2000, "folds": 3}
    write_industry(folder, 1, 8, learning, exact=True, supply=supply, policies=[], simulation={"paths": 2})
    return run_serial(folder / "job.yaml", demand__estimator="shares")


def test_paths_start_from_the_observed_market(papers_run):
    """Only the markdown differs, since it takes the model's exit probabilities in place of the fitted ones."""
    run = papers_run
    industry = load_model(Industry, run.folder.root / run.manifest["models"][0]["file"])
    first, observed = next(simulate(industry, InstallerPolicy(), 0)), run["panel"].query("quarter == '2008Q1'")
    np.testing.assert_allclose(
        first.given.cost_usd_per_w, observed["hardware_usd_per_w"] + observed["implied_cost_usd_per_w"]
    )
    found = first.found._replace(markdown=observed["markdown_usd_per_w"].to_numpy())
    for market, ends in enumerate(pairwise(first.learners.edges)):
        plain_installers.set_quantities(first.learners, first.given, found, market, slice(*ends), 1e-10)
    np.testing.assert_allclose(found.price, observed["price_usd_per_w"], rtol=1e-4)
    np.testing.assert_allclose(found.watts, 1000 * observed["capacity_kw"], rtol=1e-3)


def test_what_ifs_repeat_the_jobs_numbers(run):
    answer = run.whatif(pd.DataFrame([POLICIES[0], {"name": "same", "tax_credit_rate": 0.3}]))
    pd.testing.assert_frame_equal(
        *(each["paths"].query("policy == 'no_rebate'") for each in (answer, run)), check_exact=True
    )
    assert not answer["welfare"].query("policy == 'same'")[["change", "change_error"]].any(axis=None)
    with pytest.raises(InputError, match="one for each of the 24 quarters"):
        run.whatif({"rebate_usd_per_w": [1, 2]})


def over_the_horizon(result, policy, area="all"):
    return result["impacts"].query("policy == @policy and area == @area and year.isna()").set_index("quantity")


def test_impacts_reconcile_with_welfare_and_ignore_compare_to(run):
    welfare = run["welfare"].set_index(["policy", "outcome"])
    for policy in POLICIES:
        level, found = welfare["level"][policy["name"]], over_the_horizon(run, policy["name"])["value"]
        assert found["installations"] == pytest.approx(level["installations"])
        assert found["damages_offset_usd"] == pytest.approx(level["environmental_benefit_usd"])
        assert found["spending_usd"] + found["bill_shift_usd"] == pytest.approx(level["fiscal_cost_usd"])
        gain = level["welfare_usd"] - welfare["level"]["baseline", "welfare_usd"]
        assert found["net_benefit_usd"] == pytest.approx(gain)
    columns, own = ["change", "change_ci_low", "change_ci_high"], welfare.loc["entry", "welfare_usd"]
    assert over_the_horizon(run, "entry").loc["net_benefit_usd", columns].tolist() == pytest.approx(list(own[columns]))
    errors = run["impact_errors"].query("policy == 'entry' and area == 'all' and year.isna()").set_index("quantity")
    assert errors["change_error"]["net_benefit_usd"] == pytest.approx(own["change_error"])
    yearly = run["impacts"].query("policy == 'entry' and quantity == 'capacity_mw' and year == 2010")["value"]
    quarters = run["paths"].query("policy == 'entry' and quarter.str.startswith('2010')")
    assert yearly.tolist() == pytest.approx([quarters["capacity_mw"].sum()])


def test_a_county_makes_up_for_the_tax_credit_at_its_own_cost(run):
    local = over_the_horizon(run, "restored", "County 16")
    assert local["value"]["installations"] == pytest.approx(local["baseline"]["installations"], rel=1e-3)
    assert local["value"]["federal_spending_usd"] == 0 < local["change"]["own_spending_usd"]
    elsewhere = over_the_horizon(run, "restored", "County 15").loc["federal_spending_usd"]
    assert elsewhere["value"] == pytest.approx(elsewhere["baseline"], rel=0.02)


def test_a_what_if_has_the_jobs_intervals(run):
    answer = run.whatif(POLICIES[3], intervals=True, serial=True)
    assert answer["impacts"]["change_ci_low"].notna().all()
    for name in ("impacts", "welfare", "solved"):
        ours, theirs = (each[name].query("policy == 'restored'").reset_index(drop=True) for each in (answer, run))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"areas": "County 99"}, "areas: the run has no area 'County 99'"),
        ({"subsidy_scale": 4}, "subsidy_scale: the tax credit would pay 120%"),
        ({"areas": "County 01", "spillover_scale": 2}, "spillover_scale: .* cannot be limited"),
    ],
)
def test_a_policy_is_refused_before_any_path(run, policy, message):
    with pytest.raises(InputError, match=message):
        run.whatif(policy)
    with pytest.raises(InputError, match=message):
        solarcompute.check(small_calibration() | {"policies": [policy]})


def test_a_run_without_county_names_gives_totals(tmp_path):
    shutil.unpack_archive(RUNS / "installers-format1.zip", tmp_path)
    old = solarcompute.open_run(tmp_path / "run")
    impacts = old.whatif({"subsidy_scale": 0.5, "solve_for": {"spending_usd_per_year": 3e6}})["impacts"]
    assert set(impacts["area"]) == {"all"}
    yearly = impacts.query("quantity == 'own_spending_usd' and year.notna()")
    assert yearly["value"].mean() == pytest.approx(3e6, rel=1e-3)
    with pytest.raises(InputError, match="without its counties' names"):
        old.whatif({"areas": "County 01", "add_usd_per_w": 1})


def test_only_warnings_about_the_results_are_grave(run):
    severities = run["warnings"].set_index("code")["severity"]
    assert (severities["few_clusters"], severities["entrant_pools_grown"]) == ("caution", "note")
    assert set(run["warnings"].query("text.str.startswith('dynamic_demand')")["severity"]) == {"note"}


def test_extreme_policies_are_solved_or_explained(run):
    assert run.whatif({"tax_credit_rate": 0.9})["equilibria"]["first_order_error_usd_per_w"].max() < 1e-8
    assert "the rebate exceeds" in run.whatif({"rebate_usd_per_w": 5}).warnings[0]
    with pytest.raises(solarcompute.NumericalError, match="shares reach one"):
        run.whatif({"carbon_tax_usd_per_tonne": 1000})


def test_a_panel_that_would_mislead_the_simulation_is_flagged(job):
    edit_table(
        job.parent / "panel.csv", lambda t: t[100:].query("quarter != '2012Q2'").assign(tax_credit_usd_per_w=0.2)
    )
    said = " ".join(solarcompute.check(job)["warnings"])
    assert all(text in said for text in ("no sales in 2012Q2", "but the next has", "averages 0.20"))


def test_paths_without_an_equilibrium_are_counted(job, monkeypatch):
    solve = pipeline.run_path

    def failing(industry, policy, path):
        return (
            solve(industry, policy, path, lambda *_: np.inf)
            if (policy.name, path) == ("no_rebate", 1)
            else solve(industry, policy, path)
        )

    monkeypatch.setattr(pipeline, "run_path", failing)
    changes = {"policies": POLICIES[:1], "simulation__paths": 3, "supply__simulated_states": 0, "supply__folds": 2}
    with pytest.raises(
        solarcompute.NumericalError, match=r"1 of 3 paths failed, most of them under 'no_rebate'.*2008Q1"
    ):
        run_serial(job, **changes)
    run = run_serial(job, job.parent / "lenient", simulation__max_failure_share=0.5, **changes)
    assert run["equilibria"]["paths"].tolist() == [2, 2] and "failed_paths" in set(run["warnings"]["code"])


def test_the_papers_estimator_is_told_of_a_trend_and_of_a_vague_spillover(papers_run):
    said = " ".join(papers_run.warnings)
    assert "cannot separate base_cost from spillover" in said and "supply: the data reject this model" in said
    assert "trend in costs" not in " ".join(papers_run.answer())


def test_small_counts_are_flagged_under_the_papers_estimator(job):
    with editing_job(job) as settings:
        settings["demand"]["estimator"], settings["stop_after"] = "shares", "demand"
    assert "nesting largely mechanical" in " ".join(solarcompute.check(job)["warnings"])


def test_a_stray_fraction_does_not_change_the_estimator_in_silence(job):
    edit_table(job.parent / "panel.csv", lambda t: t.assign(installations=t["installations"] + 0.5 * (t.index == 9)))
    assert "not a whole number in 1 of" in " ".join(solarcompute.check(job)["warnings"])


def test_a_negative_benefit_is_written_as_money(run):
    tables = {name: run[name] for name in ("estimates", "diagnostics")}
    tables["learning"] = run["learning"].assign(external_benefit_ci_low=-0.2)
    assert "interval -$0.20 to" in sentences(InstallersSettings(kind="installers"), tables)[-1]


def small_calibration(**changes):
    size = {"counties": 4, "installers": 70, "potential_entrants": 28, "installations_per_quarter": 175}
    job = yaml.safe_load((REPOSITORY / "jobs" / "installers-calibrated.yaml").read_text())
    job["calibration"] |= size | {"experience_mw": 9} | changes
    return job | {"supply": {"simulated_states": 2000}, "simulation": {"paths": 2}, "policies": []}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"experience_mw": 2000}, "experience_mw leaves some county no household"),
        ({"counties": 100}, "at least as many as counties"),
        ({"scrap_value_usd": 2.488, "entry_cost_usd": 27.286}, "an exit policy. Check its sizes"),
    ],
)
def test_an_impossible_calibration_is_explained(tmp_path, changes, message):
    with pytest.raises((InputError, solarcompute.NumericalError), match=message):
        run_serial(small_calibration(**changes), tmp_path)


def test_a_calibration_says_when_it_misses_a_size(tmp_path):
    run = run_serial(small_calibration(counties=20, installers=20, potential_entrants=5), tmp_path)
    assert "has 20 potential_entrants, not 5" in " ".join(run.warnings)


def test_a_calibration_needs_no_data(tmp_path):
    job = small_calibration() | {"policies": [PAPER_POLICIES[3].model_dump()]}
    run = run_serial(job, tmp_path)
    assert run["estimates"].set_index(["model", "term"])["estimate"]["supply", "learning_exponent"] == -0.733
    assert run["learning"]["installation_cost_usd_per_w"][0] == pytest.approx(2.49, rel=0.01)
    assert run["paths"].query("policy == 'baseline'")["installations"].mean() == pytest.approx(175, rel=0.1)
    assert "which replaces the rebate" in run.answer()[-1] and "Left out" not in run.folder.report.read().decode()
    with pytest.raises(InputError, match="skips estimation"):
        solarcompute.check(job | {"stop_after": "demand"})


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        (
            "markets",
            lambda t: t.assign(households=t["households"] / 100),
            r"markets.csv, county 'County 01', 20\d\dQ\d: the shares reach one",
        ),
        ("markets", lambda t: t[1:], "markets.csv: there is no row for county 'County 01'"),
        (
            "panel",
            lambda t: t.drop(columns="hardware_usd_per_w"),
            "panel.csv, header: .*hardware costs.*stop_after: demand",
        ),
        (
            "panel",
            lambda t: t.assign(hardware_usd_per_w=t["hardware_usd_per_w"].mask(t.index == 9)),
            "hardware_usd_per_w is empty for .* 2008Q1",
        ),
        ("panel", lambda t: t.assign(price_usd_per_w=1000 * t["price_usd_per_w"]), "row 2: .* for a kilowatt"),
        ("panel", lambda t: t.assign(quarter="spring"), "row 2: quarter .* is not a quarter"),
        ("history", lambda t: t.assign(quarter="2009Q1"), "sample.first_quarter: nothing was installed before 2008Q1"),
        ("incomes", lambda t: t.assign(income_usd=t["income_usd"] / 1000), "Is it in thousands"),
    ],
)
def test_bad_input_is_named(job, table, change, message):
    with editing_job(job) as settings:
        del settings["demand"]
    edit_table(job.parent / f"{table}.csv", change)
    with pytest.raises(InputError, match=message):
        solarcompute.check(job)
