"""A run deletes only what runs wrote, and mends what is damaged."""

import hashlib
import json
import shutil

import pytest

import solarcompute
from solarcompute import InputError, SolarcomputeError
from tests.helpers import assert_same_tables, run_serial

QUICK = {"bootstrap__replications": 0, "reforms": []}
OTHER = {**QUICK, "carbon_usd_per_tonne": 185}


def contents(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_a_users_files_inside_a_run_outlast_its_replacement(tiny_job):
    first = run_serial(tiny_job, **QUICK)
    folder = first.folder.root.path
    stage = next(folder.glob("checkpoints/plant-fits-*"))
    names = ["model/notes.txt", "model/0123456789abcdef.parquet", "model/old/0123456789abcdef.parquet"]
    names += ["checkpoints/000000.parquet", "checkpoints/mine/000000.parquet", "tables/mine.parquet", "tables/.keep"]
    mine = [stage / "notes.txt", *(folder / name for name in names)]
    for file in mine:
        file.parent.mkdir(exist_ok=True)
        file.write_text("precious")
    run_serial(tiny_job, overwrite=True, **OTHER, seed=9, monotone=False)
    assert [file.read_text() for file in mine] == ["precious"] * len(mine)
    assert list(stage.iterdir()) == [stage / "notes.txt"]
    assert not (folder / first.manifest["models"][0]["file"]).exists()


@pytest.mark.parametrize("linked", ["checkpoints", "checkpoints/marginal-damages-*", "model"])
def test_nothing_is_deleted_through_a_link(tiny_job, tmp_path, linked):
    link = next(run_serial(tiny_job, **QUICK).folder.root.path.glob(linked))
    scratch = link.rename(tmp_path / "scratch")
    link.symlink_to(scratch)
    (scratch / "thesis.tex").write_text("precious")
    before = contents(scratch)
    run_serial(tiny_job, overwrite=True, **OTHER)
    assert before.items() <= contents(scratch).items()


def test_an_output_that_is_itself_a_link_is_tidied(tiny_job, tmp_path):
    (tmp_path / "real").mkdir()
    (tiny_job.parent / "run").symlink_to(tmp_path / "real")
    run_serial(tiny_job, **QUICK)
    run_serial(tiny_job, overwrite=True, **OTHER)
    assert len(list(tmp_path.glob("real/model/*"))) == 1


def test_a_new_table_never_replaces_a_users_file_of_that_name(tiny_job):
    first = run_serial(tiny_job, **QUICK)
    (mine := first.folder.root.path / "tables" / "failed_replications.parquet").write_text("precious")
    with pytest.raises(InputError, match=r"failed_replications\.parquet: this file is not part of the stored run"):
        run_serial(tiny_job, reforms=[], bootstrap__replications=2)
    assert (mine.read_text(), solarcompute.open_run(first.uri).manifest) == ("precious", first.manifest)


def test_a_users_file_in_the_place_of_a_dropped_table_is_kept(tiny_job, tiny_run):
    mine = shutil.copytree(tiny_run.uri, tiny_job.parent / "run") / "tables" / "failed_replications.parquet"
    mine.write_text("precious")
    assert "failed_replications" not in run_serial(tiny_job, overwrite=True, **QUICK).tables
    assert mine.read_text() == "precious"


def test_a_link_to_a_purged_scratch_folder_is_named(tiny_job, tmp_path):
    (tiny_job.parent / "run").mkdir()
    (tiny_job.parent / "run" / "checkpoints").symlink_to(tmp_path / "purged")
    with pytest.raises(InputError, match=r"checkpoints links to .*purged, which is gone"):
        run_serial(tiny_job, **QUICK)


def test_a_path_in_run_json_deletes_nothing(tiny_job):
    file = run_serial(tiny_job, **QUICK).folder.root.path / "run.json"
    manifest = json.loads(file.read_text())
    checksum = hashlib.sha256((tiny_job.parent / "load.parquet").read_bytes()).hexdigest()
    manifest["tables"]["../../load"] = {"rows": 0, "sha256": checksum}
    file.write_text(json.dumps(manifest))
    run_serial(tiny_job, overwrite=True, **QUICK)
    assert (tiny_job.parent / "load.parquet").exists()


def test_a_damaged_model_or_report_is_restored_as_the_error_promises(tiny_job):
    run = run_serial(tiny_job, **QUICK)
    folder = run.folder.root.path
    (model,), report = folder.glob("model/*"), folder / "report.html"
    whole = model.read_bytes()
    model.write_bytes(whole[:1000])
    with pytest.raises(SolarcomputeError, match="Run the job again to restore it"):
        run.whatif({"subsidy_cost_share": 0})
    run = run_serial(tiny_job, **QUICK)
    assert model.read_bytes() == whole
    assert len(run.whatif({"subsidy_cost_share": 0})["outcomes"]) == 2

    page = report.read_bytes()
    report.write_bytes(page[:1000])
    assert (run_serial(tiny_job, **QUICK).manifest, report.read_bytes()) == (run.manifest, page)


def test_damage_does_not_let_another_version_replace_the_results_unasked(tiny_job, monkeypatch):
    shutil.rmtree(run_serial(tiny_job, **QUICK).folder.root.path / "model")
    monkeypatch.setattr("solarcompute.service.resuming.code_fingerprint", lambda: "newer")
    with pytest.raises(InputError, match=r"model/\w+\.parquet cannot be read\. Another version.*--overwrite"):
        run_serial(tiny_job, **QUICK)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: text[:300],
        lambda text: "\0" * 99,
        str.swapcase,
        lambda text: text.replace('"kind"', '"knd"'),
    ],
)
def test_a_damaged_run_json_is_replaced_when_asked(tiny_job, tiny_run, damage):
    file = shutil.copytree(tiny_run.uri, tiny_job.parent / "run") / "run.json"
    file.write_text(damage(file.read_text()))
    for refused in (lambda: solarcompute.open_run(file.parent), lambda: run_serial(tiny_job)):
        with pytest.raises(InputError, match=r"run\.json: the file is damaged.*--overwrite"):
            refused()
    run = run_serial(tiny_job, overwrite=True)
    assert_same_tables(run, tiny_run)
    assert not any(stage["computed"] for stage in run.manifest["stages"].values())


def test_another_programs_run_json_is_never_replaced(tiny_job):
    (file := tiny_job.parent / "run" / "run.json").parent.mkdir()
    file.write_text('{"experiment": 4}')
    (claims := file.parent / "claims").mkdir()
    (claims / "2024.csv").write_text("insured")
    with pytest.raises(InputError, match=r"not a solarcompute run\.json"):
        run_serial(tiny_job, overwrite=True)
    assert set(file.parent.iterdir()) == {file, claims}
