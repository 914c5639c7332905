import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import pandas as pd
import psutil
import pytest
import yaml

import solarcompute
from solarcompute.service.loading import load_job
from solarcompute.storage.manifest import Manifest

COMMAND = [sys.executable, "-m", "solarcompute"]
BLANK_MANIFEST = dict.fromkeys(Manifest.__required_keys__) | {"status": "running", "tables": {}}


def lacking(reason):
    """Skip a test for want of a tool, unless every test must run."""
    (pytest.fail if os.environ.get("SOLARCOMPUTE_REQUIRE_ALL") else pytest.skip)(reason)


def command_line(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)


def run_serial(job, output=None, overwrite=False, **overrides):
    """A double underscore in a setting's name stands for a dot."""
    changes = {name.replace("__", "."): value for name, value in overrides.items()}
    return solarcompute.run(job, output=output, overrides=changes, overwrite=overwrite, serial=True, progress=False)


def prepared(job, **overrides):
    """A job's settings and validated arrays."""
    loaded = load_job(job, overrides={name.replace("__", "."): value for name, value in overrides.items()})
    return loaded.settings, loaded.prepare()[1][0]


def assert_same_tables(run, expected):
    assert list(run.tables) == list(expected.tables)
    for name in expected.tables:
        pd.testing.assert_frame_equal(run[name], expected[name], check_exact=True, obj=name)
    assert run.warnings == expected.warnings


def read_input(path):
    texts = dict.fromkeys(["tract", "plant_id", "block_group"], str)
    return pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, dtype=texts)


def edit_table(path, change):
    frame = change(read_input(path))
    frame.to_parquet(path) if path.suffix == ".parquet" else frame.to_csv(path, index=False)


@contextmanager
def editing_job(path):
    job = yaml.safe_load(path.read_text())
    yield job
    path.write_text(yaml.safe_dump(job, sort_keys=False))


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


def hear_ctrl_c():
    """A test run in the background would hand down its deafness to it."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
