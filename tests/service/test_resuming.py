"""What a second run on the same output does."""

import json

import numpy as np
import pandas as pd
import pytest

import solarcompute
from solarcompute import InputError, NumericalError, SolarcomputeError
from solarcompute.runtime import replications
from solarcompute.runtime.engine import SerialEngine
from solarcompute.runtime.progress import Progress
from solarcompute.runtime.stages import Stages
from solarcompute.service.loading import load_job
from solarcompute.storage.locating import locate
from solarcompute.storage.location import LocalLocation
from solarcompute.studies.subsidy import pipeline
from solarcompute.studies.subsidy.model import estimation
from tests.helpers import assert_same_tables, edit_table, run_serial


def computed(run):
    return {name: stage["computed"] for name, stage in run.manifest["stages"].items() if stage["computed"]}


def test_the_same_job_again_changes_nothing(tiny_job):
    assert run_serial(tiny_job).manifest == run_serial(tiny_job).manifest


def test_raising_replications_computes_only_the_new_ones(tiny_job, tiny_run):
    run_serial(tiny_job, bootstrap__replications=2)
    run = run_serial(tiny_job)
    assert computed(run) == {"bootstrap": 4}
    assert_same_tables(run, tiny_run)
    with pytest.raises(InputError, match="replications was 6, which is more"):
        run_serial(tiny_job, bootstrap__replications=2)


def test_damaged_files_are_noticed_and_computed_again(tiny_job, tiny_run):
    folder = run_serial(tiny_job).folder.root.path
    cut, flipped = sorted(folder.glob("checkpoints/plant-fits*/*"))[:2]
    cut.write_bytes(cut.read_bytes()[:100])
    content = bytearray(flipped.read_bytes())
    content[400] ^= 1
    flipped.write_bytes(content)
    min(folder.glob("checkpoints/bootstrap*/*")).write_bytes(b"")
    (folder / "tables" / "outcomes.parquet").write_bytes(b"half")
    with pytest.raises(SolarcomputeError, match=r"not the one that run\.json describes"):
        solarcompute.open_run(folder)["outcomes"]
    run = run_serial(tiny_job)
    assert computed(run) == {"plant fits": 2, "bootstrap": 1}
    assert_same_tables(run, tiny_run)


def test_a_changed_job_or_input_replaces_a_run_only_when_asked(tiny_job, tmp_path):
    first = run_serial(tiny_job)
    with pytest.raises(InputError, match=r"households\.method was count and is now moments.*--overwrite"):
        run_serial(tiny_job, households__method="moments")
    edit_table(tiny_job.parent / "states.csv", lambda states: states.assign(subsidy_cost_share=0.2))
    with pytest.raises(InputError, match="the input 'states' has changed"):
        run_serial(tiny_job)
    assert solarcompute.open_run(first.uri).manifest == first.manifest

    changes = {"bootstrap.replications": 0}
    replaced = solarcompute.run(tiny_job, overrides=changes, serial=True, overwrite=True, progress=False)
    fresh = run_serial(tiny_job, tmp_path / "fresh", **changes)
    assert_same_tables(replaced, fresh)
    ours, theirs = ([name for name in run.folder.root.files() if "claims" not in name] for run in (replaced, fresh))
    assert ours == theirs


def test_an_earlier_result_survives_a_failed_replacement(tiny_job, tiny_run):
    run_serial(tiny_job)
    impossible = {"reforms.0.floor_usd": 90_000}
    with pytest.raises(InputError, match=r"job.yaml, line \d+, reforms.0: .* over its budget"):
        solarcompute.run(tiny_job, overrides=impossible, serial=True, overwrite=True, progress=False)
    assert_same_tables(solarcompute.open_run(tiny_job.parent / "run"), tiny_run)


def test_a_run_that_dies_while_writing_is_never_seen_as_complete(tiny_job, tiny_run, monkeypatch):
    write, asked = LocalLocation.write, set()

    def fail_from_a_table_on(location, data):
        asked.add(location.name)
        assert "estimates.parquet" not in asked, "the disk is gone"  # so the failure cannot be recorded either
        write(location, data)

    with monkeypatch.context() as patch, pytest.raises(AssertionError, match="the disk is gone"):
        patch.setattr(LocalLocation, "write", fail_from_a_table_on)
        run_serial(tiny_job)
    with pytest.raises(SolarcomputeError, match="status: writing"):
        solarcompute.open_run(tiny_job.parent / "run")
    assert_same_tables(run_serial(tiny_job), tiny_run)


def test_a_users_own_files_are_never_taken_for_a_run(tiny_job):
    (tiny_job.parent / "run" / "tables").mkdir(parents=True)
    (tiny_job.parent / "run" / "tables" / "mine.csv").write_text("precious")
    with pytest.raises(InputError, match=r"holds 'tables' but no run\.json"):
        solarcompute.run(tiny_job, serial=True, overwrite=True)


