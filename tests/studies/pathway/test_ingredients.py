"""Finished runs of the other kinds, as a pathway's inputs."""

import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

import solarcompute
from solarcompute import InputError
from solarcompute.service.submitting import stage
from solarcompute.storage.locating import locate
from tests.helpers import COMMAND, assert_same_tables, editing_job, read_input, run_serial, wait_until
from tests.service.variations import small_job


@pytest.fixture(scope="module")
def runs(example_job, tiny_run):
    found = {
        kind: run_serial(small_job(kind, example_job(kind).parent), bootstrap__replications=0)
        for kind in ("hurdle", "installers", "innovation")
    }
    dispatch = {name: tiny_run.manifest["inputs"][name]["source"] for name in ("plants", "generation", "load")}
    return found | {
        "subsidy": tiny_run,
        "dispatch": run_serial({"kind": "dispatch", "inputs": dispatch, "bootstrap": {"replications": 6}}),
    }


def job_of(runs, *kinds, **changes):
    return {
        "kind": "pathway",
        "first_year": 2026,
        "years": 30,
        "inputs": {f"{kind}_run": runs[kind].uri for kind in kinds},
    } | changes


def test_every_kinds_example_feeds_one_pathway(runs):
    run = run_serial(job_of(runs, *runs, uncertainty={"draws": 32}))
    values = run["ingredients"].set_index("setting").value

    def estimate(kind, model, term):
        return runs[kind]["estimates"].set_index(["model", "term"]).estimate[model, term]

    assert values["households.price_elasticity"] == estimate("hurdle", "hurdle", "total_elasticity")
    learning = runs["installers"]["learning"]
    trend_usd_per_w = estimate("installers", "supply", "trend") * (len(learning) - 1)
    last = learning.iloc[-1]
    assert values["installers.learning_exponent"] * last.soft_cost_usd_per_w == pytest.approx(
        estimate("installers", "supply", "learning_exponent") * (last.installation_cost_usd_per_w - trend_usd_per_w)
    )
    induced = runs["innovation"]["marginal_benefits"].query("market == 'USA' and beliefs == 'lasting'").iloc[0]
    reasons = run["reasons"].iloc[0]
    np.testing.assert_allclose(
        reasons.filter(like="manufacturers").astype(float), [induced.home_usd_per_w, induced.abroad_usd_per_w]
    )
    assert run["draws"]["manufacturers.innovation_usd_per_w"].std() > 0.1 * abs(induced.total_usd_per_w)
    assert {"households.price_elasticity", "damages.all"} <= set(run["draws"])
    own = run["warnings"]
    for kind, source in runs.items():
        carried = own[own.text.str.contains(f"({kind}_run): ", regex=False) & own.text.str.startswith("From ")]
        grave = source["warnings"].query("severity != 'note'")
        assert carried[["severity", "code"]].to_numpy().tolist() == grave[["severity", "code"]].to_numpy().tolist()
    assert own.text.str.contains(r"\(dispatch_run\): A 95% interval needs").any()
    assert run.synthetic and run["planner"].converged.all() and "Left out" not in run.folder.report.read().decode()


def test_a_watts_pollution_is_worth_what_the_subsidy_and_dispatch_runs_say(runs):
    """So carbon is counted once. With no learning, it is also the best subsidy."""
    run = run_serial(job_of(runs, "subsidy", "dispatch", uncertainty={"draws": 0}))
    texas = runs["subsidy"]["state_outcomes"].query("policy == 'baseline' and state == 'TX'").iloc[0]
    first = run["paths"].query("area == 'TX' and year == 2026").set_index("policy")
    assert first.subsidy_usd_per_w["baseline"] == pytest.approx(texas.fiscal_cost_usd / (250 * texas.panels))
    damage = runs["dispatch"]["estimates"].set_index("term").estimate["usd_per_mwh[TRE]"]
    kwh_per_w = (
        run["externalities"].query("area == 'TX'").pollution_usd_per_w.iloc[0]
        / damage
        * 1000
        / sum((0.995 / 1.02) ** np.arange(25))
    )
    tracts = runs["subsidy"]["tract_outcomes"].query("policy == 'baseline' and state == 'TX'").set_index("tract")
    yields = read_input(Path(runs["subsidy"].manifest["inputs"]["tracts"]["source"])).set_index("tract").kwh_per_panel
    assert kwh_per_w == pytest.approx(np.average(yields[tracts.index], weights=tracts.panels) / 250)
    sigma = runs["subsidy"]["estimates"].set_index("term").estimate["sigma"]
    assert run["ingredients"].set_index("setting").value["households.sigma_usd"] == 1000 * sigma


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"manufacturers.learning_exponent": -0.3}, "already includes induced innovation"),
        ({"installers.learning_exponent": -0.1}, "installers.learning_exponent: the installers_run gives this too"),
        ({"households.sigma_usd": 9000}, "the hurdle_run gives this too"),
        ({"from_runs.market": "Mars"}, "name the areas' market"),
        ({"inputs.damages": __file__}, "would count pollution twice"),
        ({"inputs.hurdle_run": __file__}, "not a run's folder"),
    ],
)
def test_no_effect_is_counted_twice(runs, changes, message):
    with pytest.raises(InputError, match=message):
        solarcompute.check(job_of(runs, *runs), overrides=changes)


def test_a_run_of_the_wrong_kind_is_named(runs):
    with pytest.raises(InputError, match="it is a hurdle run, not a subsidy run"):
        solarcompute.check(job_of(runs, "dispatch"), overrides={"inputs.subsidy_run": runs["hurdle"].uri})


def test_a_run_is_staged_whole_for_a_cluster(runs, bucket):
    job = job_of(runs, "subsidy", "dispatch")
    staged = {name: stage(locate(uri), name, locate(bucket)).uri for name, uri in job["inputs"].items()}
    here, there = (solarcompute.check(job | {"inputs": inputs})["inputs"] for inputs in (job["inputs"], staged))
    assert [each["fingerprint"] for each in here.values()] == [each["fingerprint"] for each in there.values()]


def test_a_killed_run_resumes_its_draws(tmp_path):
    job = solarcompute.example("pathway", tmp_path)
    with editing_job(job) as settings:
        settings["policies"] = settings["policies"][:1]
    with subprocess.Popen([*COMMAND, "run", job, "--serial"], stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: list(tmp_path.glob("run/checkpoints/draws-*/0*.parquet")))
        process.send_signal(signal.SIGKILL)
    resumed = run_serial(job)
    assert resumed.manifest["stages"]["draws"]["reused"] > 0 and resumed.manifest["stages"]["draws"]["computed"] > 0
    assert_same_tables(resumed, run_serial(job, tmp_path / "whole"))
