"""Installs with no network, into environments that borrow this one's dependencies."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

import solarcompute
from solarcompute.service.kinds import KINDS
from solarcompute.sources.sets.catalogue import SETS
from tests.conftest import REPOSITORY

OFFLINE = ("--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check")
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
BRIEF = {
    "installers": ["simulation.paths=2"],
    "innovation": ["investment.folds=5", "simulation={method: paper, repeats: 1, paths: 20}"],
}


def call(*command, cwd):
    result = subprocess.run(list(map(str, command)), cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def install(folder, requirement):
    """The folder of the installed package."""
    venv.create(folder, symlinks=True)
    (site,) = folder.glob("lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    call(folder / "bin" / "python", "-m", "pip", "install", *OFFLINE, "--ignore-installed", requirement, cwd=folder)
    found = call(folder / "bin" / "python", "-c", "import solarcompute; print(solarcompute.__file__)", cwd=folder)
    assert found.startswith(str(site))
    return site / "solarcompute"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    root = tmp_path_factory.mktemp("installing")
    source, git = root / "source", ("git", "-c", "user.name=test", "-c", "user.email=test@example.com")
    shutil.copytree(REPOSITORY / "solarcompute", source / "solarcompute")
    shutil.copytree(REPOSITORY / "jobs", source / "jobs")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(REPOSITORY / name, source)
    for command in (("init", "--quiet"), ("add", "."), ("commit", "--quiet", "--message", "Copy")):
        call(*git, *command, cwd=source)
    call(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", root, source, cwd=root)
    ways = {"wheel": next(root.glob("*.whl")), "git": f"git+{source.as_uri()}"}
    return {way: (root / way / "bin" / "solarcompute", install(root / way, each)) for way, each in ways.items()}


def contents(package):
    files = (file for file in package.rglob("*") if file.is_file() and "__pycache__" not in file.parts)
    return {file.relative_to(package): file.read_bytes() for file in files}


def run_example(command, kind, folder, *flags):
    call(command, "example", kind, "study", cwd=folder)
    assert call(command, "run", "study/job.yaml", *flags, cwd=folder).startswith("Synthetic data")
    assert solarcompute.open_run(folder / "study" / "run").kind == kind
    assert "Left out" not in (folder / "study" / "run" / "report.html").read_text()


@pytest.mark.xdist_group("installing")
@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installation_holds_the_whole_package(installed, way, tmp_path):
    command, package = installed[way]
    jobs = {
        Path("sources/sets/jobs", each.job_file): (REPOSITORY / "jobs" / each.job_file).read_bytes()
        for each in SETS.values()
    }
    assert contents(package) == contents(REPOSITORY / "solarcompute") | jobs
    assert "import" in call(command, "--help", cwd=tmp_path)


@pytest.mark.xdist_group("installing")
@pytest.mark.parametrize("kind", KINDS)
def test_every_example_runs_outside_the_checkout(installed, kind, tmp_path):
    """The two installations are the same files, so they share the work. The slow test gives each all of it."""
    changes = [f"--set={change}" for change in ("bootstrap.replications=0", *BRIEF.get(kind, ()))]
    run_example(installed["git" if kind in ("hurdle", "kink") else "wheel"][0], kind, tmp_path, "--serial", *changes)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["wheel", "git"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_example_runs_as_written_on_ray(installed, way, kind, tmp_path):
    run_example(installed[way][0], kind, tmp_path)
