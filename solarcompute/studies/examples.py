"""Writing a synthetic example: its job file, its inputs and the truth behind them."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from solarcompute.errors import InputError, suggest
from solarcompute.studies import registry

SIZES = ("small", "paper")
_HEADER = "# Synthetic inputs. truth.json holds the values that generated them.\n"


def example(kind: str, folder: str | os.PathLike[str], *, size: str = "small", seed: int = 1) -> Path:
    """Write job.yaml, its inputs and truth.json into a new or empty folder. Returns the job file."""
    study, target = registry.study(kind), Path(folder).expanduser()
    if size not in SIZES:
        raise InputError(f"unknown size '{size}'. {suggest(size, SIZES)}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}.")
    if "://" in os.fspath(folder):
        raise InputError("An example is written to a local folder.")
    try:
        target.mkdir(parents=True, exist_ok=True)
        if any(not file.name.startswith(".") for file in target.iterdir()):
            raise InputError(f"{target}: the folder is not empty. Choose a new one, so that nothing is replaced.")
        study.write_example(target, size, seed)
    except OSError as error:
        raise InputError(f"{target}: cannot write the example: {error.strerror}.") from None
    return target / "job.yaml"


def write_job(folder: Path, kind: str, seed: int, settings: Mapping[str, Any], truth: Mapping[str, Any]) -> None:
    """Every table already in the folder becomes an input."""
    inputs = {file.stem: file.name for file in sorted(folder.iterdir()) if file.suffix in (".csv", ".parquet")}
    job = {"kind": kind, "synthetic": True, "seed": seed, "output": "run", "inputs": inputs, **settings}
    (folder / "truth.json").write_text(json.dumps(truth, indent=2) + "\n")
    (folder / "job.yaml").write_text(_HEADER + yaml.safe_dump(job, sort_keys=False, default_flow_style=None))
