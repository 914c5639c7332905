"""From the last stage to the stored run."""

import json

import pytest

import solarcompute
from solarcompute.errors import StorageError
from solarcompute.service.runner import run_job
from solarcompute.storage.location import LocalLocation
from tests.helpers import assert_same_tables, run_serial


def test_the_answer_comes_before_the_report(tiny_job):
    heard, report = [], tiny_job.parent / "run" / "report.html"
    quick = ["bootstrap.replications=0"]
    run = run_job(
        tiny_job, None, quick, None, None, True, False, False, lambda r: heard.append((r.answer(), report.exists()))
    )
    assert (heard, report.exists()) == ([(run.answer(), False)], True)


@pytest.fixture
def fill_disk(monkeypatch):
    write = LocalLocation.write

    def refuse_a_table(location, data):
        if location.name.lstrip(".").startswith("outcomes.parquet"):
            raise StorageError("the disk is full")
        write(location, data)

    return lambda: monkeypatch.setattr(LocalLocation, "write", refuse_a_table)


def test_a_failure_while_storing_the_tables_is_recorded(tiny_job, fill_disk):
    fill_disk()
    with pytest.raises(StorageError):
        run_serial(tiny_job, bootstrap__replications=0)
    manifest = json.loads((tiny_job.parent / "run" / "run.json").read_text())
    assert (manifest["status"], manifest["error"]) == ("failed", "the disk is full")


def test_a_full_disk_leaves_every_file_of_the_earlier_result_as_it_was(tiny_job, fill_disk, capsys):
    def contents():
        return {name: (first.folder.root / name).read() for name in kept}

    first = run_serial(tiny_job, bootstrap__replications=0)
    kept = [name for name in first.folder.root.files() if not name.startswith("claims")]
    before, tables = contents(), (first.folder.root / "tables").files()
    fill_disk()
    with pytest.raises(StorageError, match="the disk is full"):
        changes = {"bootstrap.replications": 0, "carbon_usd_per_tonne": 185}
        solarcompute.run(tiny_job, overrides=changes, overwrite=True, serial=True)
    assert "still holds the earlier one" in capsys.readouterr().err
    assert (contents(), (first.folder.root / "tables").files()) == (before, tables)


def test_a_result_that_is_not_yet_in_place_says_so_and_the_next_run_moves_it(tiny_job, tiny_run, monkeypatch):
    def interrupt(location, source):
        raise KeyboardInterrupt

    folder = run_serial(tiny_job, bootstrap__replications=0).folder.root.path
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(LocalLocation, "replace_with", interrupt)
        run_serial(tiny_job)
    waiting = solarcompute.open_run(folder)
    assert "Run the job again to put them in place" in waiting.warnings.pop(0)
    assert_same_tables(waiting, tiny_run)
    assert len(waiting.whatif({"subsidy_cost_share": 0})["outcomes"]) == 2
    assert run_serial(tiny_job).manifest["finished"] == waiting.manifest["finished"]
    assert_same_tables(solarcompute.open_run(folder), tiny_run)
    assert not list(folder.rglob(".*"))


def test_ctrl_c_as_a_kernel_returns_is_an_interruption(tiny_job, monkeypatch):
    def as_numba_reports_it(*arguments):
        inner = SystemError("_numba_unpickle returned a result with an exception set")
        inner.__cause__ = KeyboardInterrupt()
        raise SystemError("CPUDispatcher returned a result with an exception set") from inner

    monkeypatch.setattr("solarcompute.studies.subsidy.pipeline.replicate", as_numba_reports_it)
    with pytest.raises(KeyboardInterrupt):
        run_serial(tiny_job)
    assert json.loads((tiny_job.parent / "run" / "run.json").read_text())["status"] == "interrupted"