def test_failed_replications_are_recorded_and_too_many_fail_the_job(tiny_job, monkeypatch):
    def flaky(rng, *shared):
        if rng.random() < 0.2:
            raise NumericalError("No peak.")
        return estimation.replicate(rng, *shared)

    monkeypatch.setattr(pipeline, "replicate", flaky)
    bootstrap = {"replications": 40, "scope": "households", "max_failure_share": 0.05}
    with pytest.raises(NumericalError, match=r"past the limit of 5% of 40.*No peak"):
        run_serial(tiny_job, bootstrap=bootstrap)
    assert json.loads((tiny_job.parent / "run" / "run.json").read_text())["status"] == "failed"
    run = run_serial(tiny_job, bootstrap={**bootstrap, "max_failure_share": 0.5})
    expected = [item for item in range(40) if replications.random_stream(3, "bootstrap", item).random() < 0.2]
    assert run["failed_replications"].values.tolist() == [[item, "No peak.", "bootstrap"] for item in expected]
    assert any(f"{len(expected)} of 40 replications failed" in warning for warning in run.warnings)


@pytest.mark.parametrize("chunk_seconds", [1e-9, 1e-3, 100])
def test_chunking_has_no_effect_and_a_nan_is_a_failure(tmp_path, monkeypatch, chunk_seconds):
    def draw(rng):
        return {"x": np.asarray(value if (value := rng.random()) > 0.1 else np.nan)}

    monkeypatch.setattr(replications, "_CHUNK_SECONDS", chunk_seconds)
    expected = np.array([draw(replications.random_stream(7, "s", item))["x"] for item in range(300)])
    for count in (100, 300, 150):
        stages = Stages(SerialEngine(), locate(tmp_path), {"seed": 7}, {}, Progress(shown=False))
        done = stages.replicate("s", draw, [], count, 0.5)
        np.testing.assert_array_equal(done.numbers, np.flatnonzero(expected[:count] > 0))
        np.testing.assert_array_equal(done["x"], expected[done.numbers])


def test_draws_in_batches_extend_and_count_their_failures(tmp_path):
    def root(value):
        if value % 3 == 0:
            raise solarcompute.NumericalError("A multiple of three.")
        return {"x": np.sqrt(value)}

    for count in (5, 8):
        stages = Stages(SerialEngine(), locate(tmp_path), {}, {}, Progress(shown=False))
        done = stages.attempt("draws", root, [], range(count), batch=4)
    assert done["x"] ** 2 == pytest.approx([1, 2, 4, 5, 7]) and done.failed.tolist() == [0, 3, 6]
    assert stages.warnings[0].startswith("3 of 8 draws failed")


def test_a_sweep_shares_stages_and_equals_separate_jobs(tiny_job, tmp_path):
    sweep = {"carbon_usd_per_tonne": [51, 185.5], "households.covariates": [["college"], ["college", "democrat"]]}
    run = run_serial(tiny_job, sweep=sweep, bootstrap__replications=2)
    assert computed(run) == {
        "plant fits": 3,
        "expected output": 1,
        "marginal damages": 2,
        "households": 2,
        "state fit": 2,
        "reforms": 12,
        "bootstrap": 8,
    }
    changes = {"carbon_usd_per_tonne": 185.5, "households.covariates": ["college"], "bootstrap.replications": 2}
    alone = run_serial(tiny_job, tmp_path / "alone", **changes)
    for name in ("outcomes", "estimates", "marginal_damages"):
        rows = run[name].query("carbon_usd_per_tonne == 185.5 and `households.covariates` == '[\"college\"]'")
        pd.testing.assert_frame_equal(rows.drop(columns=list(sweep)).reset_index(drop=True), alone[name])
    assert len(run.whatif({"subsidy_cost_share": 0})["outcomes"]) == 8


def test_a_run_by_other_code_is_kept_with_a_warning(tiny_job, monkeypatch):
    first = run_serial(tiny_job, bootstrap__replications=0)
    assert "other_version" not in first.whatif({"subsidy_cost_share": 0.1})["warnings"]["code"].tolist()
    monkeypatch.setattr("solarcompute.storage.manifest.code_fingerprint", lambda: "newer")
    again = run_serial(tiny_job, bootstrap__replications=0)
    assert again.manifest["finished"] == first.manifest["finished"]
    assert "--overwrite" in again.warnings[0]
    assert "--overwrite" in again.whatif({"subsidy_scale": 0.5}).warnings[0]


def test_a_swept_section_keeps_its_other_settings(tiny_job):
    overrides = {"grid.line_loss_share": 0.1, "sweep": {"grid": [{"storage_share": 0.5}]}}
    grid = load_job(tiny_job, overrides=overrides).points[0].settings.grid
    assert (grid.line_loss_share, grid.storage_share) == (0.1, 0.5)


def test_a_sweep_hides_no_setting_and_no_column(tiny_job):
    with pytest.raises(InputError, match="it is swept"):
        run_serial(tiny_job, carbon_usd_per_tonne=300, sweep={"carbon_usd_per_tonne": [51, 185]})
    run = run_serial(tiny_job, bootstrap__replications=0, reforms=[], sweep={"households": [{"method": "count"}]})
    assert run.headline().columns[0] == "swept_households" and run["outcomes"].households[0] > 1000


def test_too_few_replications_are_called_so(tiny_run):
    assert any("needs 39 replications or more, and this run has 6" in warning for warning in tiny_run.warnings)
