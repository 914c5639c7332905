"""Whichever write fails, a reader finds the old result or the new one, whole."""

import json
from contextlib import contextmanager
from itertools import count

import pandas as pd
import pytest

from solarcompute.errors import StorageError
from solarcompute.storage.incoming import replace_together
from solarcompute.storage.locating import locate
from solarcompute.storage.location import LocalLocation
from solarcompute.storage.run_folder import RunFolder, parquet_frame
from tests.helpers import BLANK_MANIFEST

OLD, NEW, LATER = {"both": 1, "old_only": 1}, {"both": 2, "new_only": 2}, {"both": 3}


def commit(run, values):
    tables = {name: pd.DataFrame({"value": [value]}) for name, value in values.items()}
    run.commit(BLANK_MANIFEST, tables, json.dumps(values))


def as_opened(run):
    manifest = run.read_manifest()
    assert manifest["status"] == "complete"
    return {name: run.read_table(manifest, name)["value"][0] for name in manifest["tables"]}


def assert_in_place(run, values):
    """As another program sees it, by the documented paths."""
    names = [name for name in (run.root / "tables").files() if not name.startswith(".")]
    found = {name.removesuffix(".parquet"): parquet_frame((run.root / "tables" / name).read()) for name in names}
    assert {name: frame["value"][0] for name, frame in found.items()} == values == json.loads(run.report.read())


@contextmanager
def failing(kind, number, way):
    """Fail that change to storage, counting from 0. Yields the list of those that were tried."""
    tried = []

    def guarded(change):
        def attempt(location, *arguments):
            tried.append(location.name)
            if len(tried) - 1 == number and way == "the reply is lost":
                change(location, *arguments)
            if len(tried) - 1 == number or (len(tried) - 1 > number and way == "for good"):
                raise StorageError("the disk is full")
            change(location, *arguments)

        return attempt

    with pytest.MonkeyPatch.context() as patch:
        for name in ("write", "replace_with", "delete"):
            patch.setattr(kind, name, guarded(getattr(kind, name)))
        yield tried


@pytest.mark.parametrize("way", ["once", "for good", "the reply is lost"])
def test_each_write_of_a_commit_fails_in_turn(folder, way):
    seen = []
    for number in count():
        run = RunFolder(folder / str(number))
        commit(run, OLD)
        with failing(type(folder), number, way) as tried:
            try:
                commit(run, NEW)
            except StorageError:
                assert as_opened(run) in (OLD, NEW)
            else:
                assert as_opened(run) == NEW
        seen.append(as_opened(run))
        if json.loads((run.root / "run.json").read())["status"] == "complete":
            assert_in_place(run, seen[-1])
        run.finish_replacing()
        assert_in_place(run, seen[-1])
        commit(run, LATER)
        assert (as_opened(run), run.root.files()) == (LATER, ["report.html", "run.json", "tables/both.parquet"])
        if len(tried) <= number:
            break
    assert seen == [OLD] * seen.count(OLD) + [NEW] * seen.count(NEW)
    assert min(seen.count(OLD), seen.count(NEW)) >= 3


def test_a_reader_who_opened_the_run_in_mid_move_reads_on_after_it(folder):
    run = RunFolder(folder)
    commit(run, OLD)
    with failing(type(folder), 5, "for good"), pytest.raises(StorageError):
        commit(run, NEW)
    opened = run.read_manifest()
    run.finish_replacing()
    assert ("replacing" in opened, run.read_table(opened, "new_only")["value"][0]) == (True, 2)


def test_a_store_that_forbids_deleting_can_still_replace_a_result(bucket, monkeypatch):
    def forbid(location):
        raise StorageError("no right to delete")

    run = RunFolder(locate(bucket))
    commit(run, {"both": 1})
    monkeypatch.setattr(type(run.root), "delete", forbid)
    commit(run, LATER)
    assert_in_place(run, LATER)


def test_imported_tables_replace_the_old_ones_together(tmp_path):
    folder, files = locate(tmp_path / "inputs"), {name: tmp_path / name for name in ("a", "b")}
    for name, path in files.items():
        path.write_bytes(b"new")
        (folder / name).write(b"old")
    with failing(LocalLocation, 1, "once"), pytest.raises(StorageError):
        replace_together(folder, files)
    assert {name: (folder / name).read() for name in folder.files()} == {"a": b"old", "b": b"old"}
    with failing(LocalLocation, 3, "once"), pytest.raises(StorageError, match="Replaced so far: a"):
        replace_together(folder, files)
    replace_together(folder, files)
    assert {name: (folder / name).read() for name in folder.files()} == {"a": b"new", "b": b"new"}
