"""`solarcompute data`, on a small mirror whose made-up files stand in for Japan's."""

import dataclasses
import hashlib
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import yaml

import solarcompute
from solarcompute import InputError, SolarcomputeError
from solarcompute.cli.main import app, main
from solarcompute.sources.sets import catalogue, downloading, origins
from solarcompute.sources.sets.origins import PublicFile
from tests.mirror import serving


def market_csv():
    rng, tariff = np.random.default_rng(0), np.repeat([48.0, 48, 42, 38, 34, 30], 4)
    price = np.linspace(4, 1, 24) * rng.lognormal(0, 0.05, 24)
    dates = pd.date_range("2010-01-01", periods=24, freq="QS")
    table = {"region": "Japan", "date": dates, "p": price, "q": 3000 * price**-1.5 * rng.lognormal(0, 0.05, 24)}
    return pd.DataFrame(table | {"util_fit": tariff}).to_csv(index=False).encode()


BODIES = {"japan": market_csv(), "vote": b"a second file"}
MARKET, OTHER = FILES = tuple(
    PublicFile(source, f"{source}.csv", f"a folder/{source}.csv", len(body), hashlib.sha256(body).hexdigest())
    for source, body in BODIES.items()
)


def change_japan(monkeypatch, **changes):
    monkeypatch.setitem(catalogue.SETS, "japan", dataclasses.replace(catalogue.SETS["japan"], **changes))


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    monkeypatch.setattr(origins, "public_files", lambda: FILES)
    change_japan(monkeypatch, sources=tuple(BODIES))
    monkeypatch.chdir(tmp_path)
    with serving(monkeypatch, tmp_path / "cache") as server:
        server.files.update({file.address: BODIES[file.source] for file in FILES})
        yield server


def names_in(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file())


def test_the_command_leaves_a_job_whose_assumptions_are_printed_and_reach_the_report(mirror, tmp_path, capsys):
    app(["data", "japan", "new/japan"], standalone_mode=False)
    printed, (assumption, *_) = capsys.readouterr(), catalogue.SETS["japan"].assumptions
    assert assumption in printed.out
    assert "solarcompute run new/japan/job.yaml" in printed.out
    assert "Files downloaded: 2 of 2." in printed.err
    assert f"raw.githubusercontent.com/tgerarden/aem2850/{origins.ORIGINS['japan'].commit}/a%20folder/japan.csv" in (
        mirror.asked
    )
    brief = {"bootstrap.replications": 0, "simulation.parameter_draws": 0}
    run = solarcompute.run("new/japan/job.yaml", overrides=brief, serial=True, progress=False)
    report = tmp_path / "new" / "japan" / "run" / "report.html"
    assert report.read_text().count("They are used as published.") == 1

    # Other notes make it no other job, and are shown as text.
    again = solarcompute.run("new/japan/job.yaml", overrides=brief | {"notes": ["<b>"]}, serial=True, progress=False)
    assert ">&lt;b&gt;</p>" in report.read_text()
    assert again.manifest["inputs"] == run.manifest["inputs"]


