"""Writing a synthetic example: its job file, its inputs and the truth behind them."""

import os
from pathlib import Path

from solarcompute.errors import InputError, suggest
from solarcompute.service import kinds

SIZES = ("small", "paper")


def example(kind: str, folder: str | os.PathLike[str], *, size: str = "small", seed: int = 1) -> Path:
    """Write job.yaml, its inputs and truth.json into a new or empty folder. Returns the job file."""
    study, target = kinds.study(kind), Path(folder).expanduser()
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
