"""Adds the stored runs that the current format version lacks: `python -m tests.release.stored`."""

import json
import tempfile
import zipfile
from pathlib import Path

import yaml

import solarcompute
from solarcompute.framework.example_job import write_job
from solarcompute.service.kinds import KINDS
from solarcompute.storage.run_folder import FORMAT_VERSION
from solarcompute.studies.subsidy.example import write_country
from tests.helpers import read_input, run_serial

RUNS = Path(__file__).with_name("runs")
_SMALL = {
    "dispatch": {},
    "subsidy": {"reforms": [{"name": "welfare"}]},
    "hurdle": {},
    "kink": {"grid_points": 100, "brackets": [2]},
    "installers": {
        "policies": [{"name": "no_rebate", "rebate": "none"}],
        "supply__simulated_states": 2000,
        "simulation": {"paths": 2, "parameter_draws": 0},
    },
    "innovation": {"simulation": {"paths": 20, "repeats": 2, "parameter_draws": 0}},
    "pathway": {"years": 12, "uncertainty__draws": 8},
}
_POLICIES = {
    "pathway": {
        "policies": [{"name": "ends", "subsidy_scale": 1, "last_year": 2030}, {"name": "capped", "budget_usd": 1e10}]
    },
    "subsidy": {"subsidy_cost_share": 0.15},
    "hurdle": {"rebate_share": 0.5},
    "kink": {"new_kink": {"at_kw": 10, "ratio": 0.95}},
    "installers": {"rebate": "flat"},
    "innovation": {"price_subsidy": {"USA": 0.2}},
}


def _job(kind, folder):
    """Its inputs are DataFrames, so that the run records no path."""
    if kind in ("dispatch", "subsidy"):
        truth = write_country(folder, seed=3, plants=14, tract_count=150, hours=24 * 14)
        write_job(folder, kind, 3, {"bootstrap": {"block_days": 2}}, truth)
    else:
        solarcompute.example(kind, folder)
    job = yaml.safe_load((folder / "job.yaml").read_text())
    names = ("plants", "generation", "load") if kind == "dispatch" else job["inputs"]
    frames = {name: read_input(folder / job["inputs"][name]) for name in names}
    if kind == "installers":
        frames = {name: frame[frame["county"] <= "County 05"] for name, frame in frames.items()}
    return job | {"inputs": frames}


def store(kind, archive_path):
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(archive_path, "w", zipfile.ZIP_DEFLATED) as archive:
        folder = Path(scratch)
        run = run_serial(_job(kind, folder), folder / "run", bootstrap__replications=4, **_SMALL[kind])
        if kind in _POLICIES:
            run.whatif(_POLICIES[kind]).save(folder / "answer")
            archive.writestr("policy.json", json.dumps(_POLICIES[kind]))
        for pattern in ("run/run.json", "run/tables/*", "run/model/**/*.*", "answer/*"):
            for file in sorted(folder.glob(pattern)):
                archive.write(file, file.relative_to(folder))


if __name__ == "__main__":
    RUNS.mkdir(exist_ok=True)
    for each in KINDS:
        if not (path := RUNS / f"{each}-format{FORMAT_VERSION}.zip").exists():
            store(each, path)