def test_a_second_run_comes_from_the_cache_and_a_damaged_copy_is_fetched_again(mirror, tmp_path, capsys):
    first = solarcompute.data("japan", "first", progress=False)
    mirror.asked.clear()
    assert solarcompute.data("japan", "second", progress=False).job.read_text() == first.job.read_text()
    assert mirror.asked == []
    (tmp_path / "cache" / "japan" / "japan.csv").write_text("damaged")
    solarcompute.data("japan", "third", progress=False)
    assert mirror.asked == [MARKET.address]
    assert (tmp_path / "third" / "solar-data.csv").read_bytes() == BODIES["japan"]
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("fault", ["cut", "altered", 503, 429])
def test_a_passing_fault_is_tried_again(mirror, tmp_path, fault):
    mirror.faults[MARKET.address] = [fault] * 2
    solarcompute.data("japan", "set")
    assert (tmp_path / "set" / "solar-data.csv").read_bytes() == BODIES["japan"]


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        (["cut"] * 3, "the download broke off"),
        (["altered"] * 3, "the checksum is wrong"),
        ([503] * 3, "Try again later"),
        ([404], "there is no such file"),
    ],
)
def test_a_lasting_fault_names_the_file_and_leaves_no_folder_and_the_next_run_resumes(mirror, tmp_path, faults, cause):
    mirror.faults[OTHER.address] = list(faults)
    with pytest.raises(SolarcomputeError, match=rf"vote\.csv: .*{cause}.*{downloading.MIRROR}.*save a true copy as"):
        solarcompute.data("japan", "new/set")
    assert mirror.asked.count(OTHER.address) == len(faults)
    assert not (tmp_path / "new").exists()
    assert names_in(tmp_path / "cache") == ["japan.csv"]
    mirror.asked.clear()
    assert solarcompute.data("japan", "new/set").job.is_file()
    assert mirror.asked == [OTHER.address]


def test_no_network_is_explained_without_the_mirrors_password(mirror, tmp_path, monkeypatch, capsys):
    mirror.stop()
    monkeypatch.setenv(downloading.MIRROR, mirror.url.replace("//", "//user:secret@"))
    monkeypatch.setattr(sys, "argv", ["solarcompute", "data", "japan", "set"])
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with pytest.raises(SystemExit, match="1"):
        main()
    said = capsys.readouterr().err
    assert ".csv: the server cannot be reached" in said
    assert "secret" not in said
    assert not (tmp_path / "set").exists()


def test_an_interrupted_assembly_leaves_no_folder(mirror, tmp_path, monkeypatch):
    def assemble(shop):
        (shop.folder / "half.csv").touch()
        raise KeyboardInterrupt

    change_japan(monkeypatch, assemble=assemble)
    with pytest.raises(SolarcomputeError, match="Run the same command to resume"):
        app(["data", "japan", "set"], standalone_mode=False)
    assert not (tmp_path / "set").exists()


def test_a_full_disk_leaves_no_folder(mirror, tmp_path, monkeypatch):
    def move(source, target):
        shutil.copy(source, target)
        raise OSError(28, "No space left on device", str(target))

    solarcompute.data("japan", "first")
    monkeypatch.setattr(shutil, "move", move)
    with pytest.raises(SolarcomputeError, match="No space left"):
        solarcompute.data("japan", "set")
    assert not (tmp_path / "set").exists()


@pytest.mark.parametrize(
    ("name", "folder", "message"),
    [
        ("japn", "set", "Did you mean 'japan'"),
        ("japan", None, "Give a folder"),
        ("japan", "s3://bucket/set", "local folder"),
        ("japan", ".", "not empty"),
        ("japan", "mine.txt/set", "not a folder"),
    ],
)
def test_a_bad_request_is_refused_before_any_download(mirror, tmp_path, name, folder, message):
    (tmp_path / "mine.txt").touch()
    with pytest.raises(InputError, match=message):
        solarcompute.data(name, folder)
    assert mirror.asked == []


def test_a_bad_mirror_or_cache_is_named(mirror, tmp_path, monkeypatch):
    (tmp_path / "cache").touch()
    with pytest.raises(SolarcomputeError, match=downloading.CACHE):
        solarcompute.data("japan", "set")
    monkeypatch.setenv(downloading.MIRROR, "127.0.0.1")
    with pytest.raises(InputError, match="starts with http"):
        solarcompute.data("japan", "set")


def test_the_job_keeps_its_notes_as_written(mirror):
    found = solarcompute.data("japan", "set")
    assert yaml.safe_load(found.job.read_text())["notes"] == found.notes


def test_with_no_name_the_sets_are_listed(capsys):
    app(["data"], standalone_mode=False)
    listed = " ".join(capsys.readouterr().out.split())
    assert all(f"{name}: " in listed for name in catalogue.SETS)
    assert "The download is 2 kB. Publishers and terms. For T. Gerarden: MIT." in listed
