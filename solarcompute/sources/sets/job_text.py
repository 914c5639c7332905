"""A set's job.yaml, made from its file in jobs/ so that the text has one copy."""

import re
from collections.abc import Sequence
from pathlib import Path

import yaml

from solarcompute.errors import SolarcomputeError

# A wheel carries the files beside this module (see pyproject.toml), and a checkout has them at its top.
_HERE = Path(__file__).resolve().parent
_FOLDERS = (_HERE / "jobs", _HERE.parents[2] / "jobs")


def shipped_job(file_name: str) -> str:
    for folder in _FOLDERS:
        if (folder / file_name).is_file():
            return (folder / file_name).read_text("utf-8")
    raise SolarcomputeError(f"This installation lacks the job file {file_name}. Install solarcompute again.")


def beside_its_tables(text: str, set_name: str, notes: Sequence[str]) -> str:
    """The job with its comments, reading from its own folder, writing to `run` there, and carrying the notes."""
    text = re.sub(r"^# First: solarcompute data .*\n| +# from: solarcompute data .*", "", text, flags=re.MULTILINE)
    text = re.sub(r"^output: .*", "output: run", text.replace(f"../data/{set_name}/", ""), flags=re.MULTILINE)
    return text.rstrip("\n") + "\n" + yaml.safe_dump({"notes": list(notes)}, allow_unicode=True, width=110)
